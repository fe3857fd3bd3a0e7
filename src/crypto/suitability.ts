import { CoseC509Error } from '../support/errors.js';
import { quote } from '../support/text.js';
import { ALGORITHMS, isSignatureAlgorithm } from './algorithms.js';
import { unsupportedKey } from './formats/der-keys.js';
import { isEdwards, isWeierstrass, KeyOid, type KeyType } from './key-types.js';
import type { PublicKey } from './public-key.js';
import { type SignatureScheme, schemeOf } from './schemes.js';
import { pssPadding } from './software/rsa.js';

export const MIN_RSA_BITS = 2048;

function fitsType(type: KeyType | undefined, scheme: SignatureScheme): boolean {
  switch (scheme.family) {
    case 'ecdsa':
      return scheme.curve ? type === scheme.curve : isWeierstrass(type);
    case 'eddsa':
      return scheme.curve ? type === scheme.curve : isEdwards(type);
    case 'sm2':
      return type === 'sm2p256v1';
    case 'dsa':
      return type === 'DSA';
    default:
      return type === 'RSA';
  }
}

/** RFC 4055 3.3 and RFC 8692 4.2: a key's algorithm can hold it to PSS, with one hash and a least salt length. */
function fitsRsaAlgorithm({ algorithm }: PublicKey, scheme: SignatureScheme): boolean {
  if (algorithm.oid === KeyOid.rsa) return true;
  if (scheme.family !== 'rsa-pss') return false;
  if (algorithm.oid === KeyOid.pss && algorithm.parameters === undefined) return true;
  const allowed = schemeOf(algorithm);
  return (
    allowed.family === 'rsa-pss' &&
    allowed.hash === scheme.hash &&
    allowed.maskHash === scheme.maskHash &&
    allowed.saltLength <= scheme.saltLength
  );
}

/** ES256 and ESP256 are one algorithm on a P-256 key, so names are compared by what they do. */
function isSameOperation(name: string | number, scheme: SignatureScheme): boolean {
  if (!isSignatureAlgorithm(name)) return false;
  const named = ALGORITHMS[name].scheme;
  return named.family === scheme.family && named.hash === scheme.hash;
}

/** Why the key cannot be used with the scheme, or `undefined` if it can. Throws for a key that is unusable as such. */
export function mismatchOf(key: PublicKey, scheme: SignatureScheme): string | undefined {
  if (key.type === undefined && key.algorithm.oid === KeyOid.ec) throw unsupportedKey(key.algorithm);
  if (!fitsType(key.type, scheme)) return `${scheme.name} cannot use a key of type ${key.type ?? key.algorithm.oid}`;
  if (key.onlyFor !== undefined && !isSameOperation(key.onlyFor, scheme)) {
    return `The key is only for the algorithm ${quote(String(key.onlyFor))}, not for ${scheme.name}`;
  }
  const { material } = key;
  if (material.type !== 'RSA') return undefined;
  if (!fitsRsaAlgorithm(key, scheme)) return `The key's RSASSA-PSS restrictions do not allow this ${scheme.name}`;
  if (scheme.family === 'rsa-pss' && pssPadding(scheme, material.bits) < 0) {
    return `A ${material.bits}-bit key is too small for ${scheme.name} and ${scheme.saltLength} bytes of salt`;
  }
  return undefined;
}

function weaknessOf({ material }: PublicKey, scheme: SignatureScheme): string | undefined {
  if (scheme.hash === 'SHA-1' || scheme.family === 'dsa') return scheme.name;
  return material.type === 'RSA' && material.bits < MIN_RSA_BITS ? `RSA with ${material.bits} bits` : undefined;
}

/** Throws `key-mismatch`, `key-invalid` or `algorithm-weak` unless the key may be used with the scheme. */
export function checkSuitable(key: PublicKey, scheme: SignatureScheme, allowWeakAlgorithms: boolean | undefined): void {
  const mismatch = mismatchOf(key, scheme);
  if (mismatch) throw new CoseC509Error('key-mismatch', mismatch);
  const weakness = allowWeakAlgorithms === true ? undefined : weaknessOf(key, scheme);
  if (weakness) throw new CoseC509Error('algorithm-weak', `${weakness} is weak, and needs allowWeakAlgorithms`);
}

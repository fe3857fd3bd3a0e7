import { CoseC509Error } from '../support/errors.js';
import { quote } from '../support/text.js';
import { ALGORITHMS, isSignatureAlgorithm } from './algorithms.js';
import { unsupportedKey } from './formats/spki.js';
import { KeyOid } from './key-types.js';
import type { PublicKey } from './public-key.js';
import type { SignatureScheme } from './schemes.js';

function fitsType(key: PublicKey, scheme: SignatureScheme): boolean {
  const onlyType = 'curve' in scheme ? scheme.curve : scheme.family === 'sm2' ? 'sm2p256v1' : undefined;
  return key.type !== undefined && key.type === (onlyType ?? key.type) && key.family.schemes.includes(scheme.family);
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
  if (!fitsType(key, scheme)) return `${scheme.name} cannot use a key of type ${key.type ?? key.algorithm.oid}`;
  if (key.onlyFor !== undefined && !isSameOperation(key.onlyFor, scheme)) {
    return `The key is only for the algorithm ${quote(String(key.onlyFor))}, not for ${scheme.name}`;
  }
  const { family, material, algorithm } = key;
  return family.mismatch?.(material, scheme, algorithm);
}

function weaknessOf({ family, material }: PublicKey, scheme: SignatureScheme): string | undefined {
  return scheme.hash === 'SHA-1' ? scheme.name : family.weakness?.(material);
}

/** Throws `key-mismatch`, `key-invalid` or `algorithm-weak` unless the key may be used with the scheme. */
export function checkSuitable(key: PublicKey, scheme: SignatureScheme, allowWeakAlgorithms: boolean | undefined): void {
  const mismatch = mismatchOf(key, scheme);
  if (mismatch) throw new CoseC509Error('key-mismatch', mismatch);
  const weakness = allowWeakAlgorithms === true ? undefined : weaknessOf(key, scheme);
  if (weakness) throw new CoseC509Error('algorithm-weak', `${weakness} is weak, and needs allowWeakAlgorithms`);
}

import type { AlgorithmIdentifier } from '../der/index.js';
import { isBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { withoutNeighbours } from '../support/transient.js';
import { checkPeer } from './agreement.js';
import { ALGORITHMS, SIGNATURE_ALGORITHMS, type SignatureAlgorithm, schemeOfAlgorithm } from './algorithms.js';
import { curveLength, isEdwards } from './key-types.js';
import { assertPrivateKey, LocalKey, type PrivateKey } from './private-key.js';
import { checkPublicKey, type PublicKey } from './public-key.js';
import { eddsa, schemeIdentifier } from './schemes.js';
import { checkSuitable, mismatchOf } from './suitability.js';

/** The key's own preference, or else the usual algorithm for its type. Throws `key-mismatch` if it cannot sign. */
export function defaultSignatureAlgorithm(key: PrivateKey): SignatureAlgorithm {
  assertPrivateKey(key, 'key');
  if (key.algorithm !== undefined) return key.algorithm;
  const { publicKey } = key;
  const fits = (name: SignatureAlgorithm): boolean => mismatchOf(publicKey, ALGORITHMS[name].scheme) === undefined;
  // Ed448 would otherwise get its RFC 9864 identifier, which few verifiers know yet.
  if (isEdwards(publicKey.type) && fits('EdDSA')) return 'EdDSA';
  const found =
    SIGNATURE_ALGORITHMS.find((name) => ALGORITHMS[name].keyType === publicKey.type && fits(name)) ??
    SIGNATURE_ALGORITHMS.find(fits);
  if (found) return found;
  throw new CoseC509Error('key-mismatch', `No signature algorithm suits this ${publicKey.type ?? 'unknown'} key`);
}

/** The X.509 identifier of the signatures that `key` makes with `algorithm`. Throws `key-mismatch`. */
export function identifierOf(algorithm: SignatureAlgorithm, key: PublicKey): AlgorithmIdentifier {
  const scheme = schemeOfAlgorithm(algorithm);
  checkSuitable(key, scheme, true);
  return schemeIdentifier(isEdwards(key.type) ? eddsa(key.type) : scheme);
}

/** Signs, with r and s side by side. What a key of the caller's own returns is verified before anyone sees it. */
export async function sign(
  key: PrivateKey,
  algorithm: SignatureAlgorithm,
  data: Uint8Array,
  options?: { readonly allowWeakAlgorithms?: boolean },
): Promise<Uint8Array> {
  assertPrivateKey(key, 'key');
  const { publicKey } = key;
  const scheme = schemeOfAlgorithm(algorithm);
  checkSuitable(publicKey, scheme, options?.allowWeakAlgorithms);
  if (key instanceof LocalKey) return key.signWith(scheme, data);

  if (key.sign === undefined) throw new CoseC509Error('key-mismatch', 'The key has no sign method');
  const result: unknown = await key.sign(withoutNeighbours(data), algorithm);
  const length = publicKey.family.signatureLength(publicKey.material);
  if (!isBytes(result) || result.length !== length) {
    const hint = scheme.family === 'ecdsa' || scheme.family === 'sm2' ? ': r || s, not DER' : '';
    throw new TypeError(`key.sign must resolve to a Uint8Array of ${length} bytes${hint}`);
  }
  const signature = new Uint8Array(result);
  if (publicKey.imported().verify(scheme, data, signature)) return signature;
  throw new CoseC509Error('key-mismatch', `What key.sign returned is no ${algorithm} signature by key.publicKey`);
}

/** Diffie-Hellman. A key of the caller's own only ever sees a peer's point that has been checked. */
export async function deriveSecret(key: PrivateKey, peer: PublicKey): Promise<Uint8Array> {
  assertPrivateKey(key, 'key');
  if (key instanceof LocalKey) return key.deriveSecret(peer);

  const length = curveLength(checkPeer(key.publicKey, peer));
  if (key.deriveSecret === undefined) throw new CoseC509Error('key-mismatch', 'The key has no deriveSecret method');
  checkPublicKey(peer);
  const secret: unknown = await key.deriveSecret(peer);
  if (!isBytes(secret) || secret.length !== length) {
    throw new TypeError(`key.deriveSecret must resolve to a Uint8Array of ${length} bytes`);
  }
  return new Uint8Array(secret);
}

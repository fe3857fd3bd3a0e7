import * as backend from '#backend';
import { CoseC509Error } from '../support/errors.js';
import { type SignatureAlgorithm, schemeOfAlgorithm } from './algorithms.js';
import { type HmacHashName, isShake } from './hash-names.js';
import { isWeierstrass } from './key-types.js';
import type { Running } from './primitives.js';
import { LocalKey, type PrivateKey } from './private-key.js';
import type { PublicKey } from './public-key.js';
import type { SignatureScheme } from './schemes.js';
import { checkSuitable } from './suitability.js';
import { admit, type VerifyOptions } from './verify.js';

export function startHash(name: HmacHashName): Running<Uint8Array> {
  return backend.startHash(name);
}

/** The hash that is all a scheme needs of its data. EdDSA and ML-DSA need the data itself. */
export function digestOfScheme({ family, hash }: SignatureScheme): HmacHashName | undefined {
  const signsDigest = family === 'ecdsa' || family === 'rsa-pkcs1' || family === 'rsa-pss';
  return signsDigest && hash !== undefined && hash !== 'SM3' && !isShake(hash) ? hash : undefined;
}

/** `sign`, a chunk at a time. Gives `undefined` where the algorithm or the key needs all of the data at once. */
export function startSigning(
  key: PrivateKey,
  algorithm: SignatureAlgorithm,
): Running<Uint8Array | Promise<Uint8Array>> | undefined {
  const scheme = schemeOfAlgorithm(algorithm);
  checkSuitable(key.publicKey, scheme, false);
  const name = digestOfScheme(scheme);
  if (name === undefined || !(key instanceof LocalKey)) return undefined;
  const { material, operations } = LocalKey.reveal(key);
  if (operations?.sign === false) throw new CoseC509Error('key-mismatch', 'The key is not for signing');
  if (material.type === 'RSA') return backend.startSigning(material, scheme, name);
  const { type } = material;
  return isWeierstrass(type) && 'd' in material
    ? backend.startSigning({ type, d: material.d }, scheme, name)
    : undefined;
}

/** `verify`, with the same verdicts and errors, over the hash that `digestOfScheme` names. */
export function verifyDigest(
  key: PublicKey,
  scheme: SignatureScheme,
  digest: Uint8Array,
  signature: Uint8Array,
  options: VerifyOptions,
): boolean {
  const fixed = admit(key, scheme, signature, options);
  key.check();
  const { material } = key;
  if (fixed === undefined) return false;
  if (material.type === 'RSA') return backend.verifyDigest(material, scheme, digest, fixed);
  const { type } = material;
  return (
    isWeierstrass(type) &&
    'point' in material &&
    backend.verifyDigest({ type, point: material.point }, scheme, digest, fixed)
  );
}

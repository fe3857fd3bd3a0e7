import { constants, createPublicKey, type KeyObject, type SignKeyObjectInput } from 'node:crypto';
import { isShake } from '../hash-names.js';
import type { WeierstrassCurve } from '../key-types.js';
import type { SignatureScheme } from '../schemes.js';
import { OPENSSL_HASHES } from './hashes.js';

// OpenSSL lacks FRP256v1, and Node cannot give SM2 its signer's identifier.
export const OPENSSL_CURVES: Partial<Record<WeierstrassCurve, string>> = {
  'P-256': 'prime256v1',
  'P-384': 'secp384r1',
  'P-521': 'secp521r1',
  brainpoolP256r1: 'brainpoolP256r1',
  brainpoolP384r1: 'brainpoolP384r1',
  brainpoolP512r1: 'brainpoolP512r1',
};

export const asBuffer = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
export const base64url = (bytes: Uint8Array, start?: number, end?: number): string =>
  asBuffer(bytes).toString('base64url', start, end);

export function isSoftwareCurve(curve: WeierstrassCurve): boolean {
  return OPENSSL_CURVES[curve] === undefined;
}

/** Node has no signatures with SHAKE that hold across its versions, and gives MGF1 no hash of its own. */
export function isSoftwareScheme(scheme: SignatureScheme): boolean {
  if (scheme.hash === undefined) return false;
  return isShake(scheme.hash) || (scheme.family === 'rsa-pss' && scheme.maskHash !== scheme.hash);
}

export function importOkp(crv: string, point: Uint8Array): KeyObject {
  return createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv, x: base64url(point) } });
}

export function withOptions(key: KeyObject, scheme: SignatureScheme): KeyObject | SignKeyObjectInput {
  if (scheme.family === 'ecdsa') return { key, dsaEncoding: 'ieee-p1363' };
  if (scheme.family !== 'rsa-pss') return key;
  return { key, padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: scheme.saltLength };
}

export const hashOf = (scheme: SignatureScheme): string | null => (scheme.hash ? OPENSSL_HASHES[scheme.hash] : null);

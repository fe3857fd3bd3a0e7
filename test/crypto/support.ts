import { createPrivateKey, createPublicKey, generateKeyPairSync } from 'node:crypto';
import { coseSignatureAlgorithm, verify } from '../../src/crypto/index.js';

export const portable = process.env.BACKEND === 'portable';
export const plain = (buffer) => new Uint8Array(buffer);
export const flipped = (bytes, index = bytes.length - 1) => bytes.map((byte, i) => (i === index ? byte ^ 1 : byte));
export const pattern = (length, seed = 1) => Uint8Array.from({ length }, (_, i) => (i * 31 + seed * 17) ^ (i >> 8));
export const message = pattern(70);

const NAMED_CURVES = { 'P-256': 'prime256v1', 'P-384': 'secp384r1', 'P-521': 'secp521r1' };

/** A key pair made by Node alone, as KeyObjects and as DER. */
export function nodeKeys(type, options = {}) {
  const isEc = /^(P-|brainpool|secp)/.test(type);
  const { publicKey, privateKey } = generateKeyPairSync(isEc ? 'ec' : type.toLowerCase(), {
    namedCurve: NAMED_CURVES[type] ?? type,
    modulusLength: 2048,
    ...options,
    publicKeyEncoding: { type: 'spki', format: 'der' },
    privateKeyEncoding: { type: 'pkcs8', format: 'der' },
  });
  return {
    spki: plain(publicKey),
    pkcs8: plain(privateKey),
    publicKey: createPublicKey({ key: publicKey, type: 'spki', format: 'der' }),
    privateKey: createPrivateKey({ key: privateKey, type: 'pkcs8', format: 'der' }),
  };
}

/** Verifies a signature over `message` by a COSE algorithm. */
export const verifies = (key, name, signature, options = {}) =>
  verify(key, coseSignatureAlgorithm(name).scheme, message, signature, { encoding: 'fixed', ...options });

// noble and WebCrypto, for browsers and other runtimes. Each member of `Backend` is an export of its own,
// so that a bundle holds only those that it calls.
export { decryptCbc, encryptAesCbc, open, seal, unwrapKey, wrapKey } from './ciphers.js';
export { hash, hmac, kmac256, pbkdf2, randomBytes, scrypt, sha256, startHash } from './hashes.js';
export {
  createAgreement,
  createSigner,
  generateRsa,
  publicPoint,
  spkiOf,
} from './keys.js';
export { mlDsa, provideMlDsa } from './ml-dsa.js';
export { decompressPoint, importKey, loadKey, prefersAside } from './public-keys.js';
export { startSigning, verifyDigest } from './streams.js';

export { type Aead, type AeadName, aead, findAead, isAead, unwrapKey, wrapKey } from './aead.js';
export { type EphemeralKey, generateEphemeralKey } from './agreement.js';
export {
  type CoseSignatureAlgorithm,
  coseSignatureAlgorithm,
  findCoseSignatureAlgorithm,
  isSignatureAlgorithm,
  SIGNATURE_ALGORITHMS,
  type SignatureAlgorithm,
} from './algorithms.js';
export { toPkcs8 } from './export.js';
export { canSign, regularKeyBytes } from './families/public.js';
export { toCoseKey } from './formats/cose-key.js';
export { isPrivateCoseKey } from './formats/cose-secret.js';
export { type Jwk, toJwk } from './formats/jwk.js';
export { toRawKey } from './formats/raw.js';
export { type GenerateKeyOptions, generateKey, KEY_ALGORITHMS } from './generate.js';
export { hash, hkdfExpand, hkdfExtract, hmac, kmac256, randomBytes } from './hash.js';
export { type HashName, hashLength } from './hash-names.js';
export { decodePrivateKey, decodePublicKey, type KeyInput, type PrivateKeyOptions } from './import.js';
export {
  CURVE_NAMES,
  type Curve,
  curveLength,
  equalAlgorithms,
  isAgreementCurve,
  isMlDsa,
  isWeierstrass,
  type KeyType,
  keyAlgorithmOf,
  keyTypeOf,
} from './key-types.js';
export { defaultSignatureAlgorithm, deriveSecret, identifierOf, sign } from './operations.js';
export { compressPoint, decompressPoint } from './points.js';
export { assertPrivateKey, type PrivateKey } from './private-key.js';
export {
  assertPublicKey,
  checkPublicKey,
  createPublicKey,
  modulusLength,
  PublicKey,
  publicKeyFromRaw,
} from './public-key.js';
export { schemeOf } from './schemes.js';
export { signatureFromDer, signatureToDer } from './signature-encoding.js';
export { verify, verifyOrWait } from './verify.js';

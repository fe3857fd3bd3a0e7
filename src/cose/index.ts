export { importSecretKey, type SecretKeyOptions } from '../certificate/files/secret-key.js';
export {
  ClaimError,
  type ClaimKey,
  type ClaimOptions,
  type Claims,
  type ClaimsInit,
  type ClaimValue,
  type Confirmation,
  type Duration,
  type UnverifiedClaim,
} from '../claims/index.js';
export type { MacName } from '../crypto/mac.js';
export type { SecretKey } from '../crypto/secret-key.js';
export type { ByteSource } from '../support/chunks.js';
export { type AddTimestampOptions, type AskAuthority, addTimestamp } from './add-timestamp.js';
export type { RecipientAlgorithm } from './agreement.js';
export { type SignedCwt, type VerifiedCwt, type VerifyCwtOptions, verifyCwt } from './cwt.js';
export { type CreateCwtOptions, createCwt } from './cwt-create.js';
export {
  type DecryptedMessage,
  type DecryptOptions,
  type DecryptWithKeyOptions,
  decrypt,
  decryptWithKey,
} from './decrypt.js';
export {
  type CreateDetachedSign1Options,
  createDetachedSign1,
  type VerifyDetachedSign1Options,
  verifyDetachedSign1,
} from './detached.js';
export { type CreateEncryptOptions, createEncrypt, type Recipient } from './encrypt.js';
export type { Decrypted } from './encrypted.js';
export {
  type CreateHashEnvelopeOptions,
  createHashEnvelope,
  type EnvelopeHash,
  type VerifiedHashEnvelope,
  type VerifyHashEnvelopeOptions,
  verifyHashEnvelope,
} from './hash-envelope.js';
export {
  type InspectOptions,
  inspectMessage,
  type UnverifiedHeader,
  type UnverifiedLayer,
  type UnverifiedMessage,
} from './inspect.js';
export type { KdfContext } from './kdf.js';
export type { MessageInput, MessageType } from './message.js';
export {
  type CreateSignOptions,
  createSign,
  type IndexedSigner,
  type RejectedSignature,
  type Signer,
  type VerifiedSign,
  type VerifySignOptions,
  verifySign,
} from './sign.js';
export {
  type CreateSign1Options,
  createSign1,
  type VerifiedSign1,
  type VerifySign1Options,
  verifySign1,
} from './sign1.js';
export type { CheckedSignature } from './sign1-check.js';
export {
  type CreateEncrypt0Options,
  type CreateMac0Options,
  createEncrypt0,
  createMac0,
  type Decrypt0Options,
  type Decrypted0,
  decrypt0,
  type VerifiedMac0,
  type VerifyMac0Options,
  verifyMac0,
} from './symmetric.js';
export type { TimestampOption, TimestampTrust, VerifiedTimestamp } from './timestamps.js';
export type { MediaType, TypeOptions } from './typing.js';
export type { VerifiedSigner } from './verifier.js';
export { type VerifiedSignature, type VerifyWithKeyOptions, verifyWithKey } from './verify-with-key.js';

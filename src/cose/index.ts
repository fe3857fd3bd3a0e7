export type { RecipientAlgorithm } from './agreement.js';
export {
  type DecryptedMessage,
  type DecryptOptions,
  type DecryptWithKeyOptions,
  decrypt,
  decryptWithKey,
} from './decrypt.js';
export { type CreateEncryptOptions, createEncrypt, type Recipient } from './encrypt.js';
export type { Decrypted } from './encrypted.js';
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
export type { VerifiedSigner } from './verifier.js';
export { type VerifiedSignature, type VerifyWithKeyOptions, verifyWithKey } from './verify-with-key.js';

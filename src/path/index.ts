export type { CrlInput } from './crl/collection.js';
export { Crl, parseCrls, type RevokedEntry } from './crl/crl.js';
export { PathError } from './errors.js';
export type { PeerName } from './names/peer.js';
export {
  PATH_OPTIONS,
  type PathOptions,
  type RevocationContext,
  type RevocationHook,
  type RevocationStatus,
  type Timestamped,
} from './options.js';
export type { PolicyOptions } from './policies.js';
export { createTrustStore, type LoadCrlsOptions, TrustStore, type TrustStoreOptions } from './trust-store.js';
export { checkKeyUsage, type KeyOperation, type RequiredKeyUsage } from './usage.js';
export {
  PathValidator,
  revalidatePath,
  type ValidatedPath,
  type ValidatePathOptions,
  validatePath,
} from './validator.js';

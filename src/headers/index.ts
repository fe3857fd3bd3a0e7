export * from './chain.js';
export { checkParameterLimits, splitCertificates } from './claims.js';
export {
  type CertificateHeaders,
  certificateHeader,
  createCertificateHeaders,
  type HeaderEncodingOptions,
  type HeaderPlacementOptions,
  type SenderOption,
} from './create.js';
export { CRIT, checkCritical, criticalLabels } from './critical.js';
export type { ExplainOption } from './explain/index.js';
export { checkFetcher, type Fetcher, type FetchOptions, type FetchRequest, selfTimed } from './fetch.js';
export { checkIdentity, type Identity, type PublicIdentity } from './identity.js';
export type { KidDictionary, KidEntry } from './kid.js';
export type { KnownCall, KnownCertificates, KnownStore, RememberCall } from './known/known.js';
export { type CertificateReference, thumbprintsOf } from './known/reference.js';
export {
  type KeyUse,
  PEER_OPTIONS,
  type PeerOptions,
  PROTECTION_OPTIONS,
  type Proof,
  type ProtectionOptions,
  type ResolveOptions,
  type ValidatedPeer,
} from './options.js';
export {
  describeLabel,
  type HeaderBuckets,
  type HeaderMap,
  headerLabels,
  isLabel,
  type Label,
  type LabelOptions,
  type ParameterName,
  type ParameterSet,
  parameterSet,
  type SendForm,
} from './parameters.js';
export { carriedKey, namesIdentity } from './recipient.js';
export { PeerResolver, resolveCertificateHeaders } from './resolve.js';
export type { ThumbprintAlgorithm } from './thumbprint.js';

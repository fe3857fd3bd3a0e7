export {
  type Ccs,
  type CcsClaims,
  type CcsIdentity,
  type CcsQuery,
  createCcs,
  type ParseCcsOptions,
  parseCcs,
  type TrustedCcs,
} from '../edhoc/ccs.js';
export {
  type C509Credential,
  type EdhocIdentity,
  type EncodeCredentialOptions,
  type EncodedCredential,
  encodeCredential,
} from '../edhoc/credential.js';
export type { EadItem } from '../edhoc/ead.js';
export { EdhocPeerError, errorMessageFor, parseErrorMessage } from '../edhoc/errors.js';
export { addPrefix, type PrefixedMessage, splitPrefix } from '../edhoc/identifiers.js';
export { type Confirmation, type Initiator, type InitiatorResult, initiate } from '../edhoc/initiator.js';
export { type EdhocMessageInfo, inspectEdhocMessage } from '../edhoc/inspect.js';
export type {
  EadSource,
  EdhocOptions,
  HandshakeInfo,
  InitiatorOptions,
  ResponderOptions,
  TraceOptions,
  TrustOverrides,
  UnverifiedMessage,
  VerifiedMessage,
} from '../edhoc/options.js';
export type { CcsPeer, CertificatePeer, EdhocPeer } from '../edhoc/peer.js';
export { type Responder, type ResponderResult, respond } from '../edhoc/responder.js';
export { optionsForRetry } from '../edhoc/retry.js';
export type { EdhocSession, OscoreKeyingMaterial } from '../edhoc/session.js';
export type { EdhocMethod, EdhocRole, EdhocSuite } from '../edhoc/suites.js';

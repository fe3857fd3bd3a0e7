export {
  type Ccs,
  type CcsClaims,
  type CcsIdentity,
  type CcsQuery,
  createCcs,
  type ParseCcsOptions,
  parseCcs,
  type TrustedCcs,
} from './ccs.js';
export type { C509Credential, EdhocIdentity } from './credential.js';
export type { EadItem } from './ead.js';
export { EdhocPeerError, errorMessageFor, parseErrorMessage } from './errors.js';
export { addPrefix, type PrefixedMessage, splitPrefix } from './identifiers.js';
export { type Confirmation, type Initiator, type InitiatorResult, initiate } from './initiator.js';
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
} from './options.js';
export type { CcsPeer, CertificatePeer, EdhocPeer } from './peer.js';
export { type Responder, type ResponderResult, respond } from './responder.js';
export { optionsForRetry } from './retry.js';
export type { EdhocSession, OscoreKeyingMaterial } from './session.js';
export type { EdhocMethod, EdhocRole, EdhocSuite } from './suites.js';

export { type CoapMessage, type CoapOption, codes, optionNumbers } from '../coap-message/message.js';
export {
  type ContextIds,
  type ContextOptions,
  contextFromEdhoc,
  createContext,
  type EdhocKeyingMaterial,
  inspectRequest,
  type OscoreContext,
  type ProtectResponseOptions,
  type UnverifiedRequestIds,
  type VerifiedRequest,
} from '../oscore/context.js';
export { errorResponse, OscoreError, type OscoreErrorCode } from '../oscore/errors.js';
export type { OscoreParameters } from '../oscore/keys.js';
export type { ProtectedRequest } from '../oscore/protection.js';
export { type AddContextOptions, addContext, loadContext } from '../oscore/provision.js';
export type {
  ContextRecord,
  ContextStore,
  EvictedRecord,
  OwnedRecord,
  RecordId,
  ReplayVerdict,
  StoreCall,
} from '../oscore/store.js';
export type { StoredContext, StoredVerifiedRequest } from '../oscore/stored-context.js';

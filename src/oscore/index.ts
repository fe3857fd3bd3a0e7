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
} from './context.js';
export { errorResponse, OscoreError, type OscoreErrorCode } from './errors.js';
export type { OscoreParameters } from './keys.js';
export { type CoapMessage, type CoapOption, codes, optionNumbers } from './message.js';
export type { ProtectedRequest } from './protection.js';
export type { ContextRecord, ContextStore, RecordId, ReplayVerdict } from './store.js';
export {
  type AddContextOptions,
  addContext,
  loadContext,
  type StoredContext,
  type StoredVerifiedRequest,
} from './stored-context.js';

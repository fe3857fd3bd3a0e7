export { type EnrolOptions, enrol, type RenewOptions, renew } from '../est/client/enrol.js';
export { EnrolmentError } from '../est/client/exchange.js';
export { type KeepRenewedOptions, keepRenewed } from '../est/client/keep-renewed.js';
export type { C509ContentFormats } from '../est/resources.js';
export { type EstHandler, estHandler } from '../est/server/handler.js';
export type { EstApplication, EstEvent, EstGrant, EstHandlerOptions, EstOperation } from '../est/server/options.js';

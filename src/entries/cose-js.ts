export { type CertificateSigning, withCertificates } from '../cose-js/adapter.js';
export type { CoseJsKeySigner, CoseJsSigner } from '../cose-js/create.js';
export type { CoseJs, CoseJsCreateOptions, CoseJsHeaders, CoseJsReadOptions } from '../cose-js/types.js';
export type { CoseJsKeyVerifier, CoseJsVerifier, CoseJsVerifyOptions } from '../cose-js/verify.js';

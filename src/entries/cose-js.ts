export { type CertificateSigning, withCertificates } from '../cose-js/adapter.js';
export type { CoseJsSigner } from '../cose-js/create.js';
export type { CoseJs, CoseJsCreateOptions, CoseJsHeaders } from '../cose-js/types.js';
export type { CoseJsVerifier, CoseJsVerifyOptions } from '../cose-js/verify.js';

import type { Buffer } from 'node:buffer';
import { type CoseJsSigner, create, registerParameters } from './create.js';
import type { CoseJs, CoseJsCreateOptions, CoseJsHeaders } from './types.js';
import { type CoseJsVerifier, type CoseJsVerifyOptions, resolveVerifier, verify } from './verify.js';

/** What takes the place of `cose.sign`. Like cose-js, it gives `Buffer`s. */
export interface CertificateSigning {
  /** `cose.sign.create`, for a signer that also has a `chain`. A signer in an array makes a COSE_Sign. */
  create(
    headers: CoseJsHeaders,
    payload: Uint8Array | string,
    signer: CoseJsSigner | readonly CoseJsSigner[],
    options?: CoseJsCreateOptions,
  ): Promise<Buffer>;
  /** `cose.sign.verify`, with `{ trust }` for `{ key }`: the payload, or a rejection. It does not run cose-js. */
  verify(message: Uint8Array, verifier: CoseJsVerifyOptions): Promise<Buffer>;
  /** Verifies as `verify` does, refuses what cose-js handles unsafely, and gives the verifier that cose-js wants. */
  resolveVerifier(message: Uint8Array, options: CoseJsVerifyOptions): Promise<CoseJsVerifier>;
}

/** Adds the c5* and x5* parameters to the application's cose-js, for the whole process, and wraps its `sign`. */
export function withCertificates(cose: CoseJs): CertificateSigning {
  registerParameters(cose);
  return { create: (...parameters) => create(cose, ...parameters), verify, resolveVerifier };
}

import type { Buffer } from 'node:buffer';
import { type CoseJsSigners, create, registerParameters } from './create.js';
import type { CoseJs, CoseJsCreateOptions, CoseJsHeaders, CoseJsReadOptions } from './types.js';
import {
  type CoseJsKeyVerifier,
  type CoseJsVerifier,
  type CoseJsVerifyOptions,
  resolveVerifier,
  verify,
  verifySync,
} from './verify.js';

/** What takes the place of `cose.sign`. Like cose-js, it gives `Buffer`s. */
export interface CertificateSigning {
  /** `cose.sign.create`, for a signer with or without a `chain`. A signer in an array makes a COSE_Sign. */
  create(
    headers: CoseJsHeaders,
    payload: Uint8Array | string,
    signer: CoseJsSigners,
    options?: CoseJsCreateOptions,
  ): Promise<Buffer>;
  /** `cose.sign.verify`, with `{ trust }` or `{ key }`: the payload, or a rejection. It does not run cose-js. */
  verify(
    message: Uint8Array,
    verifier: CoseJsVerifyOptions | CoseJsKeyVerifier,
    options?: CoseJsReadOptions,
  ): Promise<Buffer>;
  /** `cose.sign.verifySync`: the same checks, with the payload or an exception at once. It fetches nothing. */
  verifySync(
    message: Uint8Array,
    verifier: CoseJsVerifyOptions | CoseJsKeyVerifier,
    options?: CoseJsReadOptions,
  ): Buffer;
  /** Verifies as `verify` does, refuses what cose-js handles unsafely, and gives the verifier that cose-js wants. */
  resolveVerifier(message: Uint8Array, options: CoseJsVerifyOptions): Promise<CoseJsVerifier>;
  /** The CBOR tag of a COSE_Sign. */
  readonly SignTag: 98;
  /** The CBOR tag of a COSE_Sign1. */
  readonly Sign1Tag: 18;
}

/** Adds the c5* and x5* parameters to the application's cose-js, for the whole process, and wraps its `sign`. */
export function withCertificates(cose: CoseJs): CertificateSigning {
  registerParameters(cose);
  return {
    create: (...parameters) => create(cose, ...parameters),
    verify,
    verifySync,
    resolveVerifier,
    SignTag: 98,
    Sign1Tag: 18,
  };
}

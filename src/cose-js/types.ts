import type { Buffer } from 'node:buffer';

/** The buckets as cose-js takes them: objects keyed by parameter name. */
export interface CoseJsHeaders {
  /** The protected bucket. */
  readonly p?: Readonly<Record<string, unknown>>;
  /** The unprotected bucket. */
  readonly u?: Readonly<Record<string, unknown>>;
}

/** The options of `cose.sign.create`. */
export interface CoseJsCreateOptions {
  /** Leave out the CBOR tag. */
  readonly excludetag?: boolean;
  /** `'empty'` writes an empty protected bucket as an empty byte string. It is the default here. */
  readonly encodep?: string;
}

/** The part of cose-js 0.9 that the adapter uses. */
export interface CoseJs {
  /** Holds the table from parameter name to label. */
  readonly common: { readonly HeaderParameters: Record<string, number> };
  /** Makes the signatures. */
  readonly sign: {
    create(headers: CoseJsHeaders, payload: Buffer, signers: object, options?: CoseJsCreateOptions): Promise<Buffer>;
  };
}

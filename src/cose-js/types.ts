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

/** The options of `cose.sign.verify`. */
export interface CoseJsReadOptions {
  /** Has no effect: the shape of an untagged message tells a COSE_Sign1 from a COSE_Sign. */
  readonly defaultType?: number;
}

/** The part of cose-js 0.9 that the adapter uses. */
export interface CoseJs {
  /** Holds the table from parameter name to label, and the function that applies it. */
  readonly common: {
    readonly HeaderParameters: Record<string, number>;
    readonly TranslateHeaders?: (bucket: object) => ReadonlyMap<unknown, unknown>;
  };
  /** Makes the signatures. */
  readonly sign: {
    create(headers: CoseJsHeaders, payload: Buffer, signers: object, options?: CoseJsCreateOptions): Promise<Buffer>;
  };
}

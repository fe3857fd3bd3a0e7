import type { CborValue } from '../../cbor/index.js';
import type { DerReader } from '../../der/index.js';
import type { Limits } from '../../support/limits.js';
import type { C509Context } from '../revision.js';

export interface ReadContext extends C509Context {
  readonly limits: Limits;
}

export interface WriteContext extends C509Context {
  /** For a certificate inside the request, as in `toC509`. */
  readonly compressPoint: boolean | undefined;
}

/** An attribute's one value in DER and in its compact form. As for an extension, `toCbor` may refuse or be inexact. */
export interface AttributeCodec<T> {
  readDer(reader: DerReader, what: string, limits: Limits): T;
  writeDer(value: T): Uint8Array;
  fromCbor(value: CborValue, what: string, context: ReadContext): T;
  toCbor(value: T, what: string, context: WriteContext): CborValue;
}

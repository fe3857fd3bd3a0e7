import { type DerReader, readDer, toDefiniteLengths } from '../../der/index.js';
import { CoseC509Error } from '../../support/errors.js';

/** Reads the SEQUENCE that a key structure is. A key is its numbers, however their encoding departs from DER. */
export function readSequence<T>(bytes: Uint8Array, what: string, read: (fields: DerReader) => T): T {
  return readDer(bytes, what, (reader) => reader.leniently(() => reader.within(what, read)), 'key-invalid');
}

/** A key structure in BER, which RFC 5958 section 2 has receivers take, as `readSequence` reads it. It is a copy. */
export function fromBer(bytes: Uint8Array, what: string): Uint8Array {
  try {
    return toDefiniteLengths(bytes, what);
  } catch (error) {
    throw error instanceof CoseC509Error ? new CoseC509Error('key-invalid', error.message, { cause: error }) : error;
  }
}

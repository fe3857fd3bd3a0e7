import { DerReader, readDer, Tag, toDefiniteLengths } from '../../der/index.js';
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

type DerKeyKind = 'pkcs8' | 'encrypted' | 'sec1' | 'pkcs1' | 'pkcs1-public' | 'spki';

/** Tells the DER key structures apart by the tags of their first fields. */
export function derKeyKind(bytes: Uint8Array): DerKeyKind | undefined {
  const fields = new DerReader(bytes, 'key-invalid').enter('the key');
  const next = (): number | undefined => (fields.done ? undefined : fields.element('the key').tag);
  const [first, second, third] = [next(), next(), next()];
  if (first === Tag.sequence && third === undefined) {
    return second === Tag.bitString ? 'spki' : second === Tag.octetString ? 'encrypted' : undefined;
  }
  if (first !== Tag.integer) return undefined;
  if (second === Tag.integer) return third === undefined ? 'pkcs1-public' : 'pkcs1';
  if (second === Tag.octetString) return 'sec1';
  return second === Tag.sequence && third === Tag.octetString ? 'pkcs8' : undefined;
}

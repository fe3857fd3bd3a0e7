import { type CborValue, isArray } from '../../cbor/index.js';
import { constructed, type DerReader, der, Tag } from '../../der/index.js';
import { listOf, tupleOf, uintOf } from '../cbor-shapes.js';
import type { Codec } from './codec.js';
import type { AsIdentifierChoice, AsIdentifiers } from './values.js';

/** Reads RFC 3779's choice between NULL, which means "inherit", and a list. */
export function readInheritOr<T>(reader: DerReader, what: string, read: (list: DerReader) => T): 'inherit' | T[] {
  if (reader.peek() !== Tag.null) return reader.list(what, read, Tag.sequence, 0);
  reader.null(what);
  return 'inherit';
}

function readChoice(reader: DerReader, what: string): AsIdentifierChoice {
  return readInheritOr(reader, what, (list) =>
    list.peek() === Tag.integer
      ? list.uint(what)
      : list.within(what, (range) => ({ min: range.uint(what), max: range.uint(what) })),
  );
}

function writeChoice(choice: AsIdentifierChoice): Uint8Array {
  if (choice === 'inherit') return der.nullValue();
  return der.sequence(
    choice.map((id) =>
      typeof id === 'number' ? der.integer(id) : der.sequence([der.integer(id.min), der.integer(id.max)]),
    ),
  );
}

/** RFC 3779 3.2.3. In C509 each number is the difference from the one before it. */
export const asIdentifiers: Codec<AsIdentifiers> = {
  readDer: (reader, what) =>
    reader.within(what, (fields) => {
      const read = (tag: number): AsIdentifierChoice => fields.within(what, (choice) => readChoice(choice, what), tag);
      return { asnum: fields.optional(constructed(0), read), rdi: fields.optional(constructed(1), read) };
    }),
  writeDer: ({ asnum, rdi }) =>
    der.sequence([asnum, rdi].map((choice, n) => choice && der.element(constructed(n), [writeChoice(choice)]))),
  fromCbor(value, what) {
    if (value === null) return { asnum: 'inherit', rdi: undefined };
    let previous = 0;
    const next = (difference: CborValue): number => {
      previous += uintOf(difference, what);
      return uintOf(Number.isSafeInteger(previous) ? previous : undefined, what);
    };
    const asnum = listOf(value, what).map((item) => {
      if (!isArray(item)) return next(item);
      const [min, max] = tupleOf(item, what, 2);
      return { min: next(min), max: next(max) };
    });
    return { asnum, rdi: undefined };
  },
  toCbor({ asnum = 'inherit' }) {
    let previous = 0;
    const next = (id: number): number => {
      const difference = id - previous;
      previous = id;
      return difference;
    };
    return asnum === 'inherit'
      ? null
      : asnum.map((id) => (typeof id === 'number' ? next(id) : [next(id.min), next(id.max)]));
  },
};

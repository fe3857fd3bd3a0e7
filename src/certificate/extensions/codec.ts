import type { CborValue } from '../../cbor/index.js';
import type { DerReader } from '../../der/index.js';
import { uintOf } from '../cbor-shapes.js';
import { malformed } from '../failures.js';
import type { C509Context } from '../revision.js';

/**
 * One extension's value in DER and in the compact form of 3.3. `toCbor` may refuse, or drop what the compact form
 * cannot say: its result is used only if it leads back to the same DER.
 */
export interface Codec<T> {
  readDer(reader: DerReader, what: string): T;
  writeDer(value: T): Uint8Array;
  fromCbor(value: CborValue, what: string, context: C509Context): T;
  toCbor(value: T, what: string, context: C509Context): CborValue;
}

/** Calls `write` for a field that is present. */
export function ifPresent<T, R>(value: T | undefined, write: (value: T) => R): R | undefined {
  return value === undefined ? undefined : write(value);
}

/** The names of the bits that are set, where bit n is worth 2^n. */
export function namesOfBits<T>(names: readonly T[], bits: number): T[] {
  // `filter` is many times slower on a frozen array.
  const set: T[] = [];
  for (let n = 0; n < names.length; n++) {
    const name = (bits >> n) & 1 ? names[n] : undefined;
    if (name !== undefined) set.push(name);
  }
  return set;
}

export function bitsOfNames<T>(names: readonly T[], chosen: readonly T[]): number {
  return chosen.reduce((bits, name) => {
    if (!names.includes(name)) throw new TypeError(`${name} is not one of ${names.join(', ')}`);
    return bits | (1 << names.indexOf(name));
  }, 0);
}

export function namedBitsFromCbor<T>(names: readonly T[], value: CborValue, what: string): T[] {
  const bits = uintOf(value, what);
  if (bits >= 2 ** names.length) malformed(what, 'sets a bit that has no meaning');
  return namesOfBits(names, bits);
}

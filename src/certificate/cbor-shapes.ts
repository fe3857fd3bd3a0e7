import * as cbor from '../cbor/index.js';
import { type CborValue, isArray } from '../cbor/index.js';
import { decodeOid, readDer } from '../der/index.js';
import { fromBigInt, toBigInt } from '../support/bytes.js';
import { malformed, notConvertible } from './failures.js';

// The CDDL shapes that C509 is built from.

const CODE = 'certificate-malformed';

export const bytesOf = (value: CborValue, what: string): Uint8Array => cbor.expectBytes(value, what, CODE);
export const textOf = (value: CborValue, what: string): string => cbor.expectText(value, what, CODE);
export const intOf = (value: CborValue, what: string): number => cbor.expectInt(value, what, CODE);
export const uintOf = (value: CborValue, what: string): number => cbor.expectUint(value, what, CODE);

/** `~oid` (RFC 9090). */
export const oidOf = (value: CborValue, what: string): string => decodeOid(bytesOf(value, what));

/** `T / null`. */
export function nullable<T>(
  value: CborValue,
  what: string,
  read: (value: CborValue, what: string) => T,
): T | undefined {
  return value === null ? undefined : read(value, what);
}

/** `[ minimum* item ]`. */
export function listOf(value: CborValue, what: string, minimum = 1): readonly CborValue[] {
  const items = cbor.expectArray(value, what, CODE);
  if (items.length < minimum) malformed(what, `must have at least ${minimum} ${minimum === 1 ? 'item' : 'items'}`);
  return items;
}

/** An array of exactly `length` items. */
export function tupleOf(value: CborValue, what: string, length: number): readonly CborValue[] {
  const items = listOf(value, what, 0);
  if (items.length !== length) malformed(what, `must have ${length} items, not ${items.length}`);
  return items;
}

/** `[ minimum* ( group ) ]`, a flat array in which every `size` items belong together. */
export function groupsOf(value: CborValue, what: string, size: number, minimum = 1): (readonly CborValue[])[] {
  const items = listOf(value, what, minimum * size);
  if (items.length % size !== 0) malformed(what, `must have a multiple of ${size} items, not ${items.length}`);
  const groups: (readonly CborValue[])[] = [];
  for (let i = 0; i < items.length; i += size) groups.push(items.slice(i, i + size));
  return groups;
}

/** `[ 2* item ] / item`. */
export function oneOrMoreOf(value: CborValue, what: string): readonly CborValue[] {
  return isArray(value) ? listOf(value, what, 2) : [value];
}

export function oneOrMore(items: readonly CborValue[]): CborValue {
  return items.length === 1 ? items[0] : items;
}

/** The magnitude in a `~biguint`, which has no leading zeros (RFC 8949 3.4.3). */
export function magnitudeOf(value: CborValue, what: string): Uint8Array {
  const bytes = bytesOf(value, what);
  if (bytes[0] === 0) malformed(what, 'has a leading zero');
  return bytes;
}

export function serialNumberOf(value: CborValue, what: string): bigint {
  return toBigInt(magnitudeOf(value, what));
}

export function serialNumberToCbor(serialNumber: bigint, what: string): Uint8Array {
  return serialNumber < 0n ? notConvertible(what, 'it is negative') : fromBigInt(serialNumber);
}

/** Bytes that hold exactly one DER element. Anything else could reshape the DER that it is put back into. */
export function derElementOf(value: CborValue, what: string): Uint8Array {
  return readDer(bytesOf(value, what), what, (reader) => reader.element(what).bytes, CODE);
}

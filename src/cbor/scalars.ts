import { decodeUtf8, viewOf } from '../support/bytes.js';
import { Scanner } from './scanner.js';
import { type CborValue, Major } from './value.js';

/** By the simple values of RFC 8949 3.3. */
const SIMPLE: Readonly<Record<number, CborValue>> = { 20: false, 21: true, 22: null };

/**
 * `decodeSequence` for a flat record of our own, without the weight of cbor-x in a bundle. It checks every item, and
 * gives `undefined` for any but an unsigned integer, a string, a boolean or null.
 */
export function decodeScalars(bytes: Uint8Array): CborValue[] {
  const scanner = new Scanner(bytes, {});
  const values: CborValue[] = [];
  while (!scanner.done) {
    const major = scanner.head();
    const start = scanner.position;
    const argument = scanner.content(major, 0);
    const content = (): Uint8Array => viewOf(bytes, start, scanner.position);
    if (major === Major.unsigned && Number.isSafeInteger(argument)) values.push(argument);
    else if (major === Major.bytes) values.push(content());
    else if (major === Major.text) values.push(decodeUtf8(content()));
    else values.push(major === Major.simple ? SIMPLE[argument] : undefined);
  }
  return values;
}

import { fromBigInt, noBytes, stripLeadingZeros } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { quote } from '../support/text.js';
import { encodeOid } from './oid.js';
import type { AlgorithmIdentifier } from './reader.js';
import { encodeString, type StringType } from './strings.js';
import { Tag } from './tags.js';
import { encodeTime } from './time.js';

/** Encoded elements. `undefined` stands for an absent OPTIONAL one. */
type Parts = readonly (Uint8Array | undefined)[];

const ZERO = Uint8Array.of(0);

export function element(tag: number, parts: Parts): Uint8Array {
  let length = 0;
  for (const part of parts) length += part?.length ?? 0;
  const lengthOctets = length < 0x80 ? 0 : 4 - (Math.clz32(length) >> 3);
  const bytes = new Uint8Array(2 + lengthOctets + length);
  bytes[0] = tag;
  bytes[1] = lengthOctets === 0 ? length : 0x80 | lengthOctets;
  let offset = 2;
  for (let i = lengthOctets - 1; i >= 0; i--) bytes[offset++] = length >>> (8 * i);
  for (const part of parts) {
    if (part === undefined) continue;
    bytes.set(part, offset);
    offset += part.length;
  }
  return bytes;
}

export function sequence(parts: Parts, tag: number = Tag.sequence): Uint8Array {
  return element(tag, parts);
}

export function octetString(bytes: Uint8Array, tag: number = Tag.octetString): Uint8Array {
  return element(tag, [bytes]);
}

export function boolean(value: boolean, tag: number = Tag.boolean): Uint8Array {
  return Uint8Array.of(tag, 1, value ? 0xff : 0);
}

export function nullValue(): Uint8Array {
  return element(Tag.null, []);
}

/** A non-negative INTEGER, from its big-endian magnitude. */
export function unsigned(magnitude: Uint8Array, tag: number = Tag.integer): Uint8Array {
  const bytes = stripLeadingZeros(magnitude);
  return element(tag, [(bytes[0] ?? 0x80) >= 0x80 ? ZERO : noBytes(), bytes]);
}

export function integer(value: number | bigint, tag: number = Tag.integer): Uint8Array {
  if (typeof value !== 'bigint' && !Number.isInteger(value)) throw new TypeError(`${value} must be an integer`);
  const big = BigInt(value);
  if (big >= 0n) return unsigned(fromBigInt(big), tag);
  const length = ((~big).toString(2).length >> 3) + 1; // The complement's bits, and one for the sign.
  return element(tag, [fromBigInt(BigInt.asUintN(8 * length, big), length)]);
}

export function bitString(bytes: Uint8Array, unusedBits = 0, tag: number = Tag.bitString): Uint8Array {
  return element(tag, [Uint8Array.of(unusedBits), bytes]);
}

/** Named bits, of which bit n is worth 2^n, without trailing zero bits (X.690 11.2.2). */
export function namedBits(bits: number, tag: number = Tag.bitString): Uint8Array {
  const count = 32 - Math.clz32(bits);
  const bytes = new Uint8Array((count + 7) >> 3);
  for (let n = 0; n < count; n++) bytes[n >> 3] = (bytes[n >> 3] ?? 0) | (((bits >> n) & 1) << (7 - (n & 7)));
  return bitString(bytes, -count & 7, tag);
}

export function oid(dotted: string, tag: number = Tag.oid): Uint8Array {
  return element(tag, [encodeOid(dotted)]);
}

export function string(type: StringType, text: string, tag: number = Tag[type]): Uint8Array {
  const content = encodeString(type, text);
  if (content === undefined) throw new CoseC509Error('not-convertible', `A ${type} cannot hold ${quote(text)}`);
  return element(tag, [content]);
}

/** POSIX seconds, as RFC 5280 4.1.2.5 wants them written. */
export function time(seconds: number): Uint8Array {
  const { tag, content } = encodeTime(seconds);
  return element(tag, [content]);
}

export function algorithm(identifier: AlgorithmIdentifier, tag: number = Tag.sequence): Uint8Array {
  return element(tag, [oid(identifier.oid), identifier.parameters]);
}

import { decodeUtf8, toBigInt } from '../support/bytes.js';
import type { Scanner } from './scanner.js';
import { type CborValue, Major, narrowInteger } from './value.js';

/** The simple values from 20 to 23 (RFC 8949 3.3). */
const SIMPLE = [false, true, null, undefined];

/** Below this length, a call of `TextDecoder` costs more than a loop. */
const SHORT_TEXT = 24;

/** IEEE 754 binary16 (RFC 8949 appendix D). */
function halfFloat(bits: number): number {
  const [sign, exponent, fraction] = [bits >> 15 ? -1 : 1, (bits >> 10) & 31, bits & 1023];
  if (exponent === 31) return fraction === 0 ? sign * Infinity : Number.NaN;
  return sign * (exponent === 0 ? fraction * 2 ** -24 : (fraction + 1024) * 2 ** (exponent - 25));
}

/** The simple value or float whose head, which began at `start`, was just read. */
function buildSimple({ bytes, position, argument }: Scanner, start: number): CborValue {
  const width = position - start - 1;
  if (width === 0) return SIMPLE[argument - 20];
  if (width === 2) return { float: halfFloat(argument) };
  const view = new DataView(bytes.buffer, bytes.byteOffset + start + 1, width);
  return { float: width === 4 ? view.getFloat32(0) : view.getFloat64(0) };
}

function buildInteger({ bytes, position, argument }: Scanner, negative: boolean): number | bigint {
  if (argument < Number.MAX_SAFE_INTEGER) return negative ? -1 - argument : argument;
  const exact = toBigInt(bytes.subarray(position - 8, position));
  return narrowInteger(negative ? -1n - exact : exact);
}

function buildText(scanner: Scanner): string | undefined {
  const { bytes, position, argument } = scanner;
  if (argument >= 0 && argument < SHORT_TEXT) {
    const codes: number[] = new Array(argument);
    let bits = 0;
    for (let i = 0; i < argument; i++) {
      const code = bytes[position + i] ?? 0;
      codes[i] = code;
      bits |= code;
    }
    if (bits < 0x80) {
      scanner.position += argument;
      return String.fromCharCode(...codes);
    }
  }
  return decodeUtf8(scanner.string());
}

/** Builds the value of the next item, and moves past it. The item must have been checked, which bounds its depth. */
export function buildValue(scanner: Scanner): CborValue {
  const start = scanner.position;
  const major = scanner.head();
  const { argument } = scanner;
  switch (major) {
    case Major.bytes:
      return scanner.string();
    case Major.text:
      return buildText(scanner);
    case Major.array: {
      const array: CborValue[] = [];
      while (scanner.continues(array.length, argument)) array.push(buildValue(scanner));
      return array;
    }
    case Major.map: {
      const map = new Map<CborValue, CborValue>();
      for (let count = 0; scanner.continues(count, argument); count++)
        map.set(buildValue(scanner), buildValue(scanner));
      return map;
    }
    case Major.tag:
      return { tag: argument, value: buildValue(scanner) };
    case Major.simple:
      return buildSimple(scanner, start);
    default:
      return buildInteger(scanner, major === Major.negative);
  }
}

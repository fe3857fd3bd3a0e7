import { Encoder, Tag } from 'cbor-x/index-no-eval';
import { compareBytes, isBytes, viewOf } from '../support/bytes.js';
import { type CborValue, isArray, isMap, isTag, type Major } from './value.js';

const encoder = new Encoder({ useRecords: false, mapsAsObjects: false, tagUint8Array: false, variableMapSize: true });

const LONE_SURROGATE = /\p{Cs}/u;

/** cbor-x writes the shortest form only for a `number` within 32 bits and a `bigint` beyond. */
function prepareInteger(value: number | bigint): number | bigint {
  if (typeof value === 'number' && !Number.isSafeInteger(value))
    throw new TypeError(`${value} is not an exact integer`);
  if (value >= -(2 ** 32) && value < 2 ** 32) return Number(value);
  if (value <= -(2n ** 64n) || value >= 2n ** 64n) throw new TypeError(`${value} does not fit a CBOR integer`);
  return BigInt(value);
}

function prepareMap(map: ReadonlyMap<CborValue, CborValue>): Map<unknown, unknown> {
  const entries = [...map].map(([key, value]) => ({ key, value, order: map.size > 1 ? encodeCbor(key) : undefined }));
  entries.sort((a, b) => {
    const order = a.order && b.order ? compareBytes(a.order, b.order) : 0;
    if (order === 0) throw new TypeError('A CBOR map has the same key twice');
    return order;
  });
  return new Map(entries.map(({ key, value }) => [prepare(key), prepare(value)]));
}

/** Gives what cbor-x will write deterministically, and refuses what it would write wrongly. */
function prepare(value: CborValue): unknown {
  if (typeof value === 'number' || typeof value === 'bigint') return prepareInteger(value);
  if (typeof value === 'string') {
    if (LONE_SURROGATE.test(value)) throw new TypeError('Text with a lone surrogate has no UTF-8 form');
    return value;
  }
  if (value === null || value === undefined || typeof value === 'boolean') return value;
  if (isBytes(value)) return Object.getPrototypeOf(value) === Uint8Array.prototype ? value : viewOf(value);
  if (isArray(value)) return Array.from(value, prepare);
  if (isMap(value)) return prepareMap(value);
  if (isTag(value) && value.tag >>> 0 === value.tag) return new Tag(prepare(value.value), value.tag);
  throw new TypeError('CBOR is written from integers, text, bytes, booleans, null, arrays, Maps and { tag, value }');
}

function write(value: CborValue, skip: number): Uint8Array {
  const shared = encoder.encode(prepare(value));
  const bytes = new Uint8Array(skip === 0 ? shared : viewOf(shared, skip));
  // All encoders share one buffer, and the value may be a secret.
  Uint8Array.prototype.fill.call(shared, 0);
  return bytes;
}

/** Deterministic encoding (RFC 8949 4.2.1). Large byte strings are copied twice: use `encodeHead` for those. */
export function encodeCbor(value: CborValue): Uint8Array {
  return write(value, 0);
}

/** A CBOR sequence (RFC 8742). */
export function encodeSequence(values: readonly CborValue[]): Uint8Array {
  return write(values, headLength(values.length));
}

export function headLength(argument: number): number {
  if (argument < 24) return 1;
  if (argument < 2 ** 8) return 2;
  if (argument < 2 ** 16) return 3;
  return argument < 2 ** 32 ? 5 : 9;
}

/** Writes the shortest head at `offset`, and gives the offset after it. */
export function writeHead(target: Uint8Array, offset: number, major: number, argument: number): number {
  const width = headLength(argument) - 1;
  target[offset] = (major << 5) | (width === 0 ? argument : 24 + Math.log2(width));
  for (let i = width, rest = argument; i > 0; i--, rest = Math.floor(rest / 256)) target[offset + i] = rest % 256;
  return offset + 1 + width;
}

/** A head alone, to put in front of content that must stay as it was received. */
export function encodeHead(major: (typeof Major)[keyof typeof Major], argument: number): Uint8Array {
  const head = new Uint8Array(headLength(argument));
  writeHead(head, 0, major, argument);
  return head;
}

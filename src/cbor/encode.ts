import { compareBytes, encodeUtf8, fromBigInt, isBytes } from '../support/bytes.js';
import { type CborValue, isArray, isMap, isTag, Major } from './value.js';

/** Output so far: single bytes, and runs of them that are copied at the end. */
type Pieces = (number | Uint8Array)[];

const LONE_SURROGATE = /\p{Cs}/u;
const SHORT_ASCII = /^[ -~]{0,64}$/;
const [FALSE, TRUE, NULL, UNDEFINED] = [0xf4, 0xf5, 0xf6, 0xf7];
const headBytes = /* @__PURE__ */ new Uint8Array(9);

function addHead(pieces: Pieces, major: number, argument: number): void {
  const length = writeHead(headBytes, 0, major, argument);
  for (let i = 0; i < length; i++) pieces.push(headBytes[i] ?? 0);
}

function addInteger(pieces: Pieces, value: number | bigint): void {
  const major = value < 0 ? Major.negative : Major.unsigned;
  if (Number.isSafeInteger(Number(value))) addHead(pieces, major, value < 0 ? -1 - Number(value) : Number(value));
  else if (typeof value === 'number') throw new TypeError(`${value} is not an exact integer`);
  else if (value <= -(2n ** 64n) || value >= 2n ** 64n) throw new TypeError(`${value} does not fit a CBOR integer`);
  else pieces.push((major << 5) | 27, fromBigInt(value < 0 ? -1n - value : value, 8));
}

function addString(pieces: Pieces, major: number, content: Uint8Array): void {
  addHead(pieces, major, content.length);
  if (content.length > 0) pieces.push(content);
}

function addText(pieces: Pieces, text: string): void {
  if (SHORT_ASCII.test(text)) {
    // A call of the platform's encoder costs more than this loop.
    addHead(pieces, Major.text, text.length);
    for (let i = 0; i < text.length; i++) pieces.push(text.charCodeAt(i));
  } else if (LONE_SURROGATE.test(text)) throw new TypeError('Text with a lone surrogate has no UTF-8 form');
  else addString(pieces, Major.text, encodeUtf8(text));
}

function addMap(pieces: Pieces, map: ReadonlyMap<CborValue, CborValue>): void {
  const entries = [...map].map(([key, value]) => ({ key: encodeCbor(key), value }));
  entries.sort((a, b) => {
    const order = compareBytes(a.key, b.key);
    if (order === 0) throw new TypeError('A CBOR map has the same key twice');
    return order;
  });
  addHead(pieces, Major.map, entries.length);
  for (const { key, value } of entries) {
    pieces.push(key);
    add(pieces, value);
  }
}

function add(pieces: Pieces, value: CborValue): void {
  if (typeof value === 'number' || typeof value === 'bigint') addInteger(pieces, value);
  else if (typeof value === 'string') addText(pieces, value);
  else if (typeof value === 'boolean') pieces.push(value ? TRUE : FALSE);
  else if (value === null || value === undefined) pieces.push(value === null ? NULL : UNDEFINED);
  else if (isBytes(value)) addString(pieces, Major.bytes, value);
  else if (isMap(value)) addMap(pieces, value);
  else if (isArray(value)) {
    addHead(pieces, Major.array, value.length);
    for (const element of value) add(pieces, element);
  } else if (isTag(value) && value.tag >>> 0 === value.tag) {
    addHead(pieces, Major.tag, value.tag);
    add(pieces, value.value);
  } else {
    throw new TypeError('CBOR is written from integers, text, bytes, booleans, null, arrays, Maps and { tag, value }');
  }
}

/** A CBOR sequence (RFC 8742), each item in deterministic encoding (RFC 8949 4.2.1). */
export function encodeSequence(values: readonly CborValue[]): Uint8Array {
  const pieces: Pieces = [];
  for (const value of values) add(pieces, value);
  let length = 0;
  for (const piece of pieces) length += typeof piece === 'number' ? 1 : piece.length;
  const bytes = new Uint8Array(length);
  let offset = 0;
  for (const piece of pieces) {
    if (typeof piece === 'number') bytes[offset++] = piece;
    else {
      bytes.set(piece, offset);
      offset += piece.length;
    }
  }
  return bytes;
}

export function encodeCbor(value: CborValue): Uint8Array {
  return encodeSequence([value]);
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

import { transientBytes } from '../support/transient.js';
import { headLength, writeHead } from './encode.js';
import { Major } from './value.js';

/**
 * Part of a CBOR sequence: an integer, bytes to copy as they are, or in brackets a byte string around further parts.
 * The brackets are the `<< >>` of diagnostic notation, so what was received is embedded and never re-encoded.
 */
export type Part = number | Uint8Array | readonly Part[];

export function partsLength(parts: readonly Part[]): number {
  let length = 0;
  for (const part of parts) {
    if (typeof part === 'number') length += headLength(part < 0 ? -1 - part : part);
    else if (ArrayBuffer.isView(part)) length += part.length;
    else {
      const content = partsLength(part);
      length += headLength(content) + content;
    }
  }
  return length;
}

/** Writes the parts at `start`, and gives the offset after them. */
export function writeParts(target: Uint8Array, start: number, parts: readonly Part[]): number {
  let offset = start;
  for (const part of parts) {
    if (typeof part === 'number') {
      offset = writeHead(target, offset, part < 0 ? Major.negative : Major.unsigned, part < 0 ? -1 - part : part);
    } else if (ArrayBuffer.isView(part)) {
      target.set(part, offset);
      offset += part.length;
    } else {
      offset = writeParts(target, writeHead(target, offset, Major.bytes, partsLength(part)), part);
    }
  }
  return offset;
}

/** Copies each part once, however deeply they nest. */
export function encodeParts(parts: readonly Part[]): Uint8Array {
  const bytes = new Uint8Array(partsLength(parts));
  writeParts(bytes, 0, parts);
  return bytes;
}

/** `encodeParts` into `transientBytes`, for the input of a hash, a cipher or a signature. */
export function encodeTransient(parts: readonly Part[]): Uint8Array {
  const bytes = transientBytes(partsLength(parts));
  writeParts(bytes, 0, parts);
  return bytes;
}

import {
  type CborItem,
  type CborValue,
  encodeHead,
  headLength,
  isArray,
  Major,
  scanSequence,
  writeHead,
} from '../cbor/index.js';
import { CoseC509Error } from '../errors.js';
import type { Limits } from '../limits.js';

/**
 * Part of a CBOR sequence: an integer, bytes to copy as they are, or in brackets a byte string around further
 * parts. The brackets are the `<< >>` of RFC 9528, so what was received is embedded and never re-encoded.
 */
export type Part = number | Uint8Array | readonly Part[];

export function sequenceLength(parts: readonly Part[]): number {
  let length = 0;
  for (const part of parts) {
    if (typeof part === 'number') length += headLength(part < 0 ? -1 - part : part);
    else if (ArrayBuffer.isView(part)) length += part.length;
    else {
      const content = sequenceLength(part);
      length += headLength(content) + content;
    }
  }
  return length;
}

function write(target: Uint8Array, start: number, parts: readonly Part[]): number {
  let offset = start;
  for (const part of parts) {
    if (typeof part === 'number') {
      offset = writeHead(target, offset, part < 0 ? Major.negative : Major.unsigned, part < 0 ? -1 - part : part);
    } else if (ArrayBuffer.isView(part)) {
      target.set(part, offset);
      offset += part.length;
    } else {
      offset = write(target, writeHead(target, offset, Major.bytes, sequenceLength(part)), part);
    }
  }
  return offset;
}

/** Writes the parts with one allocation, however deeply they nest. */
export function sequence(parts: readonly Part[]): Uint8Array {
  const bytes = new Uint8Array(sequenceLength(parts));
  write(bytes, 0, parts);
  return bytes;
}

export function malformed(message: string): CoseC509Error {
  return new CoseC509Error('edhoc-malformed', message);
}

/** Messages are deterministic CBOR (RFC 9528 3.1), but the labels of ID_CRED_x may come in any order (3.5.3). */
export function scan(bytes: Uint8Array, what: string, limits: Limits): CborItem[] {
  try {
    return scanSequence(bytes, { form: 'shortest', limits, what });
  } catch (cause) {
    if (!(cause instanceof CoseC509Error) || cause.code !== 'cbor-malformed') throw cause;
    throw new CoseC509Error('edhoc-malformed', cause.message, { cause });
  }
}

/** `suites = [ 2* int ] / int` */
export function encodeSuites(suites: readonly number[]): Uint8Array {
  if (suites.length === 1) return sequence(suites);
  return sequence([encodeHead(Major.array, suites.length), ...suites]);
}

/** Gives `undefined` for a value that is not of the type `suites`. */
export function decodeSuites(value: CborValue): readonly number[] | undefined {
  if (typeof value === 'number') return [value];
  return isArray(value) && value.length >= 2 && value.every((suite) => typeof suite === 'number') ? value : undefined;
}

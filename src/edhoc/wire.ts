import { type CborItem, type CborValue, encodeHead, encodeParts, isArray, Major, scanSequence } from '../cbor/index.js';
import { CoseC509Error } from '../support/errors.js';
import type { Limits } from '../support/limits.js';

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
  if (suites.length === 1) return encodeParts(suites);
  return encodeParts([encodeHead(Major.array, suites.length), ...suites]);
}

/** Gives `undefined` for a value that is not of the type `suites`. */
export function decodeSuites(value: CborValue): readonly number[] | undefined {
  if (typeof value === 'number') return [value];
  return isArray(value) && value.length >= 2 && value.every((suite) => typeof suite === 'number') ? value : undefined;
}

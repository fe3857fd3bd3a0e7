import { isDeepStrictEqual } from 'node:util';
import { CoseC509Error } from '../../../src/support/errors.js';

export function check(holds, claim) {
  if (!holds) throw new Error(`Not true: ${claim}`);
}

export const checkBytes = (actual, expected, claim) => check(Buffer.compare(actual, expected) === 0, claim);
export const checkEqual = (actual, expected, claim) => check(isDeepStrictEqual(actual, expected), claim);
export const checkPrintable = (text, what) =>
  check(!/[\p{Cc}\p{Cs}\u202a-\u202e]/u.test(text), `${what} is safe to print`);

export function ignoreRefusal(error) {
  if (!(error instanceof CoseC509Error)) throw error;
}

/** A step that may refuse. Gives `undefined` if it does. */
export function attempt(step) {
  try {
    return step();
  } catch (error) {
    return ignoreRefusal(error);
  }
}

/** A step that may not refuse, such as reading what we wrote. */
export function insist(claim, step) {
  try {
    return step();
  } catch (error) {
    ignoreRefusal(error);
    throw new Error(`Not true: ${claim} (${error.message})`);
  }
}

/** One of `choices`, by a hash of the input: the same for the same input, and it costs the seeds no byte. */
export function variantOf(input, choices) {
  let hash = input.length;
  for (let i = 0; i < input.length; i++) hash = Math.imul(hash ^ input[i], 0x01000193);
  return choices[(hash >>> 8) % choices.length];
}

/** One input in four, for steps that cost several times what the parser does. */
export const isSampled = (input) => variantOf(input, [true, false, false, false]);

const decoder = new TextDecoder();
export const textOf = (bytes) => decoder.decode(bytes);

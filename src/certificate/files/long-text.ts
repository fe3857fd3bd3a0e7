import { fromBase64 } from '../../support/bytes.js';
import type { Steps } from '../../support/steps.js';
import { replaceEvery } from '../../support/text.js';

// Passes over text of many megabytes, such as a CRL in PEM, that can be paused.

/** Characters in one step. It is a multiple of four, as base64 needs. */
export const STEP_LENGTH = 64 * 1024;

/** `replaceEvery`, for a pattern that matches one character or a run of them, or an escape with backslashes. */
export function* replaceInSteps(text: string, pattern: RegExp, replacement: string): Steps<string> {
  const pieces: string[] = [];
  let isChanged = false;
  for (let start = 0, end = 0; start < text.length; start = end) {
    end = start + STEP_LENGTH;
    while (text[end - 1] === '\\') end++;
    const piece = text.slice(start, end);
    const replaced = replaceEvery(piece, pattern, replacement);
    isChanged ||= replaced !== piece;
    pieces.push(replaced);
    yield;
  }
  return isChanged ? pieces.join('') : text;
}

/** `fromBase64`, for text without white space. */
export function* fromBase64InSteps(text: string): Steps<Uint8Array | undefined> {
  if (text.length <= STEP_LENGTH) return fromBase64(text);
  const padding = text.endsWith('==') ? 2 : Number(text.endsWith('='));
  const bytes = new Uint8Array(Math.floor((3 * (text.length - padding)) / 4));
  for (let start = 0; start < text.length; start += STEP_LENGTH) {
    const piece = text.slice(start, start + STEP_LENGTH);
    const part = fromBase64(piece);
    if (part === undefined || (piece.endsWith('=') && start + STEP_LENGTH < text.length)) return undefined;
    bytes.set(part, (3 * start) / 4);
    yield;
  }
  return bytes;
}

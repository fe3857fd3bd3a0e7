import { checkFlag } from '../../support/arguments.js';
import { toHex } from '../../support/bytes.js';
import { type CoseC509Error, unlessRefused } from '../../support/errors.js';
import type { Limits } from '../../support/limits.js';
import { escapeText } from '../../support/text.js';

/** The option for bringing up a peer's firmware. */
export interface ExplainOption {
  /**
   * After a refusal, try the usual mistakes of an implementation, and name in the error's message the one that fits.
   * The refusal and its code stay. It lets anyone cause up to `limits.explainAttempts` checks with one message.
   */
  readonly explain?: boolean;
}

/** A mistake in words, and the test of whether the peer made it. */
export type Guess = readonly [mistake: string, fits: () => boolean, bytes?: number];

/** An attempt counts once more for each of these that it hashes. */
const BYTES_AN_ATTEMPT = 65536;

/** Tries guesses for one call, under one allowance. */
export class Explainer {
  #left: number;
  #isCutShort = false;

  constructor(limits: Limits) {
    this.#left = limits.explainAttempts;
  }

  /** A sentence on the first guess that fits, or else `otherwise`. */
  judge(guesses: Iterable<Guess>, otherwise: string): string {
    for (const [mistake, fits, bytes = 0] of guesses) {
      this.#left -= 1 + Math.floor(bytes / BYTES_AN_ATTEMPT);
      this.#isCutShort = this.#left < 0;
      if (this.#isCutShort) break;
      if (unlessRefused(fits)) return `Likely mistake: ${mistake}`;
    }
    return `No usual mistake fits${this.#isCutShort ? ' within limits.explainAttempts' : ''}: ${otherwise}`;
  }
}

export function explainerFor({ explain }: ExplainOption, limits: Limits): Explainer | undefined {
  return checkFlag(explain, 'explain') ? new Explainer(limits) : undefined;
}

/** Adds a sentence to an error of this call's own, which keeps its class, code and members. */
export function amend(error: CoseC509Error, sentence: string): void {
  const message = `${error.message}. ${escapeText(sentence)}`;
  error.stack = error.stack?.replace(error.message, () => message);
  error.message = message;
}

const SHOWN_BYTES = 512;

export function showBytes(bytes: Uint8Array): string {
  const rest = bytes.length - SHOWN_BYTES;
  return toHex(bytes.subarray(0, SHOWN_BYTES)) + (rest > 0 ? `<${rest} more bytes>` : '');
}

import { type CoapMessage, getUintOption, optionNumbers } from '../../coap-message/message.js';

/** Notifications kept for a reader that lags. Older ones are dropped, as each stands for the whole state. */
const BACKLOG = 64;
const HALF_RANGE = 2 ** 23;
const REORDERING_MILLISECONDS = 128_000;

/** The notifications of one observation, without those that the network delivers late (RFC 7641 3.4). */
export class NotificationQueue implements AsyncIterable<CoapMessage> {
  readonly #queue: CoapMessage[] = [];
  readonly #isProtected: boolean;
  #sequence: number;
  #time = performance.now();
  #ending: { error: Error | undefined } | undefined;
  #wake = (): void => {};

  constructor(first: CoapMessage, isProtected: boolean) {
    this.#isProtected = isProtected;
    this.#sequence = sequenceOf(first);
  }

  push(notification: CoapMessage, isLast: boolean): void {
    // OSCORE orders notifications by Partial IV, and ignores the outer number (RFC 8613 4.1.3.5.2).
    if (!isLast && !this.#isProtected && !this.#advance(sequenceOf(notification))) return;
    if (this.#queue.push(notification) > BACKLOG) this.#queue.shift();
    if (isLast) this.#ending = { error: undefined };
    this.#wake();
  }

  /** Ends the stream at once. */
  end(error: Error | undefined): void {
    this.#queue.length = 0;
    this.#ending = { error };
    this.#wake();
  }

  async *[Symbol.asyncIterator](): AsyncIterator<CoapMessage> {
    for (;;) {
      const next = this.#queue.shift();
      if (next !== undefined) yield next;
      else if (this.#ending?.error !== undefined) throw this.#ending.error;
      else if (this.#ending !== undefined) return;
      else {
        await new Promise<void>((resolve) => {
          this.#wake = resolve;
        });
      }
    }
  }

  #advance(sequence: number): boolean {
    const now = performance.now();
    const step = sequence - this.#sequence;
    const isNewer = (step > 0 && step < HALF_RANGE) || step < -HALF_RANGE;
    if (!isNewer && now <= this.#time + REORDERING_MILLISECONDS) return false;
    this.#sequence = sequence;
    this.#time = now;
    return true;
  }
}

function sequenceOf(notification: CoapMessage): number {
  return getUintOption(notification, optionNumbers.observe) ?? 0;
}

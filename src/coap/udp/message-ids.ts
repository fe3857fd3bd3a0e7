import { randomInt } from 'node:crypto';

export const MESSAGE_IDS = 0x10000;
const RUN = 0x1000;

/** The message IDs for one peer. None may be used twice within EXCHANGE_LIFETIME (RFC 7252 4.4). */
export class MessageIds {
  readonly #first = randomInt(MESSAGE_IDS);
  /** When each run of IDs was last drawn from. One time for each ID would cost too much. */
  readonly #lastUse: number[] = [];
  #count = 0;

  /** Milliseconds until the next ID is free. */
  wait(lifetime: number): number {
    const lastUse = this.#count % RUN === 0 ? this.#lastUse[this.#run()] : undefined;
    return lastUse === undefined ? 0 : Math.max(0, lastUse + lifetime - performance.now());
  }

  /** Whether fewer than a run of IDs can be had without a wait. */
  areScarce(lifetime: number): boolean {
    const lastUse = this.#lastUse[(this.#run() + 1) % (MESSAGE_IDS / RUN)];
    return lastUse !== undefined && lastUse + lifetime > performance.now();
  }

  next(): number {
    this.#lastUse[this.#run()] = performance.now();
    return (this.#first + this.#count++) % MESSAGE_IDS;
  }

  #run(): number {
    return Math.floor((this.#count % MESSAGE_IDS) / RUN);
  }
}

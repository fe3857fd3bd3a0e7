import { LRUCache } from 'lru-cache';
import { startTimer, type Timer } from '../support/deadline.js';

/** What the tables, the key's header and a small value cost for one entry. */
const ENTRY_BYTES = 200;

/** State that peers create: bounded in memory, and given back when it expires even if no more traffic comes. */
export class ExpiringCache<Value extends NonNullable<unknown>> {
  readonly #entries: LRUCache<string, Value>;
  #sweep: Timer | undefined;

  constructor(maxBytes: number, lifetime: number) {
    // To lru-cache, zero means "no bound". Its default resolution would start a timer every millisecond.
    this.#entries = new LRUCache({
      maxSize: Math.max(Math.floor(maxBytes), 1),
      ttl: Math.max(lifetime, 1),
      ttlResolution: 0,
    });
  }

  get(key: string): Value | undefined {
    return this.#entries.get(key);
  }

  /** Stores `value`, which holds `bytes` of memory, for a full lifetime. False if it is too large to keep. */
  set(key: string, value: Value, bytes: number): boolean {
    this.#entries.set(key, value, { size: ENTRY_BYTES + key.length + bytes });
    this.#scheduleSweep();
    return this.#entries.has(key);
  }

  delete(key: string): void {
    this.#entries.delete(key);
  }

  clear(): void {
    this.#entries.clear();
    clearTimeout(this.#sweep);
    this.#sweep = undefined;
  }

  #scheduleSweep(): void {
    this.#sweep ??= startTimer(this.#entries.ttl / 2, () => {
      this.#sweep = undefined;
      this.#entries.purgeStale();
      if (this.#entries.size > 0) this.#scheduleSweep();
    }).unref();
  }
}

import { type CoapMessage, codes, optionNumbers, uintOption } from '../../coap-message/message.js';
import { assertObject, checkInteger } from '../../support/arguments.js';
import { type Owner, statusReply } from '../exchange.js';
import { PeerCache } from '../peer-cache.js';
import type { Settings } from '../settings.js';

/** How many requests each peer may make. A block-wise transfer counts as one. */
export interface RateLimit {
  /** Requests a second, in the long run. It may be a fraction. */
  readonly rate: number;
  /** Requests that a peer may make at once after a rest. Default: those of one second, and at least 10. */
  readonly burst?: number;
  /** How many times the allowance all unauthenticated clients of one address or IPv6 /64 get together. Default 256. */
  readonly devicesPerAddress?: number;
}

const MAX_AGE = 0xffffffff;

/** Answers those who ask too often with 4.29 (RFC 8516). */
export class RateLimiter {
  /** Milliseconds that one request is worth. */
  readonly #interval: number;
  readonly #burst: number;
  readonly #devicesPerAddress: number;
  /** When each allowance will be whole again. One that is whole has no entry. */
  readonly #restored: PeerCache<number>;

  constructor(limit: RateLimit, settings: Settings) {
    assertObject(limit, 'rateLimit');
    const { rate, burst = Math.max(Math.ceil(rate), 10), devicesPerAddress = 256, ...others } = limit;
    for (const name of Object.keys(others)) throw new TypeError(`rateLimit.${name} is not an option`);
    if (!Number.isFinite(rate) || rate <= 0) throw new TypeError('rateLimit.rate must be a number above 0');
    this.#interval = 1000 / rate;
    this.#burst = checkInteger(burst, 'rateLimit.burst', 1, Number.MAX_SAFE_INTEGER);
    this.#devicesPerAddress = checkInteger(devicesPerAddress, 'rateLimit.devicesPerAddress', 1, 2 ** 32);
    this.#restored = new PeerCache(settings, 'peer-state', 1 / 4);
  }

  /** Counts one request, or gives its refusal. A refused one costs nothing, so one port cannot spend its neighbours' share. */
  charge(who: Owner): CoapMessage | undefined {
    const now = performance.now();
    const own = this.#debtOf(who.stranger ? `port ${who.member ?? who.owner}` : `device ${who.owner}`, 1, now);
    const shared = who.stranger ? this.#debtOf(`address ${who.owner}`, 1 / this.#devicesPerAddress, now) : undefined;
    const wait = Math.max(own.owed, shared?.owed ?? 0) - this.#burst * this.#interval;
    // Sums of fractions are not exact.
    if (wait > 1e-6) {
      const maxAge = uintOption(optionNumbers.maxAge, Math.min(Math.ceil(wait / 1000), MAX_AGE));
      return statusReply(codes.tooManyRequests, undefined, maxAge);
    }
    for (const { key, owed } of shared ? [own, shared] : [own]) this.#restored.keep(key, now + owed, who, 0, owed);
    return undefined;
  }

  /** The milliseconds that an allowance would owe after this many more requests. */
  #debtOf(key: string, requests: number, now: number): { key: string; owed: number } {
    return { key, owed: Math.max((this.#restored.peek(key) ?? now) - now, 0) + requests * this.#interval };
  }

  clear(): void {
    this.#restored.clear();
  }
}

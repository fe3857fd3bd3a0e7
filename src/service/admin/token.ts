// The admin token: how good it must be, and how it is compared.

import { createHash, timingSafeEqual } from 'node:crypto';
import { lookup } from 'node:dns/promises';
import { BlockList } from 'node:net';
import { BoundedTable } from '../../support/table.js';
import type { Placed } from '../config/fields.js';
import type { AdminSettings } from '../config/table.js';

/** Characters that a token needs on an open network, and those from which it is not worth guessing. */
const LEAST = 8;
const GOOD = 16;
/** So that `aaaa…` is not long. A random token of 16 hex digits has fewer less than once in a million times. */
const DIFFERENT = 5;

/** Guesses at a weak token: so many at once, and then one in each interval of milliseconds. */
const BURST = 10;
const INTERVAL = 1000;
const REMEMBERED = 256;

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

const isWeak = (token: string): boolean => token.length < GOOD || new Set(token).size < DIFFERENT;

/** Hashes have one length, so that comparing them tells nothing of the token, not even its length. */
const digestOf = (token: string): Buffer => createHash('sha256').update(token).digest();

/** A name that does not resolve is left for `listen` to report. */
async function isOpen(host: string): Promise<boolean> {
  const found = await lookup(host).catch(() => undefined);
  return found !== undefined && !LOOPBACK.check(found.address, found.family === 6 ? 'ipv6' : 'ipv4');
}

export async function checkToken({ value, at }: Placed, settings: AdminSettings): Promise<void> {
  const advice = `give ${GOOD} or more random characters, as from openssl rand -hex 32`;
  const isExposed = await isOpen(settings.host);
  if (isExposed && value.length < LEAST) throw at.error(`too short for a listener that is not on loopback; ${advice}`);
  if (isWeak(value)) at.warn(`the token is easy to guess, and commands every device; ${advice}`);
  if (isExposed && settings.tls === undefined)
    settings.at.child('host').warn('it is not on loopback, and without admin.tls the token travels in the clear');
}

/**
 * Compares in constant time, and rations guesses at a weak token. A good one needs no ration, so with that nobody can
 * lock a back end out.
 */
export class TokenGuard {
  readonly #digest: Buffer;
  readonly #isRationed: boolean;
  /** When each allowance is whole again. Only an address that has given the token has its own, so more buy no guesses. */
  readonly #known = new BoundedTable<string, { restored: number }>({ maxEntries: REMEMBERED });
  readonly #strangers = { restored: 0 };
  /** A caller that repeats an old token, or gives none, is not guessing. */
  readonly #wrong = new BoundedTable<string, true>({ maxEntries: REMEMBERED });

  constructor(token: string) {
    this.#digest = digestOf(token);
    this.#isRationed = isWeak(token);
  }

  /** 'later' says nothing of the token, which was not compared. */
  judge(token: string, address: string): 'right' | 'wrong' | 'later' {
    const digest = digestOf(token);
    if (!this.#isRationed) return timingSafeEqual(digest, this.#digest) ? 'right' : 'wrong';
    const name = digest.toString('latin1');
    if (token === '' || this.#wrong.get(name)) return 'wrong';
    // Sums of fractions are not exact.
    const now = Math.floor(performance.now());
    const own = this.#known.get(address);
    const allowance = own ?? this.#strangers;
    if (allowance.restored - now > (BURST - 1) * INTERVAL) return 'later';
    if (timingSafeEqual(digest, this.#digest)) {
      if (own === undefined) this.#known.set(address, { restored: 0 });
      return 'right';
    }
    allowance.restored = Math.max(allowance.restored, now) + INTERVAL;
    this.#wrong.set(name, true);
    return 'wrong';
  }

  isFor(token: string): boolean {
    return timingSafeEqual(digestOf(token), this.#digest);
  }
}

import type { Certificate } from '../../certificate/index.js';
import type { PrivateKey } from '../../crypto/index.js';
import type { Client } from '../../gateway/client/client.js';
import type { ClientSelf } from '../../gateway/client/self.js';
import type { Identity } from '../../headers/index.js';
import { assertCallback, assertObject } from '../../support/arguments.js';
import { notify, warn } from '../../support/callbacks.js';
import { assertSignal, delay, withDeadline } from '../../support/deadline.js';
import { readMoment } from '../../support/time.js';
import { currentOf, estOptionNames, prepare, type RenewOptions, renew, selfOf } from './enrol.js';
import { EnrolmentError, rootOf } from './exchange.js';

/** Options of `keepRenewed`. */
export interface KeepRenewedOptions extends Omit<RenewOptions, 'key'> {
  /** Makes the new identity durable. The client gets it afterwards, and only if this succeeds. */
  readonly save?: (identity: Identity) => unknown;
  /** Gives the key for the next certificate. Default: the key stays. */
  readonly newKey?: () => PrivateKey | Promise<PrivateKey>;
  /** Hears of each failure, and in how many milliseconds the next try is. Default: a process warning. */
  readonly onError?: (error: unknown, retryIn: number) => void;
}

const SECOND = 1000;
/** The longest sleep, after which the clock is read again: it may have been set, or the device suspended. */
const LONGEST_SLEEP = 600 * SECOND;
const FIRST_RETRY = 2 * SECOND;
const LAST_RETRY = 3600 * SECOND;
/** The renewal comes up to this part of the lifetime early, so that a fleet that enrolled together spreads out. */
const JITTER = 1 / 15;

/** When one certificate is to be renewed. */
class Schedule {
  readonly certificate: Certificate;
  readonly #self: ClientSelf;
  readonly #due: number;
  readonly #end: number;
  /** The least that the time can be, counted on by our own waits where `time` stands still. */
  #reckoned: number;

  constructor(self: ClientSelf, isFresh: boolean) {
    const { identity, certificate } = currentOf(self);
    const { at, isBound } = readMoment(self.profile().options.time);
    const notBefore = certificate.notBefore.getTime();
    this.certificate = certificate;
    this.#self = self;
    this.#reckoned = isBound ? Math.max(at, notBefore) : at;
    this.#end = Math.min(...identity.chain.map(({ notAfter }) => notAfter.getTime()));
    // CAs date certificates back, by more than a short one lasts.
    const start = isFresh ? Math.max(notBefore, this.#reckoned) : notBefore;
    const due = start + (this.#end - start) * (2 / 3 - JITTER * Math.random());
    // Without a clock, nothing tells how long the device was off.
    this.#due = isFresh ? Math.max(due, this.#reckoned + SECOND) : isBound ? this.#reckoned : due;
  }

  get untilDue(): number {
    return this.#due - this.#now();
  }

  /** Twice as long after each failure, but with room for several more tries before the expiry. */
  retryIn(failures: number, error: unknown): number {
    const left = this.#end - this.#reckoned;
    const longest = left > 0 ? Math.min(Math.max(left / 8, SECOND), LAST_RETRY) : LAST_RETRY;
    const wait = Math.min(FIRST_RETRY * 2 ** failures, longest) * (0.5 + Math.random() / 2);
    return Math.ceil(wait + Math.min((error instanceof EnrolmentError && error.retryAfter) || 0, LAST_RETRY));
  }

  async sleep(milliseconds: number, signal: AbortSignal): Promise<void> {
    await delay(milliseconds, signal);
    this.#reckoned += milliseconds;
  }

  #now(): number {
    const { time } = this.#self.profile().options;
    const { at, isBound } = readMoment(time);
    this.#reckoned = isBound || time instanceof Date ? Math.max(at, this.#reckoned) : at;
    return this.#reckoned;
  }
}

const checkNames = /* @__PURE__ */ estOptionNames('keepRenewed');

/**
 * Renews the client's certificate at two thirds of its lifetime, again and again, and gives the client each new
 * identity. Failures are tried again. It resolves when `signal` is aborted or the client is closed.
 */
export async function keepRenewed(client: Client, uri: string | URL, options: KeepRenewedOptions = {}): Promise<void> {
  assertObject(options, 'options');
  checkNames(options);
  const { save, newKey, onError = warn, signal: stop, ...others } = options;
  for (const [name, hook] of Object.entries({ save, newKey, onError })) assertCallback(hook, name);
  assertSignal(stop);
  const self = selfOf(client);
  const root = rootOf(uri);
  // A mistake in the options must not wait months for the first renewal.
  prepare(client, root, 'sren', { ...others, usage: newKey ? undefined : others.usage });
  const signal = AbortSignal.any(stop ? [stop, self.closed] : [self.closed]);
  const hook = <T>(call: () => T, signal?: AbortSignal): Promise<Awaited<T>> =>
    withDeadline(self.profile().limits.requestTimeout, signal, () => Promise.resolve(call()));
  let schedule = new Schedule(self, false);
  let failures = 0;
  /** Kept over failures, so that a request whose answer was lost gets the same certificate. */
  let key: PrivateKey | undefined;

  async function step(): Promise<void> {
    // The application may have given the client another identity.
    if (currentOf(self).certificate !== schedule.certificate) schedule = new Schedule(self, false);
    const { untilDue } = schedule;
    if (untilDue > 0) return schedule.sleep(Math.min(Math.ceil(untilDue), LONGEST_SLEEP), signal);
    key ??= newKey && (await hook(newKey, signal));
    const identity = await renew(client, root, { ...others, key, signal });
    if (currentOf(self).certificate !== schedule.certificate) return;
    // Not cut short by a stop: what is on the disk and what the client has must agree.
    await hook(() => save?.({ ...identity, chain: [...identity.chain] }));
    client.update({ identity });
    [key, failures] = [undefined, 0];
    schedule = new Schedule(self, true);
  }

  while (!signal.aborted) {
    try {
      await step();
    } catch (error) {
      if (signal.aborted) return;
      const retryIn = schedule.retryIn(failures++, error);
      notify(() => onError(error, retryIn), undefined);
      await schedule.sleep(retryIn, signal).catch(() => {});
    }
  }
}

import { createCrl } from '../certificate/crl/create.js';
import type { Issuer } from '../certificate/index.js';
import { END_OF_TIME } from '../der/index.js';
import { assertCallback, checkInteger } from '../support/arguments.js';
import { notify } from '../support/callbacks.js';
import { startTimer, type Timer, withTimeout } from '../support/deadline.js';
import { CoseC509Error } from '../support/errors.js';
import type { Limits } from '../support/limits.js';
import { periodOf } from './facts.js';
import { toRevocation } from './revocation.js';
import type { WatchOptions } from './types.js';
import type { Found, View } from './view.js';

/** The revocations that may not have left the CRL before `since`. */
async function entriesSince(view: View, since: number): Promise<Found<'status'>[]> {
  const periods = new Set((await view.all('period', 'all')).map(({ period }) => period));
  const newest = new Map<string, Found<'status'>>();
  for (const period of periods) {
    if (period !== periodOf(undefined) && Number(period) < Number(periodOf(since))) continue;
    for (const status of await view.all('status', 'period', period)) {
      if (status.position > (newest.get(status.serial)?.position ?? 0)) newest.set(status.serial, status);
    }
  }
  const entries = [...newest.values()].filter(({ reason, until = since }) => reason !== undefined && until >= since);
  return entries.sort((a, b) => a.position - b.position);
}

export function signCrl(ledger: View, issuer: Issuer, lifetime: number, limits: Limits): Promise<Uint8Array> {
  return ledger.decide(async (view) => {
    const previous = await view.last('crl', 'all');
    // RFC 5280 3.3: an entry stays until it has been on one CRL after its certificate's expiry.
    const since = Math.min(previous?.thisUpdate ?? 0, Math.floor(Date.now() / 1000));
    // Only the number is contended for. These are read after it, so a later CRL knows all that an earlier one did.
    const revoked = (await entriesSince(view.aside(), since)).map(toRevocation);
    const number = BigInt(previous?.number ?? 0) + 1n;
    const thisUpdate = new Date();
    const nextUpdate = new Date(Math.min(thisUpdate.getTime() + lifetime, 1000 * END_OF_TIME));
    view.add({ type: 'crl', number: `${number}`, thisUpdate: Math.floor(thisUpdate.getTime() / 1000) });
    return createCrl({ issuer, revoked, number, thisUpdate, nextUpdate, limits });
  });
}

/** What a watch needs of its authority. */
export interface Watched {
  /** Changes with every revocation and release. It is one look-up. */
  revision(): Promise<number>;
  crl(): Promise<Uint8Array>;
  readonly lifetime: number;
  readonly timeout: number;
}

/** Hands out a new CRL whenever the last one is outdated. Its timer does not keep the process alive. */
export class Watch {
  readonly #watched: Watched;
  readonly #options: Required<Omit<WatchOptions, 'lifetime'>>;
  #delivered: { readonly revision: number; readonly time: number } | undefined;
  #timer: Timer | undefined;
  #stopped = false;

  constructor(watched: Watched, { onCrl, onError, interval = 1000 }: WatchOptions) {
    assertCallback(onCrl ?? null, 'onCrl');
    assertCallback(onError ?? null, 'onError');
    this.#watched = watched;
    this.#options = { onCrl, onError, interval: checkInteger(interval, 'interval', 1, Number.MAX_SAFE_INTEGER) };
  }

  async start(): Promise<void> {
    await this.#look();
    this.#schedule();
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }

  #schedule(): void {
    if (this.#stopped) return;
    const { interval, onError } = this.#options;
    this.#timer = startTimer(Math.min(interval, this.#watched.lifetime / 8), async () => {
      await this.#look().catch((error) => this.#stopped || notify(onError, error));
      this.#schedule();
    }).unref();
  }

  async #look(): Promise<void> {
    const { lifetime, timeout } = this.#watched;
    const revision = await this.#watched.revision();
    const time = Date.now();
    const age = time - (this.#delivered?.time ?? 0);
    // A CRL from before the clock was set back is not valid yet.
    if (this.#stopped || (revision === this.#delivered?.revision && age >= 0 && age < lifetime / 2)) return;
    const crl = await this.#watched.crl();
    if (this.#stopped) return;
    const late = (): CoseC509Error =>
      new CoseC509Error('timeout', 'onCrl did not finish within limits.authorityTimeout');
    await withTimeout(timeout, Promise.resolve(this.#options.onCrl(crl)), late);
    this.#delivered = { revision, time };
  }
}

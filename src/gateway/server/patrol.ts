import type { CrlIndex } from '../../path/crl/collection.js';
import { startTimer, type Timer } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import type { PeerContext } from '../peers/context.js';
import type { Listing } from '../peers/held-peer.js';
import { isOutage } from '../peers/judge.js';
import type { ServerParts } from './parts.js';

/** Milliseconds between two looks at whether the CRLs have been replaced. */
const TICK = 1000;
/** Between two pauses: contexts that are glanced at, and those that are examined. */
const GLANCES = 1024;
const EXAMINATIONS = 16;
/** Milliseconds of pause. The long one leaves requests most of the time while a whole fleet is validated again. */
const SHORT_PAUSE = 1;
const LONG_PAUSE = 20;
/** Examinations that may wait for hooks or the store at one time. */
const MAX_WAITING = 256;

/** Which contexts may have been deleted from the store by someone else, and are worth asking for. */
export type Sharing = 'none' | 'observed' | 'all';

function listingOf(index: CrlIndex | undefined): Listing | undefined {
  // Whatever their issuer, since an indirect CRL speaks for others.
  const crls = [...(index?.values() ?? [])].flat().filter(({ fields }) => fields.entries.size > 0);
  if (crls.length === 0) return undefined;
  return (issuer, serialNumber) => crls.some(({ fields }) => fields.entries.find(issuer, serialNumber) !== undefined);
}

const pause = (milliseconds: number): Promise<void> =>
  new Promise((resolve) => startTimer(milliseconds, resolve).unref());

/**
 * Cuts off peers that no longer pass while they send nothing. No message depends on it: each is judged on arrival. So
 * it spends a signature check only on a peer that may have failed, and first on those where that matters most.
 */
export class Patrol {
  readonly #parts: ServerParts;
  readonly #sharing: Sharing;
  readonly #interval: number;
  readonly #waiting = new Set<PeerContext>();
  /** The state of trust that each round in progress works for. */
  readonly #rounds = new Map<string, number>();
  #timer: Timer | undefined;
  #epoch = -1;
  #ticks = 0;
  #hasReported = false;
  #isClosed = false;

  constructor(parts: ServerParts, sharing: Sharing) {
    this.#parts = parts;
    this.#sharing = sharing;
    // A verdict that lapses just after a round waits for the next.
    this.#interval = Math.max(parts.settings.limits.revalidationInterval / 4, 50);
    parts.contexts.roster.onOccupied = () => this.#schedule();
  }

  /** Looks at once, as after an update. */
  wake(): void {
    if (this.#timer === undefined) return;
    clearTimeout(this.#timer);
    this.#timer = startTimer(0, this.#tick).unref();
  }

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #schedule(): void {
    if (!this.#isClosed) this.#timer ??= startTimer(Math.min(TICK, this.#interval), this.#tick).unref();
  }

  readonly #tick = (): void => {
    const { contexts, judge } = this.#parts;
    this.#timer = undefined;
    if (contexts.roster.size === 0) return;
    this.#schedule();
    const { epoch } = judge.basis;
    if (epoch === this.#epoch && ++this.#ticks * TICK < this.#interval) return;
    [this.#epoch, this.#ticks, this.#hasReported] = [epoch, 0, false];

    const listing = listingOf(judge.profile.options.trust?.crls);
    const isDoomed = (context: PeerContext): boolean => {
      const peer = context.lastPeer;
      if (peer === undefined || !this.#hasLapsed(context)) return false;
      return judge.isPastExpiry(peer) || (listing !== undefined && peer.isListed?.(listing) === true);
    };
    const mayFail = (context: PeerContext): boolean =>
      context.standing.state === 'validated' && !judge.restsOnCrls(context.standing.basis) && this.#hasLapsed(context);
    // Apart, so that hooks which hang for some cannot delay the revocation of others.
    void this.#round('doomed', contexts.roster.contexts(), isDoomed, false);
    void this.#round('observed', contexts.observed.keys(), mayFail, this.#sharing !== 'none');
    void this.#round('idle', contexts.roster.contexts(), mayFail, this.#sharing === 'all');
  };

  #hasLapsed({ standing }: PeerContext): boolean {
    return standing.state === 'validated' && !this.#parts.judge.holds(standing.peer, standing.basis, Date.now());
  }

  async #round(
    name: 'doomed' | 'observed' | 'idle',
    contexts: Iterable<PeerContext>,
    isSuspect: (context: PeerContext) => boolean,
    asksStore: boolean,
  ): Promise<void> {
    const epoch = this.#epoch;
    // Only the quick round starts over for new CRLs. The others would never reach their end if these came often.
    if (name === 'doomed' ? this.#rounds.get(name) === epoch : this.#rounds.has(name)) return;
    this.#rounds.set(name, epoch);
    let [glances, examinations] = [0, 0];
    const verdicts: Promise<void>[] = [];
    try {
      for (const context of contexts) {
        const validates = isSuspect(context);
        if (validates && name === 'doomed') {
          verdicts.push(this.#condemn(context, epoch));
          examinations++;
        } else if ((validates || asksStore) && !this.#waiting.has(context)) {
          void this.#examine(context, validates, asksStore);
          examinations++;
        }
        if (++glances < GLANCES && examinations < EXAMINATIONS) continue;
        await Promise.all(verdicts.splice(0));
        await pause(name === 'idle' && examinations > 0 ? LONG_PAUSE : SHORT_PAUSE);
        while (name !== 'doomed' && this.#waiting.size >= MAX_WAITING && !this.#isClosed) await pause(LONG_PAUSE);
        if (this.#isClosed || this.#rounds.get(name) !== epoch) return;
        [glances, examinations] = [0, 0];
      }
      // Those at its start were judged by what has been replaced since.
      if (epoch !== this.#epoch) this.#ticks = Infinity;
    } catch (error) {
      this.#report(error);
    } finally {
      if (this.#rounds.get(name) === epoch) this.#rounds.delete(name);
    }
  }

  /** Without the hooks, which cannot overrule a CRL or an expiry, and may be hanging for this very peer. */
  async #condemn(context: PeerContext, epoch: number): Promise<void> {
    const { contexts, judge } = this.#parts;
    const peer = context.lastPeer;
    try {
      if (peer?.isListed)
        await peer.validate({ ...judge.profile.options, revocation: undefined, checkRevocation: undefined });
    } catch (error) {
      const isFinal =
        error instanceof CoseC509Error && ['certificate-revoked', 'certificate-expired'].includes(error.code);
      if (isFinal && epoch === judge.basis.epoch) contexts.end(context, 'invalid', error);
    }
    // The full verdict also spares one that passes the next round.
    if (!context.hasEnded && !this.#waiting.has(context)) void this.#examine(context, true, false);
  }

  async #examine(context: PeerContext, validates: boolean, asksStore: boolean): Promise<void> {
    const { contexts } = this.#parts;
    const { key, instance } = context.oscore;
    this.#waiting.add(context);
    try {
      if (validates) await contexts.validPeer(context);
      if (!asksStore || context.hasEnded) return;
      if ((await contexts.store.get(key))?.instance !== instance) contexts.end(context, 'lost');
    } catch (error) {
      // The peer's next message meets the same outage, and tells of it.
      if (!(error instanceof CoseC509Error && isOutage(error))) this.#report(error);
    } finally {
      this.#waiting.delete(context);
    }
  }

  /** Once a round, since a broken hook fails for the whole fleet. */
  #report(error: unknown): void {
    if (!this.#hasReported) this.#parts.report(error);
    this.#hasReported = true;
  }
}

import { startTimer, type Timer } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import type { PeerContext } from '../peers/context.js';
import type { HeldPeer } from '../peers/held-peer.js';
import { isOutage } from '../peers/judge.js';
import type { ServerParts } from './parts.js';
import { type Group, Suspects } from './suspects.js';

/** Milliseconds between two looks at whether the CRLs have been replaced. */
const TICK = 1000;
/** The work between two pauses, and what each step with a context counts for. It comes to a few milliseconds. */
const SLICE = 1024;
const COST = { glance: 1, ending: 7, examination: 64 };
/** Milliseconds of pause. The long one leaves requests most of the time while a whole fleet is validated again. */
const SHORT_PAUSE = 1;
const LONG_PAUSE = 20;
/** Examinations that may wait for hooks or the store at one time. */
const MAX_WAITING = 256;

/** Which contexts may have been deleted from the store by someone else, and are worth asking for. */
export type Sharing = 'none' | 'observed' | 'all';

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
  readonly #rounds = new Map<'doomed' | 'observed' | 'idle', number>();
  #timer: Timer | undefined;
  #epoch = -1;
  #ticks = 0;
  /** Contexts that have ended while they were examined. */
  #failures = 0;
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

    const mayFail = (context: PeerContext): boolean =>
      context.standing.state === 'validated' && !judge.restsOnCrls(context.standing.basis) && this.#hasLapsed(context);
    // Apart, so that hooks which hang for some cannot delay the revocation of others.
    void this.#cutOffDoomed(epoch);
    void this.#round('observed', contexts.observed.keys(), mayFail, this.#sharing !== 'none');
    void this.#round('idle', contexts.roster.contexts(), mayFail, this.#sharing === 'all');
  };

  #hasLapsed({ standing }: PeerContext): boolean {
    return standing.state === 'validated' && !this.#parts.judge.holds(standing.peer, standing.basis, Date.now());
  }

  /** The quick round, for those that a CRL lists, that have lost their anchor, or that have expired. */
  async #cutOffDoomed(epoch: number): Promise<void> {
    const { contexts, judge } = this.#parts;
    // It starts over for new CRLs. The other rounds would never reach their end if these came often.
    if (this.#rounds.get('doomed') === epoch) return;
    this.#rounds.set('doomed', epoch);
    const verdicts: Promise<void>[] = [];
    let work = 0;
    try {
      const suspects = new Suspects(judge);
      for (const context of contexts.roster.contexts()) {
        const peer = context.lastPeer;
        work += COST.glance;
        if (peer !== undefined && this.#hasLapsed(context) && suspects.has(peer)) {
          const group = suspects.groupOf(peer);
          const verdict = epoch === judge.basis.epoch ? group?.verdict : undefined;
          if (verdict === undefined) verdicts.push(this.#condemn(context, peer, group, epoch));
          else contexts.end(context, 'invalid', verdict);
          work += verdict === undefined ? COST.examination : COST.ending;
        }
        if (work < SLICE) continue;
        await Promise.all(verdicts.splice(0));
        await pause(SHORT_PAUSE);
        if (this.#isClosed || this.#rounds.get('doomed') !== epoch) return;
        work = 0;
      }
    } catch (error) {
      this.#report(error);
    } finally {
      if (this.#rounds.get('doomed') === epoch) this.#rounds.delete('doomed');
    }
  }

  async #round(
    name: 'observed' | 'idle',
    contexts: Iterable<PeerContext>,
    isSuspect: (context: PeerContext) => boolean,
    asksStore: boolean,
  ): Promise<void> {
    const epoch = this.#epoch;
    if (this.#rounds.has(name)) return;
    this.#rounds.set(name, epoch);
    let [work, hasExamined, failures] = [0, false, this.#failures];
    try {
      for (const context of contexts) {
        const validates = isSuspect(context);
        work += COST.glance;
        if ((validates || asksStore) && !this.#waiting.has(context)) {
          void this.#examine(context, validates, asksStore);
          [work, hasExamined] = [work + COST.examination, true];
        }
        if (work < SLICE) continue;
        // Where peers are failing, more are likely to.
        const isLeisurely = name === 'idle' && hasExamined && failures === this.#failures;
        [work, hasExamined, failures] = [0, false, this.#failures];
        await pause(isLeisurely ? LONG_PAUSE : SHORT_PAUSE);
        while (this.#mustWait && !this.#isClosed) await pause(LONG_PAUSE);
        if (this.#isClosed) return;
      }
      // Those at its start were judged by what has been replaced since.
      if (epoch !== this.#epoch) this.#ticks = Infinity;
    } catch (error) {
      this.#report(error);
    } finally {
      this.#rounds.delete(name);
    }
  }

  /** The quick round does for a fraction of the cost what the others would do to the same peers. */
  get #mustWait(): boolean {
    return this.#waiting.size >= MAX_WAITING || this.#rounds.has('doomed');
  }

  /** Without the hooks, which cannot overrule a refusal, and may be hanging for this very peer. */
  async #condemn(context: PeerContext, peer: HeldPeer, group: Group | undefined, epoch: number): Promise<void> {
    const { contexts, judge } = this.#parts;
    try {
      if (peer.isListed)
        await peer.validate({ ...judge.profile.options, revocation: undefined, checkRevocation: undefined });
      group?.learn(peer, undefined);
    } catch (error) {
      group?.learn(peer, error);
      const isFinal = error instanceof CoseC509Error && !isOutage(error);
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
      if (validates && (await contexts.validPeer(context)) === undefined) this.#failures++;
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

import type { GatewayEvent } from '../gateway/events.js';
import type { GatewayPeer } from '../gateway/peer.js';
import { startTimer, type Timer } from '../support/deadline.js';
import { aboutError, aboutPeer, type Log } from './log.js';

type Ending = Extract<GatewayEvent<GatewayPeer>, { type: 'context-ended' }>;

/** Milliseconds for which a line waits for the device's other contexts. */
const WAIT = 100;

/** A device has a context for each time that it has connected. When they end together, that is one line. */
export class Endings {
  readonly #log: Log;
  /** The oldest first. */
  readonly #pending = new Map<string, { readonly ending: Ending; readonly due: number; contexts: number }>();
  #timer: Timer | undefined;

  constructor(log: Log) {
    this.#log = log;
  }

  add(ending: Ending): void {
    const key = `${ending.peer?.id} ${ending.reason} ${ending.error?.code}`;
    const line = this.#pending.get(key);
    if (line === undefined) this.#pending.set(key, { ending, due: performance.now() + WAIT, contexts: 1 });
    else line.contexts++;
    this.#schedule(WAIT);
  }

  /** Writes the lines that are due by then. */
  flush(until = Infinity): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    for (const [key, { ending, due, contexts }] of this.#pending) {
      if (due > until) {
        this.#schedule(Math.ceil(due - until));
        return;
      }
      const { type, peer, reason, error } = ending;
      this.#pending.delete(key);
      this.#log.write('info', type, { ...aboutPeer(peer), reason, ...aboutError(error), contexts });
    }
  }

  #schedule(milliseconds: number): void {
    this.#timer ??= startTimer(milliseconds, () => this.flush(performance.now())).unref();
  }
}

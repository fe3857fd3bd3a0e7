import { setImmediate } from 'node:timers';
import type { Source } from '../../coap/exchange.js';
import { startTimer, type Timer } from '../../support/deadline.js';
import type { HalfOpenTable } from './half-open.js';
import type { ServerHandshake } from './handshake.js';

/** Milliseconds that a handshake waits for its start: a third of what its client waits for the answer. */
const LONGEST_WAIT = 30_000;
/** Milliseconds between looks at a full table, in which handshakes come to count as abandoned. */
const POLL_INTERVAL = 50;

interface Waiter {
  readonly handshake: ServerHandshake;
  /** How many were waiting from its address and from its port when it came. */
  readonly rank: number;
  readonly leave: (isAdmitted: boolean) => void;
}

const namesOf = ({ owner: { owner = '', member } }: ServerHandshake): string[] => [owner, `${owner} ${member}`];

/**
 * New handshakes, on their way into the table. One starts in each turn of the event loop, so that the sockets are read
 * in between, and requests and begun handshakes go first. Whoever has most waiting is served last, and shed first.
 */
export class StartQueue {
  readonly #table: HalfOpenTable;
  readonly #maxWaiting: number;
  /** By rank, and then in the order of arrival. */
  readonly #waiting: Waiter[] = [];
  readonly #counts = new Map<string, number>();
  #hasStartedOne = false;
  #mayOvertake = false;
  #poll: Timer | undefined;

  constructor(table: HalfOpenTable, maxWaiting: number) {
    this.#table = table;
    this.#maxWaiting = maxWaiting;
  }

  get size(): number {
    return this.#waiting.length;
  }

  /** Whether the handshake has been given its place. It waits no longer than its request lasts. */
  enter(handshake: ServerHandshake, request: Source): boolean | Promise<boolean> {
    if (this.#waiting.length === 0 && this.#start(handshake)) return true;
    const names = namesOf(handshake);
    const rank = names.reduce((sum, name) => sum + (this.#counts.get(name) ?? 0), 0);
    const last = this.#waiting.at(-1);
    // With no room to wait at all, there is still the turn that it takes to look at the table.
    if (last !== undefined && this.#waiting.length >= this.#maxWaiting) {
      if (last.rank <= rank) return false;
      last.leave(false);
    }
    let leave = (_isAdmitted: boolean): void => {};
    const turn = new Promise<boolean>((resolve) => {
      leave = (isAdmitted) => {
        const index = this.#waiting.indexOf(waiter);
        if (index < 0) return;
        this.#waiting.splice(index, 1);
        this.#count(names, -1);
        clearTimeout(timer);
        resolve(isAdmitted);
      };
    });
    const waiter = { handshake, rank, leave };
    const timer = startTimer(LONGEST_WAIT, () => leave(false));
    this.#waiting.splice(this.#waiting.findLastIndex((other) => other.rank <= rank) + 1, 0, waiter);
    this.#count(names, 1);
    this.advance();
    return request.wait(turn).catch(() => {
      leave(false);
      this.#table.remove(handshake);
      return false;
    });
  }

  /** Starts the next, if it can. Call it when a place has become free. */
  advance(): void {
    const [first] = this.#waiting;
    if (first === undefined || this.#hasStartedOne || this.#startWaiter(first)) return;
    // The first may be from the very sender that fills the table. Looking behind it takes time, so it is rationed.
    const other = this.#mayOvertake
      ? this.#waiting.find(({ handshake }) => this.#table.hasRival(handshake))
      : undefined;
    this.#mayOvertake = other !== undefined && this.#startWaiter(other);
    this.#poll ??= startTimer(POLL_INTERVAL, () => {
      this.#poll = undefined;
      this.#mayOvertake = true;
      this.advance();
    }).unref();
  }

  clear(): void {
    for (const { leave } of [...this.#waiting]) leave(false);
    clearTimeout(this.#poll);
  }

  #startWaiter({ handshake, leave }: Waiter): boolean {
    const hasStarted = this.#start(handshake);
    if (hasStarted) leave(true);
    return hasStarted;
  }

  #start(handshake: ServerHandshake): boolean {
    if (this.#hasStartedOne || !this.#table.admit(handshake)) return false;
    this.#hasStartedOne = true;
    setImmediate(() => {
      this.#hasStartedOne = false;
      this.advance();
    });
    return true;
  }

  #count(names: readonly string[], change: number): void {
    for (const name of names) {
      const count = (this.#counts.get(name) ?? 0) + change;
      if (count === 0) this.#counts.delete(name);
      else this.#counts.set(name, count);
    }
  }
}

import { startTimer, type Timer } from '../../support/deadline.js';
import type { Connection } from './connection.js';

/** Under the 5 seconds of Node and Apache, so that it is rarely the server that closes a connection as we use it. */
const IDLE_TIMEOUT = 4000;
/** Milliseconds by which we stay under a server's own timeout, if it names one. */
const MARGIN = 1000;
const MAX_IDLE = 256;

interface Idle {
  readonly connection: Connection;
  readonly expires: number;
}

/** Closes a connection whose time is up. */
function lasts({ connection, expires }: Idle): boolean {
  if (performance.now() >= expires) connection.close();
  return connection.isOpen;
}

/** The connections to one origin that wait for a request. */
export class IdleConnections {
  /** The most recently used is last. */
  #idle: Idle[] = [];
  #sweep: Timer | undefined;
  #isClosed = false;

  take(): Connection | undefined {
    let idle = this.#idle.pop();
    while (idle !== undefined && !lasts(idle)) idle = this.#idle.pop();
    return idle?.connection;
  }

  /** `keepAlive` is that header of its last reply. */
  keep(connection: Connection, keepAlive = ''): void {
    if (this.#isClosed || !connection.isOpen || this.#idle.length >= MAX_IDLE) {
      connection.close();
      return;
    }
    const seconds = Number(/\btimeout=(\d+)/.exec(keepAlive)?.[1] ?? Infinity);
    this.#idle.push({ connection, expires: performance.now() + Math.min(1000 * seconds - MARGIN, IDLE_TIMEOUT) });
    this.#sweepLater();
  }

  /** Also closes those that are given to `keep` from now on. */
  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#sweep);
    for (const { connection } of this.#idle.splice(0)) connection.close();
  }

  #sweepLater(): void {
    this.#sweep ??= startTimer(MARGIN, () => {
      this.#idle = this.#idle.filter(lasts);
      this.#sweep = undefined;
      if (this.#idle.length > 0) this.#sweepLater();
    }).unref();
  }
}

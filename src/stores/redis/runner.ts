import { hash } from '../../crypto/hash.js';
import { encodeUtf8, toHex } from '../../support/bytes.js';
import { withTimeout } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import { isOverdue, overdue } from '../../support/supervision.js';
import type { Connection } from './clients.js';

/** A command that has timed out stays in the client's queue, at about 2.5 kB, until Redis answers. */
export const MAX_OVERDUE = 1024;
/** Milliseconds between two searches for a new primary, at the least. */
const RELOCATION_INTERVAL = 250;

const digests = new Map<string, string>();

function unavailable(error: unknown): CoseC509Error {
  // Redis quotes the arguments of a command that it does not know, and one of them may be a secret.
  const reason = error instanceof Error ? error.message.replace(/, with args.*/s, '') : 'the command failed';
  const message = `Redis cannot be used: ${reason}`;
  return isOverdue(error) ? overdue(message) : new CoseC509Error('store-unavailable', message);
}

/** Runs Lua scripts, each within a deadline, and stops sending to a Redis that has stopped answering. */
export class ScriptRunner {
  readonly #connection: Connection;
  readonly #timeout: number;
  /** Commands that have timed out since Redis last answered. */
  #overdue = 0;
  /** A client may drop commands without a word, so a stall is probed, at intervals that double. */
  #nextProbe = 0;
  #probes = 0;
  /** When calls began to fail, and when the primary may be sought again. */
  #outage: { readonly since: number; nextSearch: number } | undefined;
  #closed = false;

  constructor(connection: Connection, timeout: number) {
    this.#connection = connection;
    this.#timeout = timeout;
  }

  /** Rejects with `store-unavailable`. A script that timed out may still run. */
  async run(script: string, keys: readonly [string, ...string[]], values: readonly string[]): Promise<unknown> {
    const call = { isLate: false };
    const timedOut = (): CoseC509Error => {
      call.isLate = true;
      if (++this.#overdue === MAX_OVERDUE) this.#scheduleProbe();
      return new CoseC509Error('timeout', `no answer within ${this.#timeout} ms`);
    };
    try {
      this.#admit();
      const input = [String(keys.length), ...keys, ...values];
      const reply = await withTimeout(this.#timeout, this.#evaluate(script, keys[0], input, call), timedOut);
      this.#outage = undefined;
      return reply;
    } catch (error) {
      if (!this.#closed) this.#relocate(keys[0]);
      throw unavailable(error);
    }
  }

  close(): void {
    this.#closed = true;
  }

  #admit(): void {
    if (this.#closed) throw new Error('the store is closed');
    if (this.#connection.isDown()) throw new Error('the client is not connected');
    if (this.#overdue < MAX_OVERDUE) return;
    if (performance.now() < this.#nextProbe) throw new Error(`it has left ${this.#overdue} commands unanswered`);
    this.#scheduleProbe();
  }

  /** A search may end in the dead primary's queue too, so searches grow rarer as the outage lasts. */
  #relocate(key: string): void {
    const now = performance.now();
    this.#outage ??= { since: now, nextSearch: now };
    if (now < this.#outage.nextSearch) return;
    this.#outage.nextSearch = now + Math.max(RELOCATION_INTERVAL, (now - this.#outage.since) / 16);
    this.#connection.relocate?.(key);
  }

  #scheduleProbe(): void {
    this.#nextProbe = performance.now() + this.#timeout * 2 ** this.#probes++;
  }

  async #evaluate(script: string, key: string, input: readonly string[], call: { isLate: boolean }): Promise<unknown> {
    const digest = digests.get(script) ?? toHex(hash('SHA-1', encodeUtf8(script)));
    digests.set(script, digest);
    try {
      return await this.#connection.send(key, ['EVALSHA', digest, ...input]);
    } catch (error) {
      if (call.isLate || !(error instanceof Error && error.message.startsWith('NOSCRIPT'))) throw error;
      return await this.#connection.send(key, ['EVAL', script, ...input]);
    } finally {
      // Answers come in order, so after one that was in time nothing is left in the queue.
      this.#overdue = call.isLate ? Math.max(this.#overdue - 1, 0) : 0;
      if (this.#overdue === 0) this.#probes = 0;
    }
  }
}

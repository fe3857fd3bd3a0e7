import { checkInteger } from '../support/arguments.js';
import { startTimer, type Timer, withDeadline } from '../support/deadline.js';
import type { CoseC509Error } from '../support/errors.js';
import { defaultLimits, type LimitOptions, type Limits } from '../support/limits.js';
import { overdue } from '../support/supervision.js';
import { quote } from '../support/text.js';
import { Turns } from './turns.js';

/** Options of `openFileStore` and `openKnownCertificates`. */
export interface FileStoreOptions extends LimitOptions {
  /**
   * Milliseconds for one call, and for opening or closing to get one file further. Default:
   * `limits.exchangeLifetime`.
   */
  readonly timeout?: number;
}

export function timeoutOf({ timeout }: FileStoreOptions, limits: Limits): number {
  if (timeout !== undefined) return checkInteger(timeout, 'timeout', 1, 2 ** 31 - 1);
  return limits.exchangeLifetime || defaultLimits.exchangeLifetime;
}

/**
 * The work on the files of one directory, and the deadlines of those who wait for it. Work that nobody waits for leaves
 * the line. Work that has started cannot be called back, so it holds its file until it ends: were a later write to
 * overtake it, an old counter could land on a new one.
 */
export class Disk {
  readonly #directory: string;
  readonly #timeout: number;
  readonly #turns: Turns;
  /** The line for each file that has work. */
  readonly #files = new Map<string, Turns>();
  readonly #onIdle: (() => void)[] = [];
  #movedAt = 0;

  constructor(directory: string, timeout: number, openFiles: number) {
    this.#directory = directory;
    this.#timeout = timeout;
    this.#turns = new Turns(openFiles);
  }

  /** Runs `work` as one of the few that may have a file open. */
  async inTurn<Result>(work: () => Promise<Result>, signal?: AbortSignal): Promise<Result> {
    const noteEnd = (): void => {
      this.#movedAt = performance.now();
    };
    return this.#turns.run(() => work().finally(noteEnd), signal);
  }

  /** Runs `work` after all earlier work on `file`, and before all later. */
  async inOrder<Result>(file: string, work: () => Promise<Result>, signal?: AbortSignal): Promise<Result> {
    const line = this.#files.get(file) ?? new Turns(1);
    this.#files.set(file, line);
    try {
      return await line.run(work, signal);
    } finally {
      if (line.isIdle && this.#files.get(file) === line) this.#files.delete(file);
      if (this.#files.size === 0) for (const resolve of this.#onIdle.splice(0)) resolve();
    }
  }

  /** Both. */
  change(file: string, work: () => Promise<void>, signal?: AbortSignal): Promise<void> {
    return this.inOrder(file, () => this.inTurn(work, signal), signal);
  }

  /** Waits for the work on `file` so far. */
  after(file: string, signal?: AbortSignal): Promise<void> {
    return this.inOrder(file, async () => {}, signal);
  }

  /** Waits until no file has work. It takes no place in their lines, or several callers would wait for each other. */
  async idle(): Promise<void> {
    while (this.#files.size > 0) await new Promise<void>((resolve) => this.#onIdle.push(resolve));
  }

  /** One call. `work` gets a signal that is aborted at the deadline, or with the caller's. */
  inTime<Result>(
    call: { readonly signal?: AbortSignal } | undefined,
    work: (signal: AbortSignal) => Promise<Result>,
  ): Promise<Result> {
    return withDeadline(this.#timeout, call?.signal, work, () => this.#overdue());
  }

  /** Waits for work on any number of files, for as long as one after another gets done. */
  whileMoving<Result>(work: Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      const check = (): void => {
        const left = this.#movedAt + this.#timeout - performance.now();
        if (left > 0) timer = startTimer(left, check);
        else reject(this.#overdue());
      };
      let timer: Timer = startTimer(this.#timeout, check);
      work.then(resolve, reject).finally(() => clearTimeout(timer));
    });
  }

  #overdue(): CoseC509Error {
    return overdue(`the disk of ${quote(this.#directory)} did not answer within ${this.#timeout} ms`);
  }
}

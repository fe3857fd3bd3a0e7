import { escapeText } from '../../entries/index.js';
import { systemCode, systemFailure } from '../failure.js';
import { type Stream, writeAll } from './streams.js';

export type StopSignal = 'SIGINT' | 'SIGTERM' | 'SIGHUP' | 'SIGQUIT';

/** What a command needs of `process`. */
export interface Host {
  readonly stdin: Stream<NodeJS.ReadableStream>;
  readonly stdout: Stream<NodeJS.WritableStream>;
  readonly stderr: Stream<NodeJS.WritableStream>;
  readonly env: Readonly<Record<string, string | undefined>>;
  on(signal: StopSignal, listener: (signal: StopSignal) => void): unknown;
  off(signal: StopSignal, listener: (signal: StopSignal) => void): unknown;
  readonly pid: number;
  kill(pid: number, signal: StopSignal): unknown;
}

export const STOP_SIGNALS: readonly StopSignal[] = ['SIGINT', 'SIGTERM', 'SIGHUP'];
const ERASE_LINE = '\r\x1b[K';

/** The standard streams. All that goes to stderr is escaped, since it quotes files and peers. */
export class Terminal {
  readonly host: Host;
  readonly isQuiet: boolean;
  #showsStatus = false;
  /** The reader of stdout has gone, as `head` does. That changes no verdict, but data may be lost. */
  closed = false;

  constructor(host: Host, quiet = false) {
    this.host = host;
    this.isQuiet = quiet;
  }

  /** Writes to stdout, as it is. */
  async print(data: string | Uint8Array): Promise<void> {
    if (this.closed) return;
    this.status('');
    try {
      await writeAll(this.host.stdout, data);
    } catch (error) {
      // A parent process may give a socket in place of a pipe.
      this.closed = systemCode(error) === 'EPIPE' || systemCode(error) === 'ECONNRESET';
      if (!this.closed) throw systemFailure('write to stdout', error);
    }
  }

  /** One line on stderr. */
  warn(line: string): void {
    this.status('');
    this.host.stderr.write(`${escapeText(line)}\n`);
  }

  /** One line on stderr, unless `--quiet` was given. */
  note(line: string): void {
    if (!this.isQuiet) this.warn(line);
  }

  /** A line that the next output replaces. Only a terminal gets it. */
  status(line: string): void {
    if (this.isQuiet || !this.host.stderr.isTTY || (line === '' && !this.#showsStatus)) return;
    this.host.stderr.write(ERASE_LINE + escapeText(line));
    this.#showsStatus = line !== '';
  }

  /** Runs `work` with a signal that Ctrl-C, SIGTERM or SIGHUP aborts. A second one ends the process as usual. */
  async untilStopped<T>(work: (stop: AbortSignal) => Promise<T>): Promise<T> {
    const controller = new AbortController();
    const stop = (): void => {
      for (const signal of STOP_SIGNALS) this.host.off(signal, stop);
      controller.abort();
    };
    for (const signal of STOP_SIGNALS) this.host.on(signal, stop);
    try {
      return await work(controller.signal);
    } finally {
      stop();
    }
  }
}

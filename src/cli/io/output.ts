import {
  accessSync,
  type BigIntStats,
  constants,
  fstatSync,
  lstatSync,
  promises,
  realpathSync,
  statSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import type { Call, CallWith } from '../command.js';
import { Failure, ReaderLeft, UsageError } from '../failure.js';
import { type Content, chunksOf } from './content.js';
import { alreadyExists, Drafts, writeFailure } from './drafts.js';
import { fileIdOf } from './inputs.js';
import { fileDescriptorOf } from './streams.js';

export const OUTPUT_OPTIONS = {
  output: { short: 'o', value: 'FILE', help: 'Write to FILE instead of stdout' },
  force: { help: 'Replace FILE if it exists' },
};

const PRIVATE_MODE = 0o600;

/** What one output is to get. `secret` data gets mode 0600; a file that is replaced otherwise keeps its mode. */
export interface Delivery {
  readonly output: Output;
  readonly content: Content;
  readonly secret?: boolean;
}

const statIfExists = (path: string): BigIntStats | undefined => statSync(path, { bigint: true, throwIfNoEntry: false });

/** Where a command's data goes: stdout, or the file of `-o`. */
export class Output {
  readonly #call: Call;
  readonly #force: boolean;
  readonly #isOwned: boolean;
  /** `undefined` for stdout. */
  readonly path: string | undefined;

  private constructor(call: Call, path: string | undefined, force: boolean, isOwned = false) {
    this.#call = call;
    this.#isOwned = isOwned;
    this.path = path === '-' || path === '/dev/stdout' ? undefined : path;
    this.#force = force;
  }

  /** Fails now if the file cannot be written, before a passphrase is typed or a request has its effect. */
  static async open(call: CallWith<typeof OUTPUT_OPTIONS>, path = call.args.text('output')): Promise<Output> {
    if (path === '') throw new UsageError('the name of the output file is empty');
    const output = new Output(call, path, call.args.has('force'));
    await output.#attempt((file) => {
      const existing = output.#check(file);
      if (existing === undefined) accessSync(dirname(file), constants.W_OK);
      else if (existing.isFile()) accessSync(dirname(realpathSync.native(file)), constants.W_OK);
    });
    return output;
  }

  /** A file that the command looks after, and has checked already. Even a key in it is the command's to replace. */
  static owned(call: Call, path: string, replace: boolean): Output {
    return new Output(call, path, replace, true);
  }

  static stdout(call: Call): Output {
    return new Output(call, undefined, false);
  }

  /**
   * Writes to several outputs so that a failure or a signal leaves every file as it was. What a stream has got cannot
   * be taken back, so the files are drafted first, and get their names last. With `goesOn`, this is not the
   * command's last step, and signals have their usual effect afterwards.
   */
  static async writeTogether(
    { terminal }: Call,
    deliveries: readonly Delivery[],
    { goesOn = false } = {},
  ): Promise<void> {
    const drafts = new Drafts(terminal.host);
    try {
      const streamed: Delivery[] = [];
      for (const delivery of deliveries) {
        if (!(await delivery.output.#draft(drafts, delivery))) streamed.push(delivery);
      }
      for (const { output, content } of streamed) await output.#stream(content);
      drafts.commit();
    } finally {
      drafts.close(goesOn);
    }
  }

  write(content: Content): Promise<void> {
    return Output.writeTogether(this.#call, [{ output: this, content }]);
  }

  /** Whether the two lead to one file, so that what one of them gets would be lost. */
  collidesWith(other: Output): boolean {
    const place = this.#place();
    return place !== undefined && (this.path ?? other.path) !== undefined && place === other.#place();
  }

  /** The same for every way to name a regular file, whether or not it exists yet. */
  #place(): string | undefined {
    if (this.path === undefined) {
      const fd = fileDescriptorOf(this.#call.terminal.host.stdout);
      return fd === undefined ? undefined : fileIdOf(fstatSync(fd, { bigint: true }));
    }
    const existing = statIfExists(this.path);
    if (existing === undefined) return join(realpathSync.native(dirname(this.path)), basename(this.path));
    return existing.isFile() ? fileIdOf(existing) : undefined;
  }

  /** False for stdout, and for a device or a pipe, such as /dev/null, which is written to and never replaced. */
  async #draft(drafts: Drafts, { content, secret }: Delivery): Promise<boolean | undefined> {
    return this.#attempt(async (name) => {
      const existing = this.#check(name);
      if (existing !== undefined && !existing.isFile()) return false;
      const target = {
        name,
        path: existing ? realpathSync.native(name) : name,
        replace: this.#force && lstatSync(name, { throwIfNoEntry: false }) !== undefined,
        mode: secret ? PRIVATE_MODE : existing && Number(existing.mode) & 0o777,
        // A new secret is for whoever made it, not for whoever left a file in its place.
        owner:
          existing && (!secret || this.#isOwned) ? { uid: Number(existing.uid), gid: Number(existing.gid) } : undefined,
      };
      await drafts.add(target, chunksOf(content, false));
      return true;
    });
  }

  async #stream(content: Content): Promise<void> {
    const { terminal } = this.#call;
    if (this.path === undefined) {
      for (const chunk of chunksOf(content, terminal.host.stdout.isTTY === true)) {
        await terminal.print(chunk);
        if (!terminal.closed) continue;
        if ('report' in content) return;
        throw new ReaderLeft();
      }
    }
    await this.#attempt(async (file) => {
      const { isatty } = await import('node:tty');
      const device = await promises.open(file, constants.O_WRONLY);
      try {
        for (const chunk of chunksOf(content, isatty(device.fd))) await device.writeFile(chunk);
      } finally {
        await device.close();
      }
    });
  }

  #check(file: string): BigIntStats | undefined {
    const existing = statIfExists(file);
    if (existing?.isDirectory()) throw new Failure(`cannot write ${file}: it is a directory`);
    if (!existing?.isFile()) return existing;
    if (!this.#isOwned && this.#call.inputs.isSecretFile(file, existing)) {
      throw new Failure(`${file} holds a key or passphrase that would be lost: write to another file`);
    }
    if (!this.#force) throw alreadyExists(file);
    return existing;
  }

  async #attempt<T>(work: (file: string) => T | Promise<T>): Promise<T | undefined> {
    if (this.path === undefined) return undefined;
    try {
      return await work(this.path);
    } catch (error) {
      throw writeFailure(this.path, error);
    }
  }
}

import { constants } from 'node:buffer';
import { createReadStream } from 'node:fs';
import { readFile, stat } from 'node:fs/promises';
import { type Certificate, type Limits, parseCertificates } from '../../entries/index.js';
import { blaming, Failure, systemFailure } from '../failure.js';
import type { Terminal } from './terminal.js';

/** A file that has been read, and what to call it in messages. */
export interface Input {
  readonly path: string;
  readonly name: string;
  readonly bytes: Uint8Array;
}

type SizeLimit = 'fileBytes' | 'crlBytes' | 'bodyBytes';

/** Payloads and messages have no limit of ours. This is the most that Node reads or signs at once. */
const LARGEST_FILE = Math.min(2 ** 31 - 1, constants.MAX_LENGTH);

/** The same for every path that leads to one file. */
export const fileIdOf = ({ dev, ino }: { dev: bigint; ino: bigint }): string => `${dev}:${ino}`;

/** Reads the files that a command line names. */
export class Inputs {
  readonly #terminal: Terminal;
  readonly #limits: Limits;
  readonly #secrets: { readonly fileId: string | undefined; readonly bytes: Uint8Array }[] = [];

  constructor(terminal: Terminal, limits: Limits) {
    this.#terminal = terminal;
    this.#limits = limits;
  }

  /** A file, or stdin for `-`. It stops at the limit, so an endless device or pipe cannot use up the memory. */
  async read(path: string, limit?: SizeLimit): Promise<Input> {
    const name = path === '-' ? 'stdin' : path;
    const max = limit === undefined ? LARGEST_FILE : this.#limits[limit];
    const checkSize = (size: number): void => {
      if (size <= max) return;
      throw new Failure(
        `${name} is larger than ${max} bytes${limit ? `; raise that with --limit ${limit}=BYTES` : ''}`,
      );
    };
    try {
      const stats = path === '-' ? undefined : await stat(path);
      if (stats?.isFile()) {
        checkSize(stats.size);
        return { path, name, bytes: await readFile(path) };
      }
      const { stdin } = this.#terminal.host;
      if (path === '-' && stdin.isTTY) this.#terminal.note('Reading stdin; end it with Ctrl-D.');
      const chunks: Buffer[] = [];
      let size = 0;
      for await (const chunk of path === '-' ? stdin : createReadStream(path)) {
        size += chunk.length;
        checkSize(size);
        chunks.push(typeof chunk === 'string' ? Buffer.from(chunk) : chunk);
      }
      return { path, name, bytes: Buffer.concat(chunks) };
    } catch (error) {
      throw systemFailure(`read ${name || 'a file with an empty name'}`, error);
    }
  }

  /** Reads a file and hands it to `parse`, whose errors get the file's name. */
  async parse<T>(
    path: string,
    parse: (bytes: Uint8Array) => T | Promise<T>,
    limit: SizeLimit = 'fileBytes',
  ): Promise<T> {
    const { name, bytes } = await this.read(path, limit);
    return blaming(name, () => parse(bytes));
  }

  /** Every certificate of every file, in order. */
  async certificates(paths: readonly string[]): Promise<Certificate[]> {
    const files: Certificate[][] = [];
    for (const path of paths) {
      files.push(await this.parse(path, (bytes) => parseCertificates(bytes, { limits: this.#limits })));
    }
    return files.flat();
  }

  /** Notes that a file holds a private key or its passphrase. This command then neither replaces nor serves it. */
  async protect({ path, bytes }: Input): Promise<void> {
    this.#secrets.push({ fileId: path === '-' ? undefined : fileIdOf(await stat(path, { bigint: true })), bytes });
  }

  isSecretFile(fileId: string): boolean {
    return this.#secrets.some((secret) => secret.fileId === fileId);
  }

  isSecret(bytes: Uint8Array): boolean {
    return this.#secrets.some((secret) => Buffer.compare(secret.bytes, bytes) === 0);
  }
}

import { constants } from 'node:buffer';
import { type BigIntStats, createReadStream, fstatSync, readFileSync, statSync } from 'node:fs';
import { type Certificate, type Limits, parseCertificates, unpackFile } from '../../entries/index.js';
import { blaming, Failure, ifReadable, systemFailure, UsageError } from '../failure.js';
import { fileDescriptorOf } from './streams.js';
import type { Terminal } from './terminal.js';

/** A file that has been read, and what to call it in messages. */
export interface Input {
  readonly name: string;
  readonly bytes: Uint8Array;
  /** Absent for a pipe or device. */
  readonly fileId: string | undefined;
}

type SizeLimit = 'fileBytes' | 'crlBytes' | 'bodyBytes';

/** How large a file may be. */
export interface Bound {
  readonly max: number;
  /** The limit that changes `max`. */
  readonly limit?: SizeLimit;
  /** Whether a file that starts with these bytes may be as large as a message. */
  readonly unless?: (start: Uint8Array) => boolean;
}

/** Payloads and messages have no limit of ours. This is the most that Node reads or signs at once. */
export const ANY_SIZE: Bound = { max: Math.min(2 ** 31 - 1, constants.MAX_LENGTH) };

export function boundOf(limits: Limits, limit: SizeLimit): Bound {
  // That limit is on one CRL in DER, and `parseCrls` holds each to it. Text is larger, and UTF-16 twice that.
  const max = limit === 'crlBytes' ? Math.max(limits.fileBytes, 4 * limits.crlBytes) : limits[limit];
  return max > ANY_SIZE.max ? ANY_SIZE : { max, limit };
}

export const raising = ({ limit }: Bound): string => (limit ? `; raise that with --limit ${limit}=BYTES` : '');

export const tooLarge = (name: string, bound: Bound): Failure =>
  new Failure(`${name} is larger than ${bound.max} bytes${raising(bound)}`);

/** The same for every path that leads to one file. */
export const fileIdOf = ({ dev, ino }: BigIntStats): string => `${dev}:${ino}`;

/** It stops at the bound, so an endless device or pipe cannot use up the memory. */
async function readStream(stream: AsyncIterable<string | Buffer>, name: string, given: Bound): Promise<Uint8Array> {
  const chunks: Buffer[] = [];
  let [size, bound] = [0, given];
  for await (const chunk of stream) {
    chunks.push(typeof chunk === 'string' ? Buffer.from(chunk) : chunk);
    size += chunk.length;
    if (size > bound.max && bound.unless?.(Buffer.concat(chunks, Math.min(size, 4096)))) bound = ANY_SIZE;
    if (size > bound.max) throw tooLarge(name, bound);
  }
  return Buffer.concat(chunks);
}

/** Reads the files that a command line names. */
export class Inputs {
  readonly #terminal: Terminal;
  readonly #limits: Limits;
  readonly #secrets: Input[] = [];
  /** Files that were read for their certificates or the like, and may hold a key too. */
  readonly #parsed: Input[] = [];
  /** The names of the pipes that have been read to their end, by file. */
  readonly #drained = new Map<string, string>();

  constructor(terminal: Terminal, limits: Limits) {
    this.#terminal = terminal;
    this.#limits = limits;
  }

  /** A file, or stdin for `-`. */
  async read(path: string, limit: SizeLimit | Bound = ANY_SIZE): Promise<Input> {
    const name = path === '-' ? 'stdin' : path;
    const bound = typeof limit === 'string' ? boundOf(this.#limits, limit) : limit;
    try {
      const stdin = path === '-' ? this.#terminal.host.stdin : undefined;
      const stats = stdin === undefined ? statSync(path, { bigint: true }) : statOf(stdin.fd);
      const fileId = stats?.isFile() ? fileIdOf(stats) : undefined;
      if (stats?.isFIFO() || stats?.isSocket()) this.#drain(fileIdOf(stats), name);
      if (stdin === undefined && stats?.isFile()) {
        if (stats.size <= bound.max) return { name, fileId, bytes: readFileSync(path) };
        if (bound.unless === undefined) throw tooLarge(name, bound);
      }
      if (stdin?.isTTY) this.#terminal.note('Reading stdin; end it with Ctrl-D.');
      const fd = stdin && fileDescriptorOf(stdin);
      const stream = stdin && fd === undefined ? stdin : createReadStream(path, { fd, autoClose: fd === undefined });
      return { name, fileId, bytes: await readStream(stream, name, bound) };
    } catch (error) {
      throw systemFailure(`read ${name || 'a file with an empty name'}`, error);
    }
  }

  /** For a file that is read in chunks. Only stdin has a `stream`, and only a regular file a `size`. */
  open(path: string): { name: string; size?: number; stream?: AsyncIterable<string | Buffer> } {
    const name = path === '-' ? 'stdin' : path;
    try {
      const stdin = path === '-' ? this.#terminal.host.stdin : undefined;
      const stats = stdin === undefined ? statSync(path, { bigint: true }) : statOf(stdin.fd);
      if (stats?.isFIFO() || stats?.isSocket()) this.#drain(fileIdOf(stats), name);
      if (stdin === undefined) return { name, size: stats?.isFile() ? Number(stats.size) : undefined };
      if (stdin.isTTY) this.#terminal.note('Reading stdin; end it with Ctrl-D.');
      const fd = fileDescriptorOf(stdin);
      return { name, stream: fd === undefined ? stdin : createReadStream(path, { fd, autoClose: false }) };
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
    const input = await this.read(path, limit);
    this.#parsed.push(input);
    return blaming(input.name, () => parse(input.bytes));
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
  protect(input: Input): void {
    this.#secrets.push(input);
  }

  /** What came through a pipe is known by its content. */
  isSecretFile(path: string, stats: BigIntStats): boolean {
    return this.#hasSecret(({ fileId, bytes }) =>
      fileId === undefined
        ? stats.size === BigInt(bytes.length) && readFileSync(path).equals(bytes)
        : fileId === fileIdOf(stats),
    );
  }

  isSecret(content: Uint8Array): boolean {
    return this.#hasSecret(({ bytes }) => Buffer.compare(bytes, content) === 0);
  }

  #hasSecret(matches: (input: Input) => boolean): boolean {
    const holdsKey = ({ bytes }: Input): boolean | undefined =>
      ifReadable(() => unpackFile(bytes, { limits: this.#limits }))?.some(({ kind }) => kind === 'private-key');
    return this.#secrets.some(matches) || this.#parsed.filter(matches).some(holdsKey);
  }

  /** A second reader would get nothing, and take that for an empty payload. */
  #drain(fileId: string, name: string): void {
    const earlier = this.#drained.get(fileId);
    if (earlier !== undefined) throw new UsageError(`${earlier} and ${name} are one pipe, which can be read only once`);
    this.#drained.set(fileId, name);
  }
}

const statOf = (fd: number | undefined): BigIntStats | undefined =>
  fd === undefined ? undefined : fstatSync(fd, { bigint: true });

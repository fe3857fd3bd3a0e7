import { createHash } from 'node:crypto';
import { type BigIntStats, closeSync, constants, fstatSync, openSync, readFileSync } from 'node:fs';
import { type FileHandle, open, stat } from 'node:fs/promises';
import { concatBytes, equalBytes, toLatin1, viewOf } from '../../support/bytes.js';
import type { Limits } from '../../support/limits.js';
import { SharedWork } from '../../support/shared-work.js';
import { BoundedTable } from '../../support/table.js';
import { etagFromDigest, etagOf } from '../blockwise/bodies.js';
import type { CoapResponseInit, RangedBody } from '../server/response.js';

/** A link is not followed, and a pipe does not block. */
export const READ_FLAGS = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;

/** To the peer, a file that we may not read is one that is not there. */
const ABSENT = ['ENOENT', 'ENOTDIR', 'EISDIR', 'ELOOP', 'ENAMETOOLONG', 'EACCES', 'EPERM', 'ENXIO', 'EINVAL'];
/** A file up to this size is read whole, and a longer one in pieces of this size. */
const CHUNK_BYTES = 64 * 1024;
/** A file that changed this few milliseconds ago can change again with no trace in its times. */
const CLOCK_GRAIN = 2000;
const ENTRY_BYTES = 1024;

/** One version of a file. Only a short one has its `payload` here. */
interface Summary {
  readonly etag: Uint8Array;
  readonly payload?: Uint8Array;
}

/** Gives `undefined` if the file is not there. */
export function unlessAbsent<Result>(work: Promise<Result>): Promise<Result | undefined> {
  return work.catch((error: unknown) => {
    if (error instanceof Error && 'code' in error && ABSENT.includes(String(error.code))) return undefined;
    throw error;
  });
}

const versionOf = (stats: BigIntStats): string =>
  [stats.dev, stats.ino, stats.size, stats.mtimeNs, stats.ctimeNs].join();

/** False if the file ends early. */
async function fill(handle: FileHandle, bytes: Uint8Array, position: number): Promise<boolean> {
  for (let offset = 0; offset < bytes.length; ) {
    const { bytesRead } = await handle.read(bytes, offset, bytes.length - offset, position + offset);
    if (bytesRead === 0) return false;
    offset += bytesRead;
  }
  return true;
}

/** Gives `undefined` if the file is written to meanwhile. */
async function summarize(handle: FileHandle, stats: BigIntStats): Promise<Summary | undefined> {
  const size = Number(stats.size);
  const buffer = new Uint8Array(Math.min(size, 16 * CHUNK_BYTES));
  const hash = createHash('sha256');
  for (let position = 0; position < size; position += buffer.length) {
    const piece = buffer.subarray(0, size - position);
    if (!(await fill(handle, piece, position))) return undefined;
    hash.update(piece);
  }
  const after = await handle.stat({ bigint: true });
  if (after.size !== stats.size || after.mtimeNs !== stats.mtimeNs) return undefined;
  return { etag: etagFromDigest(hash.digest()), payload: size <= CHUNK_BYTES ? buffer : undefined };
}

/** Gives `undefined` unless `path` is still the same version of the same file, which has been found fit to serve. */
async function readChunk(path: string, stats: BigIntStats, index: number): Promise<Uint8Array | undefined> {
  const isSame = (now: BigIntStats): boolean => versionOf(now) === versionOf(stats);
  if (!isSame(await stat(path, { bigint: true }))) return undefined;
  const handle = await open(path, READ_FLAGS);
  try {
    const position = index * CHUNK_BYTES;
    const chunk = new Uint8Array(Math.min(Number(stats.size) - position, CHUNK_BYTES));
    return (await fill(handle, chunk, position)) && isSame(await handle.stat({ bigint: true })) ? chunk : undefined;
  } finally {
    await handle.close();
  }
}

function readWhole(path: string, stats: BigIntStats): Uint8Array {
  const descriptor = openSync(path, READ_FLAGS);
  try {
    const isSame = (): boolean => versionOf(fstatSync(descriptor, { bigint: true })) === versionOf(stats);
    const bytes = isSame() ? readFileSync(descriptor) : undefined;
    if (bytes === undefined || !isSame()) throw new Error(`${path} has changed since it was found`);
    return viewOf(bytes);
  } finally {
    closeSync(descriptor);
  }
}

/** The bytes of files. However many clients ask for one, it is hashed once, and each piece is read and held once. */
export class FileContents {
  readonly #summaries: BoundedTable<string, Summary>;
  readonly #chunks: BoundedTable<string, Uint8Array>;
  readonly #summarizing = new SharedWork<string, Summary | undefined>();
  readonly #reading = new SharedWork<string, Uint8Array | undefined>();

  constructor({ transferCacheBytes }: Limits) {
    // Without room for a piece and for some hashes, each block would cost a read, and each download the whole file.
    const maxBytes = Math.max(transferCacheBytes / 4, 4 * CHUNK_BYTES);
    this.#summaries = new BoundedTable({ maxBytes });
    this.#chunks = new BoundedTable({ maxBytes });
  }

  /** The response for the open file at `path`, with the members of `rest`, or `undefined` if it is being written to. */
  async respond(
    path: string,
    handle: FileHandle,
    stats: BigIntStats,
    rest: CoapResponseInit,
  ): Promise<CoapResponseInit | undefined> {
    const summary = await this.#summaryOf(handle, stats);
    if (summary === undefined) return undefined;
    const { payload } = summary;
    const etag = summary.etag.slice();
    if (payload !== undefined) return { ...rest, payload, etag };
    const response = { ...rest, etag, body: this.#bodyOf(path, stats, summary) };
    // For a handler around this one that wants the bytes. A spread leaves it out, and so does the server.
    return Object.defineProperty(response, 'payload', {
      get: () => readWhole(path, stats),
      configurable: true,
      set(value: unknown) {
        Object.defineProperty(response, 'payload', { value, enumerable: true, writable: true });
      },
    });
  }

  async #summaryOf(handle: FileHandle, stats: BigIntStats): Promise<Summary | undefined> {
    const version = versionOf(stats);
    const known = this.#summaries.get(version);
    // The payload has been handed out, and so may have been overwritten.
    if (known !== undefined && (known.payload === undefined || equalBytes(etagOf(known.payload), known.etag)))
      return known;
    return this.#summarizing.join(version, async () => {
      const isSettled = Date.now() - Number(stats.ctimeMs) > CLOCK_GRAIN;
      const summary = await summarize(handle, stats);
      if (summary === undefined || !isSettled) return summary;
      // Many short files must not push out the hash of a long one, which is dear to make.
      const { length } = summary.payload ?? [];
      this.#summaries.set(version, summary, { owner: summary.payload ? 'short' : 'long', bytes: ENTRY_BYTES + length });
      return summary;
    });
  }

  #bodyOf(path: string, stats: BigIntStats, { etag }: Summary): RangedBody {
    const name = `${versionOf(stats)} ${toLatin1(etag)}`;
    const size = Number(stats.size);
    const load = async (key: string, index: number): Promise<Uint8Array | undefined> => {
      const chunk = await unlessAbsent(readChunk(path, stats, index));
      if (chunk !== undefined) this.#chunks.set(key, chunk, { bytes: ENTRY_BYTES + chunk.length });
      return chunk;
    };
    return {
      size,
      read: async (offset, length) => {
        const end = Math.min(offset + length, size);
        const parts: Uint8Array[] = [];
        for (let index = Math.floor(offset / CHUNK_BYTES); index * CHUNK_BYTES < end; index++) {
          const key = `${index} ${name}`;
          const chunk = this.#chunks.get(key) ?? (await this.#reading.join(key, () => load(key, index)));
          if (chunk === undefined) return undefined;
          parts.push(chunk.subarray(Math.max(offset - index * CHUNK_BYTES, 0), end - index * CHUNK_BYTES));
        }
        return concatBytes(parts);
      },
    };
  }
}

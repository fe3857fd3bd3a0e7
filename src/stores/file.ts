import { readdir, realpath, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { type CborValue, expectArray, expectBytes, expectInt, expectText, expectUint } from '../cbor/index.js';
import { hash } from '../crypto/hash.js';
import { newEcho } from '../oscore/echo.js';
import { ReplayWindow } from '../oscore/replay.js';
import type { ContextRecord, ContextStore, RecordId, ReplayVerdict, StoreCall } from '../oscore/store.js';
import { encodeUtf8, toHex } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { type Limits, resolveLimits } from '../support/limits.js';
import { quote } from '../support/text.js';
import { Disk, type FileStoreOptions, timeoutOf } from './disk.js';
import { makeDirectory, readFields, removeFile, TEMPORARY_SUFFIX, writeFields } from './files.js';
import { lockDirectory } from './lock.js';
import { type Entry, MemoryStore, newEntry } from './memory.js';

/** Sequence numbers that one write reserves: K of RFC 8613 B.1.1. A crash skips at most this many. */
const RESERVATION = 256;
const CONTEXT_FILE = /^[0-9a-f]{64}\.context$/;
/** The replay windows at a clean shutdown. It exists only while the store is closed. */
const WINDOWS_FILE = 'windows';
/** Files that are open at once. More would only queue for Node's threads, and take the process's descriptors. */
const PARALLEL_FILES = 32;

const fileName = (key: string): string => `${toHex(hash('SHA-256', encodeUtf8(key)))}.context`;

function unavailable(directory: string, cause: unknown): CoseC509Error {
  if (cause instanceof CoseC509Error) return cause;
  const reason = cause instanceof Error ? cause.message : String(cause);
  return new CoseC509Error('store-unavailable', `the store ${quote(directory)} cannot be used: ${reason}`, { cause });
}

/** The last two fields are optional. */
function readEntry([key, instance, value, expires, reserved, owner, pending]: CborValue[]): Entry {
  const record = {
    key: expectText(key, 'the key'),
    instance: expectText(instance, 'the instance'),
    value: expectBytes(value, 'the value').slice(),
    expires: expires === null ? undefined : new Date(expectInt(expires, 'the expiry')),
    owner: owner === undefined || owner === null ? undefined : expectText(owner, 'the owner'),
    pending: pending === true || undefined,
  };
  return { record, sequenceNumber: expectUint(reserved, 'the sequence number'), window: undefined };
}

function readWindow(row: CborValue): [instance: string, window: ReplayWindow] {
  const [instance, highest, seen] = expectArray(row, 'a window');
  return [
    expectText(instance, 'an instance'),
    new ReplayWindow(expectInt(highest, 'a top'), expectInt(seen, 'a mask')),
  ];
}

class FileStore extends MemoryStore {
  readonly #directory: string;
  readonly #release: () => Promise<void>;
  /** The first sequence number that an entry's file does not cover. */
  readonly #reserved = new WeakMap<Entry, number>();
  readonly #disk: Disk;
  /** The latest removal of each key's file, until it is done. None is given up, and there is one at most for each entry. */
  readonly #removals = new Map<string, Promise<void>>();
  /** Entries whose first file is being written. They hold their key, but push nothing out until they are on disk. */
  readonly #arriving = new Map<string, Entry>();
  #arrivingForGood = 0;
  /** Entries whose file has become another's. */
  readonly #replaced = new WeakSet<Entry>();
  /** Windows are lost only before the store is opened, so one value serves until it is closed. */
  readonly #echo = newEcho();
  #closing: Promise<void> | undefined;

  constructor(directory: string, release: () => Promise<void>, disk: Disk, limits: Limits) {
    super(limits);
    this.#disk = disk;
    this.#directory = directory;
    this.#release = release;
  }

  async load(): Promise<void> {
    const path = (name: string): string => join(this.#directory, name);
    const names = await readdir(this.#directory);
    const saved = names.includes(WINDOWS_FILE);
    const windows = new Map(saved ? await readFields(path(WINDOWS_FILE), (rows) => rows.map(readWindow)) : []);
    const loadFile = async (name: string): Promise<void> => {
      const original = name.replace(TEMPORARY_SUFFIX, '');
      if (name !== original && (CONTEXT_FILE.test(original) || original === WINDOWS_FILE)) await rm(path(name));
      if (!CONTEXT_FILE.test(name)) return;
      const entry = await readFields(path(name), (fields) => {
        const entry = readEntry(fields);
        // A copy under another name would be an older state of the same context.
        if (fileName(entry.record.key) !== name) throw new Error('it belongs under another name');
        return entry;
      });
      // A handshake that still has its file was never given out.
      entry.window = entry.record.pending ? new ReplayWindow() : windows.get(entry.record.instance);
      this.#reserved.set(entry, entry.sequenceNumber);
      if (this.admits(entry.record)) this.insert(entry);
    };
    for (let i = 0; i < names.length; i += PARALLEL_FILES) {
      const batch = names.slice(i, i + PARALLEL_FILES);
      const results = await Promise.allSettled(batch.map((name) => this.#disk.inTurn(() => loadFile(name))));
      for (const result of results) if (result.status === 'rejected') throw result.reason;
    }
    // The saved windows are out of date with the first request, so they must be gone before it.
    if (saved) await removeFile(path(WINDOWS_FILE));
  }

  override async claim(id: RecordId, expires: Date, owner?: string): Promise<boolean> {
    return !this.#arriving.has(id.key) && super.claim(id, expires, owner);
  }

  override async add(record: ContextRecord, call?: StoreCall): Promise<boolean> {
    return this.#put(record, undefined, call);
  }

  /** One rename puts the new file in the place of the old, whose context serves until then. */
  override async replace(record: ContextRecord, previous: string | undefined, call?: StoreCall): Promise<boolean> {
    return this.#put(record, previous, call);
  }

  #put(record: ContextRecord, previous: string | undefined, call: StoreCall | undefined): Promise<boolean> {
    const entry = newEntry(record);
    const { key } = entry.record;
    return this.#disk.inTime(call, async (signal) => {
      // It may be this caller's own attempt, which has timed out.
      while (this.#arriving.has(key)) await this.#disk.after(key, signal);
      if (!this.admitsInPlace(entry.record, previous, this.#arrivingForGood)) return false;
      return this.#arrive(entry, signal, previous === undefined ? undefined : this.find({ key, instance: previous }));
    });
  }

  async #arrive(entry: Entry, signal: AbortSignal, old?: Entry): Promise<true> {
    const { key, expires } = entry.record;
    this.#arriving.set(key, entry);
    if (expires === undefined) this.#arrivingForGood++;
    try {
      await this.#reserve(entry, 0, signal, old);
      if (!this.#closing) this.insert(entry);
      return true;
    } finally {
      this.#arriving.delete(key);
      if (expires === undefined) this.#arrivingForGood--;
    }
  }

  override async delete({ key, instance }: RecordId, call?: StoreCall): Promise<void> {
    const isArriving = (): boolean => this.#arriving.get(key)?.record.instance === instance;
    // One that is on its way in must not arrive after its deletion.
    while (isArriving()) await this.#disk.inTime(call, (signal) => this.#disk.after(key, signal));
    const deleted = super.delete({ key, instance });
    // That of an earlier call too, which may have timed out.
    const removal = this.#removals.get(key);
    await deleted;
    if (removal !== undefined)
      await this.#disk.inTime(call, (signal) => this.#disk.after(key, signal).then(() => removal));
  }

  /** A number whose write is given up is never used. */
  override async nextSequenceNumber(id: RecordId, call?: StoreCall): Promise<number | undefined> {
    const entry = this.find(id);
    if (!entry) return undefined;
    const number = entry.sequenceNumber++;
    if (number >= (this.#reserved.get(entry) ?? 0)) {
      await this.#disk.inTime(call, (signal) => this.#reserve(entry, number, signal));
    }
    return this.#replaced.has(entry) ? undefined : number;
  }

  /** A handshake is taken by its first number, and must be off the disk before anyone goes on with it. */
  override async accept(
    id: RecordId,
    sequenceNumber: number,
    fresh: boolean,
    call?: StoreCall,
  ): Promise<ReplayVerdict> {
    const isPending = this.find(id)?.record.pending;
    const verdict = super.accept(id, sequenceNumber, fresh);
    if (isPending) await this.delete(id, call);
    return verdict;
  }

  async challenge(): Promise<Uint8Array> {
    return this.#echo.slice();
  }

  /** The lock outlasts the deadline, or a late write could set back the counters of the next owner. */
  override close(): Promise<void> {
    this.#closing ??= this.#close(true);
    return this.#disk.whileMoving(this.#closing);
  }

  /** Lets go of a store that failed to load, and leaves its saved windows as they are. */
  abandon(): Promise<void> {
    return this.#close(false);
  }

  protected override dropped(entry: Entry): void {
    const { key } = entry.record;
    // A file that stays behind is safe to load again. `delete` reports the failure; expiry and eviction need not.
    const removal = this.#enqueue(key, undefined, async () => {
      if (!this.#replaced.has(entry)) await removeFile(join(this.#directory, fileName(key)));
    });
    const forget = (): boolean => this.#removals.get(key) === removal && this.#removals.delete(key);
    this.#removals.set(key, removal);
    removal.then(forget, forget);
  }

  async #close(saveWindows: boolean): Promise<void> {
    const rows = this.entries().flatMap(({ record, window }) =>
      window ? [[record.instance, window.highest, window.seen]] : [],
    );
    await super.close(); // In the same turn, so no window moves after it was read.
    try {
      await this.#disk.idle();
      if (saveWindows) await writeFields(join(this.#directory, WINDOWS_FILE), rows);
    } catch (cause) {
      throw unavailable(this.#directory, cause);
    } finally {
      await this.#release();
    }
  }

  /** Resolves once the disk says that `number` may have been used, so F of RFC 8613 B.1.1 is not needed. */
  #reserve(entry: Entry, number: number, signal: AbortSignal, old?: Entry): Promise<void> {
    const { key, instance, value, expires, owner, pending } = entry.record;
    return this.#enqueue(key, signal, async () => {
      if (this.#replaced.has(entry) || number < (this.#reserved.get(entry) ?? 0)) return;
      const reserved = entry.sequenceNumber + RESERVATION;
      const extras = pending ? [owner ?? null, true] : owner === undefined ? [] : [owner];
      const fields = [key, instance, value, expires?.getTime() ?? null, reserved, ...extras];
      const path = join(this.#directory, fileName(key));
      try {
        await writeFields(path, fields);
      } catch (error) {
        // A first file may have got its name before the directory failed to flush.
        // The context that it was to replace stays, and writes its own again before its next number.
        if (old !== undefined) this.#reserved.set(old, 0);
        else if (!this.#reserved.has(entry)) await removeFile(path).catch(() => {});
        throw error;
      }
      this.#reserved.set(entry, reserved);
      if (old !== undefined) this.#replaced.add(old);
    });
  }

  #enqueue(key: string, signal: AbortSignal | undefined, work: () => Promise<void>): Promise<void> {
    return this.#disk.change(key, work, signal).catch((cause) => {
      throw unavailable(this.#directory, cause);
    });
  }
}

async function open(directory: string, disk: Disk, limits: Limits): Promise<FileStore> {
  let store: FileStore | undefined;
  try {
    if (process.platform === 'win32') throw new Error('Windows cannot flush a directory to disk');
    await makeDirectory(directory);
    const absolute = await realpath(directory);
    store = new FileStore(absolute, await lockDirectory(absolute), disk, limits);
    await store.load();
    return store;
  } catch (cause) {
    await store?.abandon();
    throw unavailable(directory, cause);
  }
}

/**
 * Opens a store that keeps one file for each context in `directory`, which is made if it is missing. Rejects with
 * `store-locked` while it is open elsewhere. After a crash no nonce is reused and no old request is accepted.
 */
export async function openFileStore(directory: string, options: FileStoreOptions = {}): Promise<ContextStore> {
  if (typeof directory !== 'string' || directory === '') throw new TypeError('directory must be a path');
  const limits = resolveLimits(options.limits);
  const disk = new Disk(directory, timeoutOf(options, limits), PARALLEL_FILES);
  const opening = open(directory, disk, limits);
  try {
    return await disk.whileMoving(opening);
  } catch (error) {
    // If it opens after all, nobody else would release its lock.
    opening.then((store) => store.close()).catch(() => {});
    throw error;
  }
}

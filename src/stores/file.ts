import { readdir, realpath, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { type CborValue, expectArray, expectBytes, expectInt, expectText, expectUint } from '../cbor/index.js';
import { hash } from '../crypto/hash.js';
import { newEcho } from '../oscore/echo.js';
import { ReplayWindow } from '../oscore/replay.js';
import type { ContextRecord, ContextStore, RecordId, ReplayVerdict } from '../oscore/store.js';
import { encodeUtf8, toHex } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { type LimitOptions, type Limits, resolveLimits } from '../support/limits.js';
import { quote } from '../support/text.js';
import { makeDirectory, readFields, removeFile, TEMPORARY_SUFFIX, writeFields } from './files.js';
import { lockDirectory } from './lock.js';
import { type Entry, MemoryStore, newEntry } from './memory.js';
import { Turns } from './turns.js';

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
  /** The last piece of work on each key's file. */
  readonly #queues = new Map<string, Promise<unknown>>();
  readonly #turns = new Turns(PARALLEL_FILES);
  /** Entries whose first file is being written. They hold their key, but push nothing out until they are on disk. */
  readonly #arriving = new Map<string, Entry>();
  #arrivingForGood = 0;
  /** Entries whose file has become another's. */
  readonly #replaced = new WeakSet<Entry>();
  /** Windows are lost only before the store is opened, so one value serves until it is closed. */
  readonly #echo = newEcho();
  #closing: Promise<void> | undefined;

  constructor(directory: string, release: () => Promise<void>, limits: Limits) {
    super(limits);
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
      const results = await Promise.allSettled(names.slice(i, i + PARALLEL_FILES).map(loadFile));
      for (const result of results) if (result.status === 'rejected') throw result.reason;
    }
    // The saved windows are out of date with the first request, so they must be gone before it.
    if (saved) await removeFile(path(WINDOWS_FILE));
  }

  override async claim(id: RecordId, expires: Date, owner?: string): Promise<boolean> {
    return !this.#arriving.has(id.key) && super.claim(id, expires, owner);
  }

  override async add(record: ContextRecord): Promise<boolean> {
    const entry = newEntry(record);
    if (this.#arriving.has(record.key) || !this.admits(record, this.#arrivingForGood)) return false;
    return this.#arrive(entry);
  }

  /** One rename puts the new file in the place of the old, whose context serves until then. */
  override async replace(record: ContextRecord, previous: string | undefined): Promise<boolean> {
    const entry = newEntry(record);
    const { key } = entry.record;
    while (this.#arriving.has(key)) await Promise.allSettled([this.#queues.get(key)]);
    if (!this.admitsInPlace(entry.record, previous, this.#arrivingForGood)) return false;
    return this.#arrive(entry, previous === undefined ? undefined : this.find({ key, instance: previous }));
  }

  async #arrive(entry: Entry, old?: Entry): Promise<true> {
    const { key, expires } = entry.record;
    this.#arriving.set(key, entry);
    if (expires === undefined) this.#arrivingForGood++;
    try {
      await this.#reserve(entry, 0, old);
      if (!this.#closing) this.insert(entry);
      return true;
    } finally {
      this.#arriving.delete(key);
      if (expires === undefined) this.#arrivingForGood--;
    }
  }

  override async delete({ key, instance }: RecordId): Promise<void> {
    const id = { key, instance };
    // One that is on its way in must not arrive after its deletion.
    while (this.#arriving.get(key)?.record.instance === instance) await Promise.allSettled([this.#queues.get(key)]);
    const entry = this.find(id);
    await Promise.all([super.delete(id), entry && this.#queues.get(key)]);
  }

  override async nextSequenceNumber(id: RecordId): Promise<number | undefined> {
    const entry = this.find(id);
    if (!entry) return undefined;
    const number = entry.sequenceNumber++;
    if (number >= (this.#reserved.get(entry) ?? 0)) await this.#reserve(entry, number);
    return this.#replaced.has(entry) ? undefined : number;
  }

  /** A handshake is taken by its first number, and must be off the disk before anyone goes on with it. */
  override async accept(id: RecordId, sequenceNumber: number, fresh: boolean): Promise<ReplayVerdict> {
    const isPending = this.find(id)?.record.pending;
    const verdict = super.accept(id, sequenceNumber, fresh);
    if (isPending) await this.delete(id);
    return verdict;
  }

  async challenge(): Promise<Uint8Array> {
    return this.#echo.slice();
  }

  override close(): Promise<void> {
    this.#closing ??= this.#close(true);
    return this.#closing;
  }

  /** Lets go of a store that failed to load, and leaves its saved windows as they are. */
  abandon(): Promise<void> {
    return this.#close(false);
  }

  protected override dropped(entry: Entry): void {
    const { key } = entry.record;
    // A file that stays behind is safe to load again. `delete` reports the failure; expiry and eviction need not.
    void this.#enqueue(key, async () => {
      if (!this.#replaced.has(entry)) await removeFile(join(this.#directory, fileName(key)));
    });
  }

  async #close(saveWindows: boolean): Promise<void> {
    const rows = this.entries().flatMap(({ record, window }) =>
      window ? [[record.instance, window.highest, window.seen]] : [],
    );
    await super.close(); // In the same turn, so no window moves after it was read.
    try {
      while (this.#queues.size > 0) await Promise.allSettled(this.#queues.values());
      if (saveWindows) await writeFields(join(this.#directory, WINDOWS_FILE), rows);
    } catch (cause) {
      throw unavailable(this.#directory, cause);
    } finally {
      await this.#release();
    }
  }

  /** Resolves once the disk says that `number` may have been used, so F of RFC 8613 B.1.1 is not needed. */
  #reserve(entry: Entry, number: number, old?: Entry): Promise<void> {
    const { key, instance, value, expires, owner, pending } = entry.record;
    return this.#enqueue(key, async () => {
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

  #enqueue(key: string, work: () => Promise<void>): Promise<void> {
    const inTurn = (): Promise<void> => this.#turns.run(work);
    const done = (this.#queues.get(key) ?? Promise.resolve()).then(inTurn, inTurn).catch((cause) => {
      throw unavailable(this.#directory, cause);
    });
    const forget = (): boolean => this.#queues.get(key) === done && this.#queues.delete(key);
    this.#queues.set(key, done);
    done.then(forget, forget);
    return done;
  }
}

/**
 * Opens a store that keeps one file for each context in `directory`, which is made if it is missing. Rejects with
 * `store-locked` while it is open elsewhere. After a crash no nonce is reused and no old request is accepted.
 */
export async function openFileStore(directory: string, options: LimitOptions = {}): Promise<ContextStore> {
  if (typeof directory !== 'string' || directory === '') throw new TypeError('directory must be a path');
  const limits = resolveLimits(options.limits);
  let store: FileStore | undefined;
  try {
    if (process.platform === 'win32') throw new Error('Windows cannot flush a directory to disk');
    await makeDirectory(directory);
    const absolute = await realpath(directory);
    store = new FileStore(absolute, await lockDirectory(absolute), limits);
    await store.load();
    return store;
  } catch (cause) {
    await store?.abandon();
    throw unavailable(directory, cause);
  }
}

import { randomBytes } from 'node:crypto';
import { readdir, rename, rm, stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { type CborValue, expectBytes, expectText, expectUint } from '../../cbor/index.js';
import type { Certificate } from '../../certificate/index.js';
import type { KnownCall, KnownStore, RememberCall } from '../../headers/known/known.js';
import { closedError } from '../../headers/known/memory.js';
import { type ChainRecord, Query, recordOf } from '../../headers/known/record.js';
import type { CertificateReference } from '../../headers/known/reference.js';
import { ChainTable } from '../../headers/known/table.js';
import { assertObject } from '../../support/arguments.js';
import { equalBytes } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import { type Limits, resolveLimits } from '../../support/limits.js';
import { quote } from '../../support/text.js';
import { Disk, type FileStoreOptions, timeoutOf } from '../disk.js';
import { makeDirectory, readFields, writeFields } from '../files.js';
import { Turns } from '../turns.js';
import { decodeChain, encodeChain, isChainOf, writeFailures } from './stored.js';

// One file for each chain, named after its content and never changed. So processes share a directory without a lock.

/** Holds the layout's version, so that a later one can live beside it. */
const FOLDER = 'known-v1';
const RECORD = /^[0-9a-f]{32}$/;
const DRAFT = /^[0-9a-f]{32}\.[0-9a-f]{12}(\.tmp)?$/;
/** Milliseconds after which a draft is taken to be left by a crash. */
const DRAFT_LIFETIME = 3_600_000;
/** Milliseconds within which two changes may give a directory the same time. */
const TIME_STEP = 50;
/** Chains up to which a scan is cheap enough for every call. */
const SMALL = 256;
const MAX_SCAN_PAUSE = 10_000;
const OPEN_FILES = 16;

const isMissing = (error: unknown): boolean => error instanceof Error && Reflect.get(error, 'code') === 'ENOENT';

function readRecord(id: string, [ownId, owner, expires, keys, chain]: CborValue[]): ChainRecord {
  if (ownId !== id) throw new Error('it has the name of another chain');
  return {
    id,
    owner: expectText(owner, 'the owner', 'store-corrupt'),
    expires: expectUint(expires, 'the expiry', 'store-corrupt'),
    keys: expectBytes(keys, 'the keys', 'store-corrupt'),
    chain: decodeChain(chain),
  };
}

class FileKnown implements KnownStore {
  readonly #folder: string;
  readonly #limits: Limits;
  readonly #table: ChainTable;
  readonly #disk: Disk;
  readonly #fail = writeFailures();
  /** The folder's time of change at the last scan, if no later change can have the same. */
  #scanned: number | undefined;
  readonly #scanning = new Turns(1);
  /** How many scans have begun, and the number of the latest that came to its end. */
  readonly #scans = { begun: 0, done: 0 };
  /** Until when a hit needs no scan. */
  #hitsUntil = 0;
  #isClosed = false;

  constructor(folder: string, disk: Disk, limits: Limits) {
    this.#folder = folder;
    this.#disk = disk;
    this.#limits = limits;
    this.#table = new ChainTable(limits, ({ id }) => this.#remove(id));
  }

  async find(reference: CertificateReference, call?: KnownCall): Promise<Certificate[][]> {
    const query = new Query(reference);
    if (this.#isClosed) throw closedError();
    const onDisk = async (signal: AbortSignal): Promise<Certificate[][]> => {
      const chains: ChainRecord['chain'][] = [];
      for (const { id, chain } of this.#table.find(query.key)) {
        if (await this.#disk.inOrder(id, () => this.#isOnDisk(id), signal)) chains.push(chain);
      }
      return query.select(chains, this.#limits);
    };
    try {
      return await this.#disk.inTime(call, async (signal) => {
        // Another process may have added a second chain under the same key, but a hit is not worth a long scan each time.
        const found = performance.now() < this.#hitsUntil ? await onDisk(signal) : [];
        if (found.length > 0) return found;
        await this.refresh(signal);
        return onDisk(signal);
      });
    } catch (cause) {
      throw unavailable(this.#folder, cause);
    }
  }

  async remember(chain: readonly Certificate[], call?: RememberCall): Promise<void> {
    const record = recordOf(chain, call, this.#limits);
    if (this.#isClosed) throw closedError();
    if (record.expires <= Date.now()) return;
    const write = (signal: AbortSignal): Promise<void> =>
      this.#disk.change(record.id, () => this.#write(record), signal);
    await this.#disk.inTime(call, write).catch(this.#fail);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    const settled = this.#scanning.run(async () => {}).then(() => this.#disk.idle());
    await this.#disk.whileMoving(settled.then(() => this.#table.clear()));
  }

  /** Takes in what other processes have written. One scan runs at a time, and all who come meanwhile share the next. */
  refresh(signal?: AbortSignal): Promise<void> {
    const scans = this.#scans;
    const next = scans.begun + 1;
    const scan = async (): Promise<void> => {
      if (scans.done >= next) return;
      scans.begun++;
      await this.#scanFolder();
      scans.done = scans.begun;
    };
    return this.#scanning.run(scan, signal);
  }

  async #scanFolder(): Promise<void> {
    const { mtimeMs } = await stat(this.#folder);
    if (mtimeMs === this.#scanned) return;
    const isSettled = Math.abs(Date.now() - mtimeMs) > TIME_STEP;
    const started = performance.now();
    const names = (await readdir(this.#folder)).filter((name) => !this.#table.holds(name));
    // Behind a pending removal, or a chain that was pushed out would come back as the newest.
    await Promise.all(names.map((name) => this.#disk.change(name, () => this.#takeIn(name))));
    this.#scanned = isSettled ? mtimeMs : undefined;
    const now = performance.now();
    if (this.#table.size > SMALL) this.#hitsUntil = now + Math.min(20 * (now - started), MAX_SCAN_PAUSE);
  }

  async #takeIn(name: string): Promise<void> {
    if (DRAFT.test(name)) {
      const stats = await stat(join(this.#folder, name)).catch(() => undefined);
      if (stats !== undefined && Date.now() - stats.mtimeMs > DRAFT_LIFETIME) this.#remove(name);
    }
    const record = RECORD.test(name) ? await this.#read(name) : undefined;
    if (record !== undefined && !this.#table.add(record)) this.#remove(name);
  }

  /** A damaged file counts as none. Its device sends the chain again, which replaces it. */
  async #read(id: string): Promise<ChainRecord | undefined> {
    try {
      return await readFields(join(this.#folder, id), (fields) => readRecord(id, fields));
    } catch (error) {
      if (isMissing(error) || error instanceof CoseC509Error) return undefined;
      throw error;
    }
  }

  async #isOnDisk(id: string): Promise<boolean> {
    try {
      await stat(join(this.#folder, id));
      return true;
    } catch (error) {
      if (!isMissing(error)) throw error;
      this.#table.delete(id);
      return false;
    }
  }

  async #write(record: ChainRecord): Promise<void> {
    const { id, owner, expires, keys, chain } = record;
    const stored = await this.#read(id);
    const isWhole =
      stored?.expires === expires && equalBytes(stored.keys, keys) && isChainOf(id, stored.chain, this.#limits);
    if (!isWhole) {
      // Two processes may write one chain at once, so each has a draft of its own.
      const draft = join(this.#folder, `${id}.${randomBytes(6).toString('hex')}`);
      await writeFields(draft, [id, owner, expires, keys, encodeChain(chain)]);
      await rename(draft, join(this.#folder, id));
      this.#table.delete(id);
    }
    if (!this.#table.add(isWhole ? stored : record)) this.#remove(id);
  }

  /** A file that stays is dropped again by the next scan. */
  #remove(name: string): void {
    this.#disk.change(name, () => rm(join(this.#folder, name), { force: true })).catch(() => {});
  }
}

function unavailable(folder: string, cause: unknown): CoseC509Error {
  const reason = cause instanceof Error ? cause.message : 'it cannot be read';
  return new CoseC509Error('store-unavailable', `The known chains in ${quote(folder)} cannot be used: ${reason}`, {
    cause,
  });
}

/** A value for the `known` option that lasts. Several processes may have one directory open. It is made if need be. */
export async function openKnownCertificates(directory: string, options: FileStoreOptions = {}): Promise<KnownStore> {
  if (typeof directory !== 'string' || directory === '') throw new TypeError('directory must be a path');
  assertObject(options, 'options');
  const folder = join(resolve(directory), FOLDER);
  const limits = resolveLimits(options.limits);
  const disk = new Disk(directory, timeoutOf(options, limits), OPEN_FILES);
  const store = new FileKnown(folder, disk, limits);
  try {
    await disk.whileMoving(makeDirectory(folder).then(() => store.refresh()));
  } catch (cause) {
    throw unavailable(directory, cause);
  }
  return store;
}

import { randomInt } from 'node:crypto';
import { statSync } from 'node:fs';
import { type FileHandle, open, realpath } from 'node:fs/promises';
import { join } from 'node:path';
import { makeDirectory, writeDurably } from '../../stores/files.js';
import { lockDirectory } from '../../stores/lock.js';
import { Turns } from '../../stores/turns.js';
import { delay } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import { type LimitOptions, resolveLimits } from '../../support/limits.js';
import { runInSlices, type Steps } from '../../support/steps.js';
import { quote } from '../../support/text.js';
import { encodeLine, HEADER, Journal, type Line } from './journal.js';
import { KeyIndex } from './key-index.js';
import { type Ledger, type LedgerEntry, type LedgerOptions, type LedgerRecord, unavailable } from './ledger.js';
import { DamagedSegment } from './segment.js';

// The journal is the ledger, and the index is made again from it whenever needed. Readers take no lock. A writer holds
// one for a single append, and never while anything is signed.

const JOURNAL = 'journal';
/** Bytes of new lines that are read without asking whether a segment covers them. */
const SHORT_GAP = 64 * 1024;

const recordOf = ({ position, data }: Line): LedgerRecord => ({ position, data });

/** Runs `work` as the only one on this machine. The kernel frees the lock of a process that dies. */
export async function whileLocked<T>(directory: string, deadline: number, work: () => Promise<T>): Promise<T> {
  const isHeld = (error: unknown): boolean => error instanceof CoseC509Error && error.code === 'store-locked';
  while (performance.now() < deadline) {
    const release = await lockDirectory(directory).catch((error) =>
      isHeld(error) ? undefined : Promise.reject(error),
    );
    if (release !== undefined) return work().finally(release);
    await delay(randomInt(50), undefined);
  }
  throw new CoseC509Error('store-locked', `${quote(directory)} stayed locked for limits.authorityTimeout`);
}

class FileLedger implements Ledger {
  readonly #directory: string;
  readonly #path: string;
  readonly #file: FileHandle;
  readonly #inode: bigint;
  readonly #timeout: number;
  readonly #journal: Journal;
  readonly #index: KeyIndex;
  /** For all that uses the index. */
  readonly #turns = new Turns(1);
  /** For appends, which wait for the lock one at a time, and do not hold up readers meanwhile. */
  readonly #appends = new Turns(1);
  /** When the journal was last changed, as of the last time that it was read to its end. */
  #changed: bigint | undefined;
  #closing: Promise<void> | undefined;

  constructor(directory: string, file: FileHandle, inode: bigint, timeout: number) {
    this.#directory = directory;
    this.#path = join(directory, JOURNAL);
    this.#file = file;
    this.#inode = inode;
    this.#timeout = timeout;
    this.#journal = new Journal(file.fd, this.#path);
    this.#index = new KeyIndex(directory, this.#journal);
    this.#index.reload();
  }

  last(key: string): Promise<LedgerRecord | undefined> {
    return this.#call(async () => {
      const line = await this.#whenCurrent(() => this.#index.last(key));
      return line && recordOf(line);
    });
  }

  find(key: string, after: number, count: number): Promise<LedgerRecord[]> {
    return this.#call(() => this.#whenCurrent(() => this.#index.find(key, after, count).map(recordOf)));
  }

  append(entry: LedgerEntry, seen: ReadonlyMap<string, number>): Promise<boolean> {
    const deadline = performance.now() + this.#timeout;
    const [own, expected] = [structuredClone(entry), [...seen]];
    const append = async (): Promise<boolean> => {
      const appended = await this.#whenCurrent(async () => {
        if (expected.some(([key, position]) => (this.#index.last(key)?.position ?? 0) !== position)) return false;
        await this.#write(encodeLine(own, this.#index.end));
        return true;
      });
      // The entry is durable. Without a new segment, readers only have more of the journal to read.
      if (this.#index.isDue) await this.#whenCurrent(() => this.#flush()).catch(() => {});
      return appended;
    };
    return this.#call(() => this.#appends.run(() => whileLocked(this.#directory, deadline, append)));
  }

  close(): Promise<void> {
    const release = async (): Promise<void> => {
      this.#index.close();
      await this.#file.close();
    };
    this.#closing ??= this.#appends.run(() => this.#turns.run(release));
    return this.#closing;
  }

  async #call<T>(work: () => Promise<T>): Promise<T> {
    try {
      if (this.#closing) throw new Error('it is closed');
      return await work();
    } catch (cause) {
      throw unavailable(`the ledger ${quote(this.#directory)}`, cause);
    }
  }

  /** Runs `work` once the index has all that any process has appended. */
  #whenCurrent<T>(work: () => T | Promise<T>): Promise<T> {
    return this.#turns.run(async () => {
      for (;;) {
        try {
          await this.#catchUp();
          return await work();
        } catch (error) {
          if (!(error instanceof DamagedSegment)) throw error;
          this.#index.reload(error);
        }
      }
    });
  }

  async #catchUp(): Promise<void> {
    const index = this.#index;
    const { size, ino, mtimeNs } = statSync(this.#path, { bigint: true });
    if (ino !== this.#inode) this.#journal.fail('it has been replaced while it was open');
    if (Number(size) === index.end && mtimeNs === this.#changed) return;
    index.checkJournal();
    // Its writer may have died before flushing a line, and nobody may act on what a power cut can still take back.
    if (size > index.end) await this.#file.datasync();
    if ((index.isDue || Number(size) - index.end > SHORT_GAP) && index.isBehind()) index.reload();
    await runInSlices(this.#readLines(Number(size)));
    this.#changed = mtimeNs;
  }

  *#readLines(size: number): Steps<void> {
    while (this.#index.end < size) {
      const line = this.#journal.next(this.#index.end);
      if (line === undefined || line.end > size) return;
      this.#index.add(line);
      yield;
    }
  }

  async #write(bytes: Buffer): Promise<void> {
    const { end } = this.#index;
    const file = await open(this.#path, 'a');
    try {
      // Anything there is the start of a line whose writer was cut off, and which nobody has seen.
      if ((await file.stat()).size > end) await file.truncate(end);
      await file.writeFile(bytes);
      await file.datasync();
    } catch (error) {
      await file.truncate(end).catch(() => {});
      throw error;
    } finally {
      await file.close();
    }
    this.#index.add(this.#journal.at(end));
  }

  async #flush(): Promise<void> {
    // Other processes may have merged the segments that this one has open.
    this.#index.reload();
    await this.#catchUp();
    if (!this.#index.isDue) return;
    await this.#index.flush();
    this.#index.reload();
  }
}

async function createJournal(directory: string, timeout: number): Promise<void> {
  await makeDirectory(directory);
  const path = join(directory, JOURNAL);
  await whileLocked(await realpath(directory), performance.now() + timeout, async () => {
    if (statSync(path, { throwIfNoEntry: false }) === undefined) await writeDurably(path, HEADER);
  });
}

/** Opens the ledger in a directory of a local file system, which the processes of one machine can share. */
export async function openFileLedger(directory: string, options: LedgerOptions & LimitOptions = {}): Promise<Ledger> {
  if (typeof directory !== 'string' || directory === '') throw new TypeError('directory must be a path');
  const { authorityTimeout } = resolveLimits(options.limits);
  let file: FileHandle | undefined;
  try {
    if (process.platform === 'win32') throw new Error('Windows cannot flush a directory to disk');
    if (options.create) await createJournal(directory, authorityTimeout);
    const absolute = await realpath(directory);
    file = await open(join(absolute, JOURNAL), 'r');
    return new FileLedger(absolute, file, (await file.stat({ bigint: true })).ino, authorityTimeout);
  } catch (cause) {
    await file?.close();
    throw unavailable(`the ledger ${quote(directory)}`, cause);
  }
}

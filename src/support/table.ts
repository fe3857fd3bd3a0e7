import { startTimer, type Timer } from './deadline.js';
import { Heap, type HeapItem } from './heap.js';
import { without } from './maps.js';
import { type Charge, type Ownership, Shares } from './shares.js';

/** Milliseconds between sweeps at the least, so that a busy table does not wake the process for each entry. */
const SWEEP_INTERVAL = 100;

export type DropReason = 'evicted' | 'expired';

export interface TableOptions<Key, Value> {
  /** A bound that is left out does not apply, and a bound of zero admits nothing. */
  readonly maxEntries?: number;
  readonly maxBytes?: number;
  /** Milliseconds from `set` to expiry, unless the entry has its own. */
  readonly lifetime?: number;
  /** Milliseconds. The default is not moved by setting the system's clock. */
  readonly clock?: () => number;
  /** Drop expired entries by a timer too, which keeps no process alive. Otherwise they go when the table is used. */
  readonly sweeps?: boolean;
  /** Told of each entry that the table itself removes, once the table is in order again. */
  readonly onDrop?: (value: Value, key: Key, reason: DropReason) => void;
}

export interface EntryOptions extends Ownership {
  readonly bytes?: number;
  readonly lifetime?: number;
}

interface Entry<Key, Value> extends HeapItem, Charge<Entry<Key, Value>> {
  readonly key: Key;
  readonly value: Value;
  readonly expires: number;
}

const expiresBefore = (a: { expires: number }, b: { expires: number }): boolean => a.expires < b.expires;

/**
 * A map that is bounded in entries, bytes and time, and fair to those who fill it. When it is full, strangers lose
 * before anyone else, then whoever holds most, and of equals the least recently used entry goes.
 */
export class BoundedTable<Key, Value> {
  readonly #options: TableOptions<Key, Value>;
  readonly #maxEntries: number;
  readonly #maxBytes: number;
  readonly #clock: () => number;
  #entries = new Map<Key, Entry<Key, Value>>();
  readonly #shares: Shares<Entry<Key, Value>>;
  readonly #expiries = new Heap<Entry<Key, Value>>(expiresBefore);
  #bytes = 0;
  #sweep: { readonly timer: Timer; readonly due: number } | undefined;

  constructor(options: TableOptions<Key, Value>) {
    this.#options = options;
    this.#maxEntries = options.maxEntries ?? Infinity;
    this.#maxBytes = options.maxBytes ?? Infinity;
    this.#clock = options.clock ?? (() => performance.now());
    this.#shares = new Shares(this.#maxEntries, this.#maxBytes);
  }

  get size(): number {
    this.#expire();
    return this.#entries.size;
  }

  get bytes(): number {
    this.#expire();
    return this.#bytes;
  }

  /** The entry that `set` would evict first. */
  get nextToLose(): [Key, Value] | undefined {
    this.#expire();
    return pairOf(this.#shares.nextToLose);
  }

  /** The number of entries that an owner holds, or a member if one is named. */
  heldBy(ownership: Ownership): number {
    this.#expire();
    return this.#shares.heldBy(ownership).count;
  }

  bytesHeldBy(ownership: Ownership): number {
    this.#expire();
    return this.#shares.heldBy(ownership).bytes;
  }

  /** What an authenticated owner without members holds, from the least to the most recently used. */
  valuesOf(owner: string): Value[] {
    this.#expire();
    return Array.from(this.#shares.itemsOf(owner), ({ value }) => value);
  }

  /** The entry that `admit` would evict first for one with these options, if it may evict any. */
  rivalOf(options: EntryOptions): [Key, Value] | undefined {
    this.#expire();
    return pairOf(this.#shares.rivalOf(options, options.bytes ?? 0));
  }

  /** Counts as a use, but does not prolong the entry's life. */
  get(key: Key): Value | undefined {
    this.#expire();
    const entry = this.#entries.get(key);
    if (entry === undefined) return undefined;
    this.#shares.use(entry);
    return entry.value;
  }

  peek(key: Key): Value | undefined {
    this.#expire();
    return this.#entries.get(key)?.value;
  }

  /** Replaces what `key` held. False if the new entry is itself the one to go, which `onDrop` is not told. */
  set(key: Key, value: Value, options: EntryOptions = {}): boolean {
    const { bytes = 0, lifetime = this.#options.lifetime ?? Infinity } = options;
    this.#expire();
    this.delete(key);
    if (bytes > this.#maxBytes || lifetime <= 0) return false;
    const entry = this.#add(key, value, options, lifetime);
    if (this.#hasRoom(0, 0)) return true;
    const evicted = this.#evict(() => this.#hasRoom(0, 0));
    for (const lost of evicted) if (lost !== entry) this.#options.onDrop?.(lost.value, lost.key, 'evicted');
    return !evicted.includes(entry);
  }

  /**
   * Like `set`, for work in progress: of equals, the newcomer is the one to go. It takes room only from strangers if it
   * is none, and from those who hold more than it would.
   */
  admit(key: Key, value: Value, options: EntryOptions = {}): boolean {
    const { bytes = 0, lifetime = this.#options.lifetime ?? Infinity } = options;
    if (this.#hasRoom(1, bytes)) return this.set(key, value, options);
    this.#expire();
    this.delete(key);
    if (bytes > this.#maxBytes || lifetime <= 0) return false;
    const evicted = this.#evict(
      () => this.#hasRoom(1, bytes),
      () => this.#shares.rivalOf(options, bytes),
    );
    const isAdmitted = this.#hasRoom(1, bytes);
    if (isAdmitted) this.#add(key, value, options, lifetime);
    for (const lost of evicted) this.#options.onDrop?.(lost.value, lost.key, 'evicted');
    return isAdmitted;
  }

  /** Evicts down to `maxEntries`, for a table that shares its bound with something else. */
  trim(maxEntries: number): void {
    this.#expire();
    const evicted = this.#evict(() => this.#entries.size <= maxEntries);
    for (const { value, key } of evicted) this.#options.onDrop?.(value, key, 'evicted');
  }

  delete(key: Key): boolean {
    const entry = this.#entries.get(key);
    if (entry !== undefined) this.#remove(entry);
    return entry !== undefined;
  }

  /** In the order of setting. */
  *entries(): Generator<[Key, Value]> {
    this.#expire();
    for (const { key, value } of this.#entries.values()) yield [key, value];
  }

  *values(): Generator<Value> {
    for (const [, value] of this.entries()) yield value;
  }

  clear(): void {
    for (const part of [this.#entries, this.#shares, this.#expiries]) part.clear();
    this.#bytes = 0;
    clearTimeout(this.#sweep?.timer);
    this.#sweep = undefined;
  }

  #add(key: Key, value: Value, options: EntryOptions, lifetime: number): Entry<Key, Value> {
    const { bytes = 0 } = options;
    const expires = lifetime === Infinity ? lifetime : this.#clock() + lifetime;
    const holder = this.#shares.holderFor(options);
    const entry = { key, value, bytes, expires, holder, used: 0, older: undefined, newer: undefined, position: -1 };
    this.#entries.set(key, entry);
    if (expires !== Infinity) this.#expiries.place(entry);
    this.#shares.add(entry);
    this.#bytes += bytes;
    this.#scheduleSweep(0);
    return entry;
  }

  #remove(entry: Entry<Key, Value>): void {
    this.#entries = without(this.#entries, entry.key);
    this.#expiries.remove(entry);
    this.#shares.remove(entry);
    this.#bytes -= entry.bytes;
  }

  #hasRoom(count: number, bytes: number): boolean {
    return this.#entries.size + count <= this.#maxEntries && this.#bytes + bytes <= this.#maxBytes;
  }

  /** Removes what `choose` picks, until that is enough or it picks nothing. */
  #evict(isEnough: () => boolean, choose = () => this.#shares.nextToLose): Entry<Key, Value>[] {
    const evicted: Entry<Key, Value>[] = [];
    while (!isEnough()) {
      const entry = choose();
      if (entry === undefined) break;
      this.#remove(entry);
      evicted.push(entry);
    }
    return evicted;
  }

  #expire(): void {
    if (this.#expiries.top === undefined) return;
    const now = this.#clock();
    for (
      let entry: Entry<Key, Value> | undefined = this.#expiries.top;
      entry !== undefined && entry.expires <= now;
      entry = this.#expiries.top
    ) {
      this.#remove(entry);
      this.#options.onDrop?.(entry.value, entry.key, 'expired');
    }
  }

  #scheduleSweep(minimumDelay: number): void {
    const due = this.#options.sweeps ? this.#expiries.top?.expires : undefined;
    if (due === undefined || (this.#sweep !== undefined && this.#sweep.due <= due)) return;
    clearTimeout(this.#sweep?.timer);
    const timer = startTimer(Math.max(due - this.#clock(), minimumDelay), () => {
      this.#sweep = undefined;
      this.#expire();
      this.#scheduleSweep(SWEEP_INTERVAL);
    });
    this.#sweep = { timer: timer.unref(), due };
  }
}

function pairOf<Key, Value>(entry: Entry<Key, Value> | undefined): [Key, Value] | undefined {
  return entry && [entry.key, entry.value];
}

import { startTimer, type Timer } from './deadline.js';
import { Heap, type HeapItem } from './heap.js';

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

export interface EntryOptions {
  /** Who is charged for the entry. Entries without an owner share one. */
  readonly owner?: string;
  /** The owner is not authenticated. */
  readonly stranger?: boolean;
  readonly bytes?: number;
  readonly lifetime?: number;
}

interface Entry<Key, Value> extends HeapItem {
  readonly key: Key;
  readonly value: Value;
  readonly bytes: number;
  readonly expires: number;
  readonly owner: Owner<Key, Value>;
  used: number;
  older: Entry<Key, Value> | undefined;
  newer: Entry<Key, Value> | undefined;
}

interface Owner<Key, Value> extends HeapItem {
  readonly name: string;
  readonly stranger: boolean;
  count: number;
  bytes: number;
  /** `oldest.used` when the owner was last ranked. Reading leaves it behind, so that a read costs no sorting. */
  idleSince: number;
  oldest: Entry<Key, Value> | undefined;
  newest: Entry<Key, Value> | undefined;
}

/**
 * A map that is bounded in entries, bytes and time, and fair to those who fill it. When it is full, strangers lose
 * before anyone else, then whoever holds most, and of equals the least recently used entry goes.
 */
export class BoundedTable<Key, Value> {
  readonly #options: TableOptions<Key, Value>;
  readonly #maxEntries: number;
  readonly #maxBytes: number;
  readonly #clock: () => number;
  readonly #entries = new Map<Key, Entry<Key, Value>>();
  readonly #peers = new Map<string, Owner<Key, Value>>();
  readonly #strangers = new Map<string, Owner<Key, Value>>();
  readonly #losers = new Heap<Owner<Key, Value>>((a, b) => this.#losesBefore(a, b));
  readonly #expiries = new Heap<Entry<Key, Value>>((a, b) => a.expires < b.expires);
  #bytes = 0;
  #uses = 0;
  #sweep: { readonly timer: Timer; readonly due: number } | undefined;

  constructor(options: TableOptions<Key, Value>) {
    this.#options = options;
    this.#maxEntries = options.maxEntries ?? Infinity;
    this.#maxBytes = options.maxBytes ?? Infinity;
    this.#clock = options.clock ?? (() => performance.now());
  }

  get size(): number {
    this.#expire();
    return this.#entries.size;
  }

  get bytes(): number {
    this.#expire();
    return this.#bytes;
  }

  /** The number of entries that an owner holds. */
  heldBy({ owner = '', stranger = false }: EntryOptions): number {
    this.#expire();
    return this.#owners(stranger).get(owner)?.count ?? 0;
  }

  /** Counts as a use, but does not prolong the entry's life. */
  get(key: Key): Value | undefined {
    this.#expire();
    const entry = this.#entries.get(key);
    if (entry === undefined) return undefined;
    this.#unlink(entry);
    this.#link(entry);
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
    const expires = lifetime === Infinity ? lifetime : this.#clock() + lifetime;
    const owner = this.#ownerFor(options);
    const entry = { key, value, bytes, expires, owner, used: 0, older: undefined, newer: undefined, position: -1 };
    this.#add(entry);
    const evicted = this.#evict(this.#maxEntries);
    this.#scheduleSweep(0);
    for (const lost of evicted) if (lost !== entry) this.#options.onDrop?.(lost.value, lost.key, 'evicted');
    return !evicted.includes(entry);
  }

  /** Evicts down to `maxEntries`, for a table that shares its bound with something else. */
  trim(maxEntries: number): void {
    this.#expire();
    for (const { value, key } of this.#evict(maxEntries)) this.#options.onDrop?.(value, key, 'evicted');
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
    for (const part of [this.#entries, this.#peers, this.#strangers, this.#losers, this.#expiries]) part.clear();
    this.#bytes = 0;
    clearTimeout(this.#sweep?.timer);
    this.#sweep = undefined;
  }

  #owners(stranger: boolean): Map<string, Owner<Key, Value>> {
    return stranger ? this.#strangers : this.#peers;
  }

  #ownerFor({ owner: name = '', stranger = false }: EntryOptions): Owner<Key, Value> {
    let owner = this.#owners(stranger).get(name);
    if (owner === undefined) {
      owner = { name, stranger, count: 0, bytes: 0, idleSince: 0, oldest: undefined, newest: undefined, position: -1 };
      this.#owners(stranger).set(name, owner);
    }
    return owner;
  }

  #add(entry: Entry<Key, Value>): void {
    this.#entries.set(entry.key, entry);
    if (entry.expires !== Infinity) this.#expiries.place(entry);
    this.#link(entry);
    this.#charge(entry.owner, 1, entry.bytes);
  }

  #remove(entry: Entry<Key, Value>): void {
    this.#entries.delete(entry.key);
    this.#expiries.remove(entry);
    this.#unlink(entry);
    this.#charge(entry.owner, -1, -entry.bytes);
  }

  #link(entry: Entry<Key, Value>): void {
    const { owner } = entry;
    entry.used = ++this.#uses;
    entry.older = owner.newest;
    entry.newer = undefined;
    if (owner.newest === undefined) owner.oldest = entry;
    else owner.newest.newer = entry;
    owner.newest = entry;
  }

  #unlink({ owner, older, newer }: Entry<Key, Value>): void {
    if (older === undefined) owner.oldest = newer;
    else older.newer = newer;
    if (newer === undefined) owner.newest = older;
    else newer.older = older;
  }

  #charge(owner: Owner<Key, Value>, count: number, bytes: number): void {
    owner.count += count;
    owner.bytes += bytes;
    this.#bytes += bytes;
    this.#rank(owner);
  }

  #rank(owner: Owner<Key, Value>): void {
    if (owner.oldest === undefined) {
      this.#losers.remove(owner);
      this.#owners(owner.stranger).delete(owner.name);
    } else {
      owner.idleSince = owner.oldest.used;
      this.#losers.place(owner);
    }
  }

  /** The larger of an owner's parts of the two bounds. */
  #share({ count, bytes }: Owner<Key, Value>): number {
    return Math.max(count / this.#maxEntries, bytes === 0 ? 0 : bytes / this.#maxBytes);
  }

  #losesBefore(a: Owner<Key, Value>, b: Owner<Key, Value>): boolean {
    if (a.stranger !== b.stranger) return a.stranger;
    const lead = this.#share(a) - this.#share(b);
    return lead === 0 ? a.idleSince < b.idleSince : lead > 0;
  }

  #evict(maxEntries: number): Entry<Key, Value>[] {
    const evicted: Entry<Key, Value>[] = [];
    while (this.#entries.size > maxEntries || this.#bytes > this.#maxBytes) {
      const entry = this.#losers.top?.oldest;
      if (entry === undefined) break;
      if (entry.owner.idleSince === entry.used) {
        this.#remove(entry);
        evicted.push(entry);
      } else {
        this.#rank(entry.owner);
      }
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

import { ReplayWindow } from '../oscore/replay.js';
import type {
  ContextRecord,
  ContextStore,
  EvictedRecord,
  OwnedRecord,
  RecordId,
  ReplayVerdict,
} from '../oscore/store.js';
import { CoseC509Error } from '../support/errors.js';
import { checkLimit, type LimitOptions, type Limits, resolveLimits } from '../support/limits.js';
import { BoundedTable, type EntryOptions } from '../support/table.js';
import { EvictionListeners } from './evictions.js';

export interface Entry {
  readonly record: ContextRecord;
  sequenceNumber: number;
  /** `undefined` after a crash. */
  window: ReplayWindow | undefined;
  placed?: { readonly place: OwnedRecord['place']; readonly sequenceNumber: number };
}

function copyRecord({ key, instance, value, expires, owner, pending }: ContextRecord): ContextRecord {
  const record = { key, instance, value: new Uint8Array(value), expires: expires && new Date(expires) };
  const owned = owner === undefined ? record : { ...record, owner };
  return pending && expires ? { ...owned, pending } : owned;
}

export function newEntry(record: ContextRecord): Entry {
  return { record: copyRecord(record), sequenceNumber: 0, window: new ReplayWindow() };
}

/** What has no owner is one by itself, so that it is not taken for the largest. */
function share(key: string, owner: string | undefined, expires: Date): EntryOptions {
  return { owner: owner ?? `\0${key}`, lifetime: expires.getTime() - Date.now() };
}

/** Each half-open handshake may also have a message in blocks. */
export const mostPending = (limits: Limits): number => 2 * Math.max(limits.halfOpenHandshakes, 1);

/** The store in memory, and the state of the one in files. It has no timers: what has expired goes at the next call. */
export class MemoryStore implements ContextStore {
  readonly #limits: Limits;
  /** The instance that holds each key. A table of its own, so that strangers never cost a record. */
  readonly #claims: BoundedTable<string, string>;
  readonly #expiring: BoundedTable<string, Entry>;
  /** The same for suspended handshakes. */
  readonly #pending: BoundedTable<string, Entry>;
  /** Never evicted, because no handshake brings these back. */
  readonly #permanent = new Map<string, Entry>();
  readonly #evictions = new EvictionListeners();
  #closed = false;

  constructor(limits: Limits) {
    const clock = (): number => Date.now();
    this.#limits = limits;
    this.#claims = new BoundedTable({ maxEntries: Math.max(limits.contexts + limits.halfOpenHandshakes, 1), clock });
    this.#pending = new BoundedTable({
      maxEntries: mostPending(limits),
      clock,
      onDrop: (entry) => this.dropped(entry),
    });
    this.#expiring = new BoundedTable({
      maxEntries: limits.contexts,
      clock,
      onDrop: (entry, _, reason) => {
        this.dropped(entry);
        if (reason === 'evicted') this.#evictions.tell(entry.record);
      },
    });
  }

  async claim({ key, instance }: RecordId, expires: Date, owner?: string): Promise<boolean> {
    if (this.#isTaken(key, instance)) return false;
    this.#claims.set(key, instance, share(key, owner, expires));
    return true;
  }

  async add(record: ContextRecord): Promise<boolean> {
    if (!this.admits(record)) return false;
    this.insert(newEntry(record));
    return true;
  }

  async replace(record: ContextRecord, previous: string | undefined): Promise<boolean> {
    if (!this.admitsInPlace(record, previous)) return false;
    this.insert(newEntry(record));
    return true;
  }

  async get(key: string): Promise<ContextRecord | undefined> {
    const entry = this.#lookUp(key);
    return entry && copyRecord(entry.record);
  }

  async delete(id: RecordId): Promise<void> {
    const entry = this.find(id);
    if (this.#claims.peek(id.key) === id.instance) this.#claims.delete(id.key);
    if (entry === undefined) return;
    this.#forget(id.key);
    this.dropped(entry);
  }

  async nextSequenceNumber(id: RecordId): Promise<number | undefined> {
    const entry = this.find(id);
    return entry && entry.sequenceNumber++;
  }

  async accept(id: RecordId, sequenceNumber: number, fresh: boolean): Promise<ReplayVerdict> {
    const entry = this.find(id);
    if (!entry) return 'missing';
    if (entry.window) return entry.window.accept(sequenceNumber) ? 'accepted' : 'replay';
    if (!fresh) return 'unknown';
    entry.window = ReplayWindow.above(sequenceNumber);
    return 'accepted';
  }

  async keys(prefix: string): Promise<string[]> {
    return this.entries().flatMap(({ record: { key } }) => (key.startsWith(prefix) ? key : []));
  }

  async recordsOf(owner: string): Promise<OwnedRecord[]> {
    this.#assertOpen();
    const entries = this.#expiring.valuesOf(owner);
    return entries.map(({ record: { key, instance }, placed }) => ({ key, instance, place: placed?.place }));
  }

  async setPlace(id: RecordId, sequenceNumber: number, name: string): Promise<boolean> {
    const entry = this.find(id);
    if (entry === undefined || sequenceNumber < (entry.placed?.sequenceNumber ?? -1)) return false;
    const since = entry.placed?.place?.since ?? Date.now();
    entry.placed = { sequenceNumber, place: Object.freeze({ name, since }) };
    return true;
  }

  onEvicted(listener: (record: EvictedRecord) => void): () => void {
    return this.#evictions.add(listener);
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#claims.clear();
    this.#pending.clear();
    this.#expiring.clear();
    this.#permanent.clear();
  }

  protected entries(): Entry[] {
    return [...this.#permanent.values(), ...this.#expiring.values()];
  }

  protected find({ key, instance }: RecordId): Entry | undefined {
    const entry = this.#lookUp(key);
    return entry?.record.instance === instance ? entry : undefined;
  }

  /** Whether the key is free for this record. `reserved` records that never expire are on their way in. */
  protected admits(record: ContextRecord, reserved = 0): boolean {
    if (this.#isTaken(record.key, record.instance)) return false;
    this.#checkRoom(record, reserved);
    return true;
  }

  /** The same for the place of instance `previous`. A record never takes its own, which would reset it. */
  protected admitsInPlace(record: ContextRecord, previous: string | undefined, reserved = 0): boolean {
    if (previous === undefined) return this.admits(record, reserved);
    const old = this.find({ key: record.key, instance: previous });
    if (old === undefined || previous === record.instance) return false;
    this.#checkRoom(record, reserved - (old.record.expires ? 0 : 1));
    return true;
  }

  /** A full store makes room with a record that would expire anyway: the least recently used of the largest owner. */
  protected insert(entry: Entry): void {
    const { key, expires, owner, pending } = entry.record;
    const table = pending ? this.#pending : this.#expiring;
    this.#claims.delete(key);
    this.#forget(key);
    if (expires === undefined) this.#permanent.set(key, entry);
    else if (!table.set(key, entry, share(key, owner, expires))) this.dropped(entry);
    this.#expiring.trim(this.#limits.contexts - this.#permanent.size);
  }

  /** Told of each entry that is deleted, evicted or has expired. */
  protected dropped(_entry: Entry): void {}

  #checkRoom({ pending, expires }: ContextRecord, reserved: number): void {
    if (pending && expires) return;
    checkLimit(this.#limits, 'contexts', this.#permanent.size + reserved + 1, 'contexts that never expire');
  }

  #forget(key: string): void {
    for (const table of [this.#expiring, this.#permanent, this.#pending]) table.delete(key);
  }

  #assertOpen(): void {
    if (this.#closed) throw new CoseC509Error('store-unavailable', 'the store is closed');
  }

  #lookUp(key: string): Entry | undefined {
    this.#assertOpen();
    return this.#expiring.get(key) ?? this.#permanent.get(key) ?? this.#pending.get(key);
  }

  #isTaken(key: string, instance: string): boolean {
    return this.#lookUp(key) !== undefined || (this.#claims.peek(key) ?? instance) !== instance;
  }
}

/** A store in this process, which is the default. After a restart, peers run EDHOC again. */
export function createMemoryStore(options: LimitOptions = {}): ContextStore {
  return new MemoryStore(resolveLimits(options.limits));
}

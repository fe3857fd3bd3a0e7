import { LRUCache } from 'lru-cache';
import { ReplayWindow } from '../oscore/replay.js';
import type { ContextRecord, ContextStore, RecordId, ReplayVerdict } from '../oscore/store.js';
import { CoseC509Error } from '../support/errors.js';
import { checkLimit, type LimitOptions, type Limits, resolveLimits } from '../support/limits.js';

export interface Entry {
  readonly record: ContextRecord;
  sequenceNumber: number;
  /** `undefined` after a crash. */
  window: ReplayWindow | undefined;
}

const hasExpired = (expires: Date | undefined): boolean => expires !== undefined && expires.getTime() <= Date.now();

/** Counts entries. `max` would do the same, but allocates all its slots at once. */
const boundedCache = <Value extends object>(size: number): LRUCache<string, Value> =>
  new LRUCache({ maxSize: Math.max(size, 1), sizeCalculation: () => 1 });

/**
 * The store in memory, and the state of the one in files. It has no timers: an expired record goes when it is asked
 * for, or when another is added.
 */
export class MemoryStore implements ContextStore {
  readonly #limits: Limits;
  readonly #claims: LRUCache<string, { instance: string; expires: Date }>;
  readonly #expiring: LRUCache<string, Entry>;
  /** Never evicted, because no handshake brings these back. */
  readonly #permanent = new Map<string, Entry>();
  #closed = false;

  constructor(limits: Limits) {
    this.#limits = limits;
    this.#claims = boundedCache(limits.contexts + limits.halfOpenHandshakes);
    this.#expiring = boundedCache(limits.contexts);
  }

  async claim({ key, instance }: RecordId, expires: Date): Promise<boolean> {
    if (this.#isTaken(key, instance)) return false;
    this.#claims.set(key, { instance, expires });
    return true;
  }

  async add(record: ContextRecord): Promise<boolean> {
    return this.insert({ record, sequenceNumber: 0, window: new ReplayWindow() });
  }

  async get(key: string): Promise<ContextRecord | undefined> {
    return this.#lookUp(key)?.record;
  }

  async delete(id: RecordId): Promise<void> {
    const entry = this.find(id);
    if (entry) this.remove(entry);
    if (this.#claims.peek(id.key)?.instance === id.instance) this.#claims.delete(id.key);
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

  async close(): Promise<void> {
    this.#closed = true;
    this.#claims.clear();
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

  /** A full store makes room by dropping the least recently used record that would expire anyway. */
  protected insert(entry: Entry): boolean {
    const { key, instance, expires } = entry.record;
    if (this.#isTaken(key, instance)) return false;
    checkLimit(this.#limits, 'contexts', this.#permanent.size + 1, 'contexts that never expire');
    for (;;) {
      const oldest: Entry | undefined = this.#expiring.rvalues().next().value ?? undefined;
      const full = this.#permanent.size + this.#expiring.size >= this.#limits.contexts;
      if (!oldest || !(full || hasExpired(oldest.record.expires))) break;
      this.remove(oldest);
    }
    this.#claims.delete(key);
    (expires ? this.#expiring : this.#permanent).set(key, entry);
    return true;
  }

  protected remove({ record }: Entry): void {
    (record.expires ? this.#expiring : this.#permanent).delete(record.key);
  }

  #lookUp(key: string): Entry | undefined {
    if (this.#closed) throw new CoseC509Error('store-unavailable', 'the store is closed');
    const entry = this.#expiring.get(key) ?? this.#permanent.get(key);
    if (!entry || !hasExpired(entry.record.expires)) return entry;
    this.remove(entry);
    return undefined;
  }

  #isTaken(key: string, instance: string): boolean {
    const claim = this.#claims.peek(key);
    return !!this.#lookUp(key) || (!!claim && claim.instance !== instance && !hasExpired(claim.expires));
  }
}

/** A store in this process, which is the default. After a restart, peers run EDHOC again. */
export function createMemoryStore(options: LimitOptions = {}): ContextStore {
  return new MemoryStore(resolveLimits(options.limits));
}

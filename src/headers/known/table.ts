import type { Limits } from '../../support/limits.js';
import { BoundedTable } from '../../support/table.js';
import { type ChainRecord, KEY_BYTES, sizeOf } from './record.js';

/** Thirty bits of a key, which V8 keeps without an object. */
const slotAt = (keys: Uint8Array, at: number): number =>
  ((keys[at] ?? 0) << 22) | ((keys[at + 1] ?? 0) << 14) | ((keys[at + 2] ?? 0) << 6) | ((keys[at + 3] ?? 0) >> 2);

function slotsOf({ keys }: ChainRecord): Set<number> {
  return new Set(Array.from({ length: keys.length / KEY_BYTES }, (_, index) => slotAt(keys, index * KEY_BYTES)));
}

/** Records by id and by key. It is bounded, fair to their owners, and drops them when they expire. */
export class ChainTable {
  readonly #records: BoundedTable<string, ChainRecord>;
  readonly #index = new Map<number, ChainRecord | ChainRecord[]>();

  constructor(limits: Limits, onDrop?: (record: ChainRecord) => void) {
    this.#records = new BoundedTable({
      maxEntries: limits.knownChains,
      maxBytes: limits.knownChainBytes,
      clock: () => Date.now(),
      onDrop: (record) => {
        this.#unindex(record);
        onDrop?.(record);
      },
    });
  }

  get size(): number {
    return this.#records.size;
  }

  holds(id: string): boolean {
    return this.#records.peek(id) !== undefined;
  }

  /** The records under a hash, and now and then another. */
  find(hash: Uint8Array): ChainRecord[] {
    return this.#at(slotAt(hash, 0)).filter(({ id }) => this.#records.get(id) !== undefined);
  }

  /** False if it has expired, or is itself the one to go. */
  add(record: ChainRecord): boolean {
    const { id, owner, expires } = record;
    if (this.#records.get(id) !== undefined) return true;
    if (!this.#records.set(id, record, { owner, bytes: sizeOf(record), lifetime: expires - Date.now() })) return false;
    for (const slot of slotsOf(record)) this.#put(slot, [...this.#at(slot), record]);
    return true;
  }

  delete(id: string): void {
    const record = this.#records.peek(id);
    if (record !== undefined && this.#records.delete(id)) this.#unindex(record);
  }

  clear(): void {
    this.#records.clear();
    this.#index.clear();
  }

  #unindex(record: ChainRecord): void {
    for (const slot of slotsOf(record))
      this.#put(
        slot,
        this.#at(slot).filter((other) => other !== record),
      );
  }

  #at(slot: number): ChainRecord[] {
    const held = this.#index.get(slot) ?? [];
    return Array.isArray(held) ? held : [held];
  }

  #put(slot: number, records: ChainRecord[]): void {
    const [first] = records;
    if (first === undefined) this.#index.delete(slot);
    else this.#index.set(slot, records.length === 1 ? first : records);
  }
}

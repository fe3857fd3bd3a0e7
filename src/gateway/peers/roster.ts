import type { PeerContext } from './context.js';

/** Ids are hashes, so their first characters spread a fleet over 4,096 shelves, each quick to sort. */
const shelfOf = (id: string): string => id.slice(0, 2);

/** The validated contexts of one process, by device. It holds only what the cache or an observation holds too. */
export class Roster {
  /** Most devices have one context, for which a set would triple the cost. */
  readonly #shelves = new Map<string, Map<string, PeerContext | Set<PeerContext>>>();
  #size = 0;
  /** Called when the first device comes. */
  onOccupied: (() => void) | undefined;

  /** The number of devices. */
  get size(): number {
    return this.#size;
  }

  add(context: PeerContext): void {
    const { device } = context;
    const shelf = this.#shelves.get(shelfOf(device)) ?? new Map<string, PeerContext | Set<PeerContext>>();
    this.#shelves.set(shelfOf(device), shelf);
    const held = shelf.get(device);
    if (held === undefined && this.#size++ === 0) this.onOccupied?.();
    if (held instanceof Set) held.add(context);
    else shelf.set(device, held === undefined || held === context ? context : new Set([held, context]));
  }

  remove(context: PeerContext): void {
    const { device } = context;
    const shelf = this.#shelves.get(shelfOf(device));
    const held = shelf?.get(device);
    const wasLast = held instanceof Set ? held.delete(context) && held.size === 0 : held === context;
    if (wasLast && shelf?.delete(device)) this.#size--;
  }

  /** In the order in which they came. */
  contextsOf(id: string): PeerContext[] {
    const held = this.#shelves.get(shelfOf(id))?.get(id) ?? new Set();
    return held instanceof Set ? [...held] : [held];
  }

  /** In ascending order. A device that stays while they are read is given exactly once. */
  *ids(after = ''): Generator<string> {
    for (const name of [...this.#shelves.keys()].filter((name) => name >= shelfOf(after)).sort()) {
      yield* [...(this.#shelves.get(name)?.keys() ?? [])].filter((id) => id > after).sort();
    }
  }

  *contexts(): Generator<PeerContext> {
    for (const shelf of this.#shelves.values()) {
      for (const held of shelf.values()) yield* held instanceof Set ? held : [held];
    }
  }

  clear(): void {
    this.#shelves.clear();
    this.#size = 0;
  }
}

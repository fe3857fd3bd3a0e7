export interface HeapItem {
  /** The item's index in its heap, or -1. The heap keeps it, so that any item can be moved or removed. */
  position: number;
}

/** A binary heap whose top is the item that `precedes` all others. */
export class Heap<Item extends HeapItem> {
  readonly #items: Item[] = [];
  readonly #precedes: (a: Item, b: Item) => boolean;

  constructor(precedes: (a: Item, b: Item) => boolean) {
    this.#precedes = precedes;
  }

  get top(): Item | undefined {
    return this.#items[0];
  }

  /** Adds `item`, or moves it to where it belongs after a change. */
  place(item: Item): void {
    if (item.position < 0) item.position = this.#items.push(item) - 1;
    for (;;) {
      const parent = item.position > 0 ? this.#items[(item.position - 1) >> 1] : undefined;
      const other = parent !== undefined && this.#precedes(item, parent) ? parent : this.#childBefore(item);
      if (other === undefined) return;
      const { position } = item;
      item.position = other.position;
      other.position = position;
      this.#items[item.position] = item;
      this.#items[other.position] = other;
    }
  }

  remove(item: Item): void {
    const { position } = item;
    if (position < 0) return;
    item.position = -1;
    const last = this.#items.pop();
    if (last === undefined || last === item) return;
    last.position = position;
    this.#items[position] = last;
    this.place(last);
  }

  clear(): void {
    this.#items.length = 0;
  }

  #childBefore(item: Item): Item | undefined {
    const left = this.#items[2 * item.position + 1];
    const right = this.#items[2 * item.position + 2];
    const first = left !== undefined && right !== undefined && this.#precedes(right, left) ? right : left;
    return first !== undefined && this.#precedes(first, item) ? first : undefined;
  }
}

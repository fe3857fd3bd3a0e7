/**
 * Items that are numbered from 0 in the order of adding, found by a 32-bit hash. The caller confirms each hit. An item
 * takes about twelve bytes and no object, so the garbage collector is not slowed by a million of them.
 */
export class HashIndex {
  #hashes: Int32Array;
  /** One more than the item before it in its bucket, or 0. */
  #chains: Uint32Array;
  /** One more than the last item in each, or 0. */
  #buckets: Uint32Array;
  #size = 0;

  /** It grows beyond `capacity`, but that takes a pass over all items. */
  constructor(capacity = 1) {
    const length = 2 ** Math.ceil(Math.log2(Math.max(capacity, 1)));
    this.#hashes = new Int32Array(length);
    this.#chains = new Uint32Array(length);
    this.#buckets = new Uint32Array(length);
  }

  get size(): number {
    return this.#size;
  }

  add(hash: number): void {
    if (this.#size === this.#hashes.length) {
      const larger = new HashIndex(2 * this.#size);
      for (const earlier of this.#hashes) larger.add(earlier);
      [this.#hashes, this.#chains, this.#buckets] = [larger.#hashes, larger.#chains, larger.#buckets];
    }
    const bucket = hash & (this.#buckets.length - 1);
    this.#hashes[this.#size] = hash;
    this.#chains[this.#size] = this.#buckets[bucket] ?? 0;
    this.#buckets[bucket] = ++this.#size;
  }

  /** The items with this hash, in the order of adding. */
  find(hash: number): number[] {
    const items: number[] = [];
    for (let next = this.#buckets[hash & (this.#buckets.length - 1)]; next; next = this.#chains[next - 1]) {
      if (this.#hashes[next - 1] === hash) items.push(next - 1);
    }
    return items.reverse();
  }
}

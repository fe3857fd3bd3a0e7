import type { EvictedRecord } from '../oscore/store.js';
import { notify } from '../support/callbacks.js';

/** Those who want to hear of the records that a full store pushes out. */
export class EvictionListeners {
  readonly #listeners = new Set<(record: EvictedRecord) => void>();

  add(listener: (record: EvictedRecord) => void): () => void {
    if (typeof listener !== 'function') throw new TypeError('listener must be a function');
    const own = (record: EvictedRecord): void => listener(record);
    this.#listeners.add(own);
    return () => void this.#listeners.delete(own);
  }

  tell({ key, instance, owner }: EvictedRecord): void {
    for (const listener of this.#listeners) notify(listener, { key, instance, owner });
  }
}

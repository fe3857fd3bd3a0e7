import { type LimitOptions, resolveLimits } from '../support/limits.js';
import { BoundedTable } from '../support/table.js';
import type { ImportedKey } from './primitives.js';

/** The keys kept after a single use. It is also the least bound on the others, so that anchors stay imported. */
export const FEW_KEYS = 128;

type Table = BoundedTable<ImportSlot, undefined>;

/**
 * Holds the platform's form of a public key for a while. That takes about 5 kB, far more than the certificate that it
 * came from, so the process bounds how many there are, whoever holds the certificates. Keys that were used once, as a
 * stranger's is, have a table of their own and push out no regular signer.
 */
export class ImportSlot {
  static #usedOnce: Table | undefined;
  /** By `limits.cachedCertificates`, so that a call with a low limit does not empty the table of one with a high limit. */
  static readonly #usedAgain = new Map<number, Table>();

  #key: ImportedKey | undefined;
  #table: Table | undefined;
  #wasUsed = false;

  get isFilled(): boolean {
    return this.#key !== undefined;
  }

  fill(key: ImportedKey): ImportedKey {
    this.#key = key;
    ImportSlot.#usedOnce ??= ImportSlot.#createTable(FEW_KEYS);
    this.#moveTo(ImportSlot.#usedOnce);
    return key;
  }

  /** The key, for one use. `create` imports it if it is not here. */
  use(create: () => ImportedKey, options: LimitOptions): ImportedKey {
    const key = this.#key ?? this.fill(create());
    if (this.#table !== ImportSlot.#usedOnce) this.#table?.get(this);
    else if (this.#wasUsed) this.#moveTo(ImportSlot.#tableFor(resolveLimits(options.limits).cachedCertificates));
    this.#wasUsed = true;
    return key;
  }

  #moveTo(table: Table): void {
    this.#table?.delete(this);
    this.#table = table;
    table.set(this, undefined);
  }

  static #tableFor(bound: number): Table {
    const table = ImportSlot.#usedAgain.get(bound) ?? ImportSlot.#createTable(Math.max(bound, FEW_KEYS));
    ImportSlot.#usedAgain.set(bound, table);
    return table;
  }

  static #createTable(maxEntries: number): Table {
    const onDrop = (_: undefined, slot: ImportSlot): void => {
      slot.#key = undefined;
      slot.#table = undefined;
    };
    return new BoundedTable({ maxEntries, onDrop });
  }
}

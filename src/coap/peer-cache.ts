import { BoundedTable } from '../support/table.js';
import type { Owner } from './exchange.js';
import type { ShedResource } from './meter.js';
import type { Settings } from './settings.js';

/** What the table, the key's header and a small value cost for one entry. */
const ENTRY_BYTES = 380;
/** What the table spends on knowing an owner, with one member. */
const OWNER_BYTES = 750;

/** Small things kept about peers for EXCHANGE_LIFETIME, and charged for the memory that they really take. */
export class PeerCache<Value> extends BoundedTable<string, Value> {
  readonly #onLoss: () => void;

  /** `part` is its share of `limits.duplicateCacheBytes`. */
  constructor({ limits, meter }: Settings, resource: ShedResource, part: number) {
    const onLoss = (): void => meter.shed(resource, 'evicted');
    super({
      maxBytes: limits.duplicateCacheBytes * part,
      lifetime: limits.exchangeLifetime,
      sweeps: true,
      onDrop: (_value, _key, reason) => reason === 'evicted' && onLoss(),
    });
    this.#onLoss = onLoss;
  }

  /** `bytes` is what `value` holds beyond a few fields. */
  keep(key: string, value: Value, who: Owner, bytes = 0, lifetime?: number): void {
    this.delete(key);
    const { owner, member, stranger } = who;
    const weight = ENTRY_BYTES + key.length + bytes + (this.heldBy(who) === 0 ? OWNER_BYTES : 0);
    if (!this.set(key, value, { owner, member, stranger, bytes: weight, lifetime })) this.#onLoss();
  }
}

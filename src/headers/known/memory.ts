import { assertObject } from '../../support/arguments.js';
import { CoseC509Error } from '../../support/errors.js';
import { type LimitOptions, resolveLimits } from '../../support/limits.js';
import { type Encoded, immediate, type KnownStore } from './known.js';
import { Query, recordOf } from './record.js';
import { ChainTable } from './table.js';

export const closedError = (): CoseC509Error => new CoseC509Error('store-unavailable', 'the known chains are closed');

/** A value for the `known` option that lives in this process. Make one and keep it. */
export function createKnownCertificates(options: LimitOptions = {}): KnownStore {
  assertObject(options, 'options');
  const limits = resolveLimits(options.limits);
  const table = new ChainTable(limits);
  let isClosed = false;
  const chainsUnder = (hash: Uint8Array): (readonly Encoded[])[] => table.find(hash).map(({ chain }) => chain);
  const store: KnownStore = {
    async find(reference) {
      const query = new Query(reference);
      if (isClosed) throw closedError();
      return query.select(chainsUnder(query.key), limits);
    },
    async remember(chain, call) {
      const record = recordOf(chain, call, limits);
      if (isClosed) throw closedError();
      table.add(record);
    },
    async close() {
      isClosed = true;
      immediate.delete(find);
      table.clear();
    },
  };
  const { find } = store;
  immediate.set(find, chainsUnder);
  return store;
}

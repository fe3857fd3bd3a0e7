import { describe, expect, it } from 'vitest';
import { createMemoryStore } from '../../src/entries/stores.js';
import { record, storeContract } from '../helpers/store-contract.js';

describe('the memory store', () => {
  storeContract(createMemoryStore);

  it('evicts the record that was used least recently', async () => {
    const store = createMemoryStore({ limits: { contexts: 2 } });
    await store.add(record('a'));
    await store.add(record('b'));
    await store.accept(record('a'), 0, false);
    await store.add(record('c'));
    expect([(await store.get('a'))?.key, await store.get('b')]).toEqual(['a', undefined]);
  });
});

import { describe, expect, it, vi } from 'vitest';
import { createMemoryStore } from '../../src/entries/stores.js';
import { fakeClock, record, storeContract } from '../helpers/store-contract.js';

describe('the memory store', () => {
  storeContract(createMemoryStore, fakeClock());

  it('adds a record though a listener fails, and does not take expiry for eviction', async () => {
    const warning = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const store = createMemoryStore({ limits: { contexts: 1 } });
    store.onEvicted(({ key }) => Promise.reject(new Error(key)));
    await store.add(record('expires'));
    vi.setSystemTime(Date.now() + 3_600_000);
    expect([await store.add(record('a')), await store.add(record('b'))]).toEqual([true, true]);
    expect(warning.mock.calls).toEqual([[new Error('a')]]);
    warning.mockRestore();
  });

  it('evicts the record that was used least recently', async () => {
    const store = createMemoryStore({ limits: { contexts: 2 } });
    await store.add(record('a'));
    await store.add(record('b'));
    await store.accept(record('a'), 0, false);
    await store.add(record('c'));
    expect([(await store.get('a'))?.key, await store.get('b')]).toEqual(['a', undefined]);
  });
});

import fc from 'fast-check';
import { afterEach, expect, test, vi } from 'vitest';
import { BoundedTable } from '../../src/support/table.js';

afterEach(() => vi.useRealTimers());

/** The rules as plainly as they can be put: a list from least to most recently used, searched in full each time. */
function createModel({ maxEntries = Infinity, maxBytes = Infinity }, clock, drops) {
  let list = [];
  const total = (entries) => entries.reduce((sum, { bytes }) => sum + bytes, 0);
  const held = ({ owner, stranger }) => list.filter((entry) => entry.owner === owner && entry.stranger === stranger);
  const share = (entry) => Math.max(held(entry).length / maxEntries, total(held(entry)) / maxBytes || 0);
  const remove = (key) => {
    list = list.filter((entry) => entry.key !== key);
  };
  const expire = () => {
    for (const { key } of list.filter(({ expires }) => expires <= clock())) {
      remove(key);
      drops.push(`${key} expired`);
    }
  };
  const peek = (key) => {
    expire();
    return list.find((entry) => entry.key === key);
  };
  return {
    delete: (key) => void remove(key),
    peek: (key) => peek(key)?.value,
    get(key) {
      const entry = peek(key);
      remove(key);
      if (entry) list.push(entry);
      return entry?.value;
    },
    set(key, value, options) {
      expire();
      remove(key);
      if (options.bytes > maxBytes || options.lifetime === 0) return false;
      list.push({ key, value, ...options, expires: clock() + (options.lifetime ?? Infinity) });
      while (list.length > maxEntries || total(list) > maxBytes) {
        const [loser] = list.toSorted((a, b) => b.stranger - a.stranger || share(b) - share(a) || 0);
        remove(loser.key);
        if (loser.key !== key) drops.push(`${loser.key} evicted`);
      }
      return list.some((entry) => entry.key === key);
    },
    totals(owner) {
      expire();
      return [list.length, total(list), held(owner).length];
    },
  };
}

test('a table does what its model does', () => {
  const optional = (max) => fc.option(fc.nat(max), { nil: undefined, freq: 3 });
  const step = fc.record({
    action: fc.constantFrom('set', 'set', 'set', 'get', 'get', 'peek', 'delete'),
    key: fc.nat(15),
    wait: fc.nat(3),
    options: fc.record({
      owner: fc.constantFrom(...'abcdef'),
      stranger: fc.boolean(),
      bytes: fc.nat(9),
      lifetime: optional(60),
    }),
  });
  const bounds = fc.record({ maxEntries: optional(10), maxBytes: optional(40) });
  fc.assert(
    fc.property(bounds, fc.array(step, { minLength: 40, maxLength: 80 }), (bounds, steps) => {
      let now = 0;
      const [drops, expectedDrops, results, expected] = [[], [], [], []];
      const table = new BoundedTable({
        ...bounds,
        clock: () => now,
        onDrop: (_, key, why) => drops.push(`${key} ${why}`),
      });
      const model = createModel(bounds, () => now, expectedDrops);
      for (const [value, { action, key, wait, options }] of steps.entries()) {
        now += wait;
        const result = table[action](key, value, options);
        results.push(
          action === 'delete' ? undefined : result,
          [table.size, table.bytes, table.heldBy(options)],
          drops.splice(0).sort(),
        );
        expected.push(model[action](key, value, options), model.totals(options), expectedDrops.splice(0).sort());
      }
      expect(results).toEqual(expected);
    }),
    { seed: 1, numRuns: 300 },
  );
});

test('one owner in a loop costs the others nothing, and strangers cost peers nothing', () => {
  const table = new BoundedTable({ maxEntries: 10 });
  for (let i = 0; i < 8; i++) table.set(`device ${i}`, i, { owner: `device ${i}` });
  for (let i = 0; i < 100; i++) table.set(`loop ${i}`, i, { owner: 'loop' });
  expect(table.set('stranger', 0, { owner: 'address', stranger: true })).toBe(false);
  expect([...table.values()]).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 98, 99]);
});

test('a table that sweeps drops entries while it is unused, and then keeps no timer', () => {
  vi.useFakeTimers();
  const onDrop = vi.fn();
  const table = new BoundedTable({ lifetime: 5000, sweeps: true, onDrop });
  table.set('late', 1);
  table.set('early', 2, { lifetime: 1000 });
  vi.advanceTimersByTime(1000);
  expect(onDrop.mock.calls).toEqual([[2, 'early', 'expired']]);
  vi.advanceTimersByTime(4000);
  expect(onDrop).toHaveBeenLastCalledWith(1, 'late', 'expired');
  expect(vi.getTimerCount()).toBe(0);
  table.set('cleared', 3);
  table.clear();
  expect([vi.getTimerCount(), table.size]).toEqual([0, 0]);
});

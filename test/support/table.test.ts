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

test('owners and their members lose by what they hold, and `admit` takes only from one who holds more', () => {
  const who = fc.record({
    owner: fc.constantFrom(...'abc'),
    member: fc.constantFrom(...'xyz'),
    stranger: fc.boolean(),
  });
  const step = fc.record({ action: fc.constantFrom('set', 'admit', 'admit', 'get', 'delete'), key: fc.nat(25), who });
  fc.assert(
    fc.property(fc.array(step, { minLength: 60, maxLength: 90 }), (steps) => {
      const held = new Map();
      const count = (like, ...fields) =>
        [...held.values()].filter((each) => fields.every((field) => each[field] === like[field])).length;
      const [ofOwner, ofMember] = [
        (each) => count(each, 'stranger', 'owner'),
        (each) => count(each, 'stranger', 'owner', 'member'),
      ];
      let lost;
      const table = new BoundedTable({ maxEntries: 8, onDrop: (_, key) => (lost = key) });
      for (const { action, key, who } of steps) {
        lost = undefined;
        const result = table[action](key, who, who);
        if (action === 'get') continue;
        held.delete(key);
        if (action === 'delete') continue;
        if (action === 'set') held.set(key, who);
        const all = [...held.values()];
        const kin = (like) => all.filter((each) => each.stranger === like.stranger && each.owner === like.owner);
        const yieldsAsOwner = (each) =>
          each.stranger === who.stranger ? ofOwner(each) > ofOwner(who) + 1 : each.stranger;
        const yieldsAsMember = (each) => kin(who).includes(each) && ofMember(each) > ofMember(who) + 1;
        if (action === 'admit') {
          expect(result).toBe(held.size < 8 || all.some((each) => yieldsAsOwner(each) || yieldsAsMember(each)));
        }
        const loser = held.get(action === 'set' && !result ? key : lost);
        expect(loser !== undefined).toBe(action === 'set' ? held.size > 8 : result && held.size === 8);
        if (loser !== undefined) {
          expect(ofMember(loser)).toBe(Math.max(...kin(loser).map(ofMember)));
          if (action === 'admit' && !all.some(yieldsAsOwner)) {
            expect(yieldsAsMember(loser)).toBe(true);
          } else {
            const strangers = all.filter(({ stranger }) => stranger);
            const rank = strangers.length > 0 ? strangers : all;
            expect([loser.stranger, ofOwner(loser)]).toEqual([rank[0].stranger, Math.max(...rank.map(ofOwner))]);
          }
        }
        held.delete(lost);
        if (result) held.set(key, who);
        else held.delete(key);
        expect([table.size, table.heldBy(who)]).toEqual([held.size, ofMember(who)]);
      }
    }),
    { seed: 1, numRuns: 100 },
  );
});

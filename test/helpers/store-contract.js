import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { hex } from './bytes.js';
import { failure } from './errors.js';
import { get, parameterPair } from './oscore.js';
import { overwrite } from './ownership.js';

export const inMinutes = (minutes) => new Date(Date.now() + minutes * 60_000);
export const record = (key, instance = 'one', expires = inMinutes(60)) => ({
  key,
  instance,
  value: hex('00ff80c0'),
  expires,
});

/** Record number `n` of an owner. Later ones expire later, so every store loses them in the same order. */
export const owned = (owner, n) => ({ ...record(`${owner} ${n}`, 'one', inMinutes(60 + n)), owner });

/** The tests that every store must pass. `open(options)` gives an empty one, and `pass(ms)` lets time go by. */
export function storeContract(open, pass = sleep) {
  it('gives back what was added, and nothing for another key', async () => {
    const store = await open();
    const records = [record('a'), owned('=é\n', 1), owned('', 2), { ...record('../b\n*'), expires: undefined }];
    for (const each of records) expect(await store.add(each)).toBe(true);
    for (const each of records) expect(await store.get(each.key)).toEqual(each);
    expect(await store.get('c')).toBeUndefined();
  });

  it("finds an owner's records, and keeps the place of the newest message", async () => {
    const store = await open();
    const [a, b] = [owned('x', 1), owned('x', 2)];
    for (const each of [a, b, owned('y', 1), record('z')]) await store.add(each);
    await store.claim({ key: 'claimed', instance: 'one' }, inMinutes(1), 'x');
    const outcomes = [];
    for (const [number, name] of [
      [-1, 'A'],
      [2 ** 39, 'B'],
      [5, 'C'],
    ])
      outcomes.push(await store.setPlace(a, number, name));
    outcomes.push(await store.setPlace({ ...b, instance: 'other' }, 0, 'A'));
    expect(outcomes).toEqual([true, true, false, false]);
    expect((await store.recordsOf('x')).sort((one, other) => one.key.localeCompare(other.key))).toEqual([
      { key: a.key, instance: 'one', place: { name: 'B', since: expect.closeTo(Date.now(), -5) } },
      { key: b.key, instance: 'one' },
    ]);
    await store.delete(a);
    expect([(await store.recordsOf('x')).length, await store.recordsOf('nobody')]).toEqual([1, []]);
  });

  it('never resets a record by adding it again', async () => {
    const store = await open();
    await store.add(record('a'));
    await store.nextSequenceNumber(record('a'));
    expect([await store.add(record('a')), await store.add(record('a', 'two'))]).toEqual([false, false]);
    expect(await store.claim(record('a'), inMinutes(1))).toBe(false);
    expect(await store.nextSequenceNumber(record('a'))).toBe(1);
  });

  it('replaces only the record that it is told of, and never resets one', async () => {
    const store = await open({ limits: { contexts: 1 } });
    const lasting = (instance) => ({ ...record('a', instance), expires: undefined });
    expect(await store.replace(lasting('one'), 'none')).toBe(false);
    expect(await store.replace(lasting('one'), undefined)).toBe(true);
    await store.nextSequenceNumber(record('a'));
    for (const previous of [undefined, 'other']) expect(await store.replace(lasting('two'), previous)).toBe(false);
    expect(await store.replace(lasting('one'), 'one')).toBe(false);
    expect(await store.nextSequenceNumber(record('a'))).toBe(1);
    const won = await Promise.all(['two', 'three'].map((instance) => store.replace(lasting(instance), 'one')));
    expect(won.filter(Boolean)).toHaveLength(1);
    expect([await store.nextSequenceNumber(record('a')), await store.accept(record('a'), 5, false)]).toEqual([
      undefined,
      'missing',
    ]);
    await store.delete(record('a'));
    expect(await store.nextSequenceNumber(record('a', won[0] ? 'two' : 'three'))).toBe(0);
  });

  it('gives pending records room of their own, which it shares fairly', async () => {
    const store = await open({ limits: { contexts: 1, halfOpenHandshakes: 2 } });
    const evicted = [];
    store.onEvicted((lost) => evicted.push(lost));
    await store.add({ ...record('context'), expires: undefined });
    const pending = [owned('quiet', 0), ...[1, 2, 3, 4, 5, 6].map((n) => owned('loud', n))];
    for (const each of pending) expect(await store.add({ ...each, pending: true })).toBe(true);
    const kept = await Promise.all([record('context'), ...pending].map(({ key }) => store.get(key)));
    expect(kept.flatMap((each) => each?.key ?? [])).toEqual(['context', 'quiet 0', 'loud 4', 'loud 5', 'loud 6']);
    expect(evicted).toEqual([]);
  });

  it('gives a key to one of many who claim it at once', async () => {
    const store = await open();
    const ids = Array.from({ length: 20 }, (_, i) => record('a', `instance ${i}`));
    const won = await Promise.all(ids.map((id) => store.claim(id, inMinutes(1))));
    expect(won.filter(Boolean)).toHaveLength(1);
    const winner = ids[won.indexOf(true)];
    expect(await store.get('a')).toBeUndefined();
    expect(await store.accept(winner, 0, false)).toBe('missing');
    expect(await store.nextSequenceNumber(winner)).toBeUndefined();
    expect([await store.add(record('a', 'other')), await store.add(winner)]).toEqual([false, true]);
  });

  it('frees a claim that is deleted or has expired, and keeps the record that followed a claim', async () => {
    const store = await open();
    await store.claim(record('a'), inMinutes(1));
    await store.delete(record('a', 'other'));
    expect(await store.claim(record('a', 'two'), inMinutes(1))).toBe(false);
    await store.delete(record('a'));
    const soon = new Date(Date.now() + 50);
    expect(await store.claim(record('a', 'two'), soon)).toBe(true);
    await store.claim(record('b'), soon);
    await store.add({ ...record('b'), expires: undefined });
    await pass(150);
    expect(await store.claim(record('a', 'three'), inMinutes(1))).toBe(true);
    expect((await store.get('b')).instance).toBe('one');
  });

  it('hands out each sequence number once', async () => {
    const store = await open();
    await store.add(record('a'));
    const numbers = await Promise.all(Array.from({ length: 700 }, () => store.nextSequenceNumber(record('a'))));
    expect(numbers.toSorted((a, b) => a - b)).toEqual([...numbers.keys()]);
  });

  it('keeps a replay window of 32', async () => {
    const store = await open();
    await store.add(record('a'));
    const top = 2 ** 40 - 1;
    const steps = [
      ...[0, -0, 3, 5, 4, 10, 7, -10],
      ...[41, -10, 11, -9], // 10 is at the far edge, and 9 beyond it.
      ...[73, 42, -41, -42], // A jump of exactly the width.
      ...[top, top - 31, -(top - 32), -top, top - 1],
    ];
    for (const step of steps) {
      const refused = step < 0 || Object.is(step, -0);
      expect([step, await store.accept(record('a'), Math.abs(step), false)]).toEqual([
        step,
        refused ? 'replay' : 'accepted',
      ]);
    }
    expect(await store.accept(record('a'), top, true)).toBe('replay');
  });

  it('accepts one of many copies that arrive at once', async () => {
    const store = await open();
    await store.add(record('a'));
    const verdicts = await Promise.all(Array.from({ length: 20 }, () => store.accept(record('a'), 7, false)));
    expect(verdicts.filter((verdict) => verdict === 'accepted')).toHaveLength(1);
  });

  it('does not take an old instance for the record that now has its key', async () => {
    const store = await open();
    const [old, current] = [record('a'), record('a', 'two')];
    await store.add(old);
    await store.delete(old);
    await store.add(current);
    expect(await store.accept(old, 0, false)).toBe('missing');
    expect(await store.nextSequenceNumber(old)).toBeUndefined();
    await store.delete(old);
    expect(await store.get('a')).toEqual(current);
  });

  it('forgets a record when it expires', async () => {
    const store = await open();
    await store.add(record('a', 'one', new Date(Date.now() + 50)));
    await pass(150);
    expect(await store.accept(record('a'), 0, false)).toBe('missing');
    expect(await store.get('a')).toBeUndefined();
    expect(await store.add(record('a', 'two'))).toBe(true);
  });

  it('stays within limits.contexts, and evicts no record that never expires', async () => {
    const store = await open({ limits: { contexts: 3 } });
    const permanent = (key) => ({ ...record(key), expires: undefined });
    const present = async (keys) => (await Promise.all([...keys].map((key) => store.get(key)))).map((r) => r?.key);
    await store.add(permanent('p'));
    for (const [i, key] of [...'abcd'].entries()) await store.add(record(key, 'one', inMinutes(10 + i)));
    for (const key of 'vwxyz') await store.claim(record(key), inMinutes(1));
    expect(await present('pabcd')).toEqual(['p', undefined, undefined, 'c', 'd']);
    await store.add(permanent('q'));
    await store.add(permanent('r'));
    await expect(store.add(record('e'))).rejects.toThrow(failure('limit-exceeded'));
    expect(await present('pqr')).toEqual(['p', 'q', 'r']);
  });

  it('lets an owner who keeps adding push out only its own, and tells of each', async () => {
    const store = await open({ limits: { contexts: 6 } });
    const evicted = [];
    const stop = store.onEvicted((lost) => evicted.push(lost));
    const others = [owned('a', 0), owned('b', 1), record('ownerless 1'), record('ownerless 2')];
    for (const each of others) await store.add(each);
    for (let n = 2; n < 12; n++) await store.add(owned('loop', n));
    expect(evicted).toEqual(
      [2, 3, 4, 5, 6, 7, 8, 9].map((n) => ({ key: `loop ${n}`, instance: 'one', owner: 'loop' })),
    );
    stop();
    // A newcomer is paid for by the largest owner, who from then on replaces its one record.
    for (const each of [owned('c', 12), owned('loop', 0)]) await store.add(each);
    for (const each of [...others, owned('c', 12)]) expect((await store.get(each.key))?.key).toBe(each.key);
    expect([await store.get('loop 10'), await store.get('loop 11')]).toEqual([undefined, undefined]);
    expect([(await store.get('loop 0')).owner, evicted.length]).toEqual(['loop', 8]);
  });

  it('always evicts from an owner who holds most, whatever is added and deleted', async () => {
    const step = fc.tuple(fc.constantFrom('add', 'add', 'add', 'provision', 'delete'), fc.constantFrom(...'aaabcd'));
    const property = fc.asyncProperty(fc.array(step, { minLength: 12, maxLength: 20 }), async (steps) => {
      const store = await open({ limits: { contexts: 5 } });
      const held = new Map();
      const count = (owner) => [...held.values()].filter((each) => each.expires && each.owner === owner).length;
      const evicted = [];
      store.onEvicted(({ key }) => evicted.push(key));
      for (const [n, [action, owner]] of steps.entries()) {
        const own = [...held.values()].find((each) => each.owner === owner);
        if (action === 'delete' && own && held.delete(own.key)) await store.delete(own);
        if (action === 'delete' || [...held.values()].filter((each) => !each.expires).length === 5) continue;
        const added = { ...owned(owner, n), ...(action === 'provision' ? { expires: undefined } : {}) };
        held.set(added.key, added);
        expect(await store.add(added)).toBe(true);
        expect(evicted).toHaveLength(held.size > 5 ? 1 : 0);
        for (const lost of evicted.splice(0).map((key) => held.get(key))) {
          expect([lost === added, lost.expires === undefined]).toEqual([false, false]);
          expect(count(lost.owner)).toBe(Math.max(...[...'abcd'].map(count)));
          held.delete(lost.key);
        }
      }
      for (const each of held.values()) expect(await store.get(each.key)).toEqual(each);
    });
    await fc.assert(property, { seed: 11, numRuns: 8 });
  });

  it('bounds claims, at the cost of whoever has most, and never of a record', async () => {
    const store = await open({ limits: { contexts: 1, halfOpenHandshakes: 3 } });
    await store.add(record('kept'));
    await store.claim(record('honest'), inMinutes(1), 'one address');
    for (let n = 0; n < 10; n++) await store.claim(record(`flood ${n}`), inMinutes(2 + n), 'another');
    const isFree = (key) => store.claim(record(key, 'other'), inMinutes(1));
    const keys = ['kept', 'honest', 'flood 9', 'flood 8', 'flood 7', 'flood 6'];
    const free = [];
    for (const key of keys) free.push(await isFree(key));
    expect(free).toEqual([false, false, false, false, false, true]);
  });

  it('keeps what each call was given, and shares nothing that it gives', async () => {
    const store = await open();
    const disturbed = (method, ...inputs) => {
      const pending = store[method](...inputs);
      overwrite(inputs);
      return pending;
    };
    const expires = inMinutes(5);
    const given = () => ({ ...owned('a', 1), expires: new Date(expires) });
    expect(await disturbed('claim', given(), inMinutes(1), 'address')).toBe(true);
    expect(await store.claim({ ...given(), instance: 'other' }, inMinutes(1))).toBe(false);
    expect(await disturbed('add', given())).toBe(true);
    overwrite(await store.get('a 1'), { detaches: true });
    expect(await store.get('a 1')).toEqual(given());
    expect(await disturbed('nextSequenceNumber', given())).toBe(0);
    expect(await disturbed('accept', given(), 0, false)).toBe('accepted');
    await disturbed('delete', given());
    expect(await store.get('a 1')).toBeUndefined();
  });

  it('fails closed after close', async () => {
    const store = await open();
    await store.add(record('a'));
    await store.close();
    await store.close();
    for (const call of [
      () => store.claim(record('b'), inMinutes(1)),
      () => store.add(record('b')),
      () => store.get('a'),
      () => store.delete(record('a')),
      () => store.nextSequenceNumber(record('a')),
      () => store.accept(record('a'), 0, false),
    ]) {
      await expect(call()).rejects.toThrow(failure('store-unavailable'));
    }
  });
}

/** For `storeContract`: stops the clock of a store in this process for each test, and moves it on request. */
export function fakeClock() {
  beforeEach(() => void vi.useFakeTimers({ toFake: ['Date'] }));
  afterEach(() => void vi.useRealTimers());
  return (milliseconds) => vi.setSystemTime(Date.now() + milliseconds);
}

/** Checks a store that was given the data of `test/stores/version-1.json`. */
export async function expectVersion1(store, { loadContext, createContext }) {
  const request = (senderSequenceNumber) =>
    createContext({ ...parameterPair().client, state: { senderSequenceNumber } }).protectRequest(get()).message;
  for (const key of ['provisioned', 'expiring']) {
    const context = await loadContext(store, key);
    await expect(context.unprotectRequest(request(5))).rejects.toThrow(failure('oscore-replay', /seen before/));
    expect((await context.unprotectRequest(request(4))).message).toEqual(get());
    expect(await store.nextSequenceNumber(await store.get(key))).toBeGreaterThanOrEqual(3);
  }
  expect((await store.get('expiring')).expires).toEqual(new Date('2100-01-01'));
}

import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { hex } from './bytes.js';
import { failure } from './errors.js';

export const inMinutes = (minutes) => new Date(Date.now() + minutes * 60_000);
export const record = (key, instance = 'one', expires = inMinutes(60)) => ({
  key,
  instance,
  value: hex('00ff80c0'),
  expires,
});

/** The tests that every store must pass. `open(options)` gives an empty one. */
export function storeContract(open) {
  it('gives back what was added, and nothing for another key', async () => {
    const store = await open();
    const records = [record('a'), { ...record('../b\n*'), expires: undefined }];
    for (const each of records) expect(await store.add(each)).toBe(true);
    for (const each of records) expect(await store.get(each.key)).toEqual(each);
    expect(await store.get('c')).toBeUndefined();
  });

  it('never resets a record by adding it again', async () => {
    const store = await open();
    await store.add(record('a'));
    await store.nextSequenceNumber(record('a'));
    expect([await store.add(record('a')), await store.add(record('a', 'two'))]).toEqual([false, false]);
    expect(await store.claim(record('a'), inMinutes(1))).toBe(false);
    expect(await store.nextSequenceNumber(record('a'))).toBe(1);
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
    await sleep(150);
    expect(await store.claim(record('a', 'three'), inMinutes(1))).toBe(true);
    expect(await store.get('b')).toBeDefined();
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
    await sleep(150);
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

import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from '@redis/client';
import { createMemoryStore, createRedisStore } from 'cose-c509/stores';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { failure } from '../../test/helpers/errors.js';
import { record, storeContract } from '../../test/helpers/store-contract.js';
import { startRedis } from '../support/redis.js';

const cleanUp = [];
let prefixes = 0;
const newPrefix = () => `test${prefixes++}:`;

async function connect(url) {
  const client = createClient({ url, socket: { reconnectStrategy: 20 } }).on('error', () => {});
  cleanUp.push(() => client.destroy());
  return client.connect();
}

async function start(settings) {
  const directory = mkdtempSync(join(tmpdir(), 'redis-'));
  let server = await startRedis(directory, { settings });
  cleanUp.push(() => server.kill().then(() => rmSync(directory, { recursive: true })));
  const client = await connect(server.url);
  const restart = async () => {
    server = await startRedis(directory, { port: server.port, settings });
    await vi.waitFor(() => client.ping(), { timeout: 30_000 });
  };
  return { client, url: server.url, kill: () => server.kill(), restart };
}

afterAll(async () => {
  for (const step of cleanUp.reverse()) await step();
});

describe('the Redis store', () => {
  let redis: Awaited<ReturnType<typeof start>>;
  const open = (options) => createRedisStore(redis.client, { prefix: newPrefix(), timeout: 30_000, ...options });
  beforeAll(async () => {
    redis = await start();
  });

  storeContract(open);

  it('has the same replay window as the memory store', async () => {
    const sequences = fc.array(fc.nat(140), { maxLength: 60, size: 'max' });
    const property = fc.asyncProperty(sequences, fc.constantFrom(0, 2 ** 32 - 70, 2 ** 39), async (sequence, base) => {
      const run = async (store) => {
        await store.add(record('a'));
        const verdicts = [];
        for (const number of sequence) verdicts.push(await store.accept(record('a'), base + number, false));
        return verdicts;
      };
      expect(await run(open())).toEqual(await run(createMemoryStore()));
    });
    await fc.assert(property, { seed: 6347, numRuns: 50 });
  });

  it('is atomic across connections', async () => {
    const prefix = newPrefix();
    const stores = [open({ prefix }), createRedisStore(await connect(redis.url), { prefix, timeout: 30_000 })];
    await stores[0].add(record('a'));
    const numbers = [];
    for (let i = 0; i < 200; i++) {
      const verdicts = await Promise.all(stores.map((store) => store.accept(record('a'), i, false)));
      expect(verdicts.sort()).toEqual(['accepted', 'replay']);
      numbers.push(...(await Promise.all(stores.map((store) => store.nextSequenceNumber(record('a'))))));
    }
    expect(new Set(numbers).size).toBe(400);
  });

  it('leaves no key behind for what has expired or was deleted', async () => {
    const prefix = newPrefix();
    const store = open({ prefix });
    for (const key of 'abc') await store.add(record(key, 'one', new Date(Date.now() + 50)));
    await store.claim(record('d'), new Date(Date.now() + 50));
    await sleep(150);
    await store.add(record('e'));
    await store.delete(record('e'));
    expect(await redis.client.keys(`${prefix}*`)).toEqual([]);
  });
});

describe('when Redis crashes', () => {
  it('fails closed, and does not trust the snapshot that Redis comes back with', async () => {
    const redis = await start();
    const store = createRedisStore(redis.client);
    await store.add(record('a'));
    await redis.client.sendCommand(['SAVE']);
    expect(await store.accept(record('a'), 0, false)).toBe('accepted');
    await redis.kill();
    await expect(store.accept(record('a'), 1, false)).rejects.toThrow(failure('store-unavailable'));
    await redis.restart();
    expect(await redis.client.keys('*record*')).toHaveLength(1);
    expect(await store.accept(record('a'), 0, false)).toBe('missing');
    expect(await store.nextSequenceNumber(record('a'))).toBeUndefined();
    expect(await store.get('a')).toBeUndefined();
    expect(await store.add(record('a', 'two'))).toBe(true);
  });

  it('goes on where it was if Redis is durable', async () => {
    const redis = await start(['--appendonly', 'yes', '--appendfsync', 'always']);
    const store = createRedisStore(redis.client, { durable: true, timeout: 30_000 });
    await store.add(record('a'));
    await store.accept(record('a'), 0, false);
    await store.nextSequenceNumber(record('a'));
    await redis.kill();
    await redis.restart();
    expect(await store.accept(record('a'), 0, false)).toBe('replay');
    expect(await store.nextSequenceNumber(record('a'))).toBe(1);
  });
});

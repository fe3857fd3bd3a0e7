import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient, createClientPool, RESP_TYPES } from '@redis/client';
import { addContext, createContext, loadContext } from 'cose-c509/oscore';
import { createMemoryStore, createRedisStore } from 'cose-c509/stores';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { failure } from '../../test/helpers/errors.js';
import { get, optionValue, parameterPair } from '../../test/helpers/oscore.js';
import { expectVersion1, inMinutes, owned, record, storeContract } from '../../test/helpers/store-contract.js';
import version1 from '../../test/stores/version-1.json' with { type: 'json' };
import { backUp, CLIENTS, cleanUp, connect, follow, inSync, startServer, until } from './servers.js';

let prefixes = 0;
const newPrefix = () => `test${prefixes++}:`;
const storeOn = (server, options = {}) => createRedisStore(server.client, { timeout: 30_000, ...options });
const provisioned = (key) => ({ ...record(key), expires: undefined });

function warnings() {
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => spy.mockRestore());
  return () => spy.mock.calls.map(([{ message }]) => message);
}

afterAll(cleanUp);

describe('the Redis store', () => {
  let redis: Awaited<ReturnType<typeof startServer>>;
  const open = (options) => createRedisStore(redis.client, { prefix: newPrefix(), timeout: 30_000, ...options });
  beforeAll(async () => {
    redis = await startServer();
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
    const stores = [
      open({ prefix }),
      createRedisStore(await connect(CLIENTS.single.ioredis([redis.port])), { prefix, timeout: 30_000 }),
    ];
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
    for (const key of 'abc') await store.add({ ...record(key, 'one', new Date(Date.now() + 50)), owner: 'one' });
    for (const key of 'fg') await store.claim(record(key), new Date(Date.now() + 50), 'address');
    await sleep(150);
    await store.add(record('e'));
    await store.delete(record('e'));
    expect(await redis.client.keys(`${prefix}*`)).toEqual([]);
  });

  it('works through a pool, RESP3, and a client that maps its replies', async () => {
    const { port } = redis;
    const typeMapping = { [RESP_TYPES.BLOB_STRING]: Buffer, [RESP_TYPES.NUMBER]: String };
    for (const client of [
      await connect(createClientPool({ socket: { host: '127.0.0.1', port } })),
      await connect(CLIENTS.single['@redis/client']([port], { RESP: 3, commandOptions: { typeMapping } })),
      redis.client.withTypeMapping(typeMapping),
    ]) {
      const [store, added] = [storeOn({ client }, { prefix: newPrefix() }), record('a')];
      await store.add(added);
      expect([await store.get('a'), await store.nextSequenceNumber(added)]).toEqual([added, 0]);
    }
  });

  it('refuses an unsuitable client or client option by name', async () => {
    const ports = [redis.port];
    const ioredis = (more) => CLIENTS.single.ioredis(ports, { lazyConnect: true, ...more });
    const subscriber = await connect(CLIENTS.single['@redis/client'](ports));
    await subscriber.subscribe('channel', () => {});
    for (const [client, name] of [
      [Promise.resolve(redis.client), 'await'],
      [redis.client.multi(), 'must be a connected client'],
      [ioredis().pipeline(), 'pipeline'],
      [createClient().legacy(), 'legacy()'],
      [CLIENTS.single['@redis/client 1'](ports, { legacyMode: true }), 'legacyMode'],
      [ioredis({ keyPrefix: 'app:' }), 'keyPrefix'],
      [ioredis({ stringNumbers: true }), 'stringNumbers'],
      [CLIENTS.Sentinel.ioredis(ports, { role: 'slave', lazyConnect: true }), 'role'],
      [subscriber, 'subscribed'],
    ]) {
      expect(() => createRedisStore(client)).toThrow(name);
    }
    expect(() => createRedisStore(CLIENTS.Cluster['@redis/client'](ports), { prefix: '}' })).toThrow('hash tag');
  });
});

describe('records of v1 without owners', () => {
  /** Writes what version 0.1.0 wrote, as if under this server's replication ID. */
  async function restore(redis, run) {
    for (const [key, fields] of Object.entries(version1.redis.hashes)) await redis.client.hSet(key, { ...fields, run });
    const [first, firstScore, second, secondScore] = version1.redis.index;
    await redis.command('ZADD', 'cose-c509:v1:index', firstScore, first, secondScore, second);
  }

  it.each([false, true])('open, outlive a backup, and count as owners of their own (durable: %s)', async (durable) => {
    const redis = await startServer('--appendonly', durable ? 'yes' : 'no');
    await restore(redis, durable ? 'durable' : await redis.info('master_replid'));
    const store = storeOn(redis, { durable, limits: { contexts: 3 } });
    await store.get('any');
    await backUp(redis);
    for (const n of [1, 2, 3]) await store.add(owned('loop', n));
    await expectVersion1(store, { createContext, loadContext });
  });

  it('are not evicted for the owner of an earlier record under their key', async () => {
    const redis = await startServer();
    const store = storeOn(redis, { limits: { contexts: 4 } });
    for (const [n, key] of ['provisioned', 'x', 'y'].entries()) await store.add({ ...owned('loop', n), key });
    await redis.command('DEL', 'cose-c509:v1:record:provisioned');
    await restore(redis, await redis.info('master_replid'));
    await store.add(owned('new', 9));
    expect([(await store.get('provisioned')).expires, await store.get('x')]).toEqual([undefined, undefined]);
  });
});

describe('replication', () => {
  it('ends no context by a backup, a new replica, or the loss of the last', async () => {
    const [primary, replica] = await Promise.all([startServer('--repl-backlog-ttl', 1), startServer()]);
    const store = storeOn(primary);
    await store.add(provisioned('a'));
    const ids = new Set([await primary.info('master_replid')]);
    const backlogIsFreed = () => until(async () => (await primary.info('repl_backlog_active')) === '0');
    for (const [n, event] of [() => backUp(primary), backlogIsFreed, () => follow(primary, replica)].entries()) {
      await event();
      ids.add(await primary.info('master_replid'));
      expect(await store.nextSequenceNumber(record('a'))).toBe(n);
    }
    expect(ids.size).toBe(4);
  });

  it.each([false, true])('never counts on a writable replica (durable: %s)', async (durable) => {
    const [primary, replica] = await Promise.all([startServer(), startServer('--replica-read-only', 'no')]);
    await follow(primary, replica);
    await storeOn(primary, { durable }).add(record('a'));
    await inSync(primary, replica);
    const store = storeOn(replica, { durable });
    for (const call of [
      store.nextSequenceNumber(record('a')),
      store.accept(record('a'), 0, false),
      store.add(record('b')),
    ].map((pending) => pending.catch((error) => error))) {
      expect(await call).toEqual(failure('store-unavailable', /replica/));
    }
  });
});

describe('memory', () => {
  it('takes nothing new at maxmemory, and serves what is there', async () => {
    const redis = await startServer();
    const store = storeOn(redis);
    await store.add(record('a'));
    await redis.command('CONFIG', 'SET', 'maxmemory', 1);
    await backUp(redis);
    await expect(store.add(record('b'))).rejects.toThrow(failure('store-unavailable', /OOM/));
    await expect(store.claim(record('b'), inMinutes(1))).rejects.toThrow(failure('store-unavailable', /OOM/));
    expect(await redis.client.keys('*record*')).toEqual(['cose-c509:v1:record:a']);
    expect([await store.accept(record('a'), 0, false), await store.nextSequenceNumber(record('a'))]).toEqual([
      'accepted',
      0,
    ]);
    await store.delete(record('a'));
    expect(await redis.client.keys('*')).toEqual([]);
  });

  it('reports a policy that would delete provisioned contexts', async () => {
    const [redis, warned] = [await startServer('--maxmemory-policy', 'allkeys-lru'), warnings()];
    const store = storeOn(redis);
    expect(await store.add(provisioned('while there is no maxmemory'))).toBe(true);
    await redis.command('CONFIG', 'SET', 'maxmemory', '1gb');
    await expect(store.add(provisioned('b'))).rejects.toThrow(failure('store-unavailable', /allkeys-lru/));
    expect(await store.add(record('b'))).toBe(true);
    for (const key of ['b', 'while there is no maxmemory', 'while there is no maxmemory']) await store.get(key);
    expect(warned()).toEqual([expect.stringContaining('maxmemory-policy allkeys-lru')]);
    await redis.command('CONFIG', 'SET', 'maxmemory-policy', 'volatile-lru');
    expect(await store.add(provisioned('c'))).toBe(true);
  });

  it.each(['add', 'get'])('reports a policy that would delete the seal, at the first %s', async (method) => {
    const [redis, warned] = [await startServer('--maxmemory-policy', 'allkeys-random'), warnings()];
    const store = storeOn(redis);
    await store.add(record('a'));
    await redis.command('CONFIG', 'SET', 'maxmemory', '1gb');
    for (const key of 'bc') await (method === 'add' ? store.add(record(key)) : store.get('a'));
    expect(warned()).toEqual([expect.stringMatching(/allkeys-random.*seal/)]);
  });

  it('reports durable without appendonly', async () => {
    const [store, warned] = [storeOn(await startServer(), { durable: true }), warnings()];
    await store.add(record('a'));
    await store.get('a');
    expect(warned()).toEqual([expect.stringContaining('appendonly is off')]);
  });
});

describe('an add without an answer', () => {
  /** A client that hands the command with the record to `meddle`. */
  const meddling = (redis, meddle) => ({
    sendCommand: (command) => (command.includes('+inf') ? meddle(command) : redis.client.sendCommand(command)),
  });

  it.each([false, true])('can be retried (it was carried out: %s)', async (lands) => {
    const redis = await startServer();
    await storeOn(redis).add(record('to load the scripts'));
    const { server } = parameterPair({ masterSecret: randomBytes(16) });
    const loseAnswer = (command) => new Promise(() => lands && redis.client.sendCommand(command));
    const store = createRedisStore(meddling(redis, loseAnswer), { timeout: 500 });
    await expect(addContext(store, 'a', server)).rejects.toThrow(failure('store-unavailable', /500 ms/));
    await (await loadContext(store, 'a'))?.protectRequest(get());
    const { message } = await (await addContext(storeOn(redis), 'a', server)).protectRequest(get());
    expect(optionValue(message, 9)[1]).toBe(lands ? 1 : 0);
  });

  it('does not start the counter anew when the client sends it again after a crash, or late', async () => {
    const redis = await startServer();
    const sent = [];
    const client = meddling(redis, (command) => sent.push(command) && redis.client.sendCommand(command));
    await storeOn({ client }).add(provisioned('a'));
    const [first] = sent.splice(0).slice(-1);
    await redis.kill();
    await redis.restart();
    await expect(redis.client.sendCommand(first)).rejects.toThrow(/primary has changed/);

    const store = createRedisStore(client, { timeout: 300 });
    await until(() => store.add(provisioned('b')));
    await store.delete(record('b'));
    await sleep(650);
    await expect(redis.client.sendCommand(sent.at(-1))).rejects.toThrow(/too late/);
  });

  it('is followed by normal service once a stalled Redis goes on', async () => {
    const redis = await startServer();
    const store = createRedisStore(redis.client, { timeout: 300 });
    await until(() => store.add(record('a')));
    redis.signal('SIGSTOP');
    await Promise.allSettled(Array.from({ length: 1024 }, () => store.get('a')));
    await expect(store.get('a')).rejects.toThrow(failure('store-unavailable', /unanswered/));
    redis.signal('SIGCONT');
    expect((await until(() => store.get('a'))).key).toBe('a');
  });
});

describe('when Redis crashes', () => {
  it('fails closed, and does not trust the snapshot that Redis comes back with', async () => {
    const redis = await startServer();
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
    const redis = await startServer('--appendonly', 'yes', '--appendfsync', 'always');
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

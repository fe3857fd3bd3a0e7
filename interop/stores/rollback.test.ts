import { RESP_TYPES } from '@redis/client';
import { createRedisStore } from 'cose-c509/stores';
import { afterAll, describe, it } from 'vitest';
import { failure } from '../../test/helpers/errors.js';
import { record } from '../../test/helpers/store-contract.js';
import { backUp, cleanUp, cutOff, follow, inSync, startServer, until } from './servers.js';

const [RECORD, TERM, SEAL] = ['record:a', 'term', 'term:seal'].map((name) => `cose-c509:v1:${name}`);
const device = { ...record('a'), expires: undefined };
const storeOn = ({ client }) => createRedisStore(client, { timeout: 30_000 });
const use = async (store, id = device) => [await store.nextSequenceNumber(id), await store.accept(id, 0, false)];
const FIRST_USE = [0, 'accepted'];
const ENDED = [undefined, 'missing'];

/** Leaves the term as the versions without a seal wrote it. */
const unseal = (redis) => Promise.all([redis.command('HDEL', TERM, 'seal'), redis.command('DEL', SEAL)]);

/** Runs one of the two commands that a refusal offers. */
async function decide(redis, store, command) {
  const { message } = await use(store).catch((error) => error);
  await redis.command(...new RegExp(`run (${command} .*?) to `).exec(message)[1].split(' '));
}

/** Gives a function that puts keys back as they are at this moment. */
async function dump(redis) {
  const binary = redis.client.withTypeMapping({ [RESP_TYPES.BLOB_STRING]: Buffer });
  const dumps = new Map();
  for (const key of await redis.client.keys('*')) dumps.set(key, await binary.dump(key));
  return async (keys = dumps.keys()) => {
    for (const key of keys) await redis.client.restore(key, 0, dumps.get(key), { REPLACE: true });
  };
}

afterAll(cleanUp);

describe.concurrent('a primary that is back with old data, with no call in between', () => {
  /** Every snapshot has as many keys as this, so that their count tells nothing. */
  async function pad(redis) {
    for (let size = await redis.client.dbSize(); size < 10; size++) await redis.command('SET', `other ${size}`, '');
  }

  it.for([
    { gone: 'nothing', sealed: true },
    { gone: 'the IDs', sealed: true },
    { gone: 'the IDs and statistics', sealed: true },
    { gone: 'nothing', sealed: false },
    { gone: 'the IDs', sealed: false },
    { gone: 'the IDs and statistics', sealed: false },
  ])('is not trusted (gone: $gone, sealed: $sealed)', async ({ gone, sealed }, { expect }) => {
    const [first, second] = await Promise.all([startServer(), startServer()]);
    await pad(first);
    await first.command('SAVE');
    await first.kill();
    await first.restart();
    await first.command('FLUSHALL');
    const store = storeOn(first);
    await store.add(device);
    await follow(first, second);
    await store.get(device.key);
    if (!sealed) await unseal(first);
    await inSync(first, second);
    await cutOff(first, second);
    expect(await use(store)).toEqual(FIRST_USE);

    await second.command('REPLICAOF', 'NO', 'ONE');
    await pad(second);
    await follow(second, first);
    await first.command('REPLICAOF', 'NO', 'ONE');
    if (gone !== 'nothing') {
      await first.command('CONFIG', 'SET', 'repl-backlog-ttl', 1);
      await until(async () => /^0+$/.test(await first.info('master_replid2')));
    }
    if (gone.endsWith('statistics')) await first.command('CONFIG', 'RESETSTAT');
    expect(await first.command('HMGET', RECORD, 'next', 'highest')).toEqual(['0', '-1']);
    if (!sealed && gone.endsWith('statistics')) await decide(first, store, 'DEL');
    // A store that has just started remembers nothing.
    expect([await use(storeOn(first)), await use(store)]).toEqual([ENDED, ENDED]);
  });
});

describe.concurrent('old data under the same replication ID', () => {
  /** Each takes a copy, and gives what brings it back. */
  const ROUTES = {
    RESTORE: dump,
    async 'DEBUG RELOAD'(redis) {
      await redis.command('SAVE');
      return () => redis.command('DEBUG', 'RELOAD', 'NOSAVE');
    },
    async 'MIGRATE there and back'(redis) {
      const [other, keys] = [await startServer(), await redis.client.keys('*')];
      const migrate = (from, to, how) =>
        from.command('MIGRATE', '127.0.0.1', to.port, '', 0, 9000, how, 'KEYS', ...keys);
      await migrate(redis, other, 'COPY');
      return () => migrate(other, redis, 'REPLACE');
    },
    async 'SWAPDB with a restored database'(redis) {
      const restore = await dump(redis);
      await redis.command('SELECT', 1);
      await restore();
      await redis.command('SELECT', 0);
      return () => redis.command('SWAPDB', 0, 1);
    },
  };

  it.for(Object.keys(ROUTES))('is not trusted after %s, and new records work', async (route, { expect }) => {
    const redis = await startServer('--enable-debug-command', 'local');
    const [store, replid] = [storeOn(redis), await redis.info('master_replid')];
    // The second round starts in the term that the first has begun.
    for (const instance of ['one', 'two']) {
      const added = { ...device, instance };
      expect(await store.add(added)).toBe(true);
      const rollBack = await ROUTES[route](redis);
      expect(await use(store, added)).toEqual(FIRST_USE);
      await rollBack();
      expect([await redis.command('HGET', RECORD, 'next'), await redis.info('master_replid')]).toEqual(['0', replid]);
      expect([await use(store, added), await use(store, added)]).toEqual([ENDED, ENDED]);
    }
  });

  it('is not trusted when its term comes back after a call has made a new seal', async ({ expect }) => {
    const redis = await startServer();
    const store = storeOn(redis);
    await store.add(device);
    const restore = await dump(redis);
    expect(await use(store)).toEqual(FIRST_USE);
    for (const key of [SEAL, RECORD, TERM]) {
      await restore([key]);
      expect(await use(store)).toEqual(ENDED);
    }
  });
});

describe.concurrent('the seal', () => {
  it('is not made by the replication stream, which may come round to its source', async ({ expect }) => {
    const [primary, replica] = await Promise.all([startServer(), startServer()]);
    await follow(primary, replica);
    await storeOn(primary).add(device);
    await until(() => replica.client.exists(RECORD));
    expect([await primary.client.exists(SEAL), await replica.client.exists(SEAL)]).toEqual([1, 0]);
  });

  it('is given to a term that has none, which then outlives a new replica', async ({ expect }) => {
    const [primary, replica] = await Promise.all([startServer(), startServer()]);
    const store = storeOn(primary);
    await store.add(device);
    // A term that is older than the replication ID.
    await primary.command('HSET', RECORD, 'run', 'a'.repeat(40));
    await primary.command('HSET', TERM, 'term', 'a'.repeat(40));
    await unseal(primary);
    expect(await use(store)).toEqual(FIRST_USE);
    await follow(primary, replica);
    await primary.command('CONFIG', 'RESETSTAT');
    expect(await use(store)).toEqual([1, 'replay']);
  });

  it.for(['OBJECT', 'GET', 'SET', 'SETRANGE', 'INFO', 'TIME'])(
    'ends no context while %s is denied, and names it',
    async (command, { expect }) => {
      const redis = await startServer();
      const store = storeOn(redis);
      await store.add(device);
      // As the first version left it.
      await redis.command('DEL', TERM, SEAL);
      await redis.command('ACL', 'SETUSER', 'default', `-${command}`);
      await expect(use(store)).rejects.toThrow(
        failure('store-unavailable', new RegExp(`refused the command ${command}:`)),
      );
      await redis.command('ACL', 'SETUSER', 'default', `+${command}`);
      expect(await use(store)).toEqual(FIRST_USE);
    },
  );

  it.for(['raw', 'int'])('is refused by name on a server that calls every number %s', async (encoding, { expect }) => {
    const redis = await startServer();
    await storeOn(redis).add(device);
    await unseal(redis);
    async function sendCommand([name, script, ...rest]) {
      if (name === 'EVALSHA') throw new Error('NOSCRIPT');
      return redis.command(name, script.replace("need('OBJECT', 'ENCODING', seal)", `$& and '${encoding}'`), ...rest);
    }
    const store = storeOn({ client: { sendCommand } });
    const refusal = failure('store-unavailable', new RegExp(`cannot hold the seal.* ${encoding} after SETRANGE`));
    await expect(use(store)).rejects.toThrow(refusal);
    await expect(store.add(record('b'))).rejects.toThrow(refusal);
    expect(await use(storeOn(redis))).toEqual(FIRST_USE);
  });

  it('keeps old data ended when the term that says so is evicted', async ({ expect }) => {
    const redis = await startServer();
    const store = storeOn(redis);
    await store.add(device);
    const restore = await dump(redis);
    expect(await use(store)).toEqual(FIRST_USE);
    await restore();
    expect(await use(store)).toEqual(ENDED);
    await redis.command('DEL', TERM);
    expect(await use(store)).toEqual(ENDED);
  });
});

describe.concurrent('a backup between the last call of a version without a seal and the first of this one', () => {
  async function upgrade({ hasLoaded, isReset }) {
    const redis = await startServer();
    if (hasLoaded) {
      await redis.command('SET', 'other', '');
      await redis.command('SAVE');
      await redis.kill();
      await redis.restart();
    }
    const store = storeOn(redis);
    await store.add(device);
    await use(store);
    await unseal(redis);
    if (isReset) await redis.command('CONFIG', 'RESETSTAT');
    await backUp(redis);
    return { redis, store };
  }

  it.for([{}, { hasLoaded: true }, { isReset: true }])('ends no context (%j)', async (history, { expect }) => {
    const { redis, store } = await upgrade(history);
    expect([await use(store), await redis.command('OBJECT', 'ENCODING', SEAL)]).toEqual([[1, 'replay'], 'raw']);
  });

  it('is left to the operator where Redis cannot tell it from a failover', async ({ expect }) => {
    const { redis, store } = await upgrade({ hasLoaded: true, isReset: true });
    await expect(store.add(record('b'))).rejects.toThrow(failure('store-unavailable', /no failover/));
    await decide(redis, store, 'HSET');
    expect(await use(store)).toEqual([1, 'replay']);
  });
});

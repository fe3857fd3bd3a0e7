import { setTimeout as sleep } from 'node:timers/promises';
import { createRedisStore } from 'cose-c509/stores';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { owned, record } from '../../test/helpers/store-contract.js';
import {
  CLIENTS,
  cleanUp,
  connect,
  cutOff,
  inSync,
  startCluster,
  startSentinel,
  startServer,
  until,
} from './servers.js';

async function replicated(servers) {
  const { primary, replica } = servers;
  return {
    ...servers,
    heir: replica,
    fallBehind: () => inSync(primary, replica).then(() => cutOff(primary, replica)),
    crash: () => primary.kill(),
  };
}

/** After `fallBehind`, every write is lost in `crash`, and `heir` takes over. */
const TOPOLOGIES = {
  async single() {
    const server = await startServer();
    const crash = () => server.kill().then(server.restart);
    return { ports: [server.port], heir: server, fallBehind: () => server.command('SAVE'), crash };
  },
  Sentinel: async () => replicated(await startSentinel()),
  Cluster: async () => replicated(await startCluster('{cose-c509:v1}')),
};

describe.each(Object.keys(TOPOLOGIES))('Redis as %s', (topology) => {
  let servers;
  const clients = {};
  beforeAll(async () => {
    servers = await TOPOLOGIES[topology]();
    for (const [name, create] of Object.entries(CLIENTS[topology]))
      clients[name] = await connect(create(servers.ports));
  });
  afterAll(cleanUp);

  it.each(Object.keys(CLIENTS[topology]))('serves every call through %s', async (name) => {
    const store = createRedisStore(clients[name], { prefix: name, limits: { contexts: 2 }, timeout: 30_000 });
    const evicted = [];
    store.onEvicted((lost) => evicted.push(lost));
    const [first, second, third] = [owned('a', 1), owned('b', 2), owned('b', 3)];
    expect(await store.claim(first, first.expires, 'address')).toBe(true);
    for (const each of [first, second, third]) expect(await store.add(each)).toBe(true);
    expect(evicted).toEqual([{ key: 'b 2', instance: 'one', owner: 'b' }]);
    expect(await store.get(first.key)).toEqual(first);
    expect([await store.nextSequenceNumber(first), await store.nextSequenceNumber(first)]).toEqual([0, 1]);
    expect([await store.accept(first, 4, false), await store.accept(first, 4, false)]).toEqual(['accepted', 'replay']);
    await store.delete(first);
    expect(await store.get(first.key)).toBeUndefined();
  });

  it('gives no number twice, and accepts none twice, through a crash that loses writes under load', async () => {
    const stores = Object.values(clients).map((client) => createRedisStore(client, { timeout: 1000 }));
    const old = record('device');
    await until(() => stores[0].add(old));
    const [numbers, accepted, sawEnd, failures] = [[], [], new Set(), new Set()];
    let running = true;
    const work = async (store) => {
      while (running) {
        try {
          const number = await store.nextSequenceNumber(old);
          if (number === undefined) sawEnd.add(store);
          else numbers.push(number);
          // The next request, and a replay of the last one that was accepted.
          for (const request of [numbers.length, accepted.at(-1) ?? 0]) {
            if ((await store.accept(old, request, false)) === 'accepted') accepted.push(request);
          }
        } catch (error) {
          failures.add(error.code);
        }
        await sleep(5);
      }
    };
    const workers = stores.flatMap((store) => [work(store), work(store)]);
    try {
      await until(async () => numbers.length > 50);
      await servers.fallBehind();
      const known = numbers.length;
      await until(async () => numbers.length > known + 100);
      await servers.crash();
      await until(async () => sawEnd.size === stores.length);
    } finally {
      running = false;
      await Promise.all(workers);
    }

    const key = topology === 'Cluster' ? '{cose-c509:v1}:record:device' : 'cose-c509:v1:record:device';
    const stale = Number(await servers.heir.command('HGET', key, 'next'));
    expect([stale > 0, stale < numbers.length - 50, accepted.length > 25]).toEqual([true, true, true]);
    expect([new Set(numbers).size, new Set(accepted).size]).toEqual([numbers.length, accepted.length]);
    expect([...failures].filter((code) => code !== 'store-unavailable')).toEqual([]);

    const renewed = record('device', 'two');
    await until(() => stores[0].add(renewed));
    const after = [];
    for (const store of stores) after.push(await store.nextSequenceNumber(renewed));
    expect(after).toEqual([...stores.keys()]);
  });

  it('takes durable only for one server', () => {
    for (const client of Object.values(clients)) {
      const create = () => createRedisStore(client, { durable: true });
      if (topology === 'single') expect(create).not.toThrow();
      else expect(create).toThrow(`durable cannot hold with a ${topology} client`);
    }
  });
});

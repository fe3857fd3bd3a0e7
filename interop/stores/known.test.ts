import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { createSign1, verifySign1 } from '../../src/entries/index.js';
import { createRedisKnownCertificates } from '../../src/entries/stores.js';
import { payload } from '../../test/helpers/cose.js';
import { failure } from '../../test/helpers/errors.js';
import { knownContract, referenceTo } from '../../test/helpers/known-contract.js';
import { alice, bob, trust } from '../../test/helpers/parties.js';
import { CLIENTS, cleanUp, connect, startCluster, startSentinel, startServer } from './servers.js';

afterAll(cleanUp);
let stores = 0;

const start = {
  single: async () => [(await startServer()).port],
  Sentinel: async () => (await startSentinel()).ports,
  Cluster: async () => (await startCluster('known')).ports,
};

describe.each(Object.keys(CLIENTS))('%s', (topology) => {
  let ports;
  beforeAll(async () => {
    ports = await start[topology]();
  }, 120_000);

  describe.each(Object.keys(CLIENTS[topology]))('%s', (library) => {
    let client;
    beforeAll(async () => {
      client = await connect(CLIENTS[topology][library](ports));
    });
    knownContract((options) => createRedisKnownCertificates(client, { ...options, prefix: `${stores++}:` }));
  });
});

describe('one server', () => {
  const verify = async (send, known, party = alice) =>
    verifySign1(await createSign1(payload, { identity: { ...party, send } }), { trust, known });

  test('neither repeats by any process nor strangers write', async () => {
    const { client, info } = await startServer();
    await verify('chain', createRedisKnownCertificates(client));
    const changes = await info('rdb_changes_since_last_save');
    for (const send of ['chain', 'thumbprint']) await verify(send, createRedisKnownCertificates(client));
    await expect(verify('thumbprint', createRedisKnownCertificates(client), bob)).rejects.toThrow(
      failure('certificate-unknown'),
    );
    expect(await info('rdb_changes_since_last_save')).toBe(changes);
  });

  test('the layout is that of version 1, and what is pushed out leaves nothing behind', async () => {
    const { client, command } = await startServer();
    const known = createRedisKnownCertificates(client, { limits: { knownChains: 1 } });
    for (const { chain } of [bob, alice]) await known.remember(chain);
    const sizes = { index: 14, chains: 1, notes: 1, sums: 3 };
    for (const [name, size] of Object.entries(sizes))
      expect(await command('HLEN', `cose-c509:known-v1:${name}`)).toBe(size);
    for (const name of ['expiries', 'held', 'shares'])
      expect(await command('ZCARD', `cose-c509:known-v1:${name}`)).toBe(1);
  });

  test('a damaged or lost entry is unknown until its chain comes again', async () => {
    const { client, command } = await startServer();
    const known = createRedisKnownCertificates(client);
    await verify('chain', known);
    const id = await command(
      'HGET',
      'cose-c509:known-v1:index',
      Buffer.from(referenceTo(alice).hash).toString('hex', 0, 8),
    );
    const chains = 'cose-c509:known-v1:chains';
    for (const damage of [
      ['HSET', chains, id, 'AAAA'],
      ['DEL', chains],
      ['DEL', 'cose-c509:known-v1:index'],
      ['FLUSHALL'],
    ]) {
      await command(...damage);
      await expect(verify('thumbprint', known)).rejects.toThrow(failure('certificate-unknown'));
      await verify('chain', known);
      await verify('thumbprint', known);
    }
  });

  test('while Redis is down, a chain passes and a thumbprint is store-unavailable', async () => {
    const warning = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const { client, kill } = await startServer();
    const known = createRedisKnownCertificates(client, { timeout: 200 });
    await kill();
    await verify('chain', known);
    await expect(verify('thumbprint', known)).rejects.toThrow(failure('store-unavailable'));
    expect(warning).toHaveBeenCalledOnce();
    warning.mockRestore();
  });
});

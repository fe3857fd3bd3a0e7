import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createClient as createRedis } from '@redis/client';
import { createKnownCertificates, createTrustStore } from 'cose-c509';
import { createClient } from 'cose-c509/coap';
import { initiate, respond } from 'cose-c509/edhoc';
import { createRedisStore, resumeHandshake, suspendHandshake } from 'cose-c509/stores';
import { expect, it, onTestFinished } from 'vitest';
import { createFleet } from '../coap/pki.js';
import { startRedis } from '../support/redis.js';
import { scratchFolder, startProcess, text, writeCredentials } from './support.js';

async function setUp() {
  const folder = scratchFolder();
  const redis = await startRedis(folder);
  onTestFinished(redis.kill);
  const { anchors, issue } = await createFleet();
  const [gateway, device] = [await issue('CN=gateway'), await issue('CN=sensor')];
  const journal = join(folder, 'journal');
  writeFileSync(journal, '');
  const credentials = await writeCredentials(folder, 'gateway', gateway, anchors);
  const trust = createTrustStore({ anchors });

  /** Gives one datagram to a process of its own. */
  async function deliver(bytes, options) {
    const datagram = Buffer.from(bytes).toString('hex');
    const child = startProcess('webhook-process.js', { credentials, journal, redis: redis.url, datagram, options });
    return Buffer.from(await child.line(), 'hex');
  }
  /** A device that has just started reports once. Gives the bytes of each exchange. */
  async function report(payload, carry, options) {
    const sizes = [];
    const exchange = async (datagram) => {
      const answer = await carry(datagram);
      sizes.push(datagram.length + answer.length);
      return answer;
    };
    const client = createClient({ identity: { ...device, send: 'thumbprint' }, trust, exchange, ...options });
    onTestFinished(client.close);
    expect(text((await client.request('coap://192.0.2.1/t', { method: 'POST', payload })).payload)).toBe('CN=sensor');
    return sizes;
  }
  const readJournal = () => readFileSync(journal, 'utf8').trim().split('\n');
  return { redis, gateway, device, trust, deliver, report, readJournal };
}

const sum = (sizes) => sizes.reduce((total, size) => total + size);

it('sends the chains once, with a new process for every datagram, and survives copies', {
  timeout: 180_000,
}, async () => {
  const { deliver, report, readJournal } = await setUp();
  const known = createKnownCertificates();
  const first = await report('first', deliver, { known });
  const twice = async (datagram) => {
    const answers = await Promise.all([deliver(datagram), deliver(datagram)]);
    // A success has a lower code than any refusal.
    return answers.sort((a, b) => a[1] - b[1])[0];
  };
  const second = await report('second', twice, { known });
  expect(second).toHaveLength(3);
  expect(sum(second)).toBeLessThan(sum(first) / 3);
  expect(readJournal()).toEqual(['first', 'second']);
});

it('takes the blocks of a chain and Echo in different processes', { timeout: 180_000 }, async () => {
  const { deliver, report, readJournal, gateway, device } = await setUp();
  const options = { blockSize: 128, limits: { echoThreshold: 0 } };
  const known = { find: async () => [gateway.chain] };
  const sizes = await report('blocks', (datagram) => deliver(datagram, options), {
    identity: device,
    known,
    blockSize: 64,
  });
  expect([sizes.length > 6, readJournal()]).toEqual([true, ['blocks']]);
});

it('gives a suspended handshake to one of many connections', async () => {
  const { redis, gateway, device, trust } = await setUp();
  const clients = await Promise.all([1, 2, 3, 4].map(() => createRedis({ url: redis.url }).connect()));
  onTestFinished(() => clients.forEach((client) => void client.destroy()));
  const stores = clients.map((client) => createRedisStore(client));
  const options = { identity: gateway, trust };
  for (let round = 0; round < 20; round++) {
    const initiator = await initiate({ identity: device, trust });
    const responder = await respond(initiator.message1, options);
    await suspendHandshake(stores[0], 'sensor', responder);
    const { message3 } = await initiator.finish(responder.message2);
    const taken = (await Promise.all(stores.map((store) => resumeHandshake(store, 'sensor', options)))).filter(Boolean);
    expect(taken).toHaveLength(1);
    expect((await taken[0].finish(message3)).session.peer.subject).toBe('CN=sensor');
  }
});

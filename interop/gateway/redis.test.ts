import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createTrustStore } from 'cose-c509';
import { createClient } from 'cose-c509/coap';
import { describe, expect, it, onTestFinished } from 'vitest';
import { failure } from '../../test/helpers/errors.js';
import { startRelay } from '../../test/helpers/relay.js';
import { createFleet } from '../coap/pki.js';
import { startRedis } from '../support/redis.js';
import {
  createReplayer,
  dissect,
  readJournal,
  scratchFolder,
  startProcess,
  text,
  writeCredentials,
} from './support.js';

/** Two server processes on one Redis, and devices that each reach them through a relay, as through a load balancer. */
async function setUp() {
  const folder = scratchFolder();
  const journal = join(folder, 'journal');
  writeFileSync(journal, '');
  const redis = await startRedis(folder);
  onTestFinished(redis.kill);
  const { anchors, issue } = await createFleet();
  const credentials = await writeCredentials(folder, 'gateway', await issue('CN=gateway'), anchors);
  const servers = ['A', 'B'].map((name) =>
    startProcess('server-process.js', { name, credentials, journal, redis: redis.url }),
  );
  const ports = await Promise.all(servers.map(async (server) => Number(await server.line())));

  async function addDevice(subject, port) {
    const device = { handshakes: 0, onPacket: () => {} };
    const relay = await startRelay({ port, rate: 0, onDatagram: ({ bytes }) => device.onPacket(dissect(bytes)) });
    const client = createClient({
      identity: await issue(subject),
      trust: createTrustStore({ anchors }),
      onEvent: ({ type }) => type === 'handshake' && device.handshakes++,
    });
    onTestFinished(() => client.close().then(relay.close));
    const post = async (payload, signal) =>
      text((await client.request(relay.uri, { method: 'POST', payload, signal })).payload);
    return Object.assign(device, { relay, client, post });
  }
  return { redis, servers, ports, addDevice, carriedOut: () => readJournal(journal) };
}

describe('two server processes on one Redis', () => {
  it('serve the contexts that the other made, also when it is gone', async () => {
    const { servers, ports, addDevice } = await setUp();
    const devices = await Promise.all(
      Array.from({ length: 40 }, (_, index) => addDevice(`CN=d${index}`, ports[index % 2])),
    );
    const kids = new Set();
    for (const device of devices)
      device.onPacket = ({ isRequest, kid }) => isRequest && kid !== undefined && kids.add(kid);
    const expectAnswersFrom = async (serverOf) => {
      for (const [index, { relay }] of devices.entries()) relay.target = ports[serverOf(index)];
      const answers = await Promise.all(devices.map(({ post }) => post('x')));
      expect(answers).toEqual(devices.map((_, index) => `${'AB'[serverOf(index)]} CN=d${index}`));
    };
    await expectAnswersFrom((index) => index % 2);
    await expectAnswersFrom((index) => (index + 1) % 2);
    await servers[0].kill();
    await expectAnswersFrom(() => 1);
    expect(devices.map(({ handshakes }) => handshakes)).toEqual(Array(40).fill(1));
    expect(kids.size).toBe(40);
  });

  it('accept a request that is sent to both at once exactly once, and never again', async () => {
    const { ports, addDevice, carriedOut } = await setUp();
    const device = await addDevice('CN=device', ports[0]);
    await device.post('first');
    device.relay.target = undefined;
    const replay = await createReplayer();
    const accepted = async (request, order) =>
      (await Promise.all(order.map((port) => replay(request, port)))).filter(({ isProtected }) => isProtected).length;

    for (let round = 0; round < 200; round++) {
      // The relay holds the request back, so that neither server has seen it.
      const controller = new AbortController();
      device.onPacket = (packet) => controller.abort(packet);
      await expect(device.post(String(round), controller.signal)).rejects.toThrow(failure('aborted'));
      const order = round % 2 ? ports : ports.toReversed();
      expect([
        await accepted(controller.signal.reason, order),
        await accepted(controller.signal.reason, order),
      ]).toEqual([1, 0]);
    }
    const runs = carriedOut().slice(1);
    expect(runs.map(([, payload]) => Number(payload))).toEqual([...Array(200).keys()]);
    expect(new Set(runs.map(([server]) => server))).toEqual(new Set('AB'));
  });

  it('never use the same sequence number when both send notifications under one context', async () => {
    const { ports, addDevice } = await setUp();
    const device = await addDevice('CN=device', ports[0]);
    const notifications = new Map();
    device.onPacket = ({ isRequest, partialIv, payload }) => {
      if (!isRequest && partialIv !== undefined) notifications.set(payload.toString('hex'), partialIv);
    };
    for (let round = 0; round < 6; round++) {
      device.relay.target = ports[round % 2];
      let left = 20;
      for await (const _ of device.client.observe(device.relay.uri)) if (--left === 0) break;
    }
    expect(notifications.size).toBeGreaterThan(100);
    expect(new Set(notifications.values()).size).toBe(notifications.size);
    expect(device.handshakes).toBe(1);
  });

  it('carry nothing out while Redis is down', async () => {
    const { redis, ports, addDevice, carriedOut } = await setUp();
    const device = await addDevice('CN=device', ports[0]);
    await device.post('before');
    await redis.kill();
    for (const port of ports) {
      device.relay.target = port;
      await expect(device.post('after')).rejects.toThrow(failure('response-unprotected', /5\.03/));
    }
    expect(carriedOut()).toEqual([['A', 'before']]);
  });
});

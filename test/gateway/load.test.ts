// Who loses when a table is full. Time is simulated, and so are the addresses.

import { describe, expect, it } from 'vitest';
import { addPrefix, initiate } from '../../src/entries/edhoc.js';
import { createMemoryStore } from '../../src/entries/stores.js';
import { recipientKey } from '../../src/gateway/peers/recipient-ids.js';
import { deviceOf } from '../../src/path/device.js';
import { failure } from '../helpers/errors.js';
import {
  device,
  edhocPacket,
  fleetOf,
  identityOf,
  newTrust,
  pki,
  startDevice,
  startGateway,
} from '../helpers/gateway.js';
import { pause, simulateNetwork } from '../helpers/network.js';
import { createPki } from '../helpers/pki.js';

const POST = { method: 'POST' };
const timing = {};
const fleet = await fleetOf(24);
const { message1 } = await initiate({ identity: device, trust: newTrust() });
const HELLO = edhocPacket(addPrefix(message1));
const codeOf = (promise) => promise.catch((error) => error).then(({ code }) => code);
const answers = (peer) => peer.received.map(({ code }) => code).filter((code) => code !== '0.00');

async function setUp(options, link) {
  const network = simulateNetwork(link);
  const target = await network.run(startGateway({ timing, ...options }));
  const post = (client) => network.run(codeOf(client.request(target.uri, POST)));
  const wait = (milliseconds) => network.run(pause(milliseconds));
  return { network, target, post, wait };
}

describe('a device', () => {
  const pathOf = ({ chain }, anchor = pki.root.certificate) => ({ certificates: chain, anchor });
  const named = (value) => ({
    subject: '',
    extensions: [{ name: 'subjectAltName', critical: true, value: [{ type: 'dNSName', value }] }],
  });

  it('stays the same with a new key, certificate, spelling or issuing CA', async () => {
    const other = await createPki({ root: { key: pki.root.key }, ca: { subject: 'CN=Second CA' }, format: 'x509' });
    const renewals = [await pki.issue(), await pki.issue({ subject: 'CN=SENSOR  7,O=example' }), other.device];
    expect(renewals.map((each) => deviceOf(pathOf(each)))).toEqual(Array(3).fill(deviceOf(pathOf(device))));
    expect(deviceOf(pathOf(other.device, other.root.certificate))).toBe(deviceOf(pathOf(device)));
    expect(deviceOf(pathOf(await pki.issue(named('a.example'))))).toBe(
      deviceOf(pathOf(await pki.issue(named('A.example')))),
    );
  });

  it('is another with another subject, alternative name or anchor', async () => {
    const paths = [device, fleet[0], await pki.issue(named('a.example')), await pki.issue(named('b.example'))].map(
      (each) => pathOf(each),
    );
    paths.push(pathOf(device, (await createPki()).root.certificate));
    expect(new Set(paths.map(deviceOf)).size).toBe(5);
  });
});

describe('contexts', () => {
  it.each([
    ['the default store', () => undefined],
    ['a store that is given', () => createMemoryStore({ limits: { contexts: 6 } })],
  ])('in %s: a device that keeps coming back with new keys pushes out only its own', async (_, store) => {
    const { target, post } = await setUp({ limits: { contexts: 6 }, store: store() });
    const honest = fleet.slice(0, 4).map((identity) => startDevice({ identity, timing }));
    for (const client of honest) await post(client);
    for (let boot = 0; boot < 8; boot++) await post(startDevice({ identity: identityOf(await pki.issue()), timing }));
    for (const client of honest) expect([await post(client), client.seen('handshake').length]).toEqual(['2.04', 1]);
    const ended = target.seen('context-ended').map(({ reason, subject }) => `${reason} ${subject}`);
    expect(ended).toEqual(Array(6).fill('evicted CN=sensor 7,O=Example'));
    expect(target.server.stats()).toMatchObject({ held: { contexts: 6 }, shed: { context: { evicted: 6 } } });
  });

  it("are not pushed out of the server's memory by forged requests for stored ones", async () => {
    const store = createMemoryStore();
    const { network, target: first, post } = await setUp({ store });
    const clients = fleet.slice(0, 4).map((identity) => startDevice({ identity, timing }));
    for (const client of clients) await post(client);
    for (const client of clients) await post(client);
    await network.run(first.server.close());
    let validations = 0;
    const authorize = () => ++validations > 0;
    await network.run(startGateway({ timing, store, authorize, port: first.port, limits: { contexts: 1 } }));
    await post(clients[0]);
    for (const { sent } of clients.slice(1)) {
      await network.peer(first).ask(sent.at(-1).bytes.map((byte, at, all) => (at === all.length - 1 ? ~byte : byte)));
    }
    expect([await post(clients[0]), validations]).toEqual(['2.04', 1]);
  });
});

describe('half-open handshakes', () => {
  const limits = { halfOpenHandshakes: 4 };

  it('stay within their bound however many are abandoned, and free their identifiers', async () => {
    const store = createMemoryStore();
    const claims = [];
    const claim = store.claim.bind(store);
    store.claim = (id, expires) => claims.push(id) && claim(id, expires);
    const { network, target, wait } = await setUp({ limits, store });
    const peer = network.peer(target);
    for (let i = 0; i < 20; i++) peer.send({ ...HELLO, confirmable: false });
    await wait(100);
    expect([target.server.halfOpenHandshakes, answers(peer).length]).toEqual([4, 4]);
    expect(target.server.stats().held).toMatchObject({ handshakes: 4, queuedHandshakes: 16 });
    await wait(15_000);
    expect([target.server.halfOpenHandshakes, answers(peer)]).toEqual([4, Array(20).fill('2.04')]);
    expect(target.seen('handshake-dropped').map(({ reason }) => reason)).toEqual(Array(16).fill('evicted'));
    const free = await Promise.all(claims.map(({ key }) => claim({ key, instance: 'x' }, new Date(Date.now() + 1))));
    // An identifier that was freed may have gone to one of the last four.
    const held = claims.slice(16).map(({ key }) => key);
    expect([new Set(held).size, free]).toEqual([4, claims.map(({ key }) => !held.includes(key))]);
    await wait(120_000);
    expect([target.server.halfOpenHandshakes, target.seen('handshake-dropped').at(-1).reason]).toEqual([0, 'expired']);
  });

  it.each([
    ['one port of the same address', () => ['127.0.0.1', 1]],
    ['many ports of another address', () => ['127.0.0.2', 30]],
    ['many addresses of one IPv6 prefix', (n) => [`2001:db8::${n + 1}`, 30]],
  ])('from %s keep no client waiting', async (_, from) => {
    const { network, target, post, wait } = await setUp({ limits });
    const peers = Array.from({ length: from(0)[1] }, (_, n) => network.peer(target, from(n)[0]));
    for (let i = 0; i < 30; i++) peers[i % peers.length].send(HELLO);
    await wait(100);
    const start = performance.now();
    expect(await post(startDevice({ timing }))).toBe('2.04');
    expect(performance.now() - start).toBeLessThan(100);
  });

  it('from many ports of the same address keep a client waiting only until they seem abandoned', async () => {
    const { network, target, post } = await setUp({ limits });
    for (let i = 0; i < 4; i++) await network.peer(target).ask(HELLO);
    const start = performance.now();
    expect(await post(startDevice({ timing }))).toBe('2.04');
    expect(Math.round((performance.now() - start) / 1000)).toBe(3);
  });

  it('of a flood do not cost a slow device at another address its place', async () => {
    const { network, target, wait } = await setUp({ limits });
    const slow = startDevice({ timing, authorize: () => pause(20_000).then(() => true) });
    const outcome = codeOf(slow.request(target.uri, POST));
    for (let i = 0; i < 20; i++) {
      await wait(1000);
      network.peer(target, '127.0.0.2').send(HELLO);
    }
    expect([await network.run(outcome), slow.kinds()]).toEqual(['2.04', ['edhoc', 'combined']]);
  });

  it.each([{}, { flow: 'reverse' }])('of a storm behind one address are each begun once, with %j', async (options) => {
    const { network, target } = await setUp({ limits: { ...limits, echoThreshold: 2 } }, { delay: 200 });
    const start = performance.now();
    const requests = fleet.map((identity) =>
      codeOf(startDevice({ identity, timing, ...options }).request(target.uri, POST)),
    );
    expect(await network.run(Promise.all(requests))).toEqual(Array(24).fill('2.04'));
    expect([target.seen('handshake').length, target.seen('handshake-dropped')]).toEqual([24, []]);
    // Six rounds through the table, none of which waits for a timer.
    expect(performance.now() - start).toBeLessThan(3000);
  });

  it.each([
    ['is free', 0],
    ['has gone to another', 20],
  ])('of a storm of slow devices are given more time, once one is too late whose identifier %s', async (_, taken) => {
    // With only four of the first 24 identifiers left, each that is freed is the next to be drawn.
    const store = createMemoryStore();
    const { network, target } = await setUp({ store, limits: { halfOpenHandshakes: 4 } });
    const expires = new Date(Date.now() + 3_600_000);
    for (let id = 0; id < taken; id++) {
      await store.claim({ key: recipientKey(Uint8Array.of(id)), instance: 'taken' }, expires);
    }
    const authorize = () => pause(4000).then(() => true);
    const requests = fleet.map((identity) => codeOf(startDevice({ identity, timing, authorize }).request(target.uri)));
    expect(await network.run(Promise.all(requests))).toEqual(Array(24).fill('2.05'));
    expect(target.seen('handshake-dropped')).toHaveLength(4);
  });

  it('that cannot even wait get a 5.03 and an event, and our client comes back by itself', async () => {
    const { network, target } = await setUp({ limits: { halfOpenHandshakes: 2, pendingRequests: 8 } }, { delay: 50 });
    const clients = fleet.slice(0, 12).map((identity) => startDevice({ identity, timing }));
    const requests = clients.map((client) => codeOf(client.request(target.uri, POST)));
    expect(await network.run(Promise.all(requests))).toEqual(Array(12).fill('2.04'));
    const refusals = clients.flatMap(({ received }) => received.filter(({ code }) => code === '5.03'));
    expect(refusals.length).toBeGreaterThan(2);
    expect(target.seen('shed')).toMatchObject(refusals.map(() => ({ resource: 'handshake', reason: 'full' })));
  });

  it("are not put off for long by a forger's Max-Age", async () => {
    const { network, target } = await setUp();
    network.tap = ({ bytes, from, to }) => {
      if (to.port !== target.port) return true;
      const head = [0x60 | (bytes[0] & 15), 0xa3, ...bytes.subarray(2, 4 + (bytes[0] & 15))];
      network.send(Uint8Array.of(...head, 0xd4, 1, 255, 255, 255, 255), to, from);
      return false;
    };
    const client = startDevice({ timing });
    await expect(network.run(client.request(target.uri), 46_000)).rejects.toThrow(failure('network-failed', /5\.03/));
    expect(client.kinds()).toEqual(Array(5).fill('edhoc'));
  });
});

it('no stray message gets an answer of more than three times its size', async () => {
  const { network, target } = await setUp();
  const peer = network.peer(target);
  const edhoc = [0xbb, ...Buffer.from('.well-known'), 0x05, ...Buffer.from('edhoc')];
  const shapes = [[0x90], [0x92, 9, 0], [0x92, 9, 0, 0xc0], [0xd0, 8], edhoc];
  let count = 0;
  for (const options of shapes) {
    for (const first of [0x00, 0x01, 0x40, 0xf5]) {
      for (let length = 0; length < 12; length++) {
        const request = Uint8Array.of(0x40, 2, ++count >> 8, count, ...options, 0xff, first, ...Array(length).fill(0));
        expect((await peer.ask(request)).bytes.length, `${request}`).toBeLessThanOrEqual(3 * request.length);
      }
    }
  }
});

describe('requests', () => {
  it('that one device heaps up cost another nothing, whatever contexts they come under', async () => {
    const handler = ({ path }) => (path[0] === 'slow' ? pause(60_000).then(() => ({})) : {});
    const { network, target, post, wait } = await setUp({ handler, limits: { pendingRequests: 6 } });
    const honest = startDevice({ identity: fleet[0], timing });
    await post(honest);
    for (let boot = 0; boot < 8; boot++) {
      void codeOf(startDevice({ timing }).request(`${target.uri}/slow`));
      await wait(50);
    }
    expect(await network.run(codeOf(honest.request(target.uri, POST)), 100)).toBe('2.04');
  });

  it('beyond rateLimit get a protected 4.29, for that device alone', async () => {
    const { network, target, post, wait } = await setUp({ rateLimit: { rate: 0.1, burst: 3 } });
    const [noisy, rebooted, quiet] = [device, device, fleet[0]].map((identity) => startDevice({ identity, timing }));
    expect([await post(noisy), await post(noisy), await post(rebooted), await post(noisy)]).toEqual([
      '2.04',
      '2.04',
      '2.04',
      '4.29',
    ]);
    const refusal = await network.run(rebooted.request(target.uri));
    expect(refusal).toMatchObject({ code: '4.29', maxAge: 10, peer: { subject: 'CN=gateway,O=Example' } });
    expect([await post(quiet), target.requests.length]).toEqual(['2.04', 4]);
    await wait(1000 * refusal.maxAge);
    expect(await post(noisy)).toBe('2.04');
    expect(target.seen('shed')).toMatchObject([{ reason: 'rate-limit' }, { reason: 'rate-limit' }]);
  });
});

import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import coap from 'coap';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Requester } from '../../src/coap/client/requester.js';
import { decodeDatagram } from '../../src/coap/udp/datagram.js';
import { readOption } from '../../src/oscore/option.js';
import { createMemoryStore } from '../../src/stores/memory.js';
import { device, fleetOf, gateway, kindOf, newTrust, pki, startDevice, startGateway } from '../helpers/gateway.js';
import { makeCrl } from '../helpers/hierarchy.js';
import { openGateway, URI } from '../helpers/links.js';
import { closeNow, pause, simulateNetwork } from '../helpers/network.js';

const text = ({ payload }) => new TextDecoder().decode(payload);
const echo = ({ payload }) => ({ payload: payload.length > 0 ? payload : 'device' });
const never = () => new Promise(() => {});
const ELSEWHERE = { address: '192.0.2.9', port: 999 };
const timing = {};

/** A gateway and a device that has made one request, on a network in memory. `up` has the device's datagrams. */
async function connect({ server: forServer, network: forNetwork, ...forDevice } = {}) {
  const network = simulateNetwork(forNetwork);
  const target = await startGateway({ timing, port: 5683, ...forServer });
  const up = [];
  network.tap = (sent) => void (sent.to.port === 5683 && up.push(sent));
  const client = startDevice({ timing, handler: echo, ...forDevice });
  await network.run(client.request(target.uri));
  const { id, remote } = [...target.server.peers()][0];
  const call = (path = '/', options = {}) => network.run(target.server.request(id, path, options));
  return { network, target, server: target.server, client, id, remote, up, call };
}

describe('a call', () => {
  it('reaches the handler of a device, with no further handshake', async () => {
    const seen = [];
    const { target, call, id, remote } = await connect({ handler: (request) => seen.push(request) && echo(request) });
    const response = await call('/a%2Fb/led?x=1', { method: 'PUT', payload: 'on' });
    expect([response.code, text(response), response.peer.id]).toEqual(['2.04', 'on', id]);
    expect(seen).toMatchObject([{ method: 'PUT', path: ['a/b', 'led'], query: ['x=1'] }]);
    expect([seen[0].peer.subject, target.seen('handshake').length]).toEqual([gateway.chain[0].subject, 1]);
    expect(target.seen('call')).toMatchObject([{ peer: { id }, remote, method: 'PUT', code: '2.04', duration: 2 }]);
  });

  it('works over sockets, from within the handler of the first request', async () => {
    const target = await startGateway({ handler: ({ peer }) => target.server.request(peer, '/').then(echo) });
    expect(text(await startDevice({ handler: echo }).request(target.uri))).toBe('device');
  });

  it.each([
    [{ handler: echo }, 0],
    [{ keepAlive: 60_000 }, 0],
    [{ handler: echo, keepAlive: 60_000 }, 1],
  ])('is waited for only by a device that asks to stay reachable: %o', async (options, held) => {
    const sockets = () => process.getActiveResourcesInfo().filter((type) => type === 'UDPWrap').length;
    const target = await startGateway();
    // Sockets of earlier tests are listed until the loop has gone round.
    await setImmediate().then(setImmediate);
    const before = sockets();
    await startDevice(options).request(target.uri);
    expect(sockets() - before).toBe(held);
  });

  it('works on the socket of a node-coap server, with a separate response', async () => {
    const socket = createSocket('udp4');
    await once(socket.bind(0, '127.0.0.1'), 'listening');
    const host = coap.createServer().listen(socket);
    onTestFinished(() => host.close() && void socket.close());
    let acknowledged;
    const onDatagram = ({ code, direction }) =>
      code === '0.00' && direction === 'received' && acknowledged?.({ payload: 'late' });
    const { server } = await startGateway({ onDatagram });
    server.mount(host);
    const handler = () => new Promise((resolve) => (acknowledged = resolve));
    await startDevice({ handler, timing: { ackTimeout: 100, maxRetransmit: 8 } }).request(
      `coap://127.0.0.1:${socket.address().port}`,
    );
    expect(text(await server.request([...server.peers()][0], '/'))).toBe('late');
  });

  it('finds its context at a device with two gateways, after that has changed its port', async () => {
    const { network, target, client, id, remote, call } = await connect();
    const other = await startGateway({ timing, port: 5684, identity: (await fleetOf(1))[0] });
    // Half of a port's message IDs have been used.
    const exchange = vi.spyOn(Requester.prototype, 'exchange');
    onTestFinished(() => exchange.mockRestore());
    await network.run(client.request(other.uri));
    exchange.mock.contexts[0].requests = 0x8000;
    await network.run(client.request(other.uri));
    await network.advance(250_000);
    expect(target.server.peer(id).remote).not.toEqual(remote);
    expect([text(await call()), text(await network.run(other.server.request(id, '/')))]).toEqual(['device', 'device']);
  });

  it('carries large bodies both ways over a bad network, and runs the handler once', async () => {
    let runs = 0;
    const handler = async ({ payload }) => ++runs && pause(5000).then(() => ({ payload: payload.toReversed() }));
    const { call } = await connect({ handler, network: { loss: 0.05, duplication: 0.2, delay: 30 } });
    const payload = Uint8Array.from({ length: 20_000 }, (_, i) => i % 251);
    expect([(await call('/', { method: 'POST', payload })).payload, runs]).toEqual([payload.toReversed(), 1]);
  });

  it('names a device that is away, within the timeout', async () => {
    const { network, server, call, id, remote } = await connect();
    network.crash(remote);
    const began = Date.now();
    await expect(call('/', { timeout: 3000 })).rejects.toMatchObject({
      code: 'timeout',
      message: expect.stringContaining(id),
    });
    expect(Date.now() - began).toBeLessThan(4000);
    await expect(server.request('nobody', '/')).rejects.toMatchObject({ code: 'peer-unknown' });
    expect([server.stats().calls, server.stats().held.calls]).toMatchObject([{ timeout: 1, unknown: 1 }, 0]);
  });

  it('is refused at once by a device without a handler', async () => {
    await expect((await connect({ handler: undefined })).call()).rejects.toMatchObject({ code: 'peer-unreachable' });
  });

  it('refuses bad arguments', async () => {
    const { server, id } = await connect();
    const cases = [
      [id, 'led'],
      [id, '/a b'],
      [id, '/#x'],
      [{}, '/'],
      [id, '/', { name: 'x' }],
      [id, '/', { signal: 1 }],
    ];
    for (const parameters of cases) await expect(server.request(...parameters)).rejects.toThrow(TypeError);
    expect(() => startDevice({ keepAlive: true })).not.toThrow();
    expect(() => startDevice({ keepAlive: 0 })).toThrow(TypeError);
    expect(() => startDevice({ handler: 'x' })).toThrow(TypeError);
    expect(() => startDevice({ handler: echo, exchange: never })).toThrow(/handler needs a socket/);
  });

  it('ends when the device is cut off, the caller gives up or the server closes', async () => {
    const { network, server, client, target, id } = await connect({ handler: never });
    const codeAfter = async (end, signal) => {
      const outcome = server.request(id, '/', { signal }).catch(({ code }) => code);
      await network.advance(5000);
      await end();
      return outcome;
    };
    const controller = new AbortController();
    expect(await codeAfter(() => controller.abort(), controller.signal)).toBe('aborted');
    expect(await codeAfter(() => server.disconnect(id))).toBe('peer-unknown');
    await network.run(client.request(target.uri));
    expect(await codeAfter(() => closeNow(server))).toBe('aborted');
  });

  it('gets the grace of a server that closes', async () => {
    const { network, server, id } = await connect({ handler: () => pause(500).then(() => ({ payload: 'late' })) });
    const response = server.request(id, '/');
    await network.advance(10);
    await network.run(server.close());
    expect(text(await response)).toBe('late');
  });

  it('goes neither to a revoked device, nor from a revoked gateway', async () => {
    const trusts = [newTrust(), newTrust()];
    let runs = 0;
    const { call } = await connect({
      server: { trust: trusts[0] },
      trust: trusts[1],
      handler: () => ({ payload: `${++runs}` }),
    });
    trusts[1].replaceCrls([await makeCrl(pki.ca, [{ certificate: gateway.chain[0] }])]);
    await expect(call()).rejects.toMatchObject({ code: 'peer-unreachable' });
    trusts[0].replaceCrls([await makeCrl(pki.ca, [pki.device])]);
    await expect(call()).rejects.toMatchObject({ code: 'peer-unknown' });
    expect(runs).toBe(0);
  });

  it('is held to the name that the device demands now', async () => {
    let subject = gateway.chain[0].subject;
    const { call } = await connect({ name: () => ({ subject }) });
    expect((await call()).ok).toBe(true);
    subject = 'CN=another';
    await expect(call()).rejects.toMatchObject({ code: 'peer-unreachable' });
  });

  it('runs once when it is replayed, and not at all without OSCORE', async () => {
    let runs = 0;
    const { network, call, remote } = await connect({ handler: () => ({ payload: `${++runs}` }) });
    const down = [];
    network.tap = (sent) => void (sent.from.port === 5683 && down.push(sent));
    await call();
    const [{ bytes, from }] = down;
    for (const source of [from, ELSEWHERE]) {
      network.send(Buffer.from(bytes).fill(bytes[2] ^ 1, 2, 3), source, remote);
      network.send(Uint8Array.of(0x40, 1, 0, 1), source, remote);
    }
    await network.advance(10);
    expect(runs).toBe(1);
  });

  it('leaves room for other devices while one is silent', async () => {
    const { network, target, server, id } = await connect({
      handler: never,
      server: { limits: { pendingRequests: 4 } },
    });
    await network.run(startDevice({ timing, identity: (await fleetOf(1))[0], handler: echo }).request(target.uri));
    const codes = [];
    for (let i = 0; i < 5; i++) server.request(id, '/').catch(({ code }) => codes.push(code));
    expect(text(await network.run(server.request(target.requests[1].peer, '/')))).toBe('device');
    expect([codes, server.stats().tables.calls]).toEqual([
      Array(2).fill('limit-exceeded'),
      { size: 3, limit: 4, evicted: 1 },
    ]);
  });

  it('uses no nonce twice while both ends ask and notify', async () => {
    async function* states() {
      for (let i = 0; i < 10; i++) yield await pause(7).then(() => ({ payload: `${i}` }));
    }
    const server = { handler: () => ({ payload: 'state', notifications: states() }) };
    const { network, target, client, id } = await connect({ server, network: { duplication: 0.2, delay: 9 } });
    const used = new Map();
    network.tap = ({ bytes, from }) => {
      const { message } = decodeDatagram(new Uint8Array(bytes));
      const partialIv = kindOf(message) === 'oscore' && readOption(message).partialIv;
      const name = `${from.port} ${partialIv}`;
      if (partialIv) used.set(name, (used.get(name) ?? new Set()).add(`${message.payload}`));
    };
    const observe = async () => {
      for await (const _ of client.observe(target.uri));
    };
    const both = Array.from({ length: 40 }, () => [target.server.request(id, '/'), client.request(target.uri)]).flat();
    await network.run(Promise.all([observe(), ...both]));
    expect(used.size).toBeGreaterThan(90);
    expect([...used.values()].filter(({ size }) => size > 1)).toEqual([]);
  });

  it('needs a link that can send', async () => {
    const { server, exchange } = openGateway();
    const sent = [];
    await startDevice({ exchange }).request(URI);
    const [{ id, callable }] = server.peers();
    await expect(server.request(id, '/')).rejects.toMatchObject({
      code: 'peer-unreachable',
      message: expect.stringContaining('give send'),
    });
    const send = (datagram) => sent.push(datagram);
    await startDevice({ exchange: (datagram) => server.handle(datagram, { from: 'x', send }) }).request(URI);
    await expect(server.request(id, '/', { timeout: 20 })).rejects.toMatchObject({ code: 'timeout' });
    expect([callable, server.peer(id).callable, kindOf(decodeDatagram(sent[0]).message)]).toEqual([
      false,
      true,
      'oscore',
    ]);
  });
});

describe('the address of a device', () => {
  /** Protected requests that the device has made and the gateway has not seen, oldest first. */
  async function withhold({ network, client, target }, count) {
    const held = [];
    network.tap = (sent) => held.push(sent) < 0;
    while (held.length < count) await network.run(client.request(target.uri, { timeout: 5 }).catch(() => {}));
    network.tap = undefined;
    return held;
  }

  it('is that of its newest authentic request, in any order of arrival', async () => {
    const connected = await connect();
    const { network, server, id } = connected;
    const arrival = fc.record({ index: fc.nat(3), isForged: fc.boolean() });
    let expected = connected.remote;
    let port = 1000;
    const property = fc.asyncProperty(fc.array(arrival, { maxLength: 8 }), async (arrivals) => {
      const held = await withhold(connected, 4);
      let newest = -1;
      for (const { index, isForged } of arrivals) {
        const { bytes, to } = held[index];
        const from = { ...ELSEWHERE, port: ++port };
        network.send(isForged ? Buffer.from(bytes).fill(~bytes.at(-1), bytes.length - 1) : bytes, from, to);
        await network.advance(2);
        if (!isForged && index > newest) [newest, expected] = [index, from];
        expect(server.peer(id).remote).toEqual(expected);
      }
    });
    await fc.assert(property, { seed: 1, numRuns: 25 });
  });

  it('is not taken back by a datagram from before the device restarted', async () => {
    const connected = await connect();
    const { network, target, call } = connected;
    const [{ bytes, from, to }] = await withhold(connected, 1);
    await network.run(startDevice({ timing, handler: () => ({ payload: 'restarted' }) }).request(target.uri));
    network.send(bytes, from, to);
    await network.advance(5);
    expect([target.requests.length, text(await call())]).toEqual([3, 'restarted']);
  });

  it('goes back to an older context that is in use, once the newer has failed', async () => {
    const { network, target, client, call } = await connect();
    const visitor = startDevice({ timing });
    await network.run(visitor.request(target.uri).then(() => visitor.close()));
    await network.run(client.request(target.uri));
    await expect(call('/', { timeout: 100 })).rejects.toMatchObject({ code: 'timeout' });
    expect(text(await call())).toBe('device');
  });

  it('is followed by a call in progress, and kept up to date by the keep-alive', async () => {
    const { network, target, server, remote, call, id } = await connect({ keepAlive: 5000 });
    // A NAT that has given the device another port.
    network.tap = ({ bytes, from, to }) => {
      if (from.port === remote.port) network.send(bytes, ELSEWHERE, to);
      else if (to.port === ELSEWHERE.port) passOn(bytes, from);
      else return to.port !== remote.port;
      return false;
    };
    const passOn = (bytes, from) => {
      const { tap } = network;
      network.tap = undefined;
      network.send(bytes, from, remote);
      network.tap = tap;
    };
    expect([text(await call()), server.peer(id).remote]).toEqual(['device', ELSEWHERE]);
    expect([target.requests.length, server.stats().requests.keepAlive]).toEqual([1, 1]);
  });

  it('is that at the instance which heard it last, whatever arrives late at another', async () => {
    const store = createMemoryStore();
    const connected = await connect({ server: { store, instance: 'a' } });
    const { network, server, id } = connected;
    const other = await startGateway({ timing, store, instance: 'b', port: 5684 });
    const held = await withhold(connected, 5);
    const places = [await other.server.locate(id)];
    for (const [index, port] of [
      [1, 5683],
      [0, 5684],
      [3, 5684],
      [2, 5683],
      [4, 5683],
    ]) {
      network.send(held[index].bytes, held[index].from, { ...held[index].to, port });
      await network.advance(2);
      places.push(await server.locate(id));
    }
    expect([places.join(''), await server.locate('nobody')]).toEqual(['aaabba', undefined]);

    const [{ bytes, from, to }] = await withhold(connected, 1);
    await network.run(startDevice({ timing }).request(connected.target.uri));
    network.send(bytes, from, { ...to, port: 5684 });
    await network.advance(2);
    expect([other.requests.length, await server.locate(id)]).toEqual([3, 'a']);
  });
});

describe('the keep-alive', () => {
  it('is sent only into silence, and stops at close', async () => {
    const { network, target, server, client } = await connect({ keepAlive: 10_000 });
    for (let i = 0; i < 5; i++) await network.run(pause(8000).then(() => client.request(target.uri)));
    expect(server.stats().requests.keepAlive).toBe(0);
    await network.advance(31_000);
    await client.close();
    await network.advance(31_000);
    expect(server.stats().requests.keepAlive).toBe(3);
  });

  it('makes a device callable again after the gateway was away', async () => {
    const { network, server, id } = await connect({ keepAlive: 10_000 });
    await closeNow(server);
    await network.advance(200_000);
    const restarted = await startGateway({ timing, port: 5683 });
    await network.advance(70_000);
    expect(text(await network.run(restarted.server.request(id, '/')))).toBe('device');
  });

  it('leaves no gap when a context expires, or the device gets a new certificate', async () => {
    const { network, server, client, call, id } = await connect({
      keepAlive: 500_000,
      limits: { contextLifetime: 100_000 },
    });
    await network.advance(91_000);
    expect(text(await call())).toBe('device');
    const renewed = await pki.issue({ subject: device.chain[0].subject });
    client.update({ identity: renewed });
    await network.advance(100);
    expect([text(await call()), server.peer(id).certificate.serialNumber]).toEqual([
      'device',
      renewed.certificate.serialNumber,
    ]);
  });
});

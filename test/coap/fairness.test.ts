// What a server does when its tables are full, its peers hurry or its handlers hang.

import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { BlockwiseServer } from '../../src/coap/blockwise/server.js';
import { textOptions } from '../../src/coap/path.js';
import { HandlerRunner } from '../../src/coap/server/handler.js';
import { Listener } from '../../src/coap/server/listener.js';
import { createPlainServer } from '../../src/coap/server/server.js';
import { resolveSettings } from '../../src/coap/settings.js';
import { linkAddressOf } from '../../src/coap/udp/sockets.js';
import { withoutOptions } from '../../src/coap-message/message.js';
import { hex, hexOf } from '../helpers/bytes.js';
import { PATIENT, startServer } from '../helpers/coap.js';
import { failure } from '../helpers/errors.js';
import { closeNow, pause, simulateNetwork } from '../helpers/network.js';
import { block, option, optionOf, pattern, uintOf } from '../helpers/udp.js';

const never = new Promise(() => {});
const endless = { [Symbol.asyncIterator]: () => ({ next: () => never }) };
const path = (name) => option('Uri-Path', name);
const slow = { code: 'POST', options: [path('slow')] };
const get = { code: 'GET' };
const register = (token, ...options) => ({
  code: 'GET',
  token: Buffer.of(token),
  options: [option('Observe'), ...options],
});
const respond = ({ path }) => (path[0] === 'slow' ? never : { payload: 'ok', notifications: endless });

async function setUp(options, answer = respond) {
  const network = simulateNetwork();
  const events = [];
  const handler = vi.fn(answer);
  const started = await startServer(handler, { onEvent: (event) => events.push(event), ...options });
  const shed = () => events.map(({ resource, reason, remote }) => `${resource} ${reason} ${remote?.address}`);
  return { ...started, network, handler, shed, peer: (address) => network.peer(started, address) };
}

describe.each([
  ['another address', '192.0.2.1', '192.0.2.2'],
  ['another port behind its NAT', '192.0.2.1', '192.0.2.1'],
])('one client cannot shut out %s', (_, greedyAddress, honestAddress) => {
  it('by requests', async () => {
    const { peer, handler, shed, server, errors } = await setUp({ limits: { pendingRequests: 4 } });
    const [greedy, honest] = [peer(greedyAddress), peer(honestAddress)];
    for (let count = 0; count < 4; count++) expect(await greedy.ask(slow)).toBeUndefined();
    expect((await greedy.ask(slow)).code).toBe('5.03');
    expect((await honest.ask(get)).code).toBe('2.05');
    expect(greedy.received.at(-1)).toMatchObject({ code: '5.03', messageId: 1 });
    expect(handler.mock.calls.slice(0, 4).map(([{ signal }]) => signal.aborted)).toEqual([true, false, false, false]);
    expect(shed()).toEqual([`request full ${greedyAddress}`, `request evicted ${greedyAddress}`]);
    expect(server.stats()).toMatchObject({ held: { requests: 3 }, shed: { request: { full: 1, evicted: 1 } } });
    expect(errors).toEqual([]);
  });

  it('by observations, and it is told which one it has lost', async () => {
    const { peer, shed, server } = await setUp({ limits: { observations: 3 } });
    const [greedy, honest] = [peer(greedyAddress), peer(honestAddress)];
    const isAccepted = async (who, token) => optionOf(await who.ask(register(token)), 'Observe') !== undefined;
    for (const token of [1, 2, 3, 4]) expect(await isAccepted(greedy, token)).toBe(token < 4);
    expect([await isAccepted(honest, 1), await isAccepted(honest, 2)]).toEqual([true, false]);
    expect(greedy.received.at(-1)).toMatchObject({ code: '5.03', confirmable: true, token: Buffer.of(1) });
    expect(shed()).toEqual([
      `observation full ${greedyAddress}`,
      `observation evicted ${greedyAddress}`,
      `observation full ${honestAddress}`,
    ]);
    expect(server.stats().held).toMatchObject({ observations: 3, responses: 1 });
  });

  it.each([
    ['long datagrams', { payload: Buffer.alloc(60_000) }],
    ['countless empty options', { options: [path('slow'), ...Array(240).fill(option(2000))] }],
  ])('by %s', async (_, heavy) => {
    const { peer, server } = await setUp({ limits: { pendingRequests: 20 } });
    const greedy = peer(greedyAddress);
    for (let count = 0; count < 10; count++) await greedy.ask({ ...slow, ...heavy });
    expect(server.stats().held.requests).toBe(5);
    expect((await peer(honestAddress).ask({ code: 'POST', payload: Buffer.alloc(60_000) })).code).toBe('2.04');
  });

  it('by stored answers', async () => {
    const { peer, handler, server, shed } = await setUp({ limits: { duplicateCacheBytes: 10_000 } });
    const [greedy, honest] = [peer(greedyAddress), peer(honestAddress)];
    const post = { code: 'POST', messageId: 7 };
    await honest.ask(post);
    for (let count = 0; count < 100; count++) await greedy.ask(get);
    expect((await honest.ask(post)).code).toBe('2.04');
    expect(handler).toHaveBeenCalledTimes(101);
    const stats = server.stats();
    expect(stats.held.duplicateBytes).toBeLessThanOrEqual(10_000);
    expect([stats.shed.duplicate.evicted > 60, shed()]).toEqual([true, ['duplicate evicted undefined']]);
  });

  it('by responses that it never acknowledges', async () => {
    const options = { timing: {}, limits: { pendingRequests: 2 } };
    const { peer, network, server } = await setUp(options, () => pause(1500).then(() => ({})));
    const [greedy, honest] = [peer(greedyAddress), peer(honestAddress)];
    for (const who of [greedy, greedy, greedy, honest]) {
      who.send(get);
      await network.advance(1600);
    }
    expect(honest.received.at(-1)).toMatchObject({ code: '2.05', confirmable: true });
    expect(server.stats()).toMatchObject({ held: { responses: 2 }, shed: { response: { full: 1, evicted: 1 } } });
  });

  it('by its rate', async () => {
    const { peer, network, shed } = await setUp({ rateLimit: { rate: 0.5, burst: 3 } });
    const [greedy, honest] = [peer(greedyAddress), peer(honestAddress)];
    const answers = [];
    for (let count = 0; count < 50; count++) answers.push(await greedy.ask(get));
    expect(answers.map(({ code }) => code)).toEqual([...Array(3).fill('2.05'), ...Array(47).fill('4.29')]);
    expect((await honest.ask(get)).code).toBe('2.05');
    expect(uintOf(answers.at(-1), 'Max-Age')).toBe(2);
    await network.advance(2000);
    expect([(await greedy.ask(get)).code, (await greedy.ask(get)).code]).toEqual(['2.05', '4.29']);
    expect(new Set(shed())).toEqual(new Set([`request rate-limit ${greedyAddress}`]));
  });
});

it('an owner is an IPv4 address or an IPv6 /64', () => {
  const owners = {
    '192.0.2.1': '192.0.2.1',
    '::ffff:192.0.2.1': '192.0.2.1',
    '2001:db8::1': '2001:db8:0:0::/64',
    '2001:db8::ffff:0:0:1': '2001:db8:0:0::/64',
    '2001:db8::1:2:3:4:5': '2001:db8:0:1::/64',
    '2001:db8:0:1::': '2001:db8:0:1::/64',
    'fe80::1%eth0': 'fe80:0:0:0::/64',
    '::1': '0:0:0:0::/64',
  };
  for (const [address, owner] of Object.entries(owners))
    expect(linkAddressOf({ address, port: 1 }).owner.owner).toBe(owner);
});

it('changing addresses within a /64 gains no room, and equals do not push each other out', async () => {
  const { peer, server } = await setUp({ limits: { pendingRequests: 2 } });
  for (const host of [1, 2]) await peer(`2001:db8::${host}`).ask(slow);
  expect((await peer('2001:db8::3').ask(get)).code).toBe('5.03');
  expect(await peer('2001:db8:1::1').ask(slow)).toBeUndefined();
  expect((await peer('2001:db8:2::1').ask(get)).code).toBe('5.03');
  expect(server.stats().shed.request).toMatchObject({ full: 2, evicted: 1 });
});

it('a registration for what cannot be observed evicts nobody', async () => {
  const answer = ({ path }) => (path.length > 0 ? {} : { notifications: endless });
  const { peer, server } = await setUp({ limits: { observations: 2 } }, answer);
  const greedy = peer('192.0.2.1');
  for (const token of [1, 2]) await greedy.ask(register(token));
  await peer('192.0.2.2').ask(register(1, path('static')));
  expect(server.stats()).toMatchObject({ held: { observations: 2 }, shed: { observation: { evicted: 0 } } });
});

it('an evicted observer is told once even if there is no room to wait for it', async () => {
  const { peer } = await setUp({ limits: { observations: 4, pendingRequests: 1 } });
  const greedy = peer('192.0.2.1');
  for (const token of [1, 2, 3, 4]) await greedy.ask(register(token));
  for (const host of [2, 3]) await peer(`192.0.2.${host}`).ask(register(1));
  expect(greedy.received.slice(4).map(({ code, confirmable, token }) => [code, confirmable, token[0]])).toEqual([
    ['5.03', true, 1],
    ['5.03', false, 2],
  ]);
});

it('a Reset to a non-confirmable notification ends the observation, if it comes from the observer', async () => {
  const { peer, handler, server } = await setUp();
  const observer = peer();
  const { messageId } = await observer.ask({ ...register(1), confirmable: false });
  const reset = { code: '0.00', confirmable: false, reset: true, messageId };
  await peer().ask(reset);
  await observer.ask({ ...reset, messageId: messageId ^ 1 });
  expect(server.stats().held.observations).toBe(1);
  expect(await observer.ask(reset)).toBeUndefined();
  expect([server.stats().held.observations, handler.mock.calls[0][0].signal.aborted]).toEqual([0, true]);
});

describe('the rate limit', () => {
  it('holds for an address whose ports keep changing', async () => {
    const { peer, handler } = await setUp({ rateLimit: { rate: 0.01, burst: 2, devicesPerAddress: 5 } });
    for (let count = 0; count < 30; count++) await peer('192.0.2.1').ask(get);
    expect(handler).toHaveBeenCalledTimes(10);
  });

  it('counts a transfer once, but each block that is out of turn', async () => {
    const { peer } = await setUp({ rateLimit: { rate: 0.01, burst: 1 } }, () => ({ payload: pattern(64) }));
    const client = peer();
    const put = (num, more) =>
      client.ask({
        code: 'PUT',
        options: [option('Block1', block(num, more, 16)), option('Block2', block(0, false, 16))],
        payload: Buffer.alloc(16),
      });
    const rest = (num) => client.ask({ code: 'PUT', options: [option('Block2', block(num, false, 16))] });
    const answers = [
      await put(0, true),
      await put(1, true),
      await put(2, false),
      await rest(1),
      await rest(1),
      await rest(2),
    ];
    expect(answers.map(({ code }) => code)).toEqual(['2.31', '2.31', '2.04', '2.04', '4.29', '2.04']);
  });

  it.each([5, {}, { rate: 0 }, { rate: '5' }, { rate: 1, burst: 0 }, { rate: 1, brust: 5 }])(
    'cannot be %j',
    (rateLimit) => {
      expect(() => createPlainServer({ handler() {}, rateLimit })).toThrow(/rateLimit/);
    },
  );
});

describe('what hangs is given up', () => {
  const hungBody = { etag: hex('01'), body: { size: 5, read: () => never } };
  it.each([
    ['a handler, at limits.exchangeLifetime', {}, 247_000, () => never],
    ['a handler, at handlerTimeout', { handlerTimeout: 500 }, 500, () => never],
    ['the read of a body', { handlerTimeout: 500 }, 500, () => hungBody],
  ])('%s', async (_, options, deadline, answer) => {
    const timing = { ackTimeout: 600_000 };
    const { peer, network, handler, shed, errors, server } = await setUp({ timing, ...options }, answer);
    const client = peer();
    client.send(get);
    await network.advance(deadline);
    expect([client.received, server.stats().held.requests]).toEqual([[], 1]);
    await network.advance(2);
    expect(client.received).toMatchObject([{ code: '5.03' }]);
    expect(handler.mock.calls[0][0].signal.reason).toEqual(failure('timeout'));
    expect([shed(), server.stats().held.requests]).toEqual([['request timeout 127.0.0.1'], 0]);
    expect(errors).toEqual([failure('timeout', /handlerTimeout/)]);
  });

  it("the read of a notification's body, which ends the observation", async () => {
    async function* notifications() {
      yield hungBody;
    }
    const answer = () => ({ notifications: notifications() });
    const { peer, network, shed, errors } = await setUp({ handlerTimeout: 500 }, answer);
    const client = peer();
    await client.ask(register(1));
    await network.advance(502);
    expect(client.received.map(({ code }) => code)).toEqual(['2.05', '5.03']);
    expect([shed(), errors]).toEqual([['observation timeout 127.0.0.1'], [failure('timeout', /handlerTimeout/)]]);
  });

  it('but not an observation', async () => {
    const { peer, network, server } = await setUp({ handlerTimeout: 500 });
    await peer().ask(register(1));
    await network.advance(10_000);
    expect(server.stats().held.observations).toBe(1);
  });
});

describe('with a layer that names devices', () => {
  /** A request with the OSCORE option is taken to be from the device that its query names. */
  async function startNaming(options, before = () => {}) {
    const network = simulateNetwork();
    const settings = resolveSettings({ timing: PATIENT, ...options });
    const [runner, blocks] = [new HandlerRunner({}), new BlockwiseServer(settings)];
    const handler = vi.fn(respond);
    const layer = async (request, source) => {
      await before();
      const [device] = textOptions(request, 15);
      const serve = (whole) => runner.run(handler, whole, source, {});
      const reply =
        (device && source.identify(device)) ?? (await blocks.respond(withoutOptions(request, 9), source, serve));
      return device ? { ...reply, options: [...reply.options, { number: 9, value: hex('') }] } : reply;
    };
    const listener = new Listener(settings, layer, () => {}, options);
    onTestFinished(() => closeNow(listener));
    const where = await listener.listen({ port: 0 });
    return { network, handler, meter: settings.meter, peer: (address) => network.peer(where, address) };
  }
  const as = (device, packet) => ({
    ...packet,
    options: [...(packet.options ?? []), option(9), option('Uri-Query', device)],
  });

  it('strangers cost a device nothing, and one device shuts out neither another nor a newcomer', async () => {
    const { peer, meter } = await startNaming({ limits: { pendingRequests: 3 } });
    const shared = peer();
    for (let count = 0; count < 3; count++) await shared.ask(as('greedy', slow));
    expect((await peer().ask(get)).code).toBe('2.05');
    for (let host = 0; host < 5; host++) await peer(`192.0.2.${host}`).ask(slow);
    expect((await peer().ask(as('greedy', get))).code).toBe('5.03');
    expect((await peer().ask(as('honest', get))).code).toBe('2.05');
    expect(meter.stats().shed.request).toMatchObject({ full: 3, evicted: 1 });
  });

  it("a device takes a stranger's place as an observer, and never the reverse", async () => {
    const { peer } = await startNaming({ limits: { observations: 2 } });
    const [stranger, device] = [peer('192.0.2.1'), peer()];
    await stranger.ask(register(1));
    for (const token of [1, 2]) await device.ask(as('a', register(token)));
    expect(stranger.received.at(-1).code).toBe('5.03');
    expect(optionOf(await stranger.ask(register(2)), 'Observe')).toBeUndefined();
  });

  it("one device cannot cancel another's observation from its address", async () => {
    const { peer, handler } = await startNaming({});
    const shared = peer();
    const deregister = { ...register(1), options: [option('Observe', [1])] };
    await shared.ask(as('a', register(1)));
    await shared.ask(as('b', deregister));
    expect(handler.mock.calls[0][0].signal.aborted).toBe(false);
    await shared.ask(as('a', deregister));
    expect(handler.mock.calls[0][0].signal.aborted).toBe(true);
  });

  it("a device's rate follows it to any address, and strangers at its address do not spend it", async () => {
    const { peer } = await startNaming({ rateLimit: { rate: 0.01, burst: 1 } });
    const shared = peer();
    const answers = [await shared.ask(get), await shared.ask(as('a', get)), await peer('192.0.2.9').ask(as('a', get))];
    expect(answers.map(({ code }) => code)).toEqual(['2.05', '2.05', '4.29']);
  });

  it('a request that is given up below its handler never reaches it', async () => {
    const { peer, network, handler } = await startNaming({ handlerTimeout: 500 }, () => pause(1000));
    const client = peer();
    client.send(get);
    client.send(as('a', get));
    await network.advance(700);
    expect(client.received.map(({ code }) => code)).toEqual(['5.03', '5.03']);
    await network.advance(1000);
    expect([client.received.length, handler.mock.calls]).toEqual([2, []]);
  });
});

describe('amplification', () => {
  const large = () => ({ payload: pattern(1000) });
  const bytesOf = (packets) => packets.reduce((sum, { bytes }) => sum + bytes.length, 0);
  const first = hex('40 01 0007 b9 616161616161616161');

  it('a ping with the ID of an earlier request gets a Reset', async () => {
    const client = (await setUp({}, large)).peer();
    await client.ask(first);
    expect(hexOf((await client.ask(hex('40000007'))).bytes)).toBe('70000007');
  });

  it.each([
    ['a shorter message with the same ID', hex('40 01 0007'), 0],
    ['a copy', first, 4],
  ])('%s pays for its answers, beyond the retransmissions of a client', async (_, duplicate, free) => {
    const { peer, handler } = await setUp({}, large);
    const client = peer();
    const { length } = (await client.ask(first)).bytes;
    for (let count = 1; count <= 150; count++) {
      await client.ask(duplicate);
      const paid = Math.floor((3 * count * duplicate.length) / length);
      expect(client.received.length - 1).toBe(Math.max(paid, Math.min(free, count)));
    }
    expect(handler).toHaveBeenCalledOnce();
  });

  it.each([
    ['a later block of nothing', '40 02 0001 d1 0a 16'],
    ['a reserved block size', '40 01 0001 d1 0a 07'],
    ['a block of the wrong size', '40 03 0001 d1 0e 08'],
    ['an unknown critical option', '40 01 0001 90'],
    ['a response', '40 45 0001'],
  ])('%s gets at most three times its size', async (_, stray) => {
    const client = (await setUp({}, large)).peer();
    await client.ask(hex(stray));
    expect(client.received).toHaveLength(1);
    expect(bytesOf(client.received)).toBeLessThanOrEqual(3 * hex(stray).length);
  });
});

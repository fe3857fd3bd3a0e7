// Block-wise transfers when memory is short, resources change, and message IDs run out.

import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Transfers } from '../../src/coap/blockwise/transfers.js';
import { ClientCore } from '../../src/coap/client/client.js';
import { UdpTransport } from '../../src/coap/client/transport.js';
import { resolveSettings } from '../../src/coap/settings.js';
import { MessageIds } from '../../src/coap/udp/message-ids.js';
import { hex } from '../helpers/bytes.js';
import { gate, startClient, startServer } from '../helpers/coap.js';
import { failure } from '../helpers/errors.js';
import { simulateNetwork } from '../helpers/network.js';
import { block, option, optionOf, pattern, uintOf } from '../helpers/udp.js';

const KiB = 1024;
const uint = (value) => [value >> 24, value >> 16, value >> 8, value];
const getBlock = (num, ...options) => ({
  code: 'GET',
  options: [option('Block2', block(num, false, KiB)), ...options],
});

async function setUp(answer, options = {}) {
  const network = simulateNetwork();
  const handler = vi.fn(answer);
  const started = await startServer(handler, { timing: {}, ...options });
  let host = 0;
  const peer = (address = `192.0.2.${++host}`) => network.peer(started, address);
  return { ...started, network, handler, peer, stats: () => started.server.stats() };
}

describe('uploads', () => {
  const limits = { transferCacheBytes: 200 * KiB };
  /** Sends the next block of an upload of `size` KiB each time that it is called. */
  function upload(client, size, { tag = 0, announces = true } = {}) {
    let num = 0;
    return async () => {
      const options = [option('Block1', block(num, num < size - 1, KiB)), option(292, [tag])];
      if (announces && num === 0) options.push(option('Size1', uint(size * KiB)));
      num++;
      return (await client.ask({ code: 'POST', options, payload: Buffer.alloc(KiB) })).code;
    };
  }
  const finish = async (next) => {
    for (;;) {
      const code = await next();
      if (code !== '2.31') return code;
    }
  };

  it('that cannot fit are refused at the first block, and the others finish', async () => {
    const { peer, stats } = await setUp(() => ({}), { limits });
    const uploads = [1, 2, 3].map(() => upload(peer(), 40));
    expect([await uploads[0](), await uploads[1](), await uploads[2]()]).toEqual(['2.31', '2.31', '5.03']);
    for (const next of uploads.slice(0, 2)) await next();
    expect(await upload(peer(), 20)()).toBe('5.03');
    expect([await finish(uploads[0]), await finish(uploads[1])]).toEqual(['2.04', '2.04']);
    expect(stats()).toMatchObject({ held: { uploadBytes: 0 }, shed: { upload: { full: 2, evicted: 0 } } });
  });

  it.each([
    ['a far smaller one', 5, true, ['2.04', '4.08', '2.04']],
    ['a far smaller one of unknown size', 5, false, ['2.04', '4.08', '2.04']],
    ['one of a third of the size', 17, true, ['5.03', '2.04', '2.04']],
  ])('that fill the room and keep moving meet %s', async (_, size, announces, expected) => {
    const { peer } = await setUp(() => ({}), { limits });
    const large = [upload(peer(), 50), upload(peer(), 46)];
    for (const next of [...large, ...large]) expect(await next()).toBe('2.31');
    const newcomer = upload(peer(), size, { announces });
    expect([await finish(newcomer), await finish(large[0]), await finish(large[1])]).toEqual(expected);
  });

  it('of unknown size do not end those that are further on', async () => {
    const { peer, stats } = await setUp(() => ({}), { limits: { transferCacheBytes: 2048 * KiB } });
    for (let count = 0; count < 80; count++) {
      const next = upload(peer(), 20, { announces: false });
      for (let blocks = 0; blocks < 12; blocks++) await next();
    }
    expect([stats().shed.upload.full > 0, stats().shed.upload.evicted]).toEqual([true, 0]);
  });

  it('that could never fit get 4.13, with the size that would', async () => {
    const { peer } = await setUp(() => ({}), { limits });
    const client = peer();
    expect(await upload(client, 100)()).toBe('4.13');
    const size = Math.floor(uintOf(client.received[0], 'Size1') / KiB);
    expect([size, await finish(upload(client, size))]).toEqual([98, '2.04']);
  });

  it.each([
    ['another address', undefined],
    ['its own address', '192.0.2.99'],
  ])('of one client leave room for one at %s', async (_, address) => {
    const { peer } = await setUp(() => ({}), { limits });
    const greedy = peer('192.0.2.99');
    const codes = [];
    for (let tag = 0; tag < 12; tag++) {
      const next = upload(greedy, 9, { tag });
      if (codes[codes.push(await next()) - 1] === '2.31') await next();
    }
    expect(codes).toEqual([...Array(7).fill('2.31'), ...Array(5).fill('5.03')]);
    expect(await finish(upload(peer(address), 10))).toBe('2.04');
  });

  it('of one client that fill over half of the room make way for a client who would hold less', async () => {
    const { peer } = await setUp(() => ({}), { limits });
    const greedy = peer();
    const own = [0, 1, 2].map((tag) => upload(greedy, 22, { tag }));
    for (const next of own) for (const _ of [0, 1]) expect(await next()).toBe('2.31');
    expect(await finish(upload(peer(), 40))).toBe('2.04');
    expect([await finish(own[0]), await finish(own[1]), await finish(own[2])]).toEqual(['4.08', '2.04', '2.04']);
  });

  it('that announce no size cannot grow over the others', async () => {
    const { peer } = await setUp(() => ({}), { limits });
    const honest = upload(peer(), 50);
    await honest();
    await honest();
    expect(await finish(upload(peer(), 90, { announces: false }))).toBe('4.13');
    expect(await finish(honest)).toBe('2.04');
  });

  it('lose their room to a lighter client if only a first block has come, which may be forged', async () => {
    const { peer, stats } = await setUp(() => ({}), { limits });
    await upload(peer(), 97)();
    expect([await finish(upload(peer(), 5)), stats().shed.upload.evicted]).toEqual(['2.04', 1]);
  });

  it('keep their room until their client would have given up', async () => {
    const { peer, network } = await setUp(() => ({}), { limits });
    const stalled = upload(peer(), 90);
    await stalled();
    await stalled();
    await network.advance(90_000);
    expect(await upload(peer(), 90)()).toBe('5.03');
    await network.advance(4000);
    expect([await upload(peer(), 90)(), await stalled()]).toEqual(['2.31', '4.08']);
  });

  it('count until their handler is done', async () => {
    const { open, opened } = gate();
    const { peer, network, uri, stats, handler } = await setUp(() => opened, { limits });
    const response = startClient().request(uri, { method: 'POST', payload: pattern(60 * KiB) });
    await network.advance(200);
    expect([handler.mock.calls.length, await upload(peer(), 60)()]).toEqual([1, '5.03']);
    open({});
    expect([(await network.run(response)).code, stats().held.uploadBytes]).toEqual(['2.04', 0]);
  });
});

it("a stranger never takes the room of a device's stalled transfer", () => {
  const transfers = new Transfers(resolveSettings({ limits: { transferCacheBytes: 200 } }), () => {});
  const [device, stranger] = [false, true].map((stranger) => ({ owner: 'a', stranger }));
  transfers.insist('held', { owner: device, bytes: 60, isUnderWay: true, stallsAt: 0 });
  expect([transfers.makeRoom(stranger, 60), transfers.bytes]).toEqual([false, 60]);
  expect([transfers.displace(stranger, 45, () => undefined), transfers.bytes]).toEqual([false, 60]);
  expect([transfers.makeRoom({ owner: 'b', stranger: false }, 60), transfers.bytes]).toEqual([true, 0]);
});

describe('downloads', () => {
  const limits = { transferCacheBytes: 600 * KiB };
  const image = pattern(100 * KiB);

  it.each([
    ['the same array', () => ({ payload: image })],
    ['a new array each time', () => ({ payload: image.slice() })],
    ['a new array with an ETag', () => ({ payload: image.slice(), etag: hex('01') })],
  ])('of %s share one copy, which goes with the last reader', async (_, answer) => {
    const { peer, handler, stats } = await setUp(answer, { limits });
    const clients = Array.from({ length: 20 }, () => peer());
    for (const num of [0, 1, 2]) for (const client of clients) await client.ask(getBlock(num));
    expect(handler).toHaveBeenCalledTimes(20);
    expect(stats().held.downloadBytes).toBeLessThan(2 * image.length);
    for (const client of clients)
      expect((await client.ask(getBlock(99))).payload).toEqual(Buffer.from(image.subarray(-KiB)));
    expect(stats().held.downloadBytes).toBe(0);
  });

  it('of one client may take all the room for one response', async () => {
    const { peer, handler } = await setUp(() => ({ payload: image }), { limits: { transferCacheBytes: 220 * KiB } });
    const client = peer();
    for (const num of [0, 1]) expect((await client.ask(getBlock(num))).code).toBe('2.05');
    expect(handler).toHaveBeenCalledOnce();
  });

  it('with the same ETag and size but other bytes stay apart', async () => {
    const { peer } = await setUp(({ query }) => ({ payload: pattern(2 * KiB, Number(query[0])), etag: hex('01') }));
    const clients = [peer(), peer()];
    for (const num of [0, 1]) {
      for (const [seed, client] of clients.entries()) {
        const { payload } = await client.ask(getBlock(num, option('Uri-Query', String(seed))));
        expect(payload).toEqual(Buffer.from(pattern(2 * KiB, seed).subarray(num * KiB, (num + 1) * KiB)));
      }
    }
  });

  it('that have no room are refused while the others move, and let in once those have stalled', async () => {
    let version = 0;
    const { peer, handler, network } = await setUp(() => ({ payload: image.with(0, ++version) }), { limits });
    const clients = [peer(), peer(), peer()];
    const codes = [];
    for (const client of clients) codes.push((await client.ask(getBlock(0))).code);
    expect(codes).toEqual(['2.05', '2.05', '5.03']);
    for (const client of clients.slice(0, 2)) for (const num of [1, 2]) await client.ask(getBlock(num));
    expect(handler).toHaveBeenCalledTimes(3);
    await network.advance(5000);
    expect((await clients[2].ask(getBlock(0))).code).toBe('2.05');
  });

  describe('that keep moving in a room of 1,000 KiB', () => {
    async function setUpRoom() {
      const answer = ({ query: [size, seed] }) => ({ payload: new Uint8Array(size * KiB).fill(seed) });
      const started = await setUp(answer, { limits: { transferCacheBytes: 2000 * KiB } });
      let seeds = 0;
      /** Asks for two blocks, and gives the code of the first. */
      async function begin(client, size, seed = ++seeds) {
        const ask = (num) => client.ask(getBlock(num, option('Uri-Query', `${size}`), option('Uri-Query', `${seed}`)));
        const { code } = await ask(0);
        if (code === '2.05') await ask(1);
        return code;
      }
      return { ...started, begin };
    }

    it.each([
      ['one that takes nearly all', [[950]], 100, 1],
      ['one that takes over half', [[700]], 400, 1],
      ['several of one client', [[240, 240, 240]], 400, 1],
      ['two clients that fill it', [[480], [480]], 100, 1],
    ])('make way: %s', async (_, holders, size, evicted) => {
      for (const address of [undefined, '192.0.2.1']) {
        const { peer, begin, stats } = await setUpRoom();
        for (const sizes of holders) {
          const client = peer();
          for (const each of sizes) expect(await begin(client, each)).toBe('2.05');
        }
        expect(await begin(peer(address), size)).toBe('2.05');
        if (address === undefined) expect(stats().shed.download).toMatchObject({ evicted, full: 0 });
      }
    });

    it('are finished before one that would hold over half too', async () => {
      const { peer, begin } = await setUpRoom();
      expect([await begin(peer(), 700), await begin(peer(), 600)]).toEqual(['2.05', '5.03']);
    });

    it('keep a payload that several owners fetch, which hides no other holder', async () => {
      const { peer, begin, handler } = await setUpRoom();
      for (const _ of [0, 1]) await begin(peer(), 600, 99);
      await begin(peer(), 350);
      expect([await begin(peer(), 70), await begin(peer(), 390)]).toEqual(['2.05', '5.03']);
      expect(handler).toHaveBeenCalledTimes(5);
    });

    it('are not charged to a client that has finished', async () => {
      const { peer, begin } = await setUpRoom();
      const [first, lingering] = [peer(), peer()];
      const ask = (client, num) => client.ask(getBlock(num, option('Uri-Query', '400'), option('Uri-Query', '99')));
      for (const client of [first, lingering]) await begin(client, 400, 99);
      await ask(first, 399);
      await ask(lingering, 2);
      expect(await begin(first, 400)).toBe('2.05');
    });
  });

  it('find room beside a client that fills it with responses to POST', async () => {
    let version = 0;
    const answer = ({ method }) => ({ payload: method === 'GET' ? image : pattern(20 * KiB, ++version) });
    const { peer, stats } = await setUp(answer, { limits: { transferCacheBytes: 1000 * KiB } });
    const greedy = peer();
    for (let tag = 0; tag < 30; tag++) {
      for (const num of [0, 1]) await greedy.ask({ ...getBlock(num, option(292, [tag])), code: 'POST' });
    }
    expect(stats().held.downloadBytes).toBeGreaterThan(450 * KiB);
    expect((await peer().ask(getBlock(0))).code).toBe('2.05');
  });

  it('carry the Max-Age that is left, and ask the handler again when none is', async () => {
    let state = { payload: pattern(5 * KiB), maxAge: 10 };
    const { peer, network, handler } = await setUp(() => state);
    const client = peer();
    const askAfter = async (seconds, num) => {
      await network.advance(1000 * seconds);
      return client.ask(getBlock(num));
    };
    const [first, second, third] = [await askAfter(0, 0), await askAfter(7, 1), await askAfter(4, 2)];
    expect([first, second, third].map((each) => uintOf(each, 'Max-Age'))).toEqual([10, 3, 10]);
    expect([optionOf(third, 'ETag'), handler.mock.calls.length]).toEqual([optionOf(first, 'ETag'), 2]);
    state = { payload: pattern(5 * KiB, 1) };
    expect(optionOf(await askAfter(10, 3), 'ETag')).not.toEqual(optionOf(first, 'ETag'));
    expect(uintOf(await askAfter(20, 3), 'Max-Age')).toBe(40);
    state = undefined;
    expect((await askAfter(40, 4)).code).toBe('4.04');
  });

  it('do not outlive a DELETE by anyone', async () => {
    let state = { payload: image };
    const { peer } = await setUp(({ method }) => {
      if (method === 'DELETE') state = undefined;
      return method === 'GET' ? state : {};
    });
    const client = peer();
    await client.ask(getBlock(0));
    await peer().ask({ code: 'DELETE' });
    expect((await client.ask(getBlock(1))).code).toBe('4.04');
  });

  it('do not outlive a later state that the same client has seen', async () => {
    const states = [{ payload: image }];
    const client = (await setUp(() => states.shift())).peer();
    await client.ask(getBlock(0));
    expect([(await client.ask(getBlock(0))).code, (await client.ask(getBlock(1))).code]).toEqual(['4.04', '4.04']);
  });

  it('of a POST never run it again, however old they are', async () => {
    const { peer, network, handler } = await setUp(() => ({ payload: image, maxAge: 1 }));
    const client = peer();
    await client.ask({ ...getBlock(0), code: 'POST' });
    await network.advance(100_000);
    const later = await client.ask({ ...getBlock(1), code: 'POST' });
    expect([later.code, uintOf(later, 'Max-Age'), handler.mock.calls.length]).toEqual(['2.04', 0, 1]);
  });

  describe('of a FETCH', () => {
    const answer = ({ payload, contentFormat = 0 }) => ({
      payload: pattern(3 * KiB, payload[0] + contentFormat),
      etag: hex('01'),
    });
    const fetch = (num, query, ...options) => ({
      ...getBlock(num, ...options),
      code: 'FETCH',
      payload: Buffer.from(query),
    });
    const part = (num, seed) => Buffer.from(pattern(3 * KiB, seed).subarray(num * KiB, (num + 1) * KiB));

    it('belong to its body and the format of that', async () => {
      const client = (await setUp(answer)).peer();
      await client.ask(fetch(0, [1]));
      expect((await client.ask(fetch(1, [2]))).payload).toEqual(part(1, 2));
      expect((await client.ask(fetch(1, [2], option('Content-Format', [60])))).payload).toEqual(part(1, 62));
    });

    it('go on without the body, unless nothing could tell two apart', async () => {
      const { peer, network } = await setUp(answer);
      const client = peer();
      await client.ask(fetch(0, [1]));
      await network.advance(70_000);
      expect((await client.ask(fetch(1, []))).payload).toEqual(part(1, 1));
      await client.ask(fetch(0, [2]));
      expect((await client.ask(fetch(2, []))).code).toBe('4.08');
    });
  });
});

describe('a body that is read by ranges', () => {
  const bodyOf = (bytes) => ({
    size: bytes.length,
    read: vi.fn((offset, length) => bytes.subarray(offset, offset + length)),
  });

  it.each([0, 1, KiB, KiB + 1, 5 * KiB])('of %i bytes is read once, a block at a time', async (size) => {
    const body = bodyOf(pattern(size));
    const { network, uri, handler } = await setUp(() => ({ body, etag: hex('01') }));
    expect((await network.run(startClient().request(uri))).payload).toEqual(pattern(size));
    expect([body.read.mock.calls.length, handler.mock.calls.length]).toEqual([Math.ceil(size / KiB), 1]);
  });

  it('may be far larger than the cache, or have no cache', async () => {
    const body = { size: 2 ** 30, read: (offset, length) => new Uint8Array(length).fill(offset / KiB) };
    const { peer } = await setUp(() => ({ body, etag: hex('01') }), { limits: { transferCacheBytes: 0 } });
    expect(uintOf(await peer().ask(getBlock(0)), 'Size2')).toBe(2 ** 30);
    expect((await peer().ask(getBlock(0xfffff))).payload).toEqual(Buffer.alloc(KiB, 0xff));
  });

  it('that is gone makes the client start over with the next version', async () => {
    const old = { size: 3 * KiB, read: (offset) => (offset === 0 ? pattern(KiB) : undefined) };
    const states = [{ body: old, etag: hex('01') }];
    const { network, uri } = await setUp(
      () => states.shift() ?? { body: bodyOf(pattern(3 * KiB, 1)), etag: hex('02') },
    );
    expect((await network.run(startClient().request(uri))).payload).toEqual(pattern(3 * KiB, 1));
  });

  it('may be a notification', async () => {
    const state = (seed) => ({ body: bodyOf(pattern(seed * 700, seed)), etag: Uint8Array.of(seed) });
    async function* notifications() {
      yield state(2);
    }
    const { network, uri } = await setUp(() => ({ ...state(1), notifications: notifications() }));
    const responses = startClient().observe(uri);
    for (const seed of [1, 2])
      expect((await network.run(responses.next())).value.payload).toEqual(pattern(seed * 700, seed));
  });

  it('is not read for a client that holds its ETag', async () => {
    const body = bodyOf(pattern(5 * KiB));
    const { peer } = await setUp(() => ({ body, etag: hex('01') }));
    expect([(await peer().ask(getBlock(0, option('ETag', [1])))).code, body.read.mock.calls]).toEqual(['2.03', []]);
  });

  it.each([
    [{ body: bodyOf(pattern(5)) }, /etag is needed/],
    [{ body: 'text', etag: hex('01') }, /body must be/],
    [{ body: { size: -1, read() {} }, etag: hex('01') }, /body.size/],
    [{ body: { size: 5000, read: () => pattern(4) }, etag: hex('01') }, /the 1024 bytes/],
    [{ body: { size: 5, read: () => Promise.reject(new Error('disk')) }, etag: hex('01') }, /disk/],
  ])('that is faulty gives a 5.00 (%#)', async (response, message) => {
    const { peer, errors } = await setUp(() => response);
    expect((await peer().ask(getBlock(0))).code).toBe('5.00');
    expect(errors.map(String)).toEqual([expect.stringMatching(message)]);
  });
});

describe('a transfer that uses up the message IDs of its port', () => {
  /** As if each message took 2,048 IDs, so that the 32nd is the last. */
  async function transfer(options) {
    const { next } = MessageIds.prototype;
    const hurry = vi.spyOn(MessageIds.prototype, 'next').mockImplementation(function () {
      for (let skipped = 1; skipped < 2048; skipped++) next.call(this);
      return next.call(this);
    });
    onTestFinished(() => hurry.mockRestore());
    const payload = pattern(40 * KiB);
    const { network, uri } = await setUp((request) => ({
      payload: request.method === 'GET' ? payload : request.payload.subarray(-9),
    }));
    const ports = new Set();
    network.tap = ({ from }) => void ports.add(from.port);
    const client = startClient({ timing: {} });
    const start = performance.now();
    const response = await network.run(client.request(uri, { ...options, payload: options.method && payload }));
    expect(response.payload).toEqual(options.method ? payload.subarray(-9) : payload);
    return { clientPorts: ports.size - 1, seconds: Math.round((performance.now() - start) / 1000) };
  }

  it('moves to another port if it is a GET', async () => {
    expect(await transfer({})).toEqual({ clientPorts: 2, seconds: 0 });
  });

  it('waits for them otherwise, however long that is beside limits.requestTimeout', async () => {
    expect(await transfer({ method: 'PUT' })).toEqual({ clientPorts: 1, seconds: 247 });
  });
});

describe('a 4.29', () => {
  const refusal = { code: 0x9d, options: [{ number: 14, value: hex('1e') }], payload: hex('') };
  /** Refuses each message that `refuses` picks. With `isAuthentic`, the client takes that for a protected answer. */
  async function setUpRefusals(isAuthentic, refuses, answer = () => ({ payload: pattern(3 * KiB) })) {
    const started = await setUp(answer);
    const times = [];
    const refusing = (exchange) => (request, call) =>
      refuses(times.push(performance.now())) ? Promise.resolve(refusal) : exchange(request, call);
    const settings = resolveSettings({});
    const udp = new UdpTransport(settings);
    const transport = {
      connect: (...given) => udp.connect(...given).then(refusing),
      close: (error) => udp.close(error),
    };
    const core = new ClientCore(settings, transport);
    onTestFinished(() => core.close());
    const protect = isAuthentic ? () => outer : undefined;
    const outer = refusing(await udp.connect({ host: '127.0.0.1', port: started.port }));
    return {
      ...started,
      core,
      protect,
      waits: () => times.slice(1).map((time, index) => Math.floor((time - times[index]) / 30_000)),
    };
  }

  it.each([
    ['to the request goes to the caller', true, (count) => count === 1, '4.29', []],
    ['to a later block is waited out if it is authentic', true, (count) => count === 2, '2.05', [0, 1, 0]],
    ['is waited out three times in a row at most', true, (count) => count > 1, '4.29', [0, 1, 1, 1]],
    ['that anyone could have sent is not waited for', false, (count) => count === 2, '4.29', [0]],
  ])('%s', async (_, isAuthentic, refuses, code, expected) => {
    const { network, core, uri, protect, waits } = await setUpRefusals(isAuthentic, refuses);
    expect([(await network.run(core.request(uri, {}, protect))).code, waits()]).toEqual([code, expected]);
  });

  it('is not the answer to a POST that has been carried out', async () => {
    const { network, core, uri } = await setUpRefusals(false, (count) => count === 2);
    await expect(network.run(core.request(uri, { method: 'POST' }))).rejects.toThrow(
      failure('transfer-failed', /4\.29/),
    );
  });

  it('holds nobody once the client is closed', async () => {
    const { network, core, uri, protect } = await setUpRefusals(true, (count) => count === 2);
    const outcome = expect(core.request(uri, {}, protect)).rejects.toThrow(failure('aborted'));
    await network.advance(1000);
    await core.close();
    await outcome;
  });

  it.each([
    [true, '2.05', 1],
    [false, '4.29', undefined],
  ])('to a renewal is waited out if authentic (%s)', async (isAuthentic, code, wait) => {
    const notifications = { [Symbol.asyncIterator]: () => ({ next: () => new Promise(() => {}) }) };
    const answer = () => ({ maxAge: 1, notifications });
    const { network, core, uri, protect, waits } = await setUpRefusals(isAuthentic, (count) => count === 2, answer);
    const responses = core.observe(uri, {}, protect);
    await network.run(responses.next());
    expect([(await network.run(responses.next())).value.code, waits()[1]]).toEqual([code, wait]);
  });
});

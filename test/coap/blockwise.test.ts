import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { FAST, startClient, startServer } from '../helpers/coap.js';
import { failure } from '../helpers/errors.js';
import { simulateNetwork } from '../helpers/network.js';
import { startRelay } from '../helpers/relay.js';
import { block, blockNumber, option, optionOf, pattern, scriptedPeer, uintOf } from '../helpers/udp.js';

const mirror = ({ payload }) => ({ payload });
const part = (num, more, { size = 16, length = size, fill = num, options = [] } = {}) => ({
  options: [option('Block2', block(num, more, size)), ...options],
  payload: Buffer.alloc(length, fill),
});
const serving = (answerFor) =>
  scriptedPeer((packet) => packet.answer(answerFor(blockNumber(packet, 'Block2'), packet)));

describe('between our client and server', () => {
  it.each([
    [1024, 1024],
    [16, 1024],
    [1024, 64],
  ])('bodies around each boundary arrive whole, with blocks of %i and %i', async (clientSize, serverSize) => {
    const handler = vi.fn(mirror);
    const { uri } = await startServer(handler, { blockSize: serverSize });
    const client = startClient({ blockSize: clientSize });
    const lengths = [0, 1, 16, 17, 64, 65, 1023, 1024, 1025, 2048, 2049];
    for (const length of lengths) {
      const payload = pattern(length);
      const response = await client.request(uri, { method: 'POST', payload });
      expect(response).toMatchObject({ code: '2.04', payload });
      expect(response.options.filter(({ number }) => number !== 4)).toEqual([]);
    }
    expect(handler).toHaveBeenCalledTimes(lengths.length);
  });

  it('parallel transfers of one resource stay apart, for different clients and for one', async () => {
    const { uri } = await startServer(({ payload, query }) => ({
      payload: pattern(5000, query.length > 0 ? 2 * Number(query[0]) : payload[0] + payload.at(-1)),
    }));
    const shared = startClient();
    const transfers = Array.from({ length: 24 }, async (_, index) => {
      const method = ['GET', 'POST', 'FETCH'][index % 3];
      const payload = new Uint8Array(index % 4 === 1 ? 3000 : 1).fill(index);
      const client = index < 12 ? shared : startClient();
      const response = await (method === 'GET'
        ? client.request(`${uri}?${index}`)
        : client.request(uri, { method, payload }));
      return Buffer.compare(response.payload, pattern(5000, 2 * index));
    });
    expect(await Promise.all(transfers)).toEqual(Array(24).fill(0));
  });

  it('loss, duplication and reordering change nothing, and no handler runs twice', async () => {
    const handler = vi.fn(mirror);
    const { port } = await startServer(handler, { timing: FAST });
    const relay = await startRelay({ port, seed: 5 });
    onTestFinished(relay.close);
    const transfers = Array.from({ length: 8 }, async (_, seed) => {
      const payload = pattern(5000, seed);
      const client = startClient({ timing: { ...FAST, ackTimeout: 10, maxRetransmit: 12 } });
      return Buffer.compare((await client.request(relay.uri, { method: 'POST', payload })).payload, payload);
    });
    expect(await Promise.all(transfers)).toEqual(Array(8).fill(0));
    expect(handler).toHaveBeenCalledTimes(8);
    expect(Math.min(...Object.values(relay.counts))).toBeGreaterThan(10);
  });

  it('progress is reported in both directions', async () => {
    const { uri } = await startServer(mirror);
    const steps = [];
    const onProgress = ({ direction, transferred, total }) => steps.push(`${direction} ${transferred}/${total}`);
    await startClient().request(uri, { method: 'PUT', payload: pattern(1500), onProgress });
    expect(steps).toEqual(['upload 1024/1500', 'upload 1500/1500', 'download 1024/1500', 'download 1500/1500']);
  });

  it('an Echo challenge from the handler costs only the last block again', async () => {
    const echo = { number: 252, value: Uint8Array.of(1) };
    const { uri } = await startServer(({ options, payload }) =>
      options.some(({ number }) => number === 252)
        ? { payload: String(payload.length) }
        : { code: '4.01', options: [echo] },
    );
    const codes = [];
    const client = startClient({ onDatagram: ({ direction, code }) => direction === 'received' && codes.push(code) });
    const response = await client.request(uri, { method: 'POST', payload: pattern(2500) });
    expect([Buffer.from(response.payload).toString(), ...codes]).toEqual(['2500', '2.31', '2.31', '4.01', '2.04']);
  });

  it.each(['4.08', '4.13'])('a %s from the handler is its answer, and no reason to upload again', async (code) => {
    const handler = vi.fn(() => ({ code }));
    const { uri } = await startServer(handler, { blockSize: 256 });
    expect((await startClient().request(uri, { method: 'POST', payload: pattern(3000) })).code).toBe(code);
    expect(handler).toHaveBeenCalledOnce();
  });

  it('a long error body arrives too', async () => {
    const { uri } = await startServer(() => ({ code: '4.00', payload: pattern(1500) }));
    expect(await startClient().request(uri, { method: 'POST' })).toMatchObject({
      code: '4.00',
      payload: pattern(1500),
    });
  });
});

describe('a download', () => {
  it.each([
    ['block 0 again and again', () => part(0, true), /block 0 of 16 bytes came after 16/],
    ['a skipped block', (num) => part(2 * num, true), /block 2/],
    ['a first block that is not block 0', () => part(1, false), /block 1/],
    ['a short block that is not the last', (num) => part(num, true, { length: 15 }), /15 bytes/],
    ['an overlong last block', () => part(0, false, { length: 17 }), /17 bytes/],
    ['blocks that grow', (num) => (num < 2 ? part(num, true) : part(1, false, { size: 32 })), /32 bytes, not 16/],
    ['an error halfway', (num) => (num === 0 ? part(0, true) : { code: '4.04' }), /4\.04/],
    ['another format', (num) => part(num, true, { options: [option('Content-Format', [num + 1])] }), /Content-Format/],
  ])('fails on %s', async (_, answerFor, message) => {
    const peer = await serving(answerFor);
    await expect(startClient().request(peer.uri)).rejects.toThrow(failure('transfer-failed', message));
    expect(peer.received.length).toBeLessThan(4);
  });

  it.each([[[option('Block2', [0, 0, 0, 8])]], [[option('Block2', [7])]], [[option('Block2'), option('Block2')]]])(
    'fails on an invalid Block2 option (%#)',
    async (options) => {
      const peer = await serving(() => ({ options }));
      await expect(startClient().request(peer.uri)).rejects.toThrow(failure('coap-malformed', /Block2/));
    },
  );

  it('stops at its byte budget, or at once if the size is announced', async () => {
    const client = startClient({ limits: { bodyBytes: 64 } });
    const endless = await serving((num) => part(num, true));
    await expect(client.request(endless.uri)).rejects.toThrow(failure('limit-exceeded', /bodyBytes/));
    expect(endless.received).toHaveLength(4);
    const announced = await serving((num) => part(num, true, { options: [option('Size2', [65])] }));
    await expect(client.request(announced.uri)).rejects.toThrow(failure('limit-exceeded'));
    expect(announced.received).toHaveLength(1);
    const single = await serving(() => ({ payload: Buffer.alloc(65) }));
    await expect(client.request(single.uri)).rejects.toThrow(failure('limit-exceeded'));
    expect((await client.request((await serving((num) => part(num, num < 3))).uri)).payload).toHaveLength(64);
  });

  it('starts over when the ETag changes, and never joins two versions', async () => {
    let requests = 0;
    const peer = await serving((num) => {
      // As UTF-8, these two ETags would be the same.
      const fill = requests++ < 2 ? 0xfe : 0xff;
      return part(num, num < 2, { fill, options: [option('ETag', [fill])] });
    });
    expect((await startClient().request(peer.uri)).payload).toEqual(new Uint8Array(48).fill(0xff));
    expect(peer.received.map((packet) => blockNumber(packet, 'Block2'))).toEqual([0, 1, 2, 0, 1, 2]);
  });

  it.each([
    ['GET', 16],
    ['POST', 2],
  ])('of a %s stops when the ETag keeps changing, after %i requests', async (method, count) => {
    const peer = await serving((num) => part(num, true, { options: [option('ETag', [num])] }));
    await expect(startClient().request(peer.uri, { method })).rejects.toThrow(failure('transfer-failed', /ETag/));
    expect(peer.received).toHaveLength(count);
  });
});

describe('an upload', () => {
  const post = (peer, length = 3000) => startClient().request(peer.uri, { method: 'POST', payload: pattern(length) });
  const confirm = (packet) => {
    const value = optionOf(packet, 'Block1');
    return { code: value.at(-1) & 8 ? '2.31' : '2.04', options: [option('Block1', value)] };
  };

  it.each([
    ['a Block1 option of 4 bytes', { options: [option('Block1', [0, 0, 0, 14])] }, 'coap-malformed'],
    ['the confirmation of another block', { options: [option('Block1', block(5, true, 1024))] }, 'transfer-failed'],
    ['a success that confirms nothing', { code: '2.04' }, 'transfer-failed'],
  ])('fails on %s', async (_, answer, code) => {
    const peer = await serving(() => ({ code: '2.31', ...answer }));
    await expect(post(peer)).rejects.toThrow(failure(code));
    expect(peer.received).toHaveLength(1);
  });

  it('that was never made is not confirmed by a Block1 option of 4 bytes', async () => {
    const peer = await serving(() => ({ options: [option('Block1', [0, 0, 0, 14])] }));
    await expect(startClient().request(peer.uri)).rejects.toThrow(failure('coap-malformed', /Block1/));
  });

  it('fails if the server wants more than there is', async () => {
    const peer = await serving((_, packet) => ({ ...confirm(packet), code: '2.31' }));
    await expect(post(peer)).rejects.toThrow(failure('transfer-failed', /after the last block/));
  });

  it('takes the hint in a 4.13', async () => {
    const hint = { code: '4.13', options: [option('Block1', block(0, false, 32))] };
    const peer = await serving((_, packet) => (packet.payload.length > 32 ? hint : confirm(packet)));
    expect((await post(peer, 80)).code).toBe('2.04');
    expect(peer.received.map(({ payload }) => payload.length)).toEqual([80, 32, 32, 16]);
  });

  it('starts over once, under a new Request-Tag, if the server has lost its blocks', async () => {
    const peer = await serving((_, packet) =>
      blockNumber(packet, 'Block1') === 1 ? { code: '4.08' } : confirm(packet),
    );
    expect((await post(peer)).code).toBe('4.08');
    const tags = peer.received.map((packet) => optionOf(packet, 292).toString('hex'));
    expect(tags).toEqual([tags[0], tags[0], tags[2], tags[2]]);
    expect(tags[2]).not.toBe(tags[0]);
    expect(uintOf(peer.received[0], 'Size1')).toBe(3000);
  });
});

describe('our server', () => {
  async function setUp(respond, options) {
    const handler = vi.fn(respond);
    const [{ port }, peer] = [await startServer(handler, options), await scriptedPeer()];
    let token = 0;
    // Like libcoap, this client changes the token for each block.
    const ask = (code, options, payload) => peer.ask({ code, token: Buffer.of(++token), options, payload }, port);
    return {
      handler,
      ask,
      put: (num, more, extra = [], length = 16) =>
        ask('PUT', [option('Block1', block(num, more, 16)), ...extra], Buffer.alloc(length, num)),
      get: (num, code = 'GET', size = 1024) => ask(code, [option('Block2', block(num, false, size))]),
    };
  }

  it('joins Block1 across tokens, and keeps the condition of the first block', async () => {
    const { put, handler } = await setUp(() => ({}), { criticalOptions: [5] });
    expect((await put(0, true, [option('If-None-Match'), option('Size1', [19])])).code).toBe('2.31');
    const last = await put(1, false, [], 3);
    expect([last.code, [...optionOf(last, 'Block1')]]).toEqual(['2.04', block(1, false, 16)]);
    expect(handler.mock.calls).toMatchObject([
      [{ payload: Uint8Array.of(...Array(16).fill(0), 1, 1, 1), options: [{ number: 5 }] }],
    ]);
  });

  it('runs the handler once for Block2 across tokens, and keeps its code', async () => {
    const { get, handler } = await setUp(() => ({ payload: pattern(2100) }));
    const blocks = [await get(0, 'POST'), await get(1, 'POST'), await get(2, 'POST')];
    expect(blocks.map(({ code }) => code)).toEqual(['2.04', '2.04', '2.04']);
    expect(Buffer.concat(blocks.map(({ payload }) => payload))).toEqual(Buffer.from(pattern(2100)));
    expect(new Set(blocks.map((packet) => optionOf(packet, 'ETag').toString('hex'))).size).toBe(1);
    expect((await get(1, 'POST')).code).toBe('4.08');
    expect(handler).toHaveBeenCalledOnce();
  });

  it('serves any block of a GET without state', async () => {
    const { get } = await setUp(() => ({ payload: pattern(2100) }), { limits: { transferCacheBytes: 0 } });
    expect((await get(3, 'GET', 64)).payload).toEqual(Buffer.from(pattern(2100).subarray(192, 256)));
    expect((await get(3)).code).toBe('4.02');
  });

  it('serves a later block of a FETCH without state only if the body comes again', async () => {
    const { ask } = await setUp(({ payload }) => ({ payload: pattern(40, payload[0]) }));
    const second = [option('Block2', block(1, false, 16))];
    expect((await ask('FETCH', second)).code).toBe('4.08');
    expect((await ask('FETCH', second, Buffer.of(3))).payload).toEqual(Buffer.from(pattern(40, 3).subarray(16, 32)));
  });

  it('serves the version that a transfer began with', async () => {
    const state = pattern(2000);
    const { get } = await setUp(() => ({ payload: state }));
    await get(0);
    state.fill(0);
    expect((await get(1)).payload).toEqual(Buffer.from(pattern(2000).subarray(1024)));
  });

  it('refuses blocks that do not continue a body', async () => {
    const { put, ask, handler } = await setUp(mirror);
    expect((await put(0xfffff, false)).code).toBe('4.08');
    await put(0, true);
    expect((await put(2, false)).code).toBe('4.08');
    expect((await put(1, false, [option('Content-Format', [60])])).code).toBe('4.08');
    expect((await put(1, false, [option(292, [1])])).code).toBe('4.08');
    expect((await put(1, false, [option('Uri-Path', 'other')])).code).toBe('4.08');
    expect((await put(1, true, [], 15)).code).toBe('4.00');
    expect((await ask('PUT', [option('Block1', [7])])).code).toBe('4.00');
    expect((await ask('GET', [option('Block2', [0, 0, 0, 1])])).code).toBe('4.02');
    expect(handler).not.toHaveBeenCalled();
  });

  it('refuses a body past limits.bodyBytes, announced or not', async () => {
    const { put, ask, handler } = await setUp(mirror, { limits: { bodyBytes: 20 } });
    const refusal = await put(0, true, [option('Size1', [21])]);
    expect([refusal.code, uintOf(refusal, 'Size1')]).toEqual(['4.13', 20]);
    await put(0, true);
    expect((await put(1, false, [], 5)).code).toBe('4.13');
    expect((await ask('PUT', [], Buffer.alloc(21))).code).toBe('4.13');
    expect(handler).not.toHaveBeenCalled();
  });

  it('drops the oldest transfers that never got going when their memory is used up', async () => {
    const { put, ask } = await setUp(() => ({ payload: pattern(1100) }), { limits: { transferCacheBytes: 12_000 } });
    const tag = (index) => option(292, [index]);
    for (let index = 0; index < 10; index++) {
      await put(0, true, [tag(index)]);
      await ask('POST', [tag(index)]);
    }
    const rest = (index) => ask('POST', [option('Block2', block(1, false, 1024)), tag(index)]);
    expect([(await rest(0)).code, (await rest(9)).code]).toEqual(['4.08', '2.04']);
    expect([(await put(1, true, [tag(0)])).code, (await put(1, true, [tag(9)])).code]).toEqual(['4.08', '2.31']);
  });

  it('forgets an unfinished transfer after limits.exchangeLifetime', async () => {
    const network = simulateNetwork();
    const peer = network.peer(await startServer(mirror));
    const put = (num) =>
      peer.ask({ code: 'PUT', options: [option('Block1', block(num, true, 16))], payload: Buffer.alloc(16) });
    await put(0);
    await network.advance(246_000);
    expect((await put(1)).code).toBe('2.31');
    await network.advance(247_000);
    expect((await put(2)).code).toBe('4.08');
  });
});

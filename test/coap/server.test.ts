import { Socket } from 'node:dgram';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { createPlainServer } from '../../src/coap/server/server.js';
import { hex, hexOf } from '../helpers/bytes.js';
import { FAST, gate, startClient, startServer, text } from '../helpers/coap.js';
import { failure } from '../helpers/errors.js';
import { simulateNetwork } from '../helpers/network.js';
import { eventually, option, optionOf, scriptedPeer, uintOf } from '../helpers/udp.js';

const token = Buffer.of(0xaa);

async function setUp(respond = () => ({ payload: 'ok' }), options = {}) {
  const handler = vi.fn(respond);
  const [started, peer] = [await startServer(handler, options), await scriptedPeer()];
  return { ...started, handler, peer, ask: (packet) => peer.ask(packet, started.port) };
}

describe('a handler', () => {
  it('gets the request, and its response is piggybacked', async () => {
    const { ask, handler, peer } = await setUp(() => ({ payload: '22.3 C' }));
    // RFC 7252 Appendix A, with a token.
    const response = await ask(hex('41 01 7d35 20 bb 74656d7065726174757265'));
    expect(hexOf(response.bytes)).toBe(hexOf(hex('61 45 7d35 20 ff 32322e332043')));
    expect(handler.mock.calls[0][0]).toMatchObject({
      method: 'GET',
      path: ['temperature'],
      query: [],
      observe: false,
      remote: { address: '127.0.0.1', port: peer.port },
    });
  });

  it.each([
    ['GET', '2.05'],
    ['POST', '2.04'],
    ['PUT', '2.04'],
    ['DELETE', '2.02'],
    ['FETCH', '2.05'],
    ['PATCH', '2.04'],
    ['iPATCH', '2.04'],
  ])('answers %s with %s by default', async (method, code) => {
    const { ask } = await setUp((request) => ({ payload: request.method }));
    expect(await ask({ code: method })).toMatchObject({ code, payload: Buffer.from(method) });
  });

  it('gives 4.04 by returning nothing, and never sees an unknown method', async () => {
    const { ask, handler } = await setUp(() => undefined);
    expect((await ask({ code: 'GET' })).code).toBe('4.04');
    expect((await ask({ code: '0.09' })).code).toBe('4.05');
    expect(handler).toHaveBeenCalledOnce();
  });

  it.each([
    () => Promise.reject(new Error('secret')),
    () => 'text',
    () => hex('00'),
    () => ({ code: 205 }),
    () => ({ code: '0.01' }),
    () => ({ etag: hex('') }),
    () => ({ options: [{ number: 1, value: new Uint8Array(70_000) }] }),
  ])('that fails is reported, and the sender gets a bare 5.00 (%#)', async (respond) => {
    const { ask, errors } = await setUp(respond);
    expect(await ask({ code: 'GET' })).toMatchObject({ code: '5.00', payload: Buffer.alloc(0) });
    expect(errors).toEqual([expect.any(Error)]);
  });

  it('has Accept and ETag applied to its response', async () => {
    const { ask } = await setUp(() => ({ payload: '{}', contentFormat: 50, etag: hex('ff01') }));
    const get = (...options) => ask({ code: 'GET', options });
    expect((await get(option('Accept', [60]))).code).toBe('4.06');
    expect((await get(option('Accept', [50]), option('ETag', [0xfe, 1]))).code).toBe('2.05');
    const valid = await get(option('ETag', [1]), option('ETag', [0xff, 1]));
    expect([valid.code, hexOf(optionOf(valid, 'ETag')), valid.payload.length]).toEqual(['2.03', 'ff01', 0]);
  });

  it('answers a non-confirmable request once, in kind', async () => {
    const { ask, peer, port, handler } = await setUp();
    const request = { code: 'GET', confirmable: false, messageId: 500, token };
    expect(await ask(request)).toMatchObject({ code: '2.05', confirmable: false, ack: false, token });
    peer.send(request, port);
    expect(await ask({ code: '0.00' })).toMatchObject({ reset: true });
    expect(handler).toHaveBeenCalledOnce();
  });
});

describe('what never reaches the handler', () => {
  it.each([
    ['a ping', '40 00 0102'],
    ['an empty message with a token', '41 00 0102 aa'],
    ['a token of 9 bytes', `49 01 0102 ${'00'.repeat(9)}`],
    ['a token of 1,300 bytes', `4e 01 0102 0407 ${'00'.repeat(1300)}`],
    ['a token that is cut short', '44 01 0102 aa'],
    ['an option that is cut short', '40 01 0102 b5 61'],
    ['a reserved nibble', '40 01 0102 f1 00'],
    ['a payload marker with no payload', '40 01 0102 ff'],
    ['a response', '40 45 0102'],
    ['a reserved class', '40 21 0102'],
    ['a non-confirmable request with an unknown critical option', '50 01 0102 90'],
  ])('%s gets a Reset', async (_, bytes) => {
    const { ask, handler } = await setUp();
    expect(hexOf((await ask(hex(bytes))).bytes)).toBe('70000102');
    expect(handler).not.toHaveBeenCalled();
  });

  it.each(['', '40', '400101', '80010102', '60010102', '70010102', '60000102', '50000102', '50010102ff'])(
    '"%s" is ignored',
    async (bytes) => {
      const { ask, peer, port, handler } = await setUp();
      peer.send(hex(bytes), port);
      expect(hexOf((await ask(hex('40000909'))).bytes)).toBe('70000909');
      expect(handler).not.toHaveBeenCalled();
    },
  );

  it.each([
    ['an unknown critical option', [option(2001)], '4.02'],
    ['OSCORE', [option(9)], '4.02'],
    ['a condition that the handler would overlook', [option('If-Match', [1])], '4.02'],
    ['a repeated Accept', [option('Accept'), option('Accept')], '4.02'],
    ['a path that is not UTF-8', [option('Uri-Path', [0xff])], '4.02'],
    ['a segment of 256 bytes', [option('Uri-Path', 'a'.repeat(256))], '4.02'],
    ['Proxy-Uri', [option('Proxy-Uri', 'coap://127.0.0.1')], '5.05'],
  ])('%s gets an error', async (_, options, code) => {
    const { ask, handler } = await setUp();
    expect((await ask({ code: 'GET', options })).code).toBe(code);
    expect(handler).not.toHaveBeenCalled();
  });

  it('does not include elective options, or critical ones that it handles', async () => {
    const { ask, handler } = await setUp(undefined, { criticalOptions: [1] });
    await ask({ code: 'PUT', options: [option('If-Match', [1]), option(2002), option('Content-Format', [1, 2, 3])] });
    expect(handler.mock.calls[0][0].options.map(({ number }) => number)).toEqual([1, 2002]);
  });
});

describe('duplicates', () => {
  const request = { code: 'POST', messageId: 77, token };
  let count = 0;
  const counter = () => ({ payload: String(++count) });

  it('get the stored answer, if they come from the same port with the same token', async () => {
    const { ask, port, handler } = await setUp(counter);
    expect((await ask(request)).bytes).toEqual((await ask(request)).bytes);
    expect(handler).toHaveBeenCalledOnce();
    await ask({ ...request, token: Buffer.of(1) });
    await (await scriptedPeer()).ask(request, port);
    expect(handler).toHaveBeenCalledTimes(3);
  });

  it('run a slow handler once, with no cache at all, and its response is sent until acknowledged', async () => {
    const { open, opened } = gate();
    const { ask, peer, handler } = await setUp(() => opened, { timing: FAST, limits: { duplicateCacheBytes: 0 } });
    for (let copy = 0; copy < 3; copy++) expect(hexOf((await ask(request)).bytes)).toBe('6000004d');
    open({ payload: 'late' });
    const [first, second] = [await peer.next(), await peer.next()];
    expect(first).toMatchObject({ confirmable: true, code: '2.04', token, payload: Buffer.from('late') });
    expect(second.bytes).toEqual(first.bytes);
    expect(handler).toHaveBeenCalledOnce();
  });

  it('are forgotten when the cache is full, counting its bookkeeping', async () => {
    const small = await setUp(counter, { limits: { duplicateCacheBytes: 2000 } });
    for (let messageId = 0; messageId < 20; messageId++) await small.ask({ ...request, messageId });
    await small.ask({ ...request, messageId: 19 });
    expect(small.handler).toHaveBeenCalledTimes(20);
    await small.ask({ ...request, messageId: 0 });
    expect(small.handler).toHaveBeenCalledTimes(21);
  });

  it('are forgotten when they expire', async () => {
    const network = simulateNetwork();
    const peer = network.peer(await startServer(counter));
    const first = await peer.ask(request);
    await network.advance(246_000);
    expect((await peer.ask(request)).payload).toEqual(first.payload);
    await network.advance(1000);
    expect((await peer.ask(request)).payload).not.toEqual(first.payload);
  });
});

describe('a server', () => {
  it('keeps running when a client never acknowledges its response', async () => {
    let signal: AbortSignal;
    const { open, opened } = gate();
    const slow = (request) => {
      signal ??= request.signal;
      return opened;
    };
    const { ask, peer, uri, errors } = await setUp(slow, { timing: { ackTimeout: 5, maxRetransmit: 2 } });
    await ask({ code: 'GET' });
    open({});
    await eventually(() => expect([signal.aborted, peer.received.length]).toEqual([true, 4]));
    expect((await startClient().request(uri)).ok).toBe(true);
    expect(errors).toEqual([]);
  });

  it('answers 5.03 while limits.pendingRequests handlers run', async () => {
    const { open, opened } = gate();
    const { ask, peer, port } = await setUp(() => opened, { limits: { pendingRequests: 1 } });
    peer.send({ code: 'GET', confirmable: true }, port);
    const refusal = await ask({ code: 'GET' });
    expect([refusal.code, uintOf(refusal, 'Max-Age')]).toEqual(['5.03', 5]);
    open({});
    expect((await peer.next()).code).toBe('2.05');
    expect((await ask({ code: 'GET' })).code).toBe('2.05');
  });

  it('survives listeners that throw', async () => {
    const warning = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => warning.mockRestore());
    const fail = () => {
      throw new Error('listener');
    };
    const { ask } = await setUp(fail, { onError: async () => fail(), onDatagram: fail });
    expect((await ask({ code: 'GET' })).code).toBe('5.00');
    expect(warning).toHaveBeenCalledTimes(3);
  });

  it('reports a port that is taken, and refuses bad arguments', async () => {
    const { port } = await setUp();
    const second = createPlainServer({ handler: () => undefined });
    await expect(second.listen({ port })).rejects.toThrow(failure('network-failed', /EADDRINUSE/));
    await expect(second.listen(port)).rejects.toThrow(TypeError);
    await expect(second.listen({ port: 65536 })).rejects.toThrow(TypeError);
    await second.close();
    await expect(second.listen({ port: 0 })).rejects.toThrow(/closed/);
    expect(() => createPlainServer({})).toThrow(/handler/);
    expect(() => createPlainServer({ handler() {}, verifyAddresses: 'no' })).toThrow(/verifyAddresses/);
  });

  it('finishes requests in progress as it closes, refuses new ones, and frees its port', async () => {
    const { open, opened } = gate();
    const { server, uri, port, ask, handler } = await setUp(() => opened);
    const response = startClient().request(uri);
    await eventually(() => expect(handler).toHaveBeenCalled());
    const closed = server.close({ grace: 60_000 });
    expect((await ask({ code: 'GET' })).code).toBe('5.03');
    open({ payload: 'done' });
    expect(text((await response).payload)).toBe('done');
    await closed;
    const next = createPlainServer({ handler });
    await next.listen({ port });
    await next.close();
  });

  it('shares its socket under node:cluster unless it is told not to', async () => {
    const bind = vi.spyOn(Socket.prototype, 'bind');
    onTestFinished(() => bind.mockRestore());
    const { server } = await startServer(() => ({}));
    await server.listen({ port: 0, exclusive: true });
    expect(bind.mock.calls.map(([{ exclusive }]) => exclusive)).toEqual([false, true]);
    await expect(server.listen({ port: 0, exclusive: 'no' })).rejects.toThrow(/exclusive/);
  });

  it('aborts a handler that outlasts the grace', async () => {
    const { server, peer, port, handler } = await setUp(() => new Promise(() => {}));
    peer.send({ code: 'GET', confirmable: true }, port);
    await eventually(() => expect(handler).toHaveBeenCalled());
    await server.close({ grace: 10 });
    expect(handler.mock.calls[0][0].signal.aborted).toBe(true);
  });
});

describe('verifyAddresses', () => {
  const large = () => ({ payload: new Uint8Array(3000) });

  it('gives an unproven address only a short challenge, which is good for that address alone', async () => {
    const { ask, port, handler } = await setUp(large, { verifyAddresses: true });
    const first = { code: 'GET', messageId: 900 };
    const challenge = await ask(first);
    expect([challenge.code, challenge.bytes.length]).toEqual(['4.01', 18]);
    const echo = optionOf(challenge, 252);
    const proof = { code: 'GET', options: [option(252, echo)] };
    expect((await (await scriptedPeer()).ask(proof, port)).code).toBe('4.01');
    expect((await ask({ code: 'GET', options: [option(252, echo.with(11, echo[11] ^ 1))] })).code).toBe('4.01');
    expect((await ask(proof)).code).toBe('2.05');
    // A late copy of the challenged request must not be carried out now that the address is proved.
    expect((await ask(first)).bytes).toEqual(challenge.bytes);
    expect(handler).toHaveBeenCalledOnce();
  });

  it('refuses an old value', async () => {
    const network = simulateNetwork();
    const peer = network.peer(await startServer(large, { verifyAddresses: true }));
    const echo = optionOf(await peer.ask({ code: 'GET' }), 252);
    await network.advance(247_001);
    expect((await peer.ask({ code: 'GET', options: [option(252, echo)] })).code).toBe('4.01');
  });

  it('costs our client one round trip', async () => {
    const { uri } = await setUp(large, { verifyAddresses: true });
    const codes = [];
    const client = startClient({ onDatagram: ({ direction, code }) => direction === 'received' && codes.push(code) });
    expect((await client.request(uri)).payload).toHaveLength(3000);
    expect(codes).toEqual(['4.01', '2.05', '2.05', '2.05']);
  });
});

import { generate, parse } from 'coap-packet';
import { afterEach, expect, it, vi } from 'vitest';
import { newTrust, startDevice } from '../helpers/gateway.js';
import { openGateway, URI } from '../helpers/links.js';

const text = ({ payload }) => new TextDecoder().decode(payload);
const read = (datagram) => parse(Buffer.from(datagram));
const QUICK = { ackTimeout: 1, maxRetransmit: 2 };
const from = 'device';
afterEach(() => vi.useRealTimers());

it.each([{}, { flow: 'reverse' }, { combined: false }])('runs the gateway without a socket: %o', async (options) => {
  const { server, requests } = openGateway();
  const uris = new Set();
  const exchange = (datagram, { uri }) => uris.add(uri) && server.handle(datagram, { from: '70B3D57ED0000001' });
  expect(text(await startDevice({ exchange, ...options }).request(`${URI}/a`))).toBe('hello');
  expect(requests.map(({ remote }) => remote)).toEqual([{ address: '70B3D57ED0000001', port: 0 }]);
  expect([...uris]).toEqual([`${URI}:5683`]);
});

it('carries blocks both ways, and Echo', async () => {
  const { exchange, events, requests } = openGateway({ blockSize: 64, verifyAddresses: true });
  const payload = Uint8Array.from({ length: 700 }, (_, i) => i);
  const response = await startDevice({ exchange, blockSize: 64 }).request(URI, { method: 'POST', payload });
  expect([response.payload, requests.length, events[0].type]).toEqual([payload, 1, 'challenge']);
});

it('gives a slow handler’s response as the one answer, to every copy, and sends no copy meanwhile', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  let finish;
  const { exchange, requests } = openGateway({ timing: QUICK, handler: () => new Promise((done) => (finish = done)) });
  const answers = [];
  const thrice = async (datagram) => {
    answers.push(await Promise.all([1, 2, 3].map(() => exchange(datagram))));
    answers.at(-1).push(await exchange(datagram));
    return answers.at(-1)[0];
  };
  const response = startDevice({ exchange: thrice, timing: QUICK }).request(URI, { method: 'POST' });
  while (!finish) await new Promise(setImmediate);
  await vi.advanceTimersByTimeAsync(30_000);
  finish({ payload: 'late' });
  expect([text(await response), requests.length, answers.length]).toEqual(['late', 1, 2]);
  for (const copies of answers) expect(copies).toEqual(Array(4).fill(copies[0]));
});

it('tells a restarted device’s request from a duplicate, and one device from another', async () => {
  let count = 0;
  const { server } = openGateway({ publicHandler: () => ({ payload: `${++count}` }) });
  const ask = async (payload, from, confirmable = true) =>
    read(
      await server.handle(generate({ code: 'POST', messageId: 1, confirmable, payload: Buffer.from(payload) }), {
        from,
      }),
    );
  const answers = [await ask('a', 'x'), await ask('a', 'x'), await ask('b', 'x'), await ask('a', 'y')];
  expect(answers.map(text)).toEqual(['1', '1', '2', '3']);
  expect(await ask('a', 'x', false)).toMatchObject({ ack: false, confirmable: false, payload: Buffer.from('4') });
});

it('resets a ping and a damaged request, and is silent to the rest', async () => {
  const { server } = openGateway();
  const answers = ['40000007', '4f010007', '60000007', '70000007', '', 'ff'].map((bytes) =>
    server.handle(Buffer.from(bytes, 'hex'), { from }),
  );
  const reset = Uint8Array.of(0x70, 0, 0, 7);
  expect(await Promise.all(answers)).toEqual([reset, reset, undefined, undefined, undefined, undefined]);
});

it('refuses wrong arguments, and everything once it is closed', async () => {
  const { server } = openGateway();
  const ping = Uint8Array.of(0x40, 0, 0, 1);
  for (const call of [['4000', { from }], [ping], [ping, {}], [ping, { from: '' }], [ping, { from, send: 1 }]]) {
    await expect(server.handle(...call)).rejects.toThrow(TypeError);
  }
  expect(() => startDevice({ exchange: 'https://example.com', trust: newTrust() })).toThrow(/exchange/);
  await server.close();
  await expect(server.handle(ping, { from })).rejects.toMatchObject({ code: 'aborted' });
});

it('charges each name for its own requests', async () => {
  const { server } = openGateway({ publicHandler: () => ({}), rateLimit: { rate: 0.001, burst: 1 } });
  const ask = async (from, messageId) =>
    read(await server.handle(generate({ code: 'GET', confirmable: true, messageId }), { from })).code;
  expect([await ask('a', 1), await ask('a', 2), await ask('b', 3)]).toEqual(['2.05', '4.29', '2.05']);
});

it('observes only where it can send unasked', async () => {
  async function* notifications() {
    yield* [{ payload: 'second' }, { payload: 'third' }];
  }
  const handler = () => ({ payload: 'first', notifications: notifications() });
  const { server, exchange } = openGateway({ handler, publicHandler: handler });
  const states = [];
  for await (const response of startDevice({ exchange }).observe(URI)) states.push(text(response));
  expect([states, server.stats().held.observations]).toEqual([['first'], 0]);

  const sent = [];
  const send = (datagram) => {
    sent.push(text(read(datagram)));
    return server.handle(generate({ ack: true, code: '0.00', messageId: read(datagram).messageId }), { from });
  };
  const register = generate({ code: 'GET', confirmable: true, options: [{ name: 'Observe', value: Buffer.alloc(0) }] });
  expect(text(read(await server.handle(register, { from, send })))).toBe('first');
  await vi.waitFor(() => expect(sent).toEqual(['second', 'third', '']), { interval: 1 });
});

it.each([
  ['nothing', () => undefined],
  ['damage', (answer) => answer.subarray(0, 3)],
  ['another request’s answer', (answer) => answer.with(4, answer[4] ^ 1)],
])('sends again after %s, and runs no handler twice', async (_, spoil) => {
  const { exchange, requests } = openGateway();
  let calls = 0;
  const lossy = async (datagram) => (calls++ % 2 ? exchange(datagram) : spoil(await exchange(datagram)));
  const response = await startDevice({ exchange: lossy, timing: QUICK }).request(URI, { method: 'POST' });
  expect([response.ok, requests.length, calls]).toEqual([true, 1, 4]);
});

it.each([
  [() => undefined, { code: 'timeout', message: expect.stringMatching(/3 transmissions/) }],
  [() => Promise.reject(new Error('no radio')), { code: 'network-failed', message: expect.stringMatching(/no radio/) }],
  [(sent) => Uint8Array.of(0x70, 0, sent[2], sent[3]), { message: expect.stringMatching(/Reset/) }],
  [(sent) => Uint8Array.of(0x60, 0, sent[2], sent[3]), { message: expect.stringMatching(/separately/) }],
  [() => 'text', { name: 'TypeError' }],
])('names the failure of a link: %#', async (exchange, error) => {
  await expect(startDevice({ exchange, timing: QUICK }).request(URI)).rejects.toMatchObject(error);
});

it.each(['timeout', 'aborted'])('ends an exchange that hangs: %s', async (code) => {
  let signal;
  const exchange = (_, call) => {
    ({ signal } = call);
    if (code === 'aborted') void client.close();
    return new Promise(() => {});
  };
  const client = startDevice({ exchange, limits: { requestTimeout: code === 'timeout' ? 5 : 60_000 } });
  await expect(client.request(URI)).rejects.toMatchObject({ code });
  expect(signal.aborted).toBe(true);
});

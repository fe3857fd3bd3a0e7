import { createHook } from 'node:async_hooks';
import { generate } from 'coap-packet';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { createPlainClient } from '../../src/coap/client/client.js';
import { coapFetcher } from '../../src/coap/client/fetcher.js';
import { Requester } from '../../src/coap/client/requester.js';
import { describeCode, describeOption } from '../../src/coap/describe.js';
import { Listener } from '../../src/coap/server/listener.js';
import { createPlainServer } from '../../src/coap/server/server.js';
import { resolveSettings } from '../../src/coap/settings.js';
import { Outbox } from '../../src/coap/udp/outbox.js';
import { isMulticast, linkAddressOf, linkOver } from '../../src/coap/udp/sockets.js';
import { CoseC509Error } from '../../src/support/errors.js';
import { hex, utf8 } from '../helpers/bytes.js';
import { PATIENT, startClient, startServer } from '../helpers/coap.js';
import { seededRandom } from '../helpers/relay.js';
import { scaled } from '../helpers/runs.js';
import { block, eventually, option, pattern, scriptedPeer } from '../helpers/udp.js';

const remote = linkAddressOf({ address: '127.0.0.1', port: 1 });
const content = { code: 0x45, options: [], payload: new Uint8Array(140) };

/** A plausible message with odd options, and now and then a damaged byte. */
function oddMessage(random, fields) {
  const pick = (list) => list[Math.floor(random() * list.length)];
  const values = [[], [0], [1], [7], [8], [16], [24], [0xff, 0xff, 0xf8], [1, 2, 3, 4], block(1, true, 16)];
  const options = Array.from({ length: pick([0, 1, 2, 4]) }, () =>
    option(pick([3, 4, 5, 6, 9, 11, 12, 14, 17, 23, 23, 27, 27, 28, 60, 252, 292]), pick(values)),
  );
  const bytes = generate({ options, payload: Buffer.alloc(pick([0, 1, 16, 16, 17])), ...fields(pick) });
  if (random() < 0.3) bytes[Math.floor(random() * bytes.length)] = random() * 256;
  return random() < 0.1 ? bytes.subarray(0, random() * bytes.length) : bytes;
}

describe('odd datagrams', () => {
  it('never make a server fail', async () => {
    async function* notifications() {
      yield { payload: pattern(40) };
    }
    const handler = vi.fn(() => ({ payload: pattern(40), notifications: notifications() }));
    const { port, uri, errors } = await startServer(handler, { blockSize: 16 });
    const socket = await scriptedPeer();
    const client = startClient();
    const random = seededRandom(1);
    for (let messageId = 0; messageId < scaled(5000); messageId++) {
      const fields = (pick) => ({ messageId, code: pick(['GET', 'POST', 'FETCH']), confirmable: pick([true, false]) });
      socket.send(oddMessage(random, fields), port);
      if (messageId % 50 === 49) expect((await client.request(uri, { method: 'PUT' })).ok).toBe(true);
    }
    expect(errors).toEqual([]);
    expect(handler.mock.calls.length).toBeGreaterThan(scaled(1000));
  });

  it('give a client a response or one of our errors', async () => {
    const random = seededRandom(2);
    const peer = await scriptedPeer((packet) => {
      if (!packet.confirmable) return;
      const { messageId, token } = packet;
      const codes = ['2.05', '2.05', '2.31', '2.31', '4.01', '4.02', '4.08', '4.13'];
      const fields = (pick) => ({ messageId, token, code: pick(codes), ack: pick([true, true, false]) });
      peer.send(oddMessage(random, fields), packet.port);
      packet.answer({ ack: false, code: '5.00', messageId: (messageId + 30_000) % 65536 });
    });
    const client = startClient({ blockSize: 16 });
    const outcomes = new Set();
    for (let round = 0; round < scaled(1500); round++) {
      const options = round % 2 ? { method: 'POST', payload: pattern(20) } : {};
      const outcome = await client.request(peer.uri, options).catch((error) => error);
      if (outcome instanceof Error) expect(outcome).toBeInstanceOf(CoseC509Error);
      outcomes.add(outcome.code);
    }
    expect([...outcomes]).toEqual(expect.arrayContaining(['2.05', '5.00', 'coap-malformed', 'transfer-failed']));
  });

  it('may come from a port that cannot be answered', async () => {
    const send = vi.fn(() => {
      throw new RangeError('Port should be > 0');
    });
    const onError = vi.fn();
    const listener = new Listener(resolveSettings({}), async () => content, onError);
    const endpoint = listener.attach(linkOver({ send }), () => {});
    for (const bytes of ['40010001', '40000002', '4f010003']) endpoint.receive(hex(bytes), remote);
    await listener.close({ grace: 1000 });
    expect([send.mock.calls.length, onError.mock.calls]).toEqual([3, []]);
  });
});

describe('nothing is left behind', () => {
  /** The timers and sockets that our code opens from now on and has not closed, referenced or not. */
  function watchHandles() {
    const open = new Map();
    const limit = Error.stackTraceLimit;
    Error.stackTraceLimit = 30;
    const hook = createHook({
      init(id, type) {
        if (/^(Timeout|UDPWRAP)$/.test(type) && /src\/(coap|fetch)\//.test(new Error().stack)) open.set(id, type);
      },
      destroy: (id) => open.delete(id),
    }).enable();
    onTestFinished(() => {
      hook.disable();
      Error.stackTraceLimit = limit;
    });
    return () => [...new Set(open.values())].sort();
  }

  it.each([
    ['succeeds', (packet) => packet.answer({ ack: false, confirmable: true }), {}],
    ['is reset', (packet) => packet.reject(), {}],
    ['times out', (packet) => packet.acknowledge(), { fetchTimeout: 200 }],
    ['is aborted', (_, controller) => controller.abort(), {}],
  ])('by a fetch that %s', async (_, script, limits) => {
    const controller = new AbortController();
    const { uri } = await scriptedPeer((packet) => packet.confirmable && script(packet, controller));
    const handles = watchHandles();
    const outcome = coapFetcher({ allow: [uri], limits, timing: PATIENT })(uri, { signal: controller.signal });
    expect(handles()).toContain('Timeout');
    await outcome.catch((error) => expect(error).toBeInstanceOf(CoseC509Error));
    await eventually(() => expect(handles()).toEqual([]));
  });

  it('by a client and a server that close in the middle of things', async () => {
    const handles = watchHandles();
    const never = new Promise(() => {});
    const notifications = { [Symbol.asyncIterator]: () => ({ next: () => never }) };
    const handler = vi.fn(({ method }) => (method === 'PUT' ? never : { payload: pattern(3000), notifications }));
    const server = createPlainServer({ handler, timing: PATIENT, verifyAddresses: true });
    const { uri } = await server.listen({ port: 0 });
    const client = createPlainClient({ timing: PATIENT });
    const responses = client.observe(uri);
    await responses.next();
    const outcomes = Promise.allSettled([
      responses.next(),
      client.request(uri, { method: 'PUT', payload: pattern(3000) }),
    ]);
    await eventually(() => expect(handler).toHaveBeenCalledTimes(2));
    expect(handles()).toEqual(['Timeout', 'UDPWRAP']);
    await client.close();
    await server.close({ grace: 5 });
    await outcomes;
    await eventually(() => expect(handles()).toEqual([]));
  });
});

describe('message IDs', () => {
  it('are not used twice within limits.exchangeLifetime, and strangers do not get the last', () => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const ids = [];
    const outbox = new Outbox(resolveSettings({ timing: PATIENT }), (bytes) => ids.push(bytes[2] * 256 + bytes[3]));
    const message = { code: 1, options: [], payload: hex('') };
    for (let count = 0; count < 62_000; count++) outbox.sendOnce(remote, hex(''), message);
    expect(ids).toHaveLength(65_536 - 4096);
    const device = { ...remote, owner: { owner: 'device', stranger: false } };
    for (let count = 0; count < 4097; count++) outbox.sendOnce(device, hex(''), message);
    outbox.confirm({ to: remote, token: hex(''), message, onFailed() {} });
    vi.advanceTimersByTime(246_000);
    expect([ids.length, new Set(ids).size]).toEqual([65_536, 65_536]);
    vi.advanceTimersByTime(2000);
    expect(ids).toHaveLength(65_537);
    outbox.close(new Error('closed'));
  });

  it('do not slow a busy client, which moves to a new port between operations', async () => {
    const exchange = vi.spyOn(Requester.prototype, 'exchange');
    onTestFinished(() => exchange.mockRestore());
    const ports = [];
    const { uri } = await startServer(({ remote }) => {
      ports.push(remote.port);
      // As if the client had made this many, in the middle of a transfer.
      exchange.mock.contexts[0].requests = 40_000;
      return { payload: pattern(3000) };
    });
    const client = startClient();
    for (let i = 0; i < 3; i++) expect((await client.request(uri, { method: 'POST' })).payload).toEqual(pattern(3000));
    expect(ports.map((port) => port === ports[1])).toEqual([false, true, true]);
  });
});

it('multicast addresses are recognized', () => {
  expect(['224.0.1.187', '239.1.1.1', 'ff02::fd', '::ffff:224.0.0.1'].every(isMulticast)).toBe(true);
  expect(['223.0.0.1', '23.0.0.1', '127.0.0.1', '::1', 'ff::1'].some(isMulticast)).toBe(false);
});

it('codes and options are described for people, safely', () => {
  expect(['0.01', '0.07', '0.00', '4.04', '4.15', '2.09'].map(describeCode)).toEqual([
    'GET',
    'iPATCH',
    '0.00 Empty',
    '4.04 Not Found',
    '4.15 Unsupported Content-Format',
    '2.09',
  ]);
  const options = [
    [11, utf8('a\u001b\u202e')],
    [11, hex('ff')],
    [23, hex('3e')],
    [6, hex('')],
    [21, hex('')],
    [2001, hex('01')],
  ];
  expect(options.map(([number, value]) => describeOption({ number, value }))).toEqual([
    'Uri-Path "a\\u001b\\u202e"',
    'Uri-Path 0xff',
    'Block2 3/1/1024',
    'Observe 0',
    'EDHOC',
    'Option 2001 0x01',
  ]);
});

import { EventEmitter, on } from 'node:events';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Listener } from '../../src/coap/server/listener.js';
import { resolveSettings } from '../../src/coap/settings.js';
import { FAST, PATIENT, startClient, startServer, text } from '../helpers/coap.js';
import { failure } from '../helpers/errors.js';
import { simulateNetwork } from '../helpers/network.js';
import { startRelay } from '../helpers/relay.js';
import { eventually, option, optionOf, pattern, scriptedPeer, uintOf } from '../helpers/udp.js';

async function* states(...list) {
  yield* list;
}

const endless = { [Symbol.asyncIterator]: () => ({ next: () => new Promise(() => {}) }) };

async function collect(responses) {
  const seen = [];
  for await (const { code, payload } of responses) seen.push(`${code} ${text(payload)}`.trim());
  return seen;
}

/** A resource whose observers get what is passed to `publish`. */
async function startResource(options = {}) {
  const changes = new EventEmitter();
  async function* notifications(events) {
    for await (const [payload] of events) yield { payload };
  }
  const handler = vi.fn(({ observe, signal }) => ({
    payload: 'first',
    notifications: observe ? notifications(on(changes, 'state', { signal })) : undefined,
  }));
  return {
    ...(await startServer(handler, options)),
    handler,
    publish: (payload) => changes.emit('state', payload),
    observers: () => changes.listenerCount('state'),
  };
}

describe('between our client and server', () => {
  it('each state arrives, and the end of the stream is a 5.03', async () => {
    const { uri } = await startServer(() => ({
      payload: 'a',
      notifications: states({ payload: 'b' }, { payload: 'c' }),
    }));
    const client = startClient();
    expect(await collect(client.observe(uri))).toEqual(['2.05 a', '2.05 b', '2.05 c', '5.03']);
    expect((await client.request(uri)).options).toEqual([]);
  });

  it.each([
    ['an error state', () => states({ code: '4.04' }, { payload: 'never' }), '4.04', 0],
    ['a change of format', () => states({ contentFormat: 60 }), '4.06', 0],
    ['a state that is no object', () => states('text'), '5.00', 1],
    ['an invalid state', () => states({ payload: 5 }), '5.00', 1],
  ])('%s ends the observation', async (_, notifications, code, reports) => {
    const { uri, errors } = await startServer(() => ({
      payload: 'a',
      contentFormat: 0,
      notifications: notifications(),
    }));
    expect(await collect(startClient().observe(uri))).toEqual(['2.05 a', code]);
    expect(errors).toHaveLength(reports);
  });

  it('a state has the format of the first, and an error does not', async () => {
    const { uri } = await startServer(() => ({ contentFormat: 50, notifications: states({}, { code: '4.04' }) }));
    const formats = [];
    for await (const { contentFormat } of startClient().observe(uri)) formats.push(contentFormat);
    expect(formats).toEqual([50, 50, undefined]);
  });

  it('long answers to FETCH observations that differ only in their bodies stay apart', async () => {
    const { uri } = await startServer(({ payload: [seed] }) => {
      const state = { payload: pattern(3000, seed), etag: Uint8Array.of(1) };
      return { ...state, notifications: states(state) };
    });
    const client = startClient();
    const readers = [1, 2, 3].map(async (seed) => {
      const seen = [];
      for await (const { ok, payload } of client.observe(uri, { method: 'FETCH', payload: Uint8Array.of(seed) })) {
        if (ok) seen.push(Buffer.compare(payload, pattern(3000, seed)));
      }
      return seen;
    });
    expect(await Promise.all(readers)).toEqual(Array(3).fill([0, 0]));
  });

  it('a resource that cannot be observed gives one response', async () => {
    const { uri } = await startServer(() => ({ payload: 'a' }));
    expect(await collect(startClient().observe(uri))).toEqual(['2.05 a']);
    await expect(startClient().observe(uri, { method: 'POST' }).next()).rejects.toThrow(TypeError);
  });

  it('leaving the loop deregisters', async () => {
    const { uri, observers, errors } = await startResource();
    for await (const _ of startClient().observe(uri)) {
      expect(observers()).toBe(1);
      break;
    }
    expect([observers(), errors]).toEqual([0, []]);
  });

  it('a signal, or closing the client, ends the wait', async () => {
    const { uri, observers } = await startResource();
    const client = startClient();
    const controller = new AbortController();
    const [first, second] = [client.observe(uri, { signal: controller.signal }), client.observe(uri)];
    await Promise.all([first.next(), second.next()]);
    const [aborted, closed] = [first, second].map((each) => expect(each.next()).rejects.toThrow(failure('aborted')));
    controller.abort();
    await aborted;
    expect(observers()).toBe(1);
    await client.close();
    await closed;
  });

  it('closing the server tells its observers', async () => {
    const { uri, server, observers, errors } = await startResource();
    const seen = collect(startClient().observe(uri));
    await eventually(() => expect(observers()).toBe(1));
    await server.close({ grace: 60_000 });
    expect([await seen, errors]).toEqual([['2.05 first', '5.03'], []]);
  });

  it('long states that change quickly over a bad link arrive whole, and the last one arrives', async () => {
    let version = 0;
    const current = () => ({ payload: pattern(2500, version).with(0, version) });
    async function* notifications() {
      while (version < 6) {
        version++;
        yield current();
      }
      await new Promise(() => {});
    }
    const { port } = await startServer(() => ({ ...current(), notifications: notifications() }), { timing: FAST });
    const relay = await startRelay({ port, seed: 3 });
    onTestFinished(relay.close);
    const versions = [];
    for await (const { payload } of startClient({ timing: FAST }).observe(relay.uri)) {
      expect(payload).toEqual(pattern(2500, payload[0]).with(0, payload[0]));
      if (versions.push(payload[0]) && payload[0] === 6) break;
    }
    expect(versions).toEqual(versions.toSorted());
    expect(versions.at(-1)).toBe(6);
  });
});

describe('our server', () => {
  const registration = (value = [], token = 1) => ({
    code: 'GET',
    token: Buffer.of(token),
    options: [option('Observe', value)],
  });

  async function setUp(options) {
    const [resource, peer] = [await startResource(options), await scriptedPeer()];
    return { ...resource, peer, ask: (packet) => peer.ask(packet, resource.port) };
  }

  it('sends confirmable notifications with rising numbers, one at a time, until a Reset', async () => {
    const { ask, peer, publish, observers } = await setUp();
    const first = await ask(registration());
    publish('b');
    publish('c');
    const second = await peer.next();
    expect(await ask({ code: '0.00' })).toMatchObject({ reset: true });
    second.acknowledge();
    const third = await peer.next();
    expect(third).toMatchObject({ confirmable: true, token: Buffer.of(1), payload: Buffer.from('c') });
    expect(uintOf(second, 'Observe')).toBeGreaterThan(uintOf(first, 'Observe'));
    expect(uintOf(third, 'Observe')).toBeGreaterThan(uintOf(second, 'Observe'));
    third.reject();
    await eventually(() => expect(observers()).toBe(0));
  });

  it('drops an observer that never acknowledges', async () => {
    const { ask, publish, observers } = await setUp({ timing: { ackTimeout: 5, maxRetransmit: 1 } });
    await ask(registration());
    publish('b');
    await eventually(() => expect(observers()).toBe(0));
  });

  it('keeps one entry for each token, and no more than limits.observations', async () => {
    const { ask, observers } = await setUp({ limits: { observations: 2 } });
    const isAccepted = async (packet) => optionOf(await ask(packet), 'Observe') !== undefined;
    for (const token of [1, 2, 1]) expect(await isAccepted(registration([], token))).toBe(true);
    expect(observers()).toBe(2);
    expect(await isAccepted(registration([], 3))).toBe(false);
    expect(await isAccepted(registration([1], 2))).toBe(false);
    expect(observers()).toBe(1);
    expect(await isAccepted(registration([], 3))).toBe(true);
  });

  it('ends an observation after limits.observationLifetime of silence', async () => {
    const { ask, peer } = await setUp({ limits: { observationLifetime: 10 } });
    await ask(registration());
    const last = await peer.next();
    expect([last.code, last.options]).toEqual(['5.03', []]);
  });

  it('lets neither an unprotected request nor a refused one cancel a protected observation', async () => {
    const sources = [];
    const oscore = { number: 9, value: Uint8Array.of() };
    const answers = [
      { options: [oscore, { number: 6, value: Uint8Array.of() }], notifications: endless },
      { options: [] },
      { options: [], code: 0x81 },
      { options: [oscore] },
    ];
    const respond = async (_, source) => ({
      code: 0x45,
      payload: Uint8Array.of(),
      ...answers[sources.push(source) - 1],
    });
    const listener = new Listener(resolveSettings({ timing: PATIENT }), respond, vi.fn());
    onTestFinished(() => listener.close({ grace: 0 }));
    const [{ port }, peer] = [await listener.listen({ port: 0 }), await scriptedPeer()];
    const isCancelledBy = async (packet, ...options) => {
      await peer.ask({ ...packet, options: [...packet.options, ...options] }, port);
      return sources[0].signal.aborted;
    };
    expect(await isCancelledBy(registration(), option(9))).toBe(false);
    expect(await isCancelledBy(registration([1]))).toBe(false);
    expect(await isCancelledBy(registration([1]), option(9))).toBe(false);
    expect(await isCancelledBy(registration([1]), option(9))).toBe(true);
  });

  it('takes a FETCH without Content-Format', async () => {
    const { ask, observers } = await setUp();
    expect((await ask({ ...registration(), code: 'FETCH' })).options).toMatchObject([{ name: 'Observe' }]);
    expect(observers()).toBe(1);
  });
});

describe('our client', () => {
  const numbered = (number, ...options) => ({
    options: [option('Observe', [number >> 16, number >> 8, number]), ...options],
    payload: Buffer.from(String(number)),
  });

  it('drops notifications that come late, also where the numbers wrap', async () => {
    const peer = await scriptedPeer();
    const seen = collect(startClient().observe(peer.uri));
    const request = await peer.next();
    request.answer(numbered(0xfffff0));
    for (const [messageId, number] of [0xfffff2, 0xfffff1, 0xfffff2, 3, 0xfffffe, 4].entries()) {
      request.answer({ ...numbered(number), ack: false, messageId });
    }
    request.answer({ code: '4.04', ack: false, messageId: 99 });
    expect(await seen).toEqual([...[0xfffff0, 0xfffff2, 3, 4].map((number) => `2.05 ${number}`), '4.04']);
    expect(await peer.ask({ ...numbered(5), code: '2.05', token: request.token }, request.port)).toMatchObject({
      reset: true,
    });
  });

  it('registers again with the same token once the state is stale', async () => {
    const peer = await scriptedPeer((packet) => packet.answer(numbered(1, option('Max-Age'))));
    let count = 0;
    for await (const _ of startClient({ timing: FAST }).observe(peer.uri)) if (++count === 3) break;
    await eventually(() => expect(uintOf(peer.received.at(-1), 'Observe')).toBe(1));
    const messages = [...new Map(peer.received.map((packet) => [packet.messageId, packet])).values()];
    expect(messages.map((packet) => uintOf(packet, 'Observe'))).toEqual([0, 0, 0, 1]);
    expect(new Set(messages.map(({ token }) => token.toString('hex'))).size).toBe(1);
  });

  it('does not take a notification for the answer to its deregistration', async () => {
    const peer = await scriptedPeer();
    const responses = startClient().observe(peer.uri);
    const first = responses.next();
    (await peer.next()).answer(numbered(1));
    await first;
    const onLeft = vi.fn();
    const left = responses.return().then(onLeft);
    const deregistration = await peer.next();
    await peer.ask({ ...numbered(2), code: '2.05', token: deregistration.token }, deregistration.port);
    await peer.ask({ code: '0.00' }, deregistration.port);
    expect(onLeft).not.toHaveBeenCalled();
    deregistration.answer();
    await left;
  });

  it('applies its timeout to the registration alone', async () => {
    const network = simulateNetwork();
    const unanswered = startClient().observe('coap://127.0.0.1:1', { timeout: 20 }).next();
    await expect(network.run(unanswered)).rejects.toThrow(failure('timeout'));
    const { uri, publish } = await startResource();
    const responses = startClient().observe(uri, { timeout: 1000 });
    await network.run(responses.next());
    await network.advance(1100);
    publish('later');
    expect(text((await network.run(responses.next())).value.payload)).toBe('later');
  });

  it('keeps only the latest notifications for a reader that lags', async () => {
    const peer = await scriptedPeer();
    const responses = startClient().observe(peer.uri);
    const first = responses.next();
    const request = await peer.next();
    request.answer(numbered(0));
    await first;
    for (let number = 1; number <= 100; number++) {
      await peer.ask({ ...numbered(number), code: '2.05', token: request.token }, request.port);
    }
    await peer.ask({ code: '4.04', token: request.token }, request.port);
    const seen = await collect(responses);
    expect([seen.length, seen.at(-2)]).toEqual([64, '2.05 100']);
  });
});

import { describe, expect, it, vi } from 'vitest';
import { createClient, createServer } from '../../src/entries/coap.js';
import { utf8 } from '../helpers/bytes.js';
import { FAST, gate, text } from '../helpers/coap.js';
import { failure } from '../helpers/errors.js';
import {
  device,
  gateway,
  identityOf,
  kindOf,
  newTrust,
  pki,
  startDevice,
  startGateway,
  startProbe,
  startTap,
} from '../helpers/gateway.js';
import { pause, simulateNetwork } from '../helpers/network.js';
import { content, get, message, option, optionValue } from '../helpers/oscore.js';
import { eventually, pattern, scriptedPeer } from '../helpers/udp.js';

describe('a protected request', () => {
  it('takes two round trips, and each side learns who the other is', async () => {
    const { uri, requests, seen } = await startGateway();
    const client = startDevice();
    const response = await client.request(`${uri}/a/b?c=d`, { method: 'PUT', payload: 'on', contentFormat: 0 });
    expect([response.code, text(response.payload)]).toEqual(['2.04', 'on']);
    expect(client.kinds()).toEqual(['edhoc', 'combined']);
    expect(requests).toMatchObject([{ method: 'PUT', path: ['a', 'b'], query: ['c=d'], contentFormat: 0 }]);
    for (const [{ peer }, { chain }] of [
      [requests[0], device],
      [response, gateway],
    ]) {
      expect([peer.subject, peer.certificate.bytes]).toEqual([chain[0].subject, chain[0].bytes]);
      expect(peer.path.certificates.map(({ bytes }) => bytes)).toEqual(chain.map(({ bytes }) => bytes));
      expect(peer.path.certificates[0]).toBe(peer.certificate);
      expect({ ...peer }.certificate).toBe(peer.certificate);
      expect(peer.path.anchor).toBe(pki.root.certificate);
    }
    const handshake = { flow: 'forward', method: 0, suite: 2 };
    expect(seen('handshake')).toMatchObject([{ ...handshake, peer: { subject: 'CN=sensor 7,O=Example' } }]);
    expect(client.seen('handshake')).toMatchObject([{ ...handshake, peer: { subject: 'CN=gateway,O=Example' } }]);
    expect(seen('response')).toMatchObject([{ method: 'PUT', path: ['a', 'b'], code: '2.04' }]);
  });

  it('shows neither its path nor its body on the wire', async () => {
    const { uri } = await startGateway();
    const wire = [];
    await startDevice({ onDatagram: ({ bytes }) => wire.push(bytes) }).request(`${uri}/secret-path?secret-query`, {
      method: 'POST',
      payload: 'secret-body',
    });
    expect(wire).toHaveLength(4);
    expect(Buffer.concat(wire).toString('latin1')).not.toMatch(/secret|sensor 7/);
  });

  it("gets the handler's errors protected, and nothing of an exception", async () => {
    const handler = ({ path }) => (path[0] === 'bug' ? Promise.reject(new Error('private')) : undefined);
    const { uri, errors } = await startGateway({ handler });
    const client = startDevice();
    expect(await client.request(`${uri}/none`)).toMatchObject({ code: '4.04', ok: false });
    expect(await client.request(`${uri}/bug`)).toMatchObject({ code: '5.00', payload: new Uint8Array(0) });
    expect(errors).toEqual([new Error('private')]);
    expect(client.kinds()).toEqual(['edhoc', 'combined', 'oscore']);
  });

  it('runs a slow handler once, however often it is retransmitted', async () => {
    const slow = gate();
    const target = await startGateway({ handler: () => slow.opened });
    const tap = await startTap(target);
    let copies = 0;
    tap.up = (request) => {
      if (kindOf(request) === 'combined' && ++copies === 4) slow.open({ payload: 'done' });
      return request;
    };
    const response = await startDevice({ timing: FAST }).request(tap.uri, { method: 'POST' });
    expect([text(response.payload), target.requests.length]).toEqual(['done', 1]);
  });

  it('is refused as a replay from any address', async () => {
    const target = await startGateway();
    const client = startDevice();
    await client.request(target.uri, { method: 'POST' });
    await client.request(target.uri, { method: 'POST' });
    const probe = await startProbe(target);
    for (const sent of client.sent.slice(1)) {
      expect(await probe({ ...sent, code: 2 })).toEqual(message(0x81, [option(14)], 'Replay detected'));
    }
    expect(target.requests).toHaveLength(2);
    expect(target.seen('refused').map(({ error }) => error.code)).toEqual(['oscore-replay', 'oscore-replay']);
  });

  it("gets the RFC's error responses, and disturbs no context", async () => {
    const target = await startGateway();
    const client = startDevice();
    await client.request(target.uri);
    const kid = optionValue(client.sent[1], 9).subarray(2);
    const probe = await startProbe(target);
    const ask = async (...value) =>
      text((await probe(message(2, [option(9, Uint8Array.from(value))], pattern(16)))).payload);
    expect([
      await ask(0xff),
      await ask(9, 200, 1, 2, 3),
      await ask(9, 200, ...kid),
      await ask(0x19, 200, 0, ...kid),
    ]).toEqual([
      'Failed to decode COSE',
      'Security context not found',
      'Decryption failed',
      'Security context not found',
    ]);
    await client.request(target.uri);
    expect(client.kinds()).toEqual(['edhoc', 'combined', 'oscore']);
  });

  it.each([
    ['in the clear', () => content('forged'), 'response-unprotected'],
    ['changed', (response) => ({ ...response, payload: response.payload.toReversed() }), 'decryption-failed'],
  ])('rejects a response that is %s, and keeps its context', async (_, change, code) => {
    const tap = await startTap(await startGateway());
    const client = startDevice();
    await client.request(tap.uri);
    tap.down = change;
    await expect(client.request(tap.uri)).rejects.toThrow(failure(code));
    tap.down = (response) => response;
    await client.request(tap.uri);
    expect(client.kinds()).toEqual(['edhoc', 'combined', 'oscore', 'oscore']);
  });

  it("answers the handler's own Echo challenge, inside OSCORE", async () => {
    const echo = option(252, 'fresh?');
    const handler = (request) => (optionValue(request, 252) ? { payload: 'open' } : { code: '4.01', options: [echo] });
    const target = await startGateway({ handler });
    const tap = await startTap(target);
    let dropped = 0;
    tap.down = (response) => (kindOf(response) === 'oscore' && dropped++ === 0 ? undefined : response);
    const client = startDevice({ timing: FAST });
    expect(text((await client.request(tap.uri, { method: 'POST' })).payload)).toBe('open');
    expect(target.requests.map((request) => optionValue(request, 252))).toEqual([undefined, echo.value]);
    expect(client.sent.filter((sent) => optionValue(sent, 252))).toEqual([]);
  });
});

describe('concurrent requests', () => {
  it.each([{}, { combined: false }, { flow: 'reverse' }])('share one handshake with %j', async (options) => {
    const { uri, seen } = await startGateway();
    const client = startDevice(options);
    const bodies = Array.from({ length: 100 }, (_, i) => `body ${i}`);
    const responses = await Promise.all(bodies.map((payload) => client.request(uri, { method: 'POST', payload })));
    expect(responses.map(({ payload }) => text(payload))).toEqual(bodies);
    expect([seen('handshake').length, client.seen('handshake').length, seen('refused')]).toEqual([1, 1, []]);
  });

  it('do not wait for a first request that takes long', async () => {
    const second = gate();
    const handler = ({ path }) => (path[0] === 'first' ? second.opened : { payload: 'second' });
    const { uri } = await startGateway({ handler, timing: FAST });
    const client = startDevice();
    const first = client.request(`${uri}/first`);
    const others = await Promise.all(Array.from({ length: 40 }, () => client.request(`${uri}/other`)));
    second.open({ payload: 'first' });
    expect([text((await first).payload), text(others[39].payload)]).toEqual(['first', 'second']);
  });

  it('wait at the server while it is still checking message_3', async () => {
    const network = simulateNetwork();
    const target = await network.run(startGateway({ authorize: () => pause(1500).then(() => true), timing: {} }));
    const client = startDevice({ timing: {} });
    const requests = [1, 2].map(() => client.request(target.uri, { method: 'POST' }));
    await network.run(pause(1400));
    expect([client.kinds(), target.requests]).toEqual([['edhoc', 'combined', 'oscore'], []]);
    await network.run(Promise.all(requests));
    expect([target.requests.length, target.seen('refused')]).toEqual([2, []]);
  });

  it('do not push a lost one out of the replay window', async () => {
    const target = await startGateway();
    const tap = await startTap(target);
    const client = startDevice({ timing: { ackTimeout: 400, nstart: 8 } });
    await client.request(tap.uri);
    let count = 0;
    tap.up = (request) => (count++ === 0 ? undefined : request);
    await Promise.all(Array.from({ length: 100 }, () => client.request(tap.uri, { method: 'POST' })));
    expect([target.requests.length, target.seen('refused')]).toEqual([101, []]);
  });

  it("go on when the first one's caller gives up", async () => {
    const target = await startGateway();
    const tap = await startTap(target);
    for (const kind of ['edhoc', 'combined']) {
      const controller = new AbortController();
      tap.up = (request) => {
        if (kindOf(request) !== kind || controller.signal.aborted) return request;
        controller.abort();
        return kind === 'edhoc' ? request : undefined;
      };
      const client = startDevice();
      const first = client.request(tap.uri, { signal: controller.signal });
      const second = client.request(tap.uri, { method: 'POST' });
      await expect(first).rejects.toThrow(failure('aborted'));
      expect((await second).code).toBe('2.04');
    }
    expect(target.requests.map(({ method }) => method)).toEqual(['POST', 'POST']);
  });

  it('go to each server under its own context', async () => {
    const other = identityOf(await pki.issue({ subject: 'CN=other' }));
    const servers = [await startGateway(), await startGateway({ identity: other })];
    const client = startDevice();
    const responses = await Promise.all(servers.map(({ uri }) => client.request(uri)));
    expect(responses.map(({ peer }) => peer.subject)).toEqual(['CN=gateway,O=Example', 'CN=other']);
  });
});

describe('block-wise transfer', () => {
  const outerBlocks = (datagrams) => datagrams.filter((each) => optionValue(each, 23) || optionValue(each, 27));

  it('is inside OSCORE for bodies, in both directions', async () => {
    const target = await startGateway();
    const wire = [];
    const progress = [];
    const payload = pattern(100_000);
    const response = await startDevice({ onDatagram: (event) => wire.push(event) }).request(target.uri, {
      method: 'POST',
      payload,
      onProgress: (event) => progress.push(event),
    });
    expect(Buffer.compare(response.payload, payload)).toBe(0);
    expect([target.requests.length, outerBlocks(wire)]).toEqual([1, []]);
    expect(Math.max(...wire.map(({ bytes }) => bytes.length))).toBeLessThanOrEqual(1152);
    expect(progress.at(-1)).toEqual({ direction: 'download', transferred: 100_000, total: 100_000 });
  });

  it.each(['forward', 'reverse'])('is outside for the long messages of the %s flow', async (flow) => {
    const target = await startGateway({ blockSize: 64 });
    const client = startDevice({ blockSize: 64, flow });
    const payload = pattern(300);
    expect((await client.request(target.uri, { method: 'POST', payload })).payload).toEqual(payload);
    const edhoc = client.sent.filter((sent) => kindOf(sent) === 'edhoc');
    expect(edhoc.filter((sent) => optionValue(sent, 27)).length).toBeGreaterThan(4);
    expect(
      edhoc.filter((sent) => optionValue(sent, 23)?.length && optionValue(sent, 23)[0] > 15).length,
    ).toBeGreaterThan(4);
  });

  it('is outside too for a request whose options alone are long', async () => {
    const target = await startGateway();
    const client = startDevice();
    const path = Array.from({ length: 10 }, () => 'x'.repeat(250));
    await client.request(`${target.uri}/${path.join('/')}`);
    expect([target.requests[0].path, outerBlocks(client.sent).length]).toEqual([path, 3]);
  });

  it('keeps parallel transfers of many clients apart', async () => {
    const { uri } = await startGateway();
    const clients = [startDevice(), startDevice(), startDevice()];
    const transfers = [...Array(9).keys()].map(async (i) => {
      const payload = pattern(5000, i);
      expect((await clients[i % 3].request(uri, { method: 'POST', payload })).payload).toEqual(payload);
    });
    await Promise.all(transfers);
  });

  it('stops at limits.bodyBytes on either side', async () => {
    const target = await startGateway({ limits: { bodyBytes: 3000 } });
    const client = startDevice({ limits: { bodyBytes: 5000 } });
    expect((await client.request(target.uri, { method: 'PUT', payload: pattern(4000) })).code).toBe('4.13');
    const large = await startGateway({ handler: () => ({ payload: pattern(6000) }) });
    await expect(client.request(large.uri)).rejects.toThrow(failure('limit-exceeded'));
  });
});

describe('a request without OSCORE', () => {
  it('never reaches the handler', async () => {
    const target = await startGateway();
    const probe = await startProbe(target);
    for (const request of [get(), message(3, [option(11, 'door')], 'open')]) {
      expect((await probe(request)).code).toBe(0x81);
    }
    expect(target.requests).toEqual([]);
    expect(target.seen('response')).toMatchObject([{ peer: undefined, code: '4.01' }, { method: 'PUT' }]);
  });

  it("is screened by RFC 7252's rules at the built-in resources too", async () => {
    const probe = await startProbe(await startGateway());
    const at = (code, name) => (extra) => message(code, [option(11, '.well-known'), option(11, name), extra]);
    for (const request of [at(1, 'core'), at(2, 'edhoc')]) {
      const extras = [option(65001), option(39, 'coap'), option(17, Uint8Array.of(50))];
      const responses = await Promise.all(extras.map((extra) => probe(request(extra))));
      expect(responses.map(({ code }) => code)).toEqual([0x82, 0xa5, 0x86]);
    }
    expect((await probe(get(option(35, 'coap://127.0.0.1/')))).code).toBe(0xa5);
    expect((await probe(message(3, [option(27, Uint8Array.of(8))], pattern(16)))).code).toBe(0x81);
  });

  it('goes to the public handler', async () => {
    const publicHandler = (request) => (request.path[0] === 'ca' ? { payload: String('peer' in request) } : undefined);
    const probe = await startProbe(await startGateway({ publicHandler }));
    expect((await probe(get(option(11, 'ca')))).payload).toEqual(utf8('false'));
    expect((await probe(get(option(11, 'other')))).code).toBe(0x81);
  });
});

describe('deadlines and shutdown', () => {
  it('bound a handshake with a silent server', async () => {
    const { uri } = await scriptedPeer();
    const client = startDevice();
    await expect(client.request(uri, { timeout: 30 })).rejects.toThrow(failure('timeout'));
    await expect(client.request(uri, { signal: AbortSignal.abort() })).rejects.toThrow(failure('aborted'));
    const pending = client.request(uri).catch((error) => error);
    await eventually(() => expect(client.sent.length).toBeGreaterThan(1));
    await client.close();
    expect(await pending).toEqual(failure('aborted', /closed/));
    await expect(client.request(uri)).rejects.toThrow(failure('aborted', /closed/));
  });

  it('let a request in progress finish', async () => {
    const slow = gate();
    const target = await startGateway({ handler: () => slow.opened });
    const pending = startDevice().request(target.uri);
    await eventually(() => expect(target.requests).toHaveLength(1));
    const closing = target.server.close({ grace: 30_000 });
    slow.open({ payload: 'last' });
    expect(text((await pending).payload)).toBe('last');
    await closing;
    expect([target.server.contexts, target.errors]).toEqual([0, []]);
  });

  it('leave no socket or timer', async () => {
    const network = simulateNetwork();
    const target = await network.run(startGateway());
    const client = startDevice();
    await network.run(client.request(target.uri, { method: 'POST', payload: pattern(3000) }));
    await network.run(Promise.all([client.close(), target.server.close()]));
    expect(vi.getTimerCount()).toBe(0);
    // Both ports are free again.
    for (const port of [target.port, target.requests[0].remote.port]) await network.run(startGateway({ port }));
  });
});

describe('options', () => {
  const handler = () => undefined;

  it.each([
    ['trust', { trust: pki.anchors }],
    ['trust', { trust: undefined }],
    ['identity', { identity: undefined }],
    ['flow', { flow: 'Forward' }],
    ['store', { store: Promise.resolve() }],
    ['suites', { suites: [25] }],
    ['methods', { methods: [4] }],
    ['revocation', { revocation: 'required' }],
    ['authorize', { authorize: true }],
    ['onEvent', { onEvent: 'log' }],
    ['edhocPath', { edhocPath: 'edhoc' }],
    ['trustedCcs', { trustedCcs: [{}] }],
    ['unsafeForTracesOnly', { unsafeForTracesOnly: {} }],
  ])('name a wrong %s at once', (name, change) => {
    const options = { identity: device, trust: newTrust(), ...change };
    for (const create of [() => createClient(options), () => createServer({ ...options, handler })]) {
      expect(create).toThrow(expect.objectContaining({ name: 'TypeError', message: expect.stringContaining(name) }));
    }
  });

  it('refuse a key that is not that of the certificate', () => {
    const identity = { key: device.key, chain: gateway.chain };
    expect(() => createServer({ identity, trust: newTrust(), handler })).toThrow(failure('key-mismatch'));
  });

  it('of a request are checked before anything is sent', async () => {
    const client = startDevice();
    await expect(client.request('coap://127.0.0.1:1', { repeatable: 'no' })).rejects.toThrow(/repeatable/);
    await expect(client.request('coaps://127.0.0.1:1')).rejects.toThrow(TypeError);
    expect(client.sent).toEqual([]);
  });
});

it('a public download does not outlive a protected DELETE of its resource', async () => {
  const network = simulateNetwork();
  let state = { payload: pattern(3000) };
  const handler = () => {
    state = { code: '4.04' };
    return { code: '2.02' };
  };
  const started = await startGateway({ handler, publicHandler: () => state });
  const reader = network.peer(started);
  const blockOf = async (num) =>
    (await reader.ask({ code: 'GET', options: [{ name: 'Block2', value: Buffer.of(16 * num + 6) }] })).code;
  expect([await blockOf(0), await blockOf(1)]).toEqual(['2.05', '2.05']);
  await network.run(startDevice().request(started.uri, { method: 'DELETE' }));
  expect(await blockOf(2)).toBe('4.04');
});

import { EventEmitter, once } from 'node:events';
import coap from 'coap';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { createPlainServer } from '../../src/entries/coap.js';
import { createCcs } from '../../src/entries/edhoc.js';
import { generateKey } from '../../src/entries/index.js';
import { createAgent, protect } from '../../src/entries/node-coap.js';
import { PATIENT, startClient, text } from '../helpers/coap.js';
import { device, gateway, newTrust, startDevice, startGateway } from '../helpers/gateway.js';
import { block, eventually, loopbackSocket, option, pattern, scriptedPeer } from '../helpers/udp.js';

const whoAsks = (req, res) => res.end(req.peer?.subject ?? 'anyone');
const own = (more) => ({ identity: gateway, trust: newTrust(), timing: PATIENT, ...more });

async function startApp(listener = whoAsks, options = {}, serverOptions = {}) {
  const socket = await loopbackSocket();
  const app = coap.createServer(serverOptions).listen(socket);
  const [seen, errors] = [[], []];
  const server = protect(app, own({ onError: (error) => errors.push(error), ...options }));
  app.on('request', (req) => seen.push(req)).on('request', listener);
  onTestFinished(() => server.close({ grace: 0 }).then(() => void app.close()));
  const { port } = socket.address();
  return { app, socket, server, seen, errors, port, uri: `coap://127.0.0.1:${port}` };
}

function startAgent(options = {}) {
  const agent = createAgent(own({ identity: device, ...options }));
  onTestFinished(() => new Promise((resolve) => agent.close(resolve)));
  return agent;
}

const ask = async (params, body) => (await once(coap.request(params).end(body), 'response'))[0];

describe('protect', () => {
  it('gives listeners the request as node-coap would, and takes their codes and options', async () => {
    const { uri, seen } = await startApp((req, res) => {
      res.code = 201;
      res
        .setOption('Content-Format', 'application/json')
        .setOption('Location-Path', [Buffer.from('a'), Buffer.from('b')]);
      res.setOption('ETag', 'far too long to be one').setOption('Block2', Buffer.of(6)).setOption('2050', Buffer.of(1));
      req.pipe(res);
    });
    const options = [{ number: 1, value: Uint8Array.of(9) }];
    const init = { method: 'POST', payload: pattern(40_000), contentFormat: 60, options };
    const response = await startDevice().request(`${uri}/a/b?x=1&y`, init);
    expect(response).toMatchObject({ code: '2.01', contentFormat: 50, payload: pattern(40_000) });
    expect(response.options.filter(({ number }) => number !== 4).map(({ number }) => number)).toEqual([8, 8, 12, 2050]);
    expect(seen).toHaveLength(1);
    expect(seen[0]).toBeInstanceOf(coap.IncomingMessage);
    expect(seen[0]).toMatchObject({
      method: 'POST',
      url: '/a/b?x=1&y',
      headers: { 'Content-Format': 'application/cbor' },
      rsinfo: { address: '127.0.0.1', family: 'IPv4' },
      peer: { subject: device.chain[0].subject },
    });
  });

  it.each([
    ['throws', () => JSON.parse('secret'), '5.00', 1],
    ['gives no valid code', (_, res) => setImmediate(() => Object.assign(res, { code: 'fine' }).end()), '5.00', 1],
    ['resets', (_, res) => res.reset(), '5.03', 0],
  ])('answers for a listener that %s', async (_, listener, code, reported) => {
    const { uri, errors } = await startApp(listener);
    expect(await startDevice().request(uri)).toMatchObject({ code, payload: new Uint8Array() });
    expect(errors).toHaveLength(reported);
  });

  it('lets no request without OSCORE reach a listener but at a public path', async () => {
    const { port, seen } = await startApp(whoAsks, { publicPaths: ['/pub/a'] }, { proxy: true });
    const [peer, target] = [await scriptedPeer(), await scriptedPeer()];
    const segments = fc.constantFrom(
      'pub',
      'a',
      'pub/a',
      '..',
      '.',
      '',
      'a?',
      'a\0',
      '\ufeffpub',
      'PUB',
      '%61',
      'secret',
    );
    const path = fc.oneof(fc.array(segments, { maxLength: 4 }), fc.constant(['pub', 'a']));
    const extras = fc.subarray(
      [
        option('Proxy-Uri', `${target.uri}/secret`),
        option('Proxy-Scheme', 'coap'),
        option('Block1', block(0, false, 64)),
        option('Block2', block(1, false, 64)),
        option('Uri-Query', '/../../secret'),
        option('Observe'),
        option(9, [9, 1, 1]),
        option(21),
      ],
      { maxLength: 2 },
    );
    let served = 0;
    const property = fc.asyncProperty(
      path,
      extras,
      fc.constantFrom('GET', 'POST', 'FETCH'),
      async (path, extras, code) => {
        const answer = await peer.ask(
          { code, options: [...path.map((each) => option('Uri-Path', each)), ...extras] },
          port,
        );
        const isPublic = path.length === 2 && path[0] === 'pub' && path[1] === 'a';
        if (extras.length === 0) expect(answer.code).toBe(isPublic ? '2.05' : '4.01');
        served += seen.length;
        for (const req of seen.splice(0)) expect([isPublic, req.url, req.peer]).toEqual([true, '/pub/a', undefined]);
      },
    );
    await fc.assert(property, { seed: 8613, numRuns: 300 });
    expect(served).toBeGreaterThan(20);
    expect(target.received).toEqual([]);
  });

  it('refuses an upload to another path at its first block', async () => {
    const { port, server } = await startApp(whoAsks, { publicPaths: ['/pub'] });
    const peer = await scriptedPeer();
    const begin = (path) =>
      peer.ask(
        {
          code: 'PUT',
          options: [option('Uri-Path', path), option('Block1', block(0, true, 16))],
          payload: Buffer.alloc(16),
        },
        port,
      );
    expect([(await begin('secret')).code, server.stats().held.uploadBytes]).toEqual(['4.01', 0]);
    expect((await begin('pub')).code).toBe('2.31');
  });

  it('takes peers with a CCS at both ends, until an update removes them', async () => {
    const provision = async (subject) => {
      const key = await generateKey('P-256');
      return { key, ccs: createCcs({ publicKey: key.publicKey, subject, kid: Uint8Array.of(subject.length) }) };
    };
    const [hub, lamp] = [await provision('hub'), await provision('lamp')];
    const { port, server, seen } = await startApp(whoAsks, { identity: hub, trust: undefined, trustedCcs: [lamp.ccs] });
    const agent = startAgent({ identity: lamp, trust: undefined, trustedCcs: [hub.ccs] });
    const res = await ask({ port, agent });
    expect([res.peer.subject, text(res.payload)]).toEqual(['hub', 'lamp']);
    server.update({ trustedCcs: [] });
    await expect(ask({ port, agent })).rejects.toMatchObject({ code: 'edhoc-peer-error' });
    expect(seen).toHaveLength(1);
  });

  it('stays shut after a mistake in its options, and after its gateway has closed', async () => {
    const socket = await loopbackSocket();
    const urls = [];
    const app = coap.createServer((req) => urls.push(req.url)).listen(socket);
    onTestFinished(() => void app.close());
    const peer = await scriptedPeer();
    const knock = async () => {
      peer.send({ confirmable: true }, socket.address().port);
      await once(socket, 'message');
    };
    expect(() => protect(app, own({ publicPath: ['/a'] }))).toThrow(
      'protect has no option "publicPath": did you mean publicPaths?',
    );
    await knock();
    const server = protect(app, own());
    expect(() => protect(app, own())).toThrow('protected already');
    await server.close();
    await knock();
    expect([urls, peer.received]).toEqual([[], []]);
  });

  it.each([
    [{ publicPaths: '/a' }, 'must be an array'],
    [{ publicPaths: ['a'] }, 'must start with "/"'],
    [{ publicPaths: ['/a/*'] }, 'exact paths'],
    [{ publicPaths: ['/a/../b'] }, 'exact paths'],
    [{ handler() {} }, 'no option handler'],
    [{ peerName: 'x' }, 'did you mean name?'],
  ])('refuses %j', (options, message) => {
    expect(() => protect(coap.createServer(), own(options))).toThrow(message);
  });

  it('refuses a server whose inner workings are others', () => {
    const changed = (members) => () => protect(Object.assign(coap.createServer(), members), own());
    expect(() => protect(undefined, own())).toThrow('app must come from createServer of node-coap');
    expect(changed({ _middlewares: undefined })).toThrow('it lacks _middlewares');
    expect(changed({ handleRequest: () => () => {} })).toThrow('do not pass through _middlewares');
    expect(changed({ _lru: undefined })).toThrow('it lacks _lru');
  });

  it('honours demands that the options inherit', async () => {
    class Options {
      identity = gateway;
      trust = newTrust();
      #allows = false;
      authorize() {
        return this.#allows;
      }
    }
    const server = protect(coap.createServer(whoAsks), new Options());
    onTestFinished(() => server.close({ grace: 0 }));
    await expect(startDevice().request((await server.listen({ port: 0 })).uri)).rejects.toMatchObject({
      code: 'edhoc-peer-error',
    });
  });

  it('works before listen, on any object for a socket, and again after close', async () => {
    const app = coap.createServer(whoAsks);
    const server = protect(app, own());
    onTestFinished(() => server.close({ grace: 0 }));
    const client = startDevice({
      exchange: (datagram) =>
        new Promise((resolve) => {
          const send = (bytes, offset, length) => resolve(bytes.subarray(offset, offset + length));
          const socket = Object.assign(new EventEmitter(), { send });
          app.close().listen(socket);
          socket.emit('message', Buffer.from(datagram), { address: '127.0.0.1', port: 1 });
        }),
    });
    expect(text((await client.request('coap://app')).payload)).toBe(device.chain[0].subject);
    app.close();
  });

  it('keeps a mounted server, a public handler and discovery', async () => {
    const links = (_, res) => res.setOption('Content-Format', 'application/link-format').end('</a>');
    const publicHandler = ({ path }) => (path[0] === 'time' ? { payload: 'noon' } : undefined);
    const { app, uri, server } = await startApp(links, { publicPaths: ['/.well-known/core'], publicHandler });
    const plain = createPlainServer({ handler: () => ({ payload: 'chain' }) });
    onTestFinished(() => plain.close());
    plain.mount(app, '/certs');
    const client = startClient();
    const responses = await Promise.all(
      ['/certs/a', '/time', '/.well-known/core', '/a'].map((path) => client.request(uri + path)),
    );
    expect(responses.map(({ ok, code, payload }) => (ok ? text(payload) : code))).toEqual([
      'chain',
      'noon',
      `</a>,${server.link}`,
      '4.01',
    ]);
  });

  it('ends the observations that began without OSCORE', async () => {
    const socket = await loopbackSocket();
    const app = coap.createServer((_, res) => res.write('open')).listen(socket);
    const arrival = once(app, 'request');
    await (await scriptedPeer()).ask({ options: [option('Observe')] }, socket.address().port);
    const server = protect(app, own());
    onTestFinished(() => server.close().then(() => void app.close()));
    expect((await arrival)[1].writableEnded).toBe(true);
  });

  it('sends nothing more to such an observer whom node-coap has forgotten', async () => {
    const socket = await loopbackSocket();
    const app = coap.createServer((_, res) => res.write('open')).listen(socket);
    const [arrival, peer] = [once(app, 'request'), await scriptedPeer()];
    await peer.ask({ options: [option('Observe')] }, socket.address().port);
    app._lru.clear();
    const server = protect(app, own());
    onTestFinished(() => server.close().then(() => void app.close()));
    const [, res] = await arrival;
    res.write('secret');
    await once(res, 'finish');
    expect((await peer.ask({}, socket.address().port)).code).toBe('4.01');
    expect(peer.received).toHaveLength(2);
  });

  it('lets node-coap send a response that it still owes, and not wait for its acknowledgement', async () => {
    const socket = await loopbackSocket();
    const app = coap.createServer({ piggybackReplyMs: 1 }).listen(socket);
    const [arrival, peer] = [once(app, 'request'), await scriptedPeer()];
    await peer.ask({}, socket.address().port);
    const server = protect(app, own());
    onTestFinished(() => server.close().then(() => void app.close()));
    const [, res] = await arrival;
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => void vi.useRealTimers());
    res.end('owed');
    expect([text((await peer.next()).payload), vi.getTimerCount()]).toEqual(['owed', 0]);
  });

  it.each(['leaves', 'is shut out by close'])(
    'ends the stream of an observer that %s, and survives later writes',
    async (how) => {
      let stream;
      const { app, uri, errors } = await startApp((req, res) => {
        if (req.headers.Observe !== 0) return res.end();
        stream = res;
        res.write('first');
      });
      const states = startDevice({ timing: { ackTimeout: 200 } }).observe(uri);
      expect(text((await states.next()).value.payload)).toBe('first');
      const finished = once(stream, 'finish');
      if (how === 'leaves') await states.return();
      else app.close();
      await finished;
      await new Promise((resolve) => stream.write('late', resolve));
      expect(errors).toEqual([]);
    },
  );

  it('keeps only the latest states for an observer that lags', async () => {
    const { uri } = await startApp((_, res) => {
      for (let state = 1; state <= 200; state++) res.write(String(state));
      res.end();
    });
    const states = [];
    for await (const { ok, code, payload } of startDevice().observe(uri))
      states.push(ok ? Number(text(payload)) : code);
    expect(states.slice(-2)).toEqual([200, '5.03']);
    expect(states.length).toBeLessThanOrEqual(65);
  });

  it('answers once for a resource that cannot be observed', async () => {
    const { uri } = await startApp();
    const codes = [];
    for await (const { code } of startDevice().observe(uri)) codes.push(code);
    expect(codes).toEqual(['2.05']);
  });
});

describe('createAgent', () => {
  it('protects a request with its path, query, options and body', async () => {
    const { port, requests } = await startGateway({ handler: ({ payload }) => ({ payload, contentFormat: 50 }) });
    const params = {
      port,
      method: 'PUT',
      pathname: '/a b/ü',
      query: 'x=1&y',
      accept: 50,
      options: { Block1: Buffer.of(2) },
    };
    const res = await ask(
      { ...params, agent: startAgent({ name: { subject: gateway.chain[0].subject } }) },
      Buffer.from(pattern(3000)),
    );
    expect(requests).toMatchObject([{ method: 'PUT', path: ['a b', 'ü'], query: ['x=1', 'y'], accept: 50 }]);
    expect(res).toMatchObject({
      code: '2.04',
      headers: { 'Content-Format': 'application/json' },
      payload: Buffer.from(pattern(3000)),
    });
    expect(res.peer.subject).toBe(gateway.chain[0].subject);
  });

  it('gives an error, and sends nothing of the request, to a server of another name or without EDHOC', async () => {
    const { port, requests } = await startGateway();
    await expect(ask({ port, agent: startAgent({ name: { subject: 'CN=other' } }) })).rejects.toMatchObject({
      code: 'name-mismatch',
    });
    const plain = await scriptedPeer((packet) => packet.answer({ code: '4.04' }));
    await expect(ask({ port: plain.port, method: 'POST', agent: startAgent() }, 'secret')).rejects.toThrow('4.04');
    expect([requests, plain.received.filter(({ bytes }) => bytes.includes('secret'))]).toEqual([[], []]);
  });

  it.each([
    [{ multicast: true }, 'multicast'],
    [{ proxyUri: 'coap://127.0.0.1/a' }, 'proxy'],
    [{ options: { Block2: Buffer.of(0x16) } }, 'Block2'],
    [{ hostname: '127.0.0.1/a?' }, 'hostname'],
  ])('refuses %j', async (params, message) => {
    const peer = await scriptedPeer();
    await expect(ask({ port: peer.port, agent: startAgent(), ...params })).rejects.toThrow(message);
    expect(peer.received).toEqual([]);
  });

  it('refuses a demand that it would skip', () => {
    expect(() => createAgent(own({ expectedName: 'x' }))).toThrow('createAgent has no option "expectedName"');
  });

  it('emits timeout for a silent server', async () => {
    const agent = startAgent({ timing: { ackTimeout: 5, maxRetransmit: 0 } });
    const [error] = await once(coap.request({ port: (await scriptedPeer()).port, agent }).end(), 'timeout');
    expect(error.code).toBe('timeout');
  });

  it.each(['close', 'abort', 'token', 'the server'])('streams states until %s ends that', async (how) => {
    let stream;
    const { port, server } = await startApp((req, res) => {
      if (req.headers.Observe !== 0) return res.end();
      stream = res;
      for (const size of [1, 3000, 2]) res.write(pattern(size));
    });
    const params = { port, agent: startAgent(), token: Buffer.of(1) };
    const req = coap.request({ ...params, observe: true }).end();
    const [res] = await once(req, 'response');
    const states = [];
    res.on('data', (state) => states.push(state));
    await eventually(() => expect(states).toEqual([1, 3000, 2].map((size) => Buffer.from(pattern(size)))));
    expect(res.peer.subject).toBe(gateway.chain[0].subject);
    const ended = once(res, 'end');
    if (how === 'close') res.close();
    if (how === 'abort') params.agent.abort(req);
    if (how === 'token') await ask({ ...params, observe: 1 });
    if (how === 'the server') stream.end();
    await ended;
    expect([states.length, res.code]).toEqual([3, how === 'the server' ? '5.03' : '2.05']);
    await eventually(() => expect(server.stats().held.observations).toBe(0));
  });
});

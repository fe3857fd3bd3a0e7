// Every method, with bodies on both sides of each block boundary, against node-coap and libcoap in both roles.
import { once } from 'node:events';
import coap from 'coap';
import { createPlainClient, createPlainServer } from 'cose-c509/coap';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { loopbackSocket, pattern } from '../../test/helpers/udp.js';
import { coapClient, startCoapServer } from './libcoap.js';

const METHODS = ['GET', 'POST', 'PUT', 'DELETE', 'FETCH', 'PATCH', 'iPATCH'];
const BLOCK_SIZES = [16, 32, 64, 128, 256, 512, 1024];
const OCTETS = 42;

const around = (size, counts = [1, 2]) => counts.flatMap((count) => [-1, 0, 1].map((step) => count * size + step));
const each = (sizes) => METHODS.flatMap((method) => sizes.map((size) => [method, size]));
const bodyOf = (method, length) => Buffer.from(pattern(method === 'GET' || method === 'DELETE' ? 0 : length, 1));
const answerOf = (length, seed = 2) => Buffer.from(pattern(length, seed));
/** The lengths of a request and its response, alike and crosswise. Block numbers take a second byte from 16 on. */
const lengthPairs = (size) => [
  ...around(size).flatMap((up) => [up, 3 * size - up].map((down) => [up, down])),
  ...around(size, [16]).map((both) => [both, both]),
];

function startClient(options) {
  const client = createPlainClient(options);
  onTestFinished(() => client.close());
  return client;
}

async function serve(handler, options) {
  const server = createPlainServer({ handler, ...options });
  onTestFinished(() => server.close({ grace: 0 }));
  return { server, ...(await server.listen({ port: 0 })) };
}

/** Our server, which answers with as many bytes as the path says. */
async function serveLengths(options) {
  const runs = [];
  const handler = ({ method, path, payload }) => {
    runs.push([method, Buffer.from(payload)]);
    return { payload: answerOf(Number(path[0])) };
  };
  return { runs, ...(await serve(handler, options)) };
}

/** Our server, with a resource that has each of these lengths in turn, as fast as they are taken. */
function serveStates(lengths, options) {
  async function* later() {
    for (const [index, length] of lengths.entries()) if (index > 0) yield { payload: answerOf(length, index) };
    await new Promise(() => {});
  }
  return serve(() => ({ payload: answerOf(lengths[0], 0), notifications: later() }), options);
}

describe("node-coap's server", () => {
  async function startApp(listener) {
    const socket = await loopbackSocket();
    const app = coap.createServer(listener).listen(socket);
    onTestFinished(() => void app.close());
    return `coap://127.0.0.1:${socket.address().port}`;
  }

  it.each(each(BLOCK_SIZES))('runs a %s once, in blocks of %i', async (method, blockSize) => {
    const runs = [];
    const uri = await startApp((req, res) => {
      runs.push([req.method, req.payload]);
      res.code = '2.04';
      res.end(answerOf(Number(req.url.slice(1))));
    });
    const client = startClient({ blockSize });
    for (const [up, down] of lengthPairs(blockSize)) {
      const payload = bodyOf(method, up);
      const response = await client.request(`${uri}/${down}`, { method, payload, contentFormat: OCTETS });
      expect([response.code, answerOf(down).equals(response.payload)], `${up} ${down}`).toEqual(['2.04', true]);
      expect(runs.splice(0).map(([name, body]) => [name, payload.equals(body)])).toEqual([[method, true]]);
    }
  });

  it('gives a long error whole', async () => {
    const uri = await startApp((_, res) => Object.assign(res, { code: '4.00' }).end(answerOf(3000)));
    expect(await startClient().request(uri, { method: 'POST' })).toMatchObject({
      code: '4.00',
      payload: pattern(3000, 2),
    });
  });

  // It never splits a notification.
  it.each([['GET', 0], ...around(1024).map((up) => ['FETCH', up])])(
    'is observed with a %s of %i bytes',
    async (method, up) => {
      const [lengths, bodies, states] = [around(1024, [1]), [], []];
      const uri = await startApp((req, res) => {
        if (req.headers.Observe !== 0) return res.end();
        bodies.push(req.payload);
        for (const length of lengths) setImmediate(() => res.write(answerOf(length)));
      });
      const init = { method, payload: bodyOf(method, up), contentFormat: OCTETS };
      for await (const { payload } of startClient().observe(uri, init))
        if (states.push(Buffer.from(payload)) === 3) break;
      expect([bodies, states]).toEqual([[init.payload], lengths.map((length) => answerOf(length))]);
    },
  );
});

describe("node-coap's client", () => {
  const startAgent = async () => new coap.Agent({ socket: await loopbackSocket() });

  it.each(each(BLOCK_SIZES))('has its %s run once, in blocks of %i', async (method, blockSize) => {
    const { port, runs } = await serveLengths({ blockSize });
    const agent = await startAgent();
    for (const [up, down] of lengthPairs(blockSize)) {
      const payload = bodyOf(method, up);
      const req = coap.request({
        hostname: '127.0.0.1',
        port,
        method,
        pathname: `/${down}`,
        agent,
        contentFormat: OCTETS,
      });
      if (payload.length > 0) req.setOption('Block1', Buffer.of(Math.log2(blockSize) - 4));
      const [res] = await once(req.end(payload), 'response');
      expect([res.code[0], answerOf(down).equals(res.payload)], `${up} ${down}`).toEqual(['2', true]);
      expect(runs.splice(0).map(([name, body]) => [name, payload.equals(body)])).toEqual([[method, true]]);
    }
  });

  it.each(['GET', 'FETCH'].flatMap((method) => [64, 1024].map((size) => [method, size])))(
    'observes with %s every state, in blocks of %i',
    async (method, blockSize) => {
      const lengths = [...around(blockSize), 1].reverse().concat(around(blockSize)).slice(1);
      const { port, server } = await serveStates(lengths, { blockSize });
      const req = coap.request({ hostname: '127.0.0.1', port, method, observe: true, agent: await startAgent() });
      const [res] = await once(req.end(bodyOf(method, 9)), 'response');
      const states = [];
      res.on('data', (state) => states.push(state));
      await vi.waitFor(() => expect(states).toHaveLength(lengths.length), 10_000);
      expect(states).toEqual(lengths.map(answerOf));
      res.close(true);
      await vi.waitFor(() => expect(server.stats().held.observations).toBe(0), 10_000);
    },
  );
});

describe("libcoap's client", () => {
  it.each(each([16, 1024]))('has its %s run once, in blocks of %i', async (method, blockSize) => {
    const { uri, runs } = await serveLengths({ blockSize });
    for (const length of around(blockSize)) {
      const body = bodyOf(method, length);
      const options = ['-m', method.toLowerCase(), '-b', String(blockSize), '-t', String(OCTETS)];
      const { payload } = await coapClient(`${uri}/${length}`, options, body.length > 0 ? body : undefined);
      expect([Buffer.from(payload), runs.splice(0)]).toEqual([answerOf(length), [[method, body]]]);
    }
  });

  it.each(['get', 'fetch'])('observes with %s every state', async (method) => {
    const lengths = around(1024).reverse();
    const { uri } = await serveStates(lengths);
    const { payload } = await coapClient(
      uri,
      ['-m', method, '-s', '2', '-t', '42'],
      method === 'get' ? undefined : pattern(9),
    );
    const all = Buffer.concat(lengths.map(answerOf));
    // The answer to its deregistration may follow.
    expect(Buffer.from(payload.subarray(0, all.length))).toEqual(all);
  });
});

describe("libcoap's server", () => {
  let server: Awaited<ReturnType<typeof startCoapServer>>;
  beforeAll(async () => {
    server = await startCoapServer();
  });
  afterAll(() => server.stop());

  it.each(BLOCK_SIZES)('stores, gives and deletes bodies in blocks of %i', async (blockSize) => {
    const [client, uri] = [startClient({ blockSize }), `${server.uri}/stored`];
    for (const length of around(blockSize, [1, 2, 16])) {
      expect((await client.request(uri, { method: 'PUT', payload: answerOf(length) })).code).toBe('2.01');
      expect(Buffer.from((await client.request(uri)).payload)).toEqual(answerOf(length));
      expect((await client.request(uri, { method: 'DELETE' })).code).toBe('2.02');
    }
  });

  // Its example resources read no other method's body.
  it.each([
    ['FETCH', '2.05'],
    ['POST', '4.05'],
    ['PATCH', '4.05'],
    ['iPATCH', '4.05'],
  ])('answers a %s of any length with %s', async (method, code) => {
    const client = startClient();
    for (const length of around(1024)) {
      expect((await client.request(`${server.uri}/time`, { method, payload: answerOf(length) })).code).toBe(code);
    }
  });

  it.each([64, 1024])('is observed in blocks of %i', async (blockSize) => {
    const [client, writer, uri] = [startClient({ blockSize }), startClient(), `${server.uri}/observed-${blockSize}`];
    const states = around(blockSize).map(answerOf);
    const put = () => writer.request(uri, { method: 'PUT', payload: states[0] });
    await put();
    for await (const { payload } of client.observe(uri)) {
      expect(Buffer.from(payload)).toEqual(states.shift());
      if (states.length === 0) break;
      await put();
    }
    expect(states).toEqual([]);
  });
});

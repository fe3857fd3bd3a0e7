import { once } from 'node:events';
import { Agent, createServer } from 'coap';
import { describe, expect, it, onTestFinished } from 'vitest';
import { createPlainServer } from '../../src/coap/server/server.js';
import { hex } from '../helpers/bytes.js';
import { FAST, gate, PATIENT, startClient, startServer, text } from '../helpers/coap.js';
import { eventually, loopbackSocket, option, pattern, scriptedPeer } from '../helpers/udp.js';

async function setUp(handler, timing = PATIENT) {
  const socket = await loopbackSocket();
  const host = createServer({ piggybackReplyMs: 60_000 }, (request, response) => {
    response.end(request.url === '/long' ? Buffer.from(pattern(3000)) : `node-coap ${request.url}`);
  });
  const ours = createPlainServer({ handler, timing });
  ours.mount(host, '/certs');
  host.listen(socket);
  onTestFinished(async () => {
    await ours.close({ grace: 0 });
    host.close();
  });
  const { port } = socket.address();
  return { ours, port, uri: `coap://127.0.0.1:${port}` };
}

describe('on a node-coap server', () => {
  it('we take one path and leave the rest, until we close', async () => {
    const { ours, uri } = await setUp(({ path }) => ({ payload: `ours ${path}` }));
    const client = startClient();
    const get = async (path) => text((await client.request(uri + path)).payload);
    expect(await get('/certs/7')).toBe('ours certs,7');
    expect(await get('/certs-old')).toBe('node-coap /certs-old');
    expect((await client.request(`${uri}/long`)).payload).toEqual(pattern(3000));
    await ours.close();
    expect(await get('/certs/7')).toBe('node-coap /certs/7');
  });

  it('blocks go both ways', async () => {
    const { uri } = await setUp(({ payload }) => ({ payload }));
    const payload = pattern(3000);
    expect(await startClient().request(`${uri}/certs`, { method: 'POST', payload })).toMatchObject({
      code: '2.04',
      payload,
    });
  });

  it('the acknowledgement of our separate response reaches us', async () => {
    const { open, opened } = gate();
    const { ours, port } = await setUp(() => opened, FAST);
    const peer = await scriptedPeer();
    await peer.ask({ code: 'GET', options: [option('Uri-Path', 'certs')] }, port);
    open({});
    const response = await peer.next();
    expect(ours.stats().held.responses).toBe(1);
    response.acknowledge();
    // Unacknowledged, it would be held for 40 seconds.
    await eventually(() => expect(ours.stats().held.responses).toBe(0));
  });

  it('the token that would crash node-coap does not reach it', async () => {
    const { port } = await setUp(() => ({}));
    const peer = await scriptedPeer();
    expect(await peer.ask(hex(`4e 01 0102 0407 ${'00'.repeat(1300)}`), port)).toMatchObject({ reset: true });
  });

  it('bad arguments are a TypeError', () => {
    const server = createPlainServer({ handler: () => undefined });
    expect(() => server.mount({}, '/')).toThrow(/node-coap/);
    expect(() => server.mount(createServer(), 'certs')).toThrow(/path/);
  });
});

it("node-coap's client uploads to our server and downloads from it", async () => {
  const { port } = await startServer(({ method, payload }) => ({
    payload: method === 'GET' ? pattern(3000) : String(Buffer.compare(payload, pattern(3000))),
  }));
  const agent = new Agent({ socket: await loopbackSocket() });
  const send = async (request, body) => (await once(request.end(body), 'response'))[0].payload;
  const target = { hostname: '127.0.0.1', port };
  expect(await send(agent.request(target))).toEqual(Buffer.from(pattern(3000)));
  const upload = agent.request({ ...target, method: 'PUT' }).setOption('Block1', Buffer.of(6));
  expect(text(await send(upload, Buffer.from(pattern(3000))))).toBe('0');
});

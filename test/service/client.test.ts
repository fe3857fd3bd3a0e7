import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createTcpServer } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { endOfTurn } from '../../src/coap/udp/turn.js';
import { HttpClient } from '../../src/service/http/client.js';

const caller = { signal: new AbortController().signal };

async function echoClient() {
  const server = createServer((request, response) => response.end(request.url));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const origin = new URL(`http://127.0.0.1:${server.address().port}`);
  const client = new HttpClient(origin, { timeout: 5000, maxReplyBytes: 100 });
  onTestFinished(() => {
    client.retire();
    server.close();
  });
  return client;
}

const get = async (client, target) => String((await client.send({ method: 'GET', target, headers: [] }, caller)).body);

test('requests of one turn each get their own reply, and one that cannot be sent fails alone', async () => {
  const client = await echoClient();
  const results = await Promise.allSettled(['/a', '/not valid', '/b'].map((target) => get(client, target)));
  expect(results.map(({ value, reason }) => value ?? reason.name)).toEqual(['/a', 'TypeError', '/b']);
});

test('a request in flight outlasts the retirement of its client', async () => {
  const client = await echoClient();
  await get(client, '/first');
  const waiting = get(client, '/second');
  client.retire();
  expect(await waiting).toBe('/second');
});

/** A back end that writes what `reply` gives for each request, and keeps its connections in view. */
async function rawClient(reply = () => 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok') {
  const sockets = [];
  const server = createTcpServer((socket) => {
    sockets.push(socket.on('error', () => {}).on('data', (data) => socket.write(reply(String(data), socket))));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const client = new HttpClient(new URL(`http://127.0.0.1:${server.address().port}`), {
    timeout: 5000,
    maxReplyBytes: 100,
  });
  onTestFinished(() => {
    client.retire();
    server.close();
  });
  return { client, sockets };
}

test('requests in turn share a connection, and those at once have one each', async () => {
  const { client, sockets } = await rawClient();
  for (const target of ['/a', '/b', '/c']) await get(client, target);
  expect(sockets).toHaveLength(1);
  await Promise.all(['/a', '/b', '/c'].map((target) => get(client, target)));
  expect(sockets).toHaveLength(3);
  client.retire();
  await Promise.all(sockets.map((socket) => once(socket, 'close')));
});

test('a connection on which the back end has written unasked is not used again', async () => {
  const { client, sockets } = await rawClient();
  await get(client, '/first');
  await new Promise((resolve) => sockets[0].write('HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nstale', resolve));
  await endOfTurn().then(endOfTurn);
  expect(await get(client, '/second')).toBe('ok');
  expect(sockets).toHaveLength(2);
});

test.each([
  ['HEAD', 200],
  ['GET', 304],
])('a body that wrongly follows the reply to a %s with %i is not the next reply', async (method, status) => {
  const stored = 'HTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\nforged';
  const { client, sockets } = await rawClient((request, socket) => {
    if (request.includes('/stored')) return `HTTP/1.1 ${status} X\r\nContent-Length: ${stored.length}\r\n\r\n`;
    return socket === sockets[0] ? stored : 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok';
  });
  await client.send({ method, target: '/stored', headers: [] }, caller);
  expect(await get(client, '/next')).toBe('ok');
});

test.each([
  ['Keep-Alive: timeout=1', 2],
  ['Keep-Alive: max=100, timeout=1', 2],
  ['Connection: close', 2],
  ['Keep-Alive: timeout=5, max=100', 1],
])('after %s, two requests take %i connections', async (header, count) => {
  const { client, sockets } = await rawClient(() => `HTTP/1.1 204 No Content\r\n${header}\r\n\r\n`);
  for (const target of ['/a', '/b']) await get(client, target);
  expect(sockets).toHaveLength(count);
});

test('an idle connection is closed after four seconds', async () => {
  const { client, sockets } = await rawClient();
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
  onTestFinished(() => vi.useRealTimers());
  await get(client, '/first');
  vi.advanceTimersByTime(3000);
  await get(client, '/second');
  expect(sockets).toHaveLength(1);
  vi.advanceTimersByTime(5000);
  await once(sockets[0], 'close');
});

test('a back end that switches protocols fails the request at once', async () => {
  const { client } = await rawClient(() => 'HTTP/1.1 101 Switching\r\nConnection: upgrade\r\nUpgrade: other\r\n\r\n');
  await expect(get(client, '/')).rejects.toMatchObject({ code: 'transfer-failed' });
});

test('a GET that meets a closed connection goes again, and a POST or a reply that was begun does not', async () => {
  const seen = [];
  const { client } = await rawClient((request, socket) => {
    const [method, target] = request.split(' ');
    const isRepeat = seen.includes(`${method} ${target}`);
    seen.push(`${method} ${target}`);
    if (target === '/warm' || isRepeat) return 'HTTP/1.1 204 No Content\r\n\r\n';
    queueMicrotask(() => socket.end());
    return target === '/begun' ? 'HTTP/1.1 2' : '';
  });
  const outcomes = [];
  for (const line of ['GET /a', 'POST /a', 'GET /begun']) {
    const [method, target] = line.split(' ');
    await get(client, '/warm');
    const sent = client.send({ method, target, headers: [] }, caller);
    outcomes.push(await sent.then(({ status }) => status).catch(({ code }) => code));
  }
  expect(outcomes).toEqual([204, 'network-failed', 'network-failed']);
  expect(seen.filter((line) => line !== 'GET /warm')).toEqual(['GET /a', 'GET /a', 'POST /a', 'GET /begun']);
});

test('no value of a header can end its line', async () => {
  const { client, sockets } = await rawClient();
  const sent = client.send({ method: 'GET', target: '/', headers: ['A', 'b\r\nC509-Id: c'] }, caller);
  await expect(sent).rejects.toThrow(TypeError);
  expect(sockets).toEqual([]);
});

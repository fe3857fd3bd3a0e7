import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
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
  expect(results.map(({ value, reason }) => value ?? reason.code)).toEqual(['/a', 'ERR_UNESCAPED_CHARACTERS', '/b']);
});

test('a request that waits for the end of its turn outlasts the retirement of its client', async () => {
  const client = await echoClient();
  await get(client, '/first');
  const waiting = get(client, '/second');
  client.retire();
  expect(await waiting).toBe('/second');
});

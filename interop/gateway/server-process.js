// A gateway that writes each POST to a journal before it answers, and prints its port.
import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { createServer } from 'cose-c509/coap';
import { createRedisStore, openFileStore } from 'cose-c509/stores';
import { identity, settings, trust } from './child.js';

async function openStore() {
  if (settings.redis === undefined) return openFileStore(settings.store);
  const { createClient } = await import('@redis/client');
  const client = createClient({ url: settings.redis }).on('error', () => {});
  return createRedisStore(await client.connect(), { timeout: 30_000 });
}

async function* ticks(signal) {
  for (;;) yield await sleep(2, { payload: 'tick' }, { signal });
}

function handler({ method, payload, peer, observe, signal }) {
  if (method === 'POST') appendFileSync(settings.journal, `${settings.name} ${Buffer.from(payload)}\n`);
  return { payload: `${settings.name} ${peer.subject}`, notifications: observe ? ticks(signal) : undefined };
}

function onError(error) {
  if (error.code !== 'store-unavailable') process.stderr.write(`${error.stack}\n`, () => process.exit(1));
}

const server = createServer({ identity, trust, handler, onError, store: await openStore() });
console.log((await server.listen({ port: 0 })).port);

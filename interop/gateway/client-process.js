// A device that sends numbered POSTs and observes without end, and prints each POST that succeeds with its answer.
import { setTimeout as sleep } from 'node:timers/promises';
import { CoseC509Error } from 'cose-c509';
import { createClient } from 'cose-c509/coap';
import { openFileStore } from 'cose-c509/stores';
import { identity, settings, trust } from './child.js';

const store = await openFileStore(settings.store);
const client = createClient({ identity, trust, store, timing: { ackTimeout: 25, maxRetransmit: 5 } });
let count = 0;

/** The server comes and goes, so our own errors are expected. Any other ends the process. */
async function forever(work) {
  for (;;) {
    await work().catch((error) => {
      if (!(error instanceof CoseC509Error) || error.code.startsWith('store-')) throw error;
      return sleep(5);
    });
  }
}

async function post() {
  const payload = `${settings.name}-${count++}`;
  const response = await client.request(settings.uri, { method: 'POST', payload });
  if (response.ok) console.log(`${payload} ${Buffer.from(response.payload)}`);
}

// Notifications make the server use sequence numbers of its own.
async function observe() {
  let left = 5;
  for await (const _ of client.observe(settings.uri, { signal: AbortSignal.timeout(200) })) if (--left === 0) break;
}

await Promise.all([forever(post), forever(post), forever(observe)]);

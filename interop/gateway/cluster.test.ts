import { createTrustStore } from 'cose-c509';
import { createClient } from 'cose-c509/coap';
import { expect, it, onTestFinished } from 'vitest';
import { createFleet } from '../coap/pki.js';
import { scratchFolder, startProcess, text, writeCredentials } from './support.js';

const { anchors, issue } = await createFleet();
const [gateway, device] = [await issue('CN=gateway'), await issue('CN=sensor')];

async function startWorkers(settings) {
  const credentials = await writeCredentials(scratchFolder(), 'gateway', gateway, anchors);
  return JSON.parse(await startProcess('cluster-process.js', { credentials, ...settings }).line());
}

it('workers of a cluster get a socket each, and answer every first request', async () => {
  const ports = await startWorkers({});
  for (let count = 0; count < 30; count++) {
    const client = createClient({ identity: device, trust: createTrustStore({ anchors }) });
    onTestFinished(() => client.close());
    const { payload } = await client.request(`coap://127.0.0.1:${ports[count % 2]}`, { method: 'POST' });
    expect(text(payload)).toBe(`worker ${1 + (count % 2)}`);
  }
});

it('a second worker is refused the same port, unless exclusive is false', async () => {
  expect(await startWorkers({ samePort: true })).toEqual([
    expect.any(Number),
    expect.stringMatching(/EADDRINUSE|in use/),
  ]);
  const [first, second] = await startWorkers({ exclusive: false });
  expect(second).toBe(first);
});

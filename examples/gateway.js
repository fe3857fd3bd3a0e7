// A gateway that keeps its contexts in files: a device posts, the gateway restarts, and the device observes.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createTrustStore, generateKey, issueCertificate } from 'cose-c509';
import { createClient, createServer } from 'cose-c509/coap';
import { openFileStore } from 'cose-c509/stores';

async function createIdentity(profile, subject, issuer) {
  const key = await generateKey('ES256');
  return { key, chain: [await issueCertificate({ profile, subject, key, issuer })] };
}
const root = await createIdentity('root', 'CN=Example Root');
const gateway = await createIdentity('device', 'CN=gateway', root);
const device = await createIdentity('device', 'CN=sensor 7', root);
const trust = createTrustStore({ anchors: root.chain });

async function* setPoints(signal) {
  for (let degrees = 21; ; degrees++) yield await sleep(10, { payload: `${degrees} °C` }, { signal });
}

function handler({ method, path, payload, peer, signal }) {
  if (method === 'POST' && path[0] === 'log') return { payload: `${payload.length} bytes from ${peer.subject}` };
  if (method === 'GET' && path[0] === 'set-point') return { payload: '20 °C', notifications: setPoints(signal) };
}

const directory = await mkdtemp(join(tmpdir(), 'contexts-'));

async function startGateway(port) {
  const store = await openFileStore(directory);
  const onEvent = (event) => event.type === 'handshake' && console.log(`Handshake with ${event.peer.subject}`);
  const server = createServer({ identity: gateway, trust, handler, store, onEvent });
  return { ...(await server.listen({ port })), stop: () => server.close().then(() => store.close()) };
}

const text = ({ payload }) => new TextDecoder().decode(payload);
const client = createClient({ identity: device, trust, name: { subject: 'CN=gateway' } });

const first = await startGateway(0);
console.log(text(await client.request(`${first.uri}/log`, { method: 'POST', payload: new Uint8Array(10_000) })));
await first.stop();

console.log('The gateway restarts, and needs no new handshake');
const second = await startGateway(first.port);
for await (const state of client.observe(`${second.uri}/set-point`)) {
  console.log(text(state));
  if (text(state) === '22 °C') break;
}

await client.close();
await second.stop();
await rm(directory, { recursive: true });

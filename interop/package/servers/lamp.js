// A device that connects to the gateway on loopback, and then answers calls.
import { readFile } from 'node:fs/promises';
import { createTrustStore, importPrivateKey, parseCertificates } from 'cose-c509';
import { createClient } from 'cose-c509/coap';

const key = await importPrivateKey(await readFile('device.key'));
const client = createClient({
  identity: { key, chain: parseCertificates(await readFile('device.c509')) },
  trust: createTrustStore({ anchors: parseCertificates(await readFile('root.c509')) }),
  handler: ({ payload }) => ({ payload: `switched ${Buffer.from(payload)}` }),
});
await client.request(`coap://127.0.0.1:${process.env.PORT}/`);
console.log('listening');
setTimeout(() => client.close(), 150_000);

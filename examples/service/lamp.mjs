// A device that reports once, and then answers calls for two seconds.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { createTrustStore, importPrivateKey, parseCertificates } from 'cose-c509';
import { createClient } from 'cose-c509/coap';

const key = await importPrivateKey(readFileSync('lamp.key'));
const client = createClient({
  identity: { key, chain: parseCertificates(readFileSync('lamp.c509')), send: 'thumbprint' },
  trust: createTrustStore({ anchors: parseCertificates(readFileSync('ca/ca.c509')) }),
  name: { subject: 'CN=gateway' },
  handler: ({ payload }) => ({ payload: `switched ${Buffer.from(payload)}` }),
});
try {
  await client.request('coap://127.0.0.1:5683/readings', { method: 'POST', payload: '4 W' });
  await sleep(2000);
} catch (error) {
  console.log(`refused: ${error.message}`);
}
await client.close();

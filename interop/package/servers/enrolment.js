// The gateway of docs/authority.md, on loopback.
import { readFile } from 'node:fs/promises';
import { createTrustStore, importPrivateKey, parseCertificate, parseCertificates } from 'cose-c509';
import { openAuthority } from 'cose-c509/authority';
import { createServer } from 'cose-c509/coap';
import { estHandler } from 'cose-c509/est';

const key = await importPrivateKey(await readFile('gateway.key'));
const identity = { key, chain: parseCertificates(await readFile('gateway.c509')) };
const factoryRoot = parseCertificate(await readFile('maker/ca.c509'));
const authority = await openAuthority('ca');
const trust = createTrustStore({ anchors: [authority.root, factoryRoot] });
const enrolment = estHandler({ authority, anchors: [factoryRoot] });
await createServer({ identity, trust, enrolment, handler: () => ({}) }).listen({ port: Number(process.env.PORT) });
console.log('listening');

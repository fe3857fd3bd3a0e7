// A small fleet on loopback: devices enrol, report to an HTTP back end and are called from it. One is revoked.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { createTrustStore, encodeCertificates, exportPrivateKey, generateKey, issueCertificate } from 'cose-c509';
import { createAuthority } from 'cose-c509/authority';
import { createClient } from 'cose-c509/coap';
import { enrol } from 'cose-c509/est';
import { startService } from 'cose-c509/service';

const line = (label, words) => console.log(`  ${label.padEnd(20)}${words}`);

// The maker gives each lamp a factory certificate.
async function certify(profile, subject, issuer) {
  const key = await generateKey('ES256');
  return { key, chain: [await issueCertificate({ profile, subject, key, issuer })] };
}
const maker = await certify('root', 'CN=Example Maker');

// The back end is any web service. Headers tell it who reports.
const ids = new Map();
const backend = createServer(async (request, response) => {
  const subject = decodeURIComponent(request.headers['c509-subject']);
  ids.set(subject, request.headers['c509-id']);
  line('reported', `${subject}: ${request.method} ${request.url}, "${await text(request)}"`);
  response.writeHead(204).end();
});
await once(backend.listen(0, '127.0.0.1'), 'listening');

// The operator has a CA, and one file.
const folder = await mkdtemp(join(tmpdir(), 'fleet-'));
const authority = await createAuthority(join(folder, 'ca'), { subject: 'CN=Example Site' });
const key = await generateKey('ES256');
const token = randomUUID();
const files = {
  'gateway.key': await exportPrivateKey(key),
  'gateway.c509': encodeCertificates((await authority.issue({ subject: 'CN=gateway', key })).chain),
  'maker.c509': encodeCertificates(maker.chain),
  'admin.token': token,
  'gateway.yaml': `
    listen: { port: 0 }
    identity: { key: gateway.key, chain: gateway.c509 }
    authority: { directory: ca, enrol: { anchors: [maker.c509] } }
    routes:
      - { path: /readings, forward: 'http://127.0.0.1:${backend.address().port}/ingest' }
    admin: { port: 0, tokenFile: admin.token }
    log: { level: error }`,
};
for (const [name, content] of Object.entries(files)) await writeFile(join(folder, name), content);
const service = await startService(join(folder, 'gateway.yaml'));
const admin = (path, init) =>
  fetch(service.adminUri + path, { ...init, headers: { authorization: `Bearer ${token}` } });

const lamps = [];
for (const subject of ['CN=lamp 1', 'CN=lamp 2', 'CN=lamp 3']) {
  const lamp = createClient({
    identity: await certify('device', subject, maker),
    trust: createTrustStore({ anchors: [authority.root] }),
    name: { subject: 'CN=gateway' },
    handler: ({ payload }) => ({ payload: `switched ${Buffer.from(payload)}` }),
  });
  const identity = await enrol(lamp, service.uri, { key: await generateKey('ES256') });
  lamp.update({ identity: { ...identity, send: 'thumbprint' } });
  line('enrolled', `${subject}, with a certificate of ${identity.chain[0].bytes.length} bytes`);
  lamps.push(lamp);
}

const report = (lamp) => lamp.request(`${service.uri}/readings/power`, { method: 'POST', payload: '4 W' });
for (const lamp of lamps) assert.equal((await report(lamp)).code, '2.04');

const id = ids.get('CN=lamp 2');
const called = await admin(`/peers/${id}/coap/light`, { method: 'PUT', body: Buffer.from('on') });
assert.equal(called.status, 200);
line('called over HTTP', `CN=lamp 2: PUT /light, "${await called.text()}"`);

await authority.revoke({ subject: 'CN=lamp 2' });
const revoked = performance.now();
while ((await admin(`/peers/${id}`, { method: 'HEAD' })).ok && performance.now() - revoked < 20_000) await sleep(50);
line('revoked', `CN=lamp 2, cut off after ${((performance.now() - revoked) / 1000).toFixed(1)} s`);

// Its context has gone, and its next handshake fails.
await assert.rejects(report(lamps[1]), { code: 'oscore-context-unknown' });
await assert.rejects(report(lamps[1]), { code: 'edhoc-peer-error' });
const { peers } = await (await admin('/peers')).json();
line(
  'refused',
  `CN=lamp 2, while ${peers
    .map(({ subject }) => subject)
    .sort()
    .join(' and ')} carry on`,
);

await Promise.all([...lamps, service, authority].map((each) => each.close()));
backend.close();
await rm(folder, { recursive: true });

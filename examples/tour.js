// What `npm start` runs: each use of the library once, with its sizes.
import assert from 'node:assert/strict';
import { rootCertificates } from 'node:tls';
import {
  CoseC509Error,
  createSign1,
  createTrustStore,
  generateKey,
  issueCertificate,
  parseCertificate,
  toC509,
  toX509,
  verifySign1,
} from 'cose-c509';
import { chainHandler, coapFetcher, createClient, createPlainServer, createServer } from 'cose-c509/coap';
import { initiate, respond } from 'cose-c509/edhoc';

const heading = (text) => console.log(`\n${text}`);
const line = (label, text) => console.log(`  ${label.padEnd(20)}${text}`);
const bytes = ({ length }) => `${String(length).padStart(4)} bytes`;
const text = (payload) => JSON.stringify(new TextDecoder().decode(payload));

async function createPki(format) {
  const enroll = async (profile, subject, issuer, issuers = []) => {
    const key = await generateKey('ES256');
    return { key, chain: [await issueCertificate({ profile, subject, key, issuer, format }), ...issuers] };
  };
  const root = await enroll('root', 'CN=Example Root');
  const ca = await enroll('intermediate', 'CN=Example CA', root);
  const device = await enroll('device', 'CN=sensor 7', ca, ca.chain);
  const gateway = await enroll('device', 'CN=gateway', ca, ca.chain);
  return { root, ca, device, gateway, trust: createTrustStore({ anchors: root.chain }) };
}

const [c509, x509] = [await createPki('c509'), await createPki('x509')];
const { device, gateway, trust } = c509;

heading('1. Issue a chain');
for (const role of ['root', 'ca', 'device']) {
  const [ours, theirs] = [c509[role].chain[0], x509[role].chain[0]];
  line(ours.subject, `${bytes(ours.bytes)}, or ${theirs.bytes.length} as X.509`);
}

heading('2. Sign a message, and verify it up to the root in one call');
const reading = new TextEncoder().encode('21.5 C');
const message = await createSign1(reading, { identity: device });
const { payload, signer, path } = await verifySign1(message, { trust });
line('verified', `${text(payload)} from ${signer.subject}`);
line('path', [...path.certificates, path.anchor].map(({ subject }) => subject).join(' < '));

const tampered = message.slice();
tampered[Buffer.from(message).lastIndexOf(reading)] ^= 1;
const refusal = await verifySign1(tampered, { trust }).catch((error) => error);
assert(refusal instanceof CoseC509Error);
line('tampered, refused', `${refusal.code}: ${refusal.message}`);

heading('3. Send the chain, its thumbprint or its URI');
const withX5chain = await createSign1(reading, { identity: x509.device });
const saved = withX5chain.length - message.length;
line('x5chain', bytes(withX5chain));
line('c5c', `${bytes(message)}, ${saved} saved (${Math.round((100 * saved) / withX5chain.length)}%)`);

const byThumbprint = await createSign1(reading, { identity: { ...device, send: 'thumbprint' } });
await verifySign1(byThumbprint, { trust: createTrustStore({ anchors: trust.anchors, certificates: device.chain }) });
line('c5t', `${bytes(byThumbprint)}, for a verifier that has the chain`);

const repository = createPlainServer({ handler: chainHandler({ '/7': device.chain }) });
const uri = `${(await repository.listen({ port: 0 })).uri}/7`;
const byUri = await createSign1(reading, { identity: { ...device, send: 'uri', uri } });
await verifySign1(byUri, { trust: createTrustStore({ anchors: trust.anchors }), fetch: coapFetcher({ allow: [uri] }) });
await repository.close();
line('c5u', `${bytes(byUri)}, the chain fetched from ${uri}`);

heading("4. Convert Node's bundled root certificates");
const totals = { exact: 0, der: 0, c509: 0 };
for (const original of rootCertificates.map((pem) => parseCertificate(pem))) {
  try {
    const converted = toC509(original).bytes;
    assert.deepEqual(toX509(parseCertificate(converted)).bytes, original.bytes);
    totals.exact++;
    totals.der += original.bytes.length;
    totals.c509 += converted.length;
  } catch (error) {
    if (error.code !== 'not-convertible') throw error;
    line('beyond C509', `${original.subject.split(',')[0]}. ${error.message}`);
  }
}
line(
  'round trip',
  `${totals.exact} of ${rootCertificates.length} byte for byte, ${totals.der} bytes down to ${totals.c509}`,
);

heading('5. Authenticate both sides with EDHOC, each sending its chain');
for (const [label, pki] of Object.entries({ 'X.509': x509, C509: c509 })) {
  const initiator = await initiate({ identity: pki.device, trust: pki.trust });
  const responder = await respond(initiator.message1, { identity: pki.gateway, trust: pki.trust });
  const { message3, session } = await initiator.finish(responder.message2);
  const { peer } = (await responder.finish(message3)).session;
  const sizes = [initiator.message1, responder.message2, message3].map(({ length }) => length);
  line(label, `${sizes.join(' + ')} bytes, between ${peer.subject} and ${session.peer.subject}`);
}

heading('6. Send a request under OSCORE, over a loopback socket');
const server = createServer({
  identity: gateway,
  trust,
  handler: ({ peer }) => ({ payload: `hello, ${peer.certificate.subject}` }),
});
const address = await server.listen({ port: 0 });
const client = createClient({ identity: device, trust });
const response = await client.request(`${address.uri}/hello`);
line('GET', `${address.uri}/hello`);
line(response.code, `${text(response.payload)} from ${response.peer.certificate.subject}`);
await client.close();
await server.close();

heading('7. Run a fleet from one file, with an HTTP back end');
await import('./fleet.js');

// A device's whole life: from its factory certificate through enrolment, use, renewal and revocation to refusal.
import assert from 'node:assert/strict';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createTrustStore, generateKey, issueCertificate } from 'cose-c509';
import { createAuthority } from 'cose-c509/authority';
import { createClient, createServer } from 'cose-c509/coap';
import { enrol, estHandler, renew } from 'cose-c509/est';

// The maker gives the device a key and a factory certificate.
const makerKey = await generateKey('ES256');
const makerRoot = await issueCertificate({ profile: 'root', subject: 'CN=Example Maker', key: makerKey });
const factoryKey = await generateKey('ES256');
const issuer = { key: makerKey, chain: [makerRoot] };
const factory = {
  key: factoryKey,
  chain: [await issueCertificate({ profile: 'device', subject: 'CN=lamp 7', key: factoryKey, issuer })],
};

// The operator has a CA, and a gateway at which the maker's devices may enrol.
const folder = await mkdtemp(join(tmpdir(), 'life-cycle-'));
const authority = await createAuthority(join(folder, 'ca'), { subject: 'CN=Example Site' });
const gatewayKey = await generateKey('ES256');
const { chain } = await authority.issue({ subject: 'CN=gateway', key: gatewayKey });
const trust = createTrustStore({ anchors: [authority.root, makerRoot] });
const server = createServer({
  identity: { key: gatewayKey, chain },
  trust,
  enrolment: estHandler({ authority, anchors: [makerRoot] }),
  handler: ({ peer }) => ({ payload: `Hello, ${peer.subject}` }),
});
const { uri } = await server.listen({ host: '127.0.0.1', port: 0 });

// The device trusts the operator's CA alone, and names its server.
const client = createClient({
  identity: factory,
  trust: createTrustStore({ anchors: [authority.root] }),
  name: { subject: 'CN=gateway' },
});
async function greet() {
  const { code, payload } = await client.request(`${uri}/hello`);
  console.log(`  ${code} ${new TextDecoder().decode(payload)}`);
  return code;
}
async function refused(attempt, code) {
  await assert.rejects(attempt, (error) => {
    console.log(`  ${error.message}`);
    return error.code === code;
  });
}

console.log('With the factory certificate');
assert.equal(await greet(), '4.03');

// A real device saves each identity before it uses it, and leaves renewal to keepRenewed.
const first = await enrol(client, uri, { key: await generateKey('ES256') });
client.update({ identity: first });
console.log(`Enrolled, with a certificate of ${first.chain[0].bytes.length} bytes`);
assert.equal(await greet(), '2.05');

client.update({ identity: await renew(client, uri, { key: await generateKey('ES256') }) });
console.log('Renewed, with a new key');
assert.equal(await greet(), '2.05');

const revoked = await authority.revoke({ subject: 'CN=lamp 7' });
console.log(`Revoked ${revoked.length} certificates. The ledger refuses a renewal at once`);
await refused(renew(client, uri), 'enrolment-refused');

// A running gateway has authority.watch do this.
trust.replaceCrls([await authority.crl()]);
console.log('The CRL ends its access, under either certificate');
await refused(greet(), 'edhoc-peer-error');
client.update({ identity: first });
await refused(greet(), 'edhoc-peer-error');

console.log('And the factory certificate does not bring it back');
client.update({ identity: factory });
await refused(enrol(client, uri, { key: await generateKey('ES256') }), 'enrolment-refused');

await client.close();
await server.close();
await authority.close();
await rm(folder, { recursive: true });

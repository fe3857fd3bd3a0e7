// Sign a reading with a C509 chain, and verify it up to a trust anchor.
import assert from 'node:assert/strict';
import { createSign1, createTrustStore, generateKey, issueCertificate, verifySign1 } from 'cose-c509';

async function issue(profile, subject, issuer) {
  const key = await generateKey('ES256');
  return { key, chain: [await issueCertificate({ profile, subject, key, issuer })] };
}
const root = await issue('root', 'CN=Example Root');
const ca = await issue('intermediate', 'CN=Example CA', root);
const sensor = await issue('device', 'CN=sensor 7,O=Example', ca);

const identity = { key: sensor.key, chain: [...sensor.chain, ...ca.chain] };
const message = await createSign1(new TextEncoder().encode('21.5'), { identity });

const trust = createTrustStore({ anchors: root.chain });
const { payload, signer, path } = await verifySign1(message, { trust });
console.log(`${signer.subject}, under ${path.anchor.subject}, signed ${new TextDecoder().decode(payload)}`);

message[message.length - 1] ^= 1;
await assert.rejects(verifySign1(message, { trust }), { code: 'signature-invalid' });

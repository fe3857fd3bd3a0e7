// A firmware image signed by two parties, one with C509 and one with X.509.
import assert from 'node:assert/strict';
import { createSign, createTrustStore, generateKey, issueCertificate, verifySign } from 'cose-c509';

async function party(name, format, algorithm) {
  const rootKey = await generateKey(algorithm);
  const root = await issueCertificate({ profile: 'root', subject: `CN=${name} Root`, key: rootKey, format });
  const key = await generateKey(algorithm);
  const issuer = { key: rootKey, chain: [root] };
  return {
    root,
    key,
    chain: [await issueCertificate({ profile: 'device', subject: `CN=${name}`, key, issuer, format })],
  };
}
const vendor = await party('Vendor', 'c509', 'Ed25519');
const operator = await party('Operator', 'x509', 'ES256');

const image = new Uint8Array(4096);
const message = await createSign(image, { signers: [vendor, operator], detached: true });

// Anyone can remove a signature, so look for the signers that you need.
const trust = createTrustStore({ anchors: [vendor.root, operator.root] });
const { signers } = await verifySign(message, { trust, payload: image });
assert.deepEqual(
  signers.map(({ path }) => path.anchor.subject),
  ['CN=Vendor Root', 'CN=Operator Root'],
);

// A device that knows only the vendor is content with any one signature.
const vendorOnly = createTrustStore({ anchors: [vendor.root] });
const result = await verifySign(message, { trust: vendorOnly, payload: image, require: 'any' });
console.log('verified:', result.signers[0].signer.subject);
console.log('passed over:', result.rejected[0].error.code);

// Sign a firmware image of any size by its hash, and check a download against it. Neither holds the image in memory.
import assert from 'node:assert/strict';
import { createHashEnvelope, createTrustStore, generateKey, issueCertificate, verifyHashEnvelope } from 'cose-c509';

async function issue(profile, subject, issuer) {
  const key = await generateKey('ES256');
  return { key, chain: [await issueCertificate({ profile, subject, key, issuer })] };
}
const root = await issue('root', 'CN=Example Root');
const identity = await issue('device', 'CN=release signer', root);

/** Stands for `createReadStream(path)`, or the body of a response. */
async function* image(mebibytes) {
  for (let n = 0; n < mebibytes; n++) yield new Uint8Array(2 ** 20).fill(n);
}

const contentType = 'application/octet-stream';
const envelope = await createHashEnvelope(image(8), { identity, contentType });

const demands = {
  trust: createTrustStore({ anchors: root.chain }),
  name: { subject: 'CN=release signer' },
  contentType,
};
const { signer, size } = await verifyHashEnvelope(envelope, image(8), demands);
console.log(`${signer.subject} signed these ${size} bytes, in an envelope of ${envelope.length}`);

await assert.rejects(verifyHashEnvelope(envelope, image(7), demands), { code: 'payload-mismatch' });

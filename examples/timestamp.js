// A signature that outlives its certificate. The authority is a stand-in, so that this runs without a network:
// a real program takes `timestampAuthority(url)` from 'cose-c509/https' as its `ask`.
import assert from 'node:assert/strict';
import { addTimestamp, createSign1, createTrustStore, generateKey, issueCertificate, verifySign1 } from 'cose-c509';
import { createAuthority } from './timestamp/authority.js';

const inDays = (days) => new Date(Date.now() + days * 86_400_000);
async function issue(profile, subject, issuer, options) {
  const key = await generateKey('ES256');
  return { key, chain: [await issueCertificate({ profile, subject, key, issuer, ...options })] };
}
const root = await issue('root', 'CN=Example Root');
const identity = await issue('device', 'CN=release signer', root, { notAfter: inDays(1) });
const { ask, anchors } = await createAuthority();

const message = await addTimestamp(await createSign1(new TextEncoder().encode('firmware'), { identity }), ask);

const later = { trust: createTrustStore({ anchors: root.chain }), time: inDays(30) };
await assert.rejects(verifySign1(message, later), { code: 'certificate-expired' });
const { signer, timestamp } = await verifySign1(message, {
  ...later,
  timestamps: { trust: createTrustStore({ anchors }) },
});
console.log(`${signer.subject} had signed by ${timestamp.time.toISOString()}, says ${timestamp.authority.subject}`);

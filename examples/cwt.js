// A device proves who it is with a short-lived token, and cannot speak for another device.
import assert from 'node:assert/strict';
import { createCwt, createTrustStore, generateKey, issueCertificate, verifyCwt } from 'cose-c509';

async function issue(profile, subject, issuer) {
  const key = await generateKey('ES256');
  return { key, chain: [await issueCertificate({ profile, subject, key, issuer })] };
}
const root = await issue('root', 'CN=Example Root');
const identity = await issue('device', 'CN=sensor 7', root);

const audience = 'coap://gateway.example';
const token = await createCwt({ iss: 'CN=sensor 7', aud: audience, battery: 0.75 }, { identity, expiresIn: '5m' });

// Without bindIssuer, any device under the root could write any iss.
const demands = { trust: createTrustStore({ anchors: root.chain }), bindIssuer: true, audience, maxAge: '5m' };
const { claims } = await verifyCwt(token, demands);
console.log(`${claims.iss} has battery ${claims.all.get('battery')}, in a token of ${token.length} bytes`);

const borrowed = await createCwt({ iss: 'CN=sensor 8', aud: audience }, { identity, expiresIn: '5m' });
await assert.rejects(verifyCwt(borrowed, demands), { code: 'claim-mismatch', claim: 'iss' });
await assert.rejects(verifyCwt(token, { ...demands, time: claims.exp }), { code: 'token-expired', claim: 'exp' });

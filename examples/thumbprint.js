// Send a thumbprint or a kid in place of the certificate, to a verifier that already has it.
import { createSign1, createTrustStore, generateKey, issueCertificate, verifySign1 } from 'cose-c509';

async function issue(profile, subject, issuer) {
  const key = await generateKey('ES256');
  return { key, chain: [await issueCertificate({ profile, subject, key, issuer })] };
}
const root = await issue('root', 'CN=Example Root');
const sensor = { ...(await issue('device', 'CN=sensor 7,O=Example', root)), kid: Uint8Array.of(7) };

// Known certificates and kid entries are not trusted: each is still validated up to the root.
const trust = createTrustStore({ anchors: root.chain, certificates: sensor.chain });
const kids = new Map([[sensor.kid, sensor.chain]]);

for (const [title, send, thumbprintAlgorithm] of [
  ['c5c', 'chain'],
  ['c5t, SHA-256', 'thumbprint'],
  ['c5t, SHA-256/64', 'thumbprint', 'SHA-256/64'],
  ['kid', 'kid'],
]) {
  const message = await createSign1(Uint8Array.of(21), { identity: { ...sensor, send }, thumbprintAlgorithm });
  const { signer } = await verifySign1(message, { trust, kids });
  console.log(`${title}: ${message.length} bytes from ${signer.subject}`);
}

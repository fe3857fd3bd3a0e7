// An application on cose-js gains the c5 headers: withCertificates(cose) takes the place of cose.sign.
import { createTrustStore, generateKey, issueCertificate } from 'cose-c509';
import { withCertificates } from 'cose-c509/cose-js';
import cose from 'cose-js';

async function issue(profile, subject, issuer) {
  const key = await generateKey('ES256');
  return { key, chain: [await issueCertificate({ profile, subject, key, issuer })] };
}
const root = await issue('root', 'CN=Example Root');
const { key, chain } = await issue('device', 'CN=sensor 7,O=Example', root);
const trust = createTrustStore({ anchors: root.chain, certificates: chain });

const sign = withCertificates(cose);
for (const send of ['chain', 'bag', 'thumbprint', 'uri']) {
  const signer = { key, chain, send, uri: 'coap://certs.example/sensor-7' };
  const message = await sign.create({ p: { alg: 'ES256' } }, Buffer.from('21.5'), signer);
  const payload = await sign.verify(message, { trust });
  console.log(`${send}: ${message.length} bytes hold ${payload}`);
}

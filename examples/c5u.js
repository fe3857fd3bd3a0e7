// A device sends a thumbprint and a URI in place of its chain, and the verifier fetches the chain over CoAP.
import { createSign1, createTrustStore, generateKey, issueCertificate, verifySign1 } from 'cose-c509';
import { chainHandler, coapFetcher, createPlainServer } from 'cose-c509/coap';

async function enroll(profile, subject, issuer) {
  const key = await generateKey('ES256');
  return { key, chain: [await issueCertificate({ profile, subject, key, issuer })] };
}

const root = await enroll('root', 'CN=Example Root');
const ca = await enroll('intermediate', 'CN=Example CA', root);
const device = await enroll('device', 'CN=sensor 7', ca);
const chain = [...device.chain, ...ca.chain];

// Anyone may publish the chain: it is checked against the signed thumbprint and the trust anchors.
const server = createPlainServer({ handler: chainHandler({ '/certs/7': chain }) });
const { uri } = await server.listen({ port: 0 });

const reading = new TextEncoder().encode('21.5 C');
const byValue = await createSign1(reading, { identity: { key: device.key, chain } });
const byUri = await createSign1(reading, { identity: { key: device.key, chain, send: 'uri', uri: `${uri}/certs/7` } });
console.log(`${byValue.length} bytes with the chain, ${byUri.length} with its URI`);

// The URI comes from a peer that is not yet authenticated, so the verifier says where it is willing to go.
const fetch = coapFetcher({ allow: [`${uri}/certs/`] });
const { payload, signer } = await verifySign1(byUri, { trust: createTrustStore({ anchors: root.chain }), fetch });
console.log(`${signer.subject}: ${new TextDecoder().decode(payload)}`);

await server.close();

// One post-quantum root above two keys: ML-DSA signs the firmware, and a device keeps P-256 for EDHOC.
import { createSign1, createTrustStore, generateKey, issueCertificate, verifySign1 } from 'cose-c509';
import { initiate, respond } from 'cose-c509/edhoc';

async function enrol(algorithm, profile, subject, issuer) {
  const key = await generateKey(algorithm);
  const certificate = await issueCertificate({ profile, subject, key, issuer });
  console.log(`${subject}, ${key.publicKey.type}: ${certificate.bytes.length} bytes`);
  return { key, chain: [certificate] };
}

const root = await enrol('ML-DSA-65', 'root', 'CN=Example Root');
const publisher = await enrol('ML-DSA-44', 'device', 'CN=firmware', root);
const device = await enrol('ES256', 'device', 'CN=sensor 7', root);
const gateway = await enrol('ES256', 'device', 'CN=gateway', root);
const trust = createTrustStore({ anchors: root.chain });

const message = await createSign1(new TextEncoder().encode('version 2'), { identity: publisher });
const { signer } = await verifySign1(message, { trust, name: { subject: 'CN=firmware' } });
console.log(`A COSE_Sign1 of ${message.length} bytes is from ${signer.subject}`);

const initiator = await initiate({ identity: device, trust, name: { subject: 'CN=gateway' } });
const responder = await respond(initiator.message1, { identity: gateway, trust });
const { message3 } = await initiator.finish(responder.message2);
const { session } = await responder.finish(message3);
console.log(`EDHOC authenticates ${session.peer.subject} with a message_3 of ${message3.length} bytes`);

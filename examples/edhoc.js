// A device and a gateway authenticate each other with C509 certificates, and then talk under OSCORE.
import { createTrustStore, generateKey, issueCertificate } from 'cose-c509';
import { initiate, respond } from 'cose-c509/edhoc';
import { codes, contextFromEdhoc } from 'cose-c509/oscore';

async function enrol(profile, subject, issuer) {
  const key = await generateKey('ES256');
  return { key, chain: [await issueCertificate({ profile, subject, key, issuer })] };
}

const root = await enrol('root', 'CN=Example Root');
const device = await enrol('device', 'CN=sensor 7', root);
const gateway = await enrol('device', 'CN=gateway', root);
const trust = createTrustStore({ anchors: root.chain });

// The three messages are plain bytes, for any transport.
const initiator = await initiate({ identity: device, trust, name: { subject: 'CN=gateway' } });
const responder = await respond(initiator.message1, { identity: gateway, trust });
const { message3, session } = await initiator.finish(responder.message2);
const { session: gatewaySession } = await responder.finish(message3);

const sizes = [initiator.message1, responder.message2, message3].map((message) => message.length);
console.log(`Method ${session.method}, cipher suite ${session.suite}: ${sizes.join(' + ')} bytes`);
console.log(`The device talks to ${session.peer.subject}, and the gateway to ${gatewaySession.peer.subject}`);

const client = contextFromEdhoc(session);
const server = contextFromEdhoc(gatewaySession);
const [encoder, decoder] = [new TextEncoder(), new TextDecoder()];

const sent = client.protectRequest({ code: codes.post, options: [], payload: encoder.encode('21.5 °C') });
const received = server.unprotectRequest(sent.message);
console.log(`The gateway reads: ${decoder.decode(received.message.payload)}`);

const answer = received.protectResponse({ code: codes.changed, options: [], payload: encoder.encode('stored') });
console.log(`The device reads: ${decoder.decode(sent.unprotectResponse(answer).payload)}`);

// Prints the bytes of each EDHOC message with C509 and with X.509, for cipher suite 2 and a chain of two.
import { createTrustStore, generateKey, issueCertificate } from 'cose-c509';
import { initiate, respond } from 'cose-c509/edhoc';

async function enrol(options, issuers = []) {
  const key = await generateKey('P-256');
  return { key, chain: [await issueCertificate({ ...options, key }), ...issuers] };
}

async function measure(format, usage, send) {
  const root = await enrol({ format, profile: 'root', subject: 'CN=Example Root' });
  const ca = await enrol({ format, profile: 'intermediate', subject: 'CN=Example CA', issuer: root });
  const [device, gateway] = await Promise.all(
    ['CN=sensor 7', 'CN=gateway'].map(async (subject, index) => {
      const identity = await enrol({ format, profile: 'device', subject, usage, issuer: ca }, ca.chain);
      return { ...identity, send, kid: Uint8Array.of(index) };
    }),
  );
  const trust = createTrustStore({ anchors: root.chain, certificates: [...device.chain, ...gateway.chain] });
  const kids = new Map([device, gateway].map(({ kid, chain }) => [kid, chain]));

  const initiator = await initiate({ identity: device, trust, kids });
  const responder = await respond(initiator.message1, { identity: gateway, trust, kids });
  const { message3 } = await initiator.finish(responder.message2);
  await responder.finish(message3);
  const sizes = [initiator.message1, responder.message2, message3].map((message) => message.length);
  return `${sizes.join(' + ')} = ${sizes.reduce((sum, size) => sum + size)}`;
}

const print = (...cells) =>
  console.log(
    cells
      .map((cell) => cell.padEnd(24))
      .join('')
      .trimEnd(),
  );
print('Authentication', 'Credential sent as', 'C509', 'X.509');
for (const [name, usage] of Object.entries({ Signatures: 'signing', 'Static DH': 'key-agreement' })) {
  for (const send of ['chain', 'thumbprint', 'kid']) {
    print(name, send, await measure('c509', usage, send), await measure('x509', usage, send));
  }
}

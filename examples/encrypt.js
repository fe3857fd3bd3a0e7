// Encrypt to certificates: anonymously to several, and with a static sender to one.
import { createEncrypt, createTrustStore, decrypt, generateKey, issueCertificate } from 'cose-c509';

const rootKey = await generateKey('Ed25519');
const anchors = [await issueCertificate({ profile: 'root', subject: 'CN=Example Root', key: rootKey })];
const trust = createTrustStore({ anchors });

async function party(subject) {
  const key = await generateKey('X25519');
  const issuer = { key: rootKey, chain: anchors };
  return { key, chain: [await issueCertificate({ profile: 'device', usage: 'key-agreement', subject, key, issuer })] };
}
const [gateway, lock, lamp] = await Promise.all(['CN=gateway', 'CN=lock', 'CN=lamp'].map(party));

const recipients = [{ chain: lock.chain }, { chain: lamp.chain }];
const notice = await createEncrypt(new TextEncoder().encode('good night'), { recipients, trust });
const heard = await decrypt(notice, { identity: lamp });
console.log(`${heard.recipientAlgorithm}: ${new TextDecoder().decode(heard.plaintext)}`);

const order = await createEncrypt(new TextEncoder().encode('close'), {
  recipients: [{ chain: lock.chain }],
  sender: gateway,
  trust,
});
const { plaintext, sender, recipientAlgorithm } = await decrypt(order, { identity: lock, trust, requireSender: true });
console.log(`${recipientAlgorithm}: ${new TextDecoder().decode(plaintext)}, from ${sender.certificate.subject}`);

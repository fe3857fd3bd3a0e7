// A device enrols: the CA sends a template, the device answers with a request, and the CA issues a certificate.
import {
  createRequest,
  createRequestTemplate,
  createTrustStore,
  generateKey,
  issueCertificate,
  issueFromRequest,
  parseRequest,
  parseRequestTemplate,
  validatePath,
} from 'cose-c509';

// The CA.
const caKey = await generateKey('ES256');
const root = await issueCertificate({ profile: 'root', subject: 'CN=Example Root', key: caKey });
const template = createRequestTemplate({
  keyAlgorithms: ['P-256', 'Ed25519'],
  subject: [{ type: 'O', value: 'Example' }, { type: 'CN' }],
});
// Given to each device out of band, with the subject that it may claim.
const invitations = new Map([[crypto.randomUUID(), 'CN=sensor 7,O=Example']]);

async function enrol(bytes) {
  const request = parseRequest(bytes);
  if (invitations.get(request.challengePassword) !== request.subject) throw new Error('Not invited');
  invitations.delete(request.challengePassword);
  // The invitation covers the subject alone, so alternative names are not granted.
  const options = { profile: 'device', issuer: { key: caKey, chain: [root] }, template, grant: ['keyUsage'] };
  const { certificate, withheld } = await issueFromRequest(request, options);
  for (const { extension, reason } of withheld) console.log(`Left out ${extension.name ?? extension.oid}: ${reason}`);
  return certificate;
}

// The device.
const [challengePassword] = invitations.keys();
const request = await createRequest({
  template: parseRequestTemplate(template.bytes),
  key: await generateKey('ES256'),
  subject: 'CN=sensor 7',
  challengePassword,
  extensions: [{ name: 'subjectAltName', value: [{ type: 'dNSName', value: 'www.example.com' }] }],
});
console.log(`A template of ${template.bytes.length} bytes, and a request of ${request.bytes.length}`);

const certificate = await enrol(request.bytes);
await validatePath(certificate, { trust: createTrustStore({ anchors: [root] }) });
console.log(`Issued ${certificate.subject} in ${certificate.bytes.length} bytes`);

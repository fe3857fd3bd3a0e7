import { createHash, createHmac } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { decodeCbor, encodeCbor } from '../../../src/cbor/index.js';
import { createPublicKey } from '../../../src/crypto/index.js';
import {
  createRequest,
  createTrustStore,
  generateKey,
  issueFromRequest,
  parseRequest,
  validatePath,
  verifyRequest,
} from '../../../src/entries/index.js';
import { hex } from '../../helpers/bytes.js';
import { failure } from '../../helpers/errors.js';
import { createPki } from '../../helpers/pki.js';
import { altNames, dns, FORMS } from './support.js';

const pki = await createPki({ type: 3, device: { extensions: [altNames(dns('a.example'), dns('b.example'))] } });
const key = await generateKey('X25519');
const subject = 'CN=sensor 7,O=Example';
const sent = async (options) => parseRequest((await createRequest(options)).bytes);
const issue = (request, options) => issueFromRequest(request, { profile: 'device', issuer: pki.ca, ...options });

test('a key that cannot sign is told what it needs', async () => {
  await expect(createRequest({ key, subject })).rejects.toThrow(failure('key-mismatch', /agreement or statement/));
});

test('an Unsigned request is read, and never verifies', async () => {
  const request = parseRequest(encodeCbor([2, 5, 'x', 8, key.publicKey.bytes, [], hex('')]));
  expect(request.proof).toBe('none');
  await expect(issue(request)).rejects.toThrow(failure('algorithm-unsupported', /Unsigned/));
});

describe('proof by key agreement', async () => {
  const recipient = await pki.issue({ keyAlgorithm: 'X25519', subject: 'CN=Enrolment' });
  const agreement = { recipient: recipient.certificate };

  test.each(FORMS)('%o verifies for its recipient alone', async (form) => {
    const request = await sent({ key, subject, agreement, ...form });
    const anonymous = await sent({ key, subject, agreement: { ...agreement, identify: false }, ...form });
    const stranger = await pki.issue({ keyAlgorithm: 'X25519', subject: 'CN=Enrolment' });
    for (const one of [request, anonymous])
      expect(await verifyRequest(one, { recipient })).toEqual({ proof: 'key-agreement' });
    await expect(verifyRequest(request)).rejects.toThrow(failure('recipient-unknown'));
    await expect(verifyRequest(request, { recipient: stranger })).rejects.toThrow(
      failure('recipient-unknown', /Test CA/),
    );
    await expect(verifyRequest(anonymous, { recipient: stranger })).rejects.toThrow(failure('signature-invalid'));
  });

  // The published examples have a self-signed recipient, so they cannot show the order of the names.
  test('derives its key from the subject, the secret and the issuer, in that order', async () => {
    const { bytes } = await createRequest({ key, subject, agreement: { ...agreement, identify: false } });
    const names = [encodeCbor('Enrolment'), encodeCbor([8, 'Example', 1, 'Test CA'])];
    const secret = await recipient.key.deriveSecret(key.publicKey);
    const macKey = createHash('sha256').update(names[0]).update(secret).update(names[1]).digest();
    expect(bytes.slice(-32)).toEqual(new Uint8Array(createHmac('sha256', macKey).update(bytes.slice(1, -34)).digest()));
  });

  test('refuses a short MAC, and a point of small order', async () => {
    const items = decodeCbor(
      (await createRequest({ key, subject, agreement: { ...agreement, identify: false } })).bytes,
    );
    const verifyWith = (n, value) => verifyRequest(parseRequest(encodeCbor(items.with(n, value))), { recipient });
    await expect(verifyWith(6, items[6].slice(0, 16))).rejects.toThrow(failure('signature-invalid'));
    await expect(verifyWith(4, new Uint8Array(32))).rejects.toThrow(failure('key-invalid'));
  });

  test('needs one curve and a known hash', async () => {
    await expect(createRequest({ key: pki.device.key, subject, agreement })).rejects.toThrow(failure('key-mismatch'));
    await expect(createRequest({ key, subject, agreement: { ...agreement, hash: 'SHA-1' } })).rejects.toThrow(
      TypeError,
    );
    await expect(createRequest({ key, subject, agreement, statement: pki.device })).rejects.toThrow(TypeError);
  });

  test('obtains a key agreement certificate by default', async () => {
    const peer = await pki.issue({ usage: 'key-agreement' });
    const request = await sent({ key: pki.device.key, subject, agreement: { recipient: peer.certificate } });
    expect((await issue(request, { recipient: peer })).certificate.extension('keyUsage')).toEqual(['keyAgreement']);
  });
});

describe('a statement of possession', () => {
  const trust = createTrustStore({ anchors: pki.anchors, certificates: pki.ca.chain });
  const validateSigner = (certificate) => validatePath(certificate, { trust });
  const stated = (options) => sent({ key: key.publicKey, statement: pki.device, ...options });
  const verify = async (options) => verifyRequest(await stated(options), { validateSigner });

  test.each(FORMS)('%o verifies once its signer is validated', async (form) => {
    const { proof, signer } = await verify({ ...form, extensions: [altNames(dns('b.example'))] });
    expect([proof, signer.serialNumber]).toEqual(['statement', pki.device.certificate.serialNumber]);
  });

  test('carries its certificate inline in draft-17, and as C509CertData in draft-21', async () => {
    const [old, current] = [await stated(), await stated({ revision: 'draft-21' })];
    const cert = ({ bytes }) => decodeCbor(bytes)[5][1][2];
    expect([old.revision, cert(old).length]).toEqual(['draft-17', 11]);
    expect(cert(current)).toEqual(encodeCbor(cert(old)));
  });

  test('finds a certificate that it does not carry in signers', async () => {
    const request = await stated({ statement: { ...pki.device, includeCertificate: false } });
    const verifyAmong = (...signers) => verifyRequest(request, { validateSigner, signers });
    expect((await verifyAmong(pki.ca.certificate, pki.device.certificate)).signer).toBe(pki.device.certificate);
    await expect(verifyAmong(pki.ca.certificate)).rejects.toThrow(failure('certificate-unknown'));
  });

  test('is refused unless its path was really validated', async () => {
    const request = await stated();
    await expect(verifyRequest(request)).rejects.toThrow(failure('no-trust-anchors'));
    for (const answer of [undefined, false, true, await validateSigner(pki.ca.certificate)]) {
      await expect(verifyRequest(request, { validateSigner: async () => answer })).rejects.toThrow(TypeError);
    }
    const { device } = await createPki({ ca: { subject: 'CN=Other CA' } });
    await expect(verify({ statement: device })).rejects.toThrow(failure('issuer-unknown'));
  });

  test("is refused for names that are not its signer's, or a signer that may not sign", async () => {
    await expect(verify({ subject: 'CN=gateway' })).rejects.toThrow(failure('name-mismatch', /gateway/));
    await expect(verify({ extensions: [altNames(dns('c.example'))] })).rejects.toThrow(failure('name-mismatch'));
    await expect(verify({ statement: await pki.issue({ usage: 'key-agreement' }) })).rejects.toThrow(
      failure('key-usage'),
    );
  });

  test('is refused if it was altered, or carries another certificate than it names', async () => {
    const items = decodeCbor((await stated()).bytes);
    const verifyWith = (n, value) => verifyRequest(parseRequest(encodeCbor(items.with(n, value))), { validateSigner });
    await expect(verifyWith(4, new Uint8Array(32).fill(9))).rejects.toThrow(failure('signature-invalid'));
    await expect(verifyWith(5, [2, items[5][1].with(1, hex('01'))])).rejects.toThrow(failure('request-malformed'));
  });

  test('is accepted for other names only with allowOtherNames', async () => {
    const request = await stated({ subject: 'CN=gateway' });
    expect((await verifyRequest(request, { validateSigner, allowOtherNames: true })).signer.subject).toBe(subject);
    await expect(verifyRequest(request, { validateSigner, allowOtherNames: 'no' })).rejects.toThrow(
      failure('name-mismatch'),
    );
  });

  test('verifies for a key that we cannot use, which gets no certificate', async () => {
    const request = await stated({ key: createPublicKey({ oid: '2.16.840.1.101.3.4.4.2' }, new Uint8Array(1184)) });
    expect((await verifyRequest(request, { validateSigner })).proof).toBe('statement');
    await expect(issue(request, { validateSigner })).rejects.toThrow(failure('algorithm-unsupported'));
  });

  test('cannot put a natively signed certificate in DER', async () => {
    const statement = await pki.issue({ type: 2 });
    await expect(stated({ statement, type: 3 })).rejects.toThrow(failure('not-convertible'));
    expect((await verify({ statement })).signer.type).toBe(2);
  });

  test('never obtains a signature certificate', async () => {
    const extensions = [{ name: 'keyUsage', value: ['digitalSignature'] }];
    const request = await stated({ key: await generateKey('ES256'), extensions });
    const { certificate, withheld } = await issue(request, { validateSigner });
    expect(certificate.extension('keyUsage')).toEqual(['keyAgreement']);
    expect(withheld[0].reason).toMatch(/digitalSignature/);
    for (const options of [{ usage: 'signing' }, { profile: 'intermediate' }, { extensions }]) {
      await expect(issue(request, { validateSigner, ...options })).rejects.toThrow(failure('issuance-refused'));
    }
    const ed25519 = await stated({ key: await generateKey('Ed25519') });
    await expect(issue(ed25519, { validateSigner })).rejects.toThrow(failure('issuance-refused'));
    const rsa = await stated({ key: await generateKey('PS256') });
    expect((await issue(rsa, { validateSigner })).certificate.extension('keyUsage')).toEqual(['keyEncipherment']);
  });
});

import { describe, expect, test } from 'vitest';
import * as lib from '../../src/entries/index.js';
import { isLegacySignedBy } from '../../src/entries/legacy.js';
import { failure } from '../helpers/errors.js';
import * as odd from '../helpers/odd-encodings.js';
import { createPki } from '../helpers/pki.js';

const { createRequest, createRequestTemplate, generateKey, issueFromRequest, verifyRequest } = lib;
const pki = await createPki();
const { key } = pki.device;
const subject = pki.device.certificate.subject;
const names = { name: 'subjectAltName', value: [{ type: 'dNSName', value: 'a.example' }] };
const plain = await createRequest({ key, subject, challengePassword: 'word', extensions: [names] });
const stated = await createRequest({ key: (await generateKey('X25519')).publicKey, statement: pki.device });
const [holder, other] = [await pki.issue({ usage: 'key-agreement' }), await pki.issue({ usage: 'key-agreement' })];
const agreed = await createRequest({ key, subject, agreement: { recipient: holder.certificate } });
const rsa = await createRequest({ key: await lib.importPrivateKey(odd.rsa.key), subject });
const trusting = (anchors) => (signer) => lib.validatePath(signer, { trust: lib.createTrustStore({ anchors }) });
const issue = (request, options) => issueFromRequest(request, { profile: 'device', issuer: pki.ca, ...options });
const template = (options) => ({ template: createRequestTemplate(options) });
const misfit = (passing, refusing) => [plain, template(passing), template(refusing), 'template-mismatch'];

describe.each([
  ['verifyRequest', verifyRequest],
  ['issueFromRequest', issue],
])('%s', (caller, judge) => {
  test.each([
    ['template types', ...misfit({ types: [2] }, { types: [3] })],
    ['template signatureAlgorithms', ...misfit({ signatureAlgorithms: ['ES256'] }, { signatureAlgorithms: ['ES384'] })],
    ['template keyAlgorithms', ...misfit({ keyAlgorithms: ['P-256'] }, { keyAlgorithms: ['Ed25519'] })],
    ['template subject', ...misfit({ subject: [{ type: 'O' }, { type: 'CN' }] }, { subject: [{ type: 'CN' }] })],
    ['template extensions', ...misfit({ extensions: [names] }, { extensions: [] })],
    ['challengePassword', plain, { challengePassword: 'word' }, { challengePassword: 'Word' }, 'peer-unauthorized'],
    ['challengePassword, with none sent', rsa, {}, { challengePassword: 'word' }, 'peer-unauthorized'],
    [
      'validateSigner',
      stated,
      { validateSigner: trusting(pki.ca.chain) },
      { validateSigner: trusting(pki.anchors) },
      'issuer-unknown',
    ],
    ['recipient', agreed, { recipient: holder }, { recipient: other }, 'recipient-unknown'],
    ['limits', rsa, { limits: { rsaModulusBits: 2048 } }, { limits: { rsaModulusBits: 2047 } }, 'limit-exceeded'],
  ])('%s can refuse', async (_, request, passing, refusing, code) => {
    expect((await judge(request, passing)).proof).toBe(request.proof);
    await expect(judge(request, refusing)).rejects.toThrow(failure(code));
  });

  test.each([
    ['templates', /did you mean template/],
    ['tempalte', /did you mean template/],
    ['challenge_password', /did you mean challengePassword/],
    ['verifySigner', /did you mean validateSigner/],
    ['grants', /did you mean grant/],
    ['pathLen', /did you mean pathLength/],
    ['notafter', /did you mean notAfter/],
    ['crls', /inside validateSigner/],
    ['extendedKeyUsage', /with a template/],
    ['authorize', /cannot enforce/],
  ])('%s is a mistake', async (name, advice) => {
    const refusal = await judge(plain, { [name]: [] }).catch((error) => error);
    expect(refusal).toBeInstanceOf(TypeError);
    expect(refusal.message).toMatch(new RegExp(`^${caller} has no option "${name}".*${advice.source}`));
  });

  test('a whole configuration passes, but not an empty secret', async () => {
    expect((await judge(plain, { trust: {}, identity: pki.ca, port: 1, grant: [] })).proof).toBe('signature');
    await expect(judge(plain, { challengePassword: '' })).rejects.toThrow(TypeError);
  });
});

test('what issueFromRequest grants can be narrowed', async () => {
  const notAfter = new Date(Math.floor(Date.now() / 1000 + 60) * 1000);
  const { certificate } = await issue(plain, { grant: [], subject: 'CN=b', usage: 'key-agreement', notAfter });
  expect(certificate).toMatchObject({ subject: 'CN=b', notAfter });
  expect(certificate.extensions.map(({ value }) => value)).toEqual([['keyAgreement']]);
  const ca = await issue(plain, { profile: 'intermediate', pathLength: 0 });
  expect(ca.certificate.extension('basicConstraints')).toEqual({ ca: true, pathLength: 0 });
});

test.each([
  [{ type: [2] }, /types/],
  [{ keyAlgorithm: ['P-256'] }, /keyAlgorithms/],
  [{ algorithms: ['ES256'] }, /signatureAlgorithms/],
  [{ extension: [] }, /extensions/],
  [{ subject: [{ type: 'O', values: 'a' }] }, /mean value/],
  [{ subject: [{ type: 'O', min: 2 }] }, /minOccurs/],
  [{ extensions: [{ name: 'keyUsage', vaule: ['digitalSignature'] }] }, /mean value/],
  [{ extensions: [{ oid: '2.5.29.15', value: ['digitalSignature'] }] }, /name and value/],
  [{ extensions: [{ name: 'keyUsage', der: Uint8Array.of(3, 2, 7, 0x80) }] }, /oid and der/],
])('the template %j would demand less than it says', (options, advice) => {
  expect(() => createRequestTemplate(options)).toThrow(
    expect.objectContaining({ name: 'TypeError', message: expect.stringMatching(advice) }),
  );
});

test('isLegacySignedBy takes no path option', () => {
  expect(() => isLegacySignedBy(undefined, key.publicKey, { time: new Date() })).toThrow(/cannot enforce time/);
});

describe('what is made by default is read by default', () => {
  const extensions = [{ oid: '1.2.3', der: new Uint8Array(lib.defaultLimits.certificateBytes) }];
  const limits = { certificateBytes: 2 * lib.defaultLimits.certificateBytes };
  const certificate = async (options) => (await pki.issue({ extensions, ...options })).certificate;
  const write = (writer) => async (options) => ({ bytes: writer(await certificate({ limits, type: 3 }), options) });

  test.each([
    ['native C509', certificate, lib.parseCertificate],
    ['X.509', (options) => certificate({ format: 'x509', ...options }), lib.parseCertificate],
    ['a request', (options) => createRequest({ key, subject, extensions, ...options }), lib.parseRequest],
    [
      'PKCS#10',
      (options) => createRequest({ key, subject, extensions, format: 'pkcs10', ...options }),
      lib.parseRequest,
    ],
    ['a template', async (options) => createRequestTemplate({ extensions, ...options }), lib.parseRequestTemplate],
    ['a binary file', write(lib.encodeCertificates), lib.parseCertificate],
    ['COSE_C509', write(lib.encodeCoseCertificates), lib.parseCertificate],
    ['PEM', write(lib.toPem), lib.parseCertificate],
    [
      'a TLS message',
      write((one, options) => lib.encodeTlsCertificateMessage([one], options)),
      (body, options) => lib.decodeTlsCertificateMessage(body, options).entries[0].certificate,
    ],
  ])('%s that is too large needs the limit raised', async (_, make, parse) => {
    await expect(make({})).rejects.toThrow(failure('limit-exceeded', /certificateBytes/));
    const { bytes } = await make({ limits });
    expect(parse(bytes, { limits }).bytes.length).toBeGreaterThan(lib.defaultLimits.certificateBytes);
  });

  test.each([
    ['headerCertificates', lib.encodeTlsCertificateMessage, (body) => lib.decodeTlsCertificateMessage(body).entries],
    ['fileCertificates', lib.encodeCertificates, lib.parseCertificates],
  ])('as many as %s, and no more', (limit, encode, decode) => {
    const most = lib.defaultLimits[limit];
    expect(decode(encode(Array(most).fill(pki.device.certificate)))).toHaveLength(most);
    expect(() => encode(Array(most + 1).fill(pki.device.certificate))).toThrow(
      failure('limit-exceeded', new RegExp(limit)),
    );
  });

  test('a file within fileBytes', () => {
    expect(() => lib.encodeCertificates(pki.device.chain, { limits: { fileBytes: 200 } })).toThrow(
      failure('limit-exceeded', /fileBytes/),
    );
  });
});

import { X509Certificate } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { isSignedBy, issueCertificate, parseCertificate, toX509 } from '../../src/certificate/index.js';
import { generateKey } from '../../src/crypto/index.js';
import { failure } from '../helpers/errors.js';
import { createPki } from '../helpers/pki.js';

const pki = await createPki();
const years = ({ notBefore, notAfter }) => Math.round((notAfter - notBefore) / (365.25 * 86_400_000));
const names = ({ extensions }) => extensions.map(({ name, critical }) => (critical ? `${name}!` : name));

describe.each(['ES256', 'ES384', 'ES512', 'Ed25519', 'Ed448'])('%s', (algorithm) => {
  test('natively signed certificates chain, in either revision', async () => {
    for (const revision of ['draft-17', 'draft-21']) {
      const { root, ca, device } = await createPki({ algorithm, revision });
      for (const [{ certificate }, issuer] of [
        [root, root],
        [ca, root],
        [device, ca],
      ]) {
        const read = parseCertificate(certificate.bytes);
        expect(read).toMatchObject({ format: 'c509', type: 2, revision, issuer: issuer.certificate.subject });
        expect(isSignedBy(read, issuer.certificate.publicKey)).toBe(true);
      }
    }
  });

  test.each([{ type: 3 }, { format: 'x509' }])('OpenSSL verifies %o', async (format) => {
    const { root, ca, device } = await createPki({ algorithm, ...format });
    expect(device.certificate).toMatchObject(format);
    const [leaf, intermediate, anchor] = [device, ca, root].map(
      ({ certificate }) => new X509Certificate(toX509(certificate).bytes),
    );
    expect([
      leaf.checkIssued(intermediate),
      leaf.verify(intermediate.publicKey),
      intermediate.verify(anchor.publicKey),
    ]).toEqual([true, true, true]);
    expect([leaf.ca, intermediate.ca, leaf.subject]).toEqual([false, true, 'O=Example\nCN=sensor 7']);
  });
});

test('each profile has its extensions and lifetime', () => {
  const [root, ca, device] = [pki.root, pki.ca, pki.device].map(({ certificate }) => certificate);
  expect([root, ca, device].map(years)).toEqual([20, 10, 2]);
  expect(names(root)).toEqual(['basicConstraints!', 'keyUsage!', 'subjectKeyIdentifier']);
  expect(ca.extension('authorityKeyIdentifier').keyIdentifier).toEqual(root.extension('subjectKeyIdentifier'));
  expect(ca.extension('keyUsage')).toEqual(['keyCertSign', 'cRLSign']);
  expect(names(device)).toEqual(['keyUsage!']);
  expect(device.extension('keyUsage')).toEqual(['digitalSignature']);
  expect(device.notBefore.getTime()).toBeLessThan(Date.now());
});

test('serial numbers are random, and of one length', async () => {
  const serials = await Promise.all(
    Array.from({ length: 10 }, async () => (await pki.issue()).certificate.serialNumber),
  );
  expect(new Set(serials).size).toBe(10);
  expect(new Set(serials.map((serial) => serial.toString(2).length))).toEqual(new Set([71]));
});

test('key agreement is chosen, or follows from the key', async () => {
  for (const options of [{ usage: 'key-agreement' }, { keyAlgorithm: 'X25519' }]) {
    expect((await pki.issue(options)).certificate.extension('keyUsage')).toEqual(['keyAgreement']);
  }
});

test("the caller's extension replaces the profile's, and a public key is enough", async () => {
  const extensions = [{ name: 'keyUsage', value: ['digitalSignature', 'keyAgreement'], critical: false }];
  const { certificate } = await pki.issue({ key: pki.device.key.publicKey, extensions });
  expect(certificate.extensions).toMatchObject(extensions);
});

test("the default lifetime ends with the issuer's", async () => {
  const { ca, device } = await createPki({ ca: { notAfter: new Date(Date.now() + 86_400_000) } });
  expect(device.certificate.notAfter).toEqual(ca.certificate.notAfter);
  await expect(createPki({ ca: { notBefore: new Date(0), notAfter: new Date(1e9) } })).rejects.toThrow(
    failure('issuance-refused', /expired/),
  );
});

test('a native certificate under an X.509 CA has no string types', async () => {
  const { device } = await createPki({ ca: { format: 'x509', subject: 'CN=#1e020041,C=SE' } });
  expect(device.certificate.issuerName.flat().map(({ value, stringType }) => [value, stringType])).toEqual([
    ['SE', 'utf8String'],
    ['A', 'utf8String'],
  ]);
});

test('a device can sign its own certificate, but only when asked', async () => {
  const { certificate, key } = await pki.issue({ issuer: 'self' });
  expect(isSignedBy(certificate, key.publicKey)).toBe(true);
  await expect(pki.issue({ issuer: undefined })).rejects.toThrow(TypeError);
});

test('what no verifier would accept is refused', async () => {
  const limited = await createPki({ ca: { pathLength: 0 } });
  for (const [attempt, expected] of [
    [() => pki.issue({ issuer: pki.device }), failure('issuance-refused', /not a CA/)],
    [() => pki.issue({ issuer: { ...pki.ca, key: pki.root.key } }), failure('key-mismatch')],
    [() => limited.issue({ profile: 'intermediate' }), failure('issuance-refused', /only 0 CAs/)],
    [() => pki.issue({ keyAlgorithm: 'Ed25519', usage: 'key-agreement' }), failure('issuance-refused', /keyAgreement/)],
    [() => pki.issue({ keyAlgorithm: 'X25519', profile: 'intermediate' }), failure('issuance-refused', /keyCertSign/)],
    [() => pki.issue({ subject: '' }), failure('issuance-refused', /subject is empty/)],
    [() => pki.issue({ subject: 'CN=a+O=b' }), failure('not-convertible', /multi-valued/)],
    [() => pki.issue({ algorithm: 'PS256' }), failure('key-mismatch')],
  ])
    await expect(attempt()).rejects.toThrow(expected);
});

test.each([
  { profile: 'leaf' },
  { subject: 7 },
  { usage: 'sign' },
  { pathLength: 1 },
  { format: 'der' },
  { type: 1 },
  { format: 'x509', type: 2 },
  { serialNumber: 0n },
  { serialNumber: 1 },
  { notAfter: new Date(0) },
  { notBefore: 'now' },
  { key: 'key' },
  { profile: 'root' },
])('%o is a mistake', async (options) => {
  await expect(pki.issue(options)).rejects.toThrow(TypeError);
});

test('a root needs its private key', async () => {
  const { publicKey } = await generateKey('ES256');
  await expect(issueCertificate({ profile: 'root', subject: 'CN=r', key: publicKey })).rejects.toThrow(TypeError);
});

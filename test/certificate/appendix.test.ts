import { expect, test } from 'vitest';
import {
  encodeCoseCertificates,
  identityOf,
  isSignedBy,
  layoutOf,
  parseCertificate,
  toC509,
  toX509,
} from '../../src/certificate/index.js';
import { publicKeyFromRaw } from '../../src/crypto/index.js';
import * as A from '../helpers/appendix-a.js';
import { hex, hexOf } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';

const issuerKey = publicKeyFromRaw('P-256', A.A1_ISSUER_KEY);

test.each([
  ['A.1.1', A.A1_DER, A.A1_REENCODED, 140],
  ['A.2.1', A.A2_DER, A.A2_REENCODED, 275],
])('%s is reproduced, and restored', (_, der, c509, size) => {
  expect(c509).toHaveLength(size);
  expect(toC509(parseCertificate(der)).bytes).toEqual(c509);
  expect(toX509(parseCertificate(c509)).bytes).toEqual(der);
});

test('A.3.1 is read as printed, and written as the CDDL says', () => {
  expect(toX509(parseCertificate(A.A3_PRINTED)).bytes).toEqual(A.A3_DER);
  expect(toC509(parseCertificate(A.A3_DER)).bytes).toHaveLength(790);
});

test.each([
  ['X.509', A.A1_DER],
  ['type 3', A.A1_REENCODED],
  ['type 2', A.A1_NATIVE],
  ['an array', Uint8Array.of(0x8b, ...A.A1_NATIVE)],
])('A.1 as %s has the same fields, and verifies with the key of A.1.4', (_, bytes) => {
  const certificate = parseCertificate(bytes);
  expect(certificate).toMatchObject({
    serialNumber: 128269n,
    issuer: 'CN=RFC test CA',
    subject: 'CN=01-23-45-FF-FE-67-89-AB',
    notBefore: new Date('2023-01-01Z'),
    notAfter: new Date('2026-01-01Z'),
    bytes,
  });
  expect(certificate.extension('keyUsage')).toEqual(['digitalSignature']);
  expect(certificate.publicKey.equals(parseCertificate(A.A1_DER).publicKey)).toBe(true);
  expect(isSignedBy(certificate, issuerKey)).toBe(true);
  expect(isSignedBy(certificate, certificate.publicKey)).toBe(false);
  expect(hexOf(Buffer.concat(layoutOf(certificate).map((span) => span.bytes)))).toBe(hexOf(bytes));
});

test('A.1.5 is the COSE_C509 of one certificate', () => {
  expect(encodeCoseCertificates(parseCertificate(A.A1_NATIVE))).toEqual(A.A1_CERT_DATA);
  expect(parseCertificate(A.A1_CERT_DATA).bytes).toEqual(A.A1_NATIVE);
});

test('A.2 has its typed values', () => {
  expect(parseCertificate(A.A2_REENCODED).extension('subjectAltName')).toEqual([
    { type: 'hardwareModuleName', value: { hwType: '1.3.6.1.4.1.6715.10.1', hwSerialNum: hex('01020304') } },
  ]);
});

test('the framing tells the revision unless the caller does', () => {
  const array = toC509(parseCertificate(A.A1_NATIVE), { revision: 'draft-21' });
  expect(hexOf(array.bytes)).toBe(`8b${hexOf(A.A1_NATIVE)}`);
  expect([A.A1_NATIVE, array.bytes].map((bytes) => parseCertificate(bytes).revision)).toEqual(['draft-17', 'draft-21']);
  expect(parseCertificate(array.bytes, { revision: 'draft-17' })).toMatchObject({
    revision: 'draft-17',
    bytes: array.bytes,
  });
  expect(() => parseCertificate(array.bytes, { revision: 'draft-20' })).toThrow(TypeError);
});

test('every encoding of one certificate has one identity', () => {
  const x509 = parseCertificate(A.A1_DER);
  const forms = [x509, toC509(x509), toC509(x509, { compressPoint: false }), toC509(x509, { revision: 'draft-21' })];
  expect(forms.map(({ bytes }) => bytes.length)).toEqual([316, 140, 172, 141]);
  expect(new Set(forms.map(identityOf)).size).toBe(1);
  expect(identityOf(parseCertificate(A.A1_NATIVE))).not.toBe(identityOf(x509));
});

test('a natively signed certificate has no X.509 form', () => {
  expect(() => toX509(parseCertificate(A.A1_NATIVE))).toThrow(failure('not-convertible', /natively signed/));
});

test('a certificate cannot be changed through its input or its members', () => {
  const input = Buffer.from(A.A1_NATIVE);
  const certificate = parseCertificate(input);
  for (const bytes of [input, certificate.bytes, certificate.signature, certificate.publicKey.bytes]) bytes.fill(0);
  certificate.notAfter.setFullYear(3000);
  for (const change of [
    () => Object.assign(certificate, { format: 'x509' }),
    () => certificate.extensions.pop(),
    () => certificate.extension('keyUsage').push('keyCertSign'),
    () => certificate.subjectName.pop(),
  ])
    expect(change).toThrow(TypeError);
  expect(certificate).toMatchObject({ bytes: A.A1_NATIVE, notAfter: new Date('2026-01-01Z') });
  expect(isSignedBy(certificate, issuerKey)).toBe(true);
});

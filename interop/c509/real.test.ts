import { createHash, X509Certificate } from 'node:crypto';
import { parseCertificate, parseCertificates, toC509, toX509 } from 'cose-c509';
import { describe, expect, test } from 'vitest';
import { hexOf } from '../../test/helpers/bytes.js';
import { failure } from '../../test/helpers/errors.js';
import { readVector, readVectorJson } from '../support/vectors.js';

const { certificates, pkcs7 } = readVectorJson('real', 'manifest.json');

/** The field that the refusal must name, for each reason in the manifest. */
const FIELDS = {
  'not-v3': 'version',
  'negative-serial': 'serialNumber',
  'generalized-time-before-2050': 'validity',
  'teletex-string': 'teletexString',
  'multi-valued-rdn': 'multi-valued RDN',
  'non-der': 'extensions',
};

test('the manifest is whole', () => {
  expect(certificates).toHaveLength(523);
  expect(pkcs7.length).toBeGreaterThan(0);
});

describe.each(['draft-17', 'draft-21'])('real certificates under %s', (revision) => {
  test.each(certificates)('$file', ({ file, expected }) => {
    const der = readVector('real', file);
    const x509 = parseCertificate(der);
    if (!expected.c509) {
      const fields = new RegExp(expected.c509Reasons.map((reason) => FIELDS[reason]).join('|'));
      return expect(() => toC509(x509, { revision })).toThrow(failure('not-convertible', fields));
    }
    for (const compressPoint of [true, false]) {
      const c509 = parseCertificate(toC509(x509, { revision, compressPoint }).bytes);
      expect(c509.revision).toBe(revision);
      expect(hexOf(toX509(c509).bytes)).toBe(hexOf(der));
      const typed = ({ extensions }) => extensions.map(({ oid, critical, value }) => ({ oid, critical, value }));
      expect(typed(c509)).toEqual(typed(x509));
    }
  });
});

test('OpenSSL reads the same serial number, validity and key', () => {
  for (const { file } of certificates) {
    const ours = parseCertificate(readVector('real', file));
    const theirs = new X509Certificate(ours.bytes);
    const serial = BigInt(`0x${theirs.serialNumber.replace('-', '')}`) * (theirs.serialNumber[0] === '-' ? -1n : 1n);
    expect([ours.serialNumber, ours.notBefore, ours.notAfter], file).toEqual([
      serial,
      new Date(theirs.validFrom),
      new Date(theirs.validTo),
    ]);
    if (ours.publicKey.type === undefined) continue;
    expect(hexOf(ours.publicKey.toSpki()), file).toBe(hexOf(theirs.publicKey.export({ type: 'spki', format: 'der' })));
  }
});

test.each(pkcs7)('the bundle $file gives its certificates in order', ({ file, expected }) => {
  const digests = parseCertificates(readVector('real', file)).map(({ bytes }) =>
    createHash('sha256').update(bytes).digest('hex'),
  );
  expect(digests).toEqual(expected.certificateSha256);
});

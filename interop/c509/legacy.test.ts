import { importPublicKey, parseCertificate, parseCertificates, toX509 } from 'cose-c509';
import { isLegacySignedBy, LEGACY_FORMATS, legacyToX509, parseLegacyCertificate } from 'cose-c509/legacy';
import { describe, expect, test } from 'vitest';
import { hex, hexOf } from '../../test/helpers/bytes.js';
import { failure } from '../../test/helpers/errors.js';
import { readVectorJson } from '../support/vectors.js';

const casesOf = (file) => readVectorJson('c509', `${file}.json`).cases;
const COMPRESSED_P256_SPKI = '3039301306072a8648ce3d020106082a8648ce3d030107032200';

describe('the two formats before C509', () => {
  const cases = casesOf('legacy');
  test('have 5 examples', () => expect(cases).toHaveLength(5));

  test.each(cases)('$name', ({ name, c509, der, type, signature, issuerPublicKey }) => {
    const format = name.startsWith('compress-02') ? 'compress-02' : 'compress-2021';
    const certificate = parseLegacyCertificate(hex(c509), { format });
    expect([certificate.type, hexOf(certificate.bytes)]).toEqual([type, c509]);
    if (type === 1) {
      expect(hexOf(legacyToX509(certificate).bytes)).toBe(der);
    } else {
      // Each natively signed example has the fields of a re-encoded one.
      const twin = parseCertificate(
        hex(cases.find((one) => one.name === name.replace('natively signed', 're-encoded')).der),
      );
      for (const field of [
        'serialNumber',
        'subjectName',
        'issuerName',
        'notBefore',
        'notAfter',
        'signatureAlgorithm',
      ]) {
        expect(certificate[field]).toEqual(twin[field]);
      }
      expect(certificate.publicKey.equals(twin.publicKey)).toBe(true);
      expect(certificate.extensions.map((one) => [one.critical, one.value])).toEqual([[false, ['digitalSignature']]]);
      expect(() => legacyToX509(certificate)).toThrow(failure('not-convertible'));
    }
    if (signature !== 'not checked') {
      const key = importPublicKey(hex(COMPRESSED_P256_SPKI + issuerPublicKey));
      expect(isLegacySignedBy(certificate, key)).toBe(signature === 'verified');
    }
    const other = LEGACY_FORMATS.find((one) => one !== format);
    expect(() => parseLegacyCertificate(hex(c509), { format: other })).toThrow(failure('certificate-malformed'));
    expect(() => parseCertificate(hex(c509))).toThrow(failure('certificate-type-unsupported', /cose-c509\/legacy/));
  });
});

describe('drafts 09 and 11', () => {
  const cases = ['draft09-draft11-appendix', 'catalyst', 'c509-elixir'].flatMap(casesOf);
  test('have 16 examples', () => expect(cases).toHaveLength(16));

  test.each(cases)('$name is neither legacy format', ({ c509 }) => {
    for (const format of LEGACY_FORMATS) {
      expect(() => parseLegacyCertificate(hex(c509), { format })).toThrow(
        expect.objectContaining({ name: 'CoseC509Error' }),
      );
    }
  });

  // An EUI-64 name was written differently in draft-11, and the 802.1AR example has a wrong hwType.
  const READ = {
    'draft-11/RFC 7925 re-encoded': { subject: 'CN=010123456789ab', sameDer: false },
    'draft-11/RFC 7925 natively signed': { subject: 'CN=010123456789ab' },
    'draft-11/IEEE 802.1AR': { sameDer: false },
    'draft-11/CAB ECDSA': { sameDer: true },
    'draft-11/CAB RSA': { sameDer: true },
  };

  test.each(cases)('$name has its documented outcome as C509', ({ name, type, c509, der }) => {
    if (READ[name] === undefined) {
      const code = type < 2 ? 'certificate-type-unsupported' : 'certificate-malformed';
      expect(() => parseCertificates(hex(c509))).toThrow(failure(code));
    } else {
      const certificate = parseCertificate(hex(c509));
      const sameDer = der && hexOf(toX509(certificate).bytes) === der;
      expect({ subject: certificate.subject, sameDer }).toMatchObject(READ[name]);
    }
  });
});

import { describe, expect, test } from 'vitest';
import { decodeSequence, encodeSequence } from '../../src/cbor/index.js';
import { C509_FIELDS } from '../../src/certificate/c509.js';
import { isSignedBy, layoutOf, parseCertificate, toC509, toX509 } from '../../src/certificate/index.js';
import { publicKeyFromRaw } from '../../src/crypto/index.js';
import { der } from '../../src/der/index.js';
import { A1_DER, A1_ISSUER_KEY, A1_NATIVE, A1_REENCODED } from '../helpers/appendix-a.js';
import { hex, hexOf, utf8 } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';

const original = Object.fromEntries(layoutOf(parseCertificate(A1_DER)).map(({ field, bytes }) => [field, bytes]));

/** A.1 with some fields replaced. */
function x509With(changes) {
  const f = { ...original, ...changes };
  const tbs = [
    f.version,
    f.serialNumber,
    f.signature,
    f.issuer,
    f.validity,
    f.subject,
    f.subjectPublicKeyInfo,
    f.uniqueId,
    f.extensions,
  ];
  return parseCertificate(der.sequence([der.sequence(tbs), f.signatureAlgorithm, f.signatureValue]));
}

function c509With(changes, base = A1_NATIVE) {
  const items = decodeSequence(base).map((item, n) => (C509_FIELDS[n] in changes ? changes[C509_FIELDS[n]] : item));
  return parseCertificate(encodeSequence(items));
}

const pair = (type, text) => der.sequence([der.oid('2.5.4.3'), der.string(type, text)]);
const name = (...pairs) => der.sequence([der.element(0x31, pairs)]);
const validity = (tag, text) => der.sequence([der.element(tag, [utf8(text)]), der.time(2e9)]);
const withByte = (bytes, at, value) => bytes.with(at, value);

describe('X.509 that C509 cannot hold is read, and refused by the name of its field', () => {
  test.each([
    [/version/, { version: undefined, extensions: undefined }],
    [/serialNumber: it is negative/, { serialNumber: der.integer(-5) }],
    [/issuer: .*multi-valued/, { issuer: name(pair('utf8String', 'a'), pair('utf8String', 'b')) }],
    [/subject: .*teletexString/, { subject: name(pair('teletexString', 'a')) }],
    [/subject: .*bmpString/, { subject: name(pair('bmpString', 'a')) }],
    [/subject: .*universalString/, { subject: name(pair('universalString', 'a')) }],
    [/validity/, { validity: validity(0x18, '20230101000000Z') }],
    [/validity/, { validity: validity(0x17, '161231235960Z') }],
    [/notBefore: it is before 1970/, { validity: validity(0x17, '691231235959Z') }],
    [/subjectPublicKeyInfo/, { subjectPublicKeyInfo: withByte(original.subjectPublicKeyInfo, 25, 1) }],
    [/issuerUniqueID/, { uniqueId: hex('81020001') }],
    [/subjectUniqueID/, { uniqueId: hex('82020001') }],
    [/extensions/, { extensions: hex('a3023000') }],
    [/extensions/, { extensions: hex('a312 3010 300e 0603551d0f 010100 040403020780') }],
    [/signatureAlgorithm/, { signatureAlgorithm: der.algorithm({ oid: '1.2.840.10045.4.3.3' }) }],
    [/signatureValue/, { signatureValue: withByte(original.signatureValue, 2, 1) }],
    [/signatureValue/, { signatureValue: der.bitString(hex('0102')) }],
  ])('%s', (field, changes) => {
    const certificate = x509With(changes);
    expect(() => toC509(certificate)).toThrow(failure('not-convertible', field));
    expect(isSignedBy(certificate, publicKeyFromRaw('P-256', A1_ISSUER_KEY))).toBe(false);
  });
});

describe('odd X.509 that C509 can hold', () => {
  const mlDsa = der.algorithm({ oid: '2.16.840.1.101.3.4.3.17' });
  test.each([
    ['serial number zero', { serialNumber: der.integer(0) }, 1, hex('')],
    ['a serial number with its top bit set', { serialNumber: der.integer(0x80) }, 1, hex('80')],
    ['an issuer equal to the subject', { issuer: original.subject }, 3, null],
    [
      'an issuer equal to the subject but for its string type',
      { issuer: name(pair('printableString', 'a')), subject: name(pair('utf8String', 'a')) },
      3,
      [-1, 'a'],
    ],
    ['no expiry', { validity: der.sequence([der.time(0), der.time(253402300799)]) }, 5, null],
    ['a time after 2106', { validity: der.sequence([der.time(0), der.time(2 ** 32)]) }, 5, 2 ** 32],
    ['an IA5String common name', { subject: name(pair('ia5String', 'a')) }, 6, [hex('550403'), hex('160161')]],
    ['a name in lower-case hex', { subject: name(pair('utf8String', '00ff')) }, 6, hex('00ff')],
    ['a name in upper-case hex', { subject: name(pair('utf8String', '00FF')) }, 6, '00FF'],
    [
      'a 64-bit MAC address',
      { subject: name(pair('utf8String', '01-23-45-67-89-AB-CD-EF')) },
      6,
      { tag: 48, value: hex('0123456789abcdef') },
    ],
    ['an empty subject', { subject: der.sequence([]) }, 6, []],
    [
      'a point off its curve',
      { subjectPublicKeyInfo: withByte(original.subjectPublicKeyInfo, 90, 0) },
      8,
      withByte(original.subjectPublicKeyInfo, 90, 0).slice(26),
    ],
    [
      'ML-DSA',
      {
        signature: mlDsa,
        signatureAlgorithm: mlDsa,
        subjectPublicKeyInfo: der.sequence([mlDsa, der.bitString(new Uint8Array(1312))]),
      },
      7,
      hex('608648016503040311'),
    ],
    ['no extensions', { extensions: undefined }, 9, []],
  ])('%s', (_, changes, index, item) => {
    const x509 = x509With(changes);
    const { bytes } = toC509(x509);
    expect(decodeSequence(bytes)[index]).toEqual(item);
    expect(hexOf(toX509(parseCertificate(bytes)).bytes)).toBe(hexOf(x509.bytes));
  });

  test('a short r is padded to the width of its curve', () => {
    const signatureValue = der.bitString(der.sequence([der.integer(1), der.integer(2n ** 255n)]));
    expect(hexOf(toC509(x509With({ signatureValue })).signature)).toBe(
      `${'01'.padStart(64, '0')}${'80'.padEnd(64, '0')}`,
    );
  });
});

describe('malformed C509', () => {
  test.each([
    [/certificateSerialNumber has a leading zero/, { certificateSerialNumber: hex('0001') }],
    [/issuerSignatureAlgorithm must have 2 items/, { issuerSignatureAlgorithm: [hex('2a03')] }],
    [/parameters has 2 stray bytes/, { issuerSignatureAlgorithm: [hex('2a03'), hex('05000500')] }],
    [/negative attribute type/, { issuer: [-1, 'a'] }],
    [/multiple of 2/, { issuer: [1] }],
    [/validityNotBefore must be an unsigned/, { validityNotBefore: -1 }],
    [/after the year 9999/, { validityNotAfter: 253402300800 }],
    [/subject must be a text string/, { subject: null }],
    [/unknown tag 49/, { subject: { tag: 49, value: hex('00') } }],
    [/not 6 or 8 bytes/, { subject: { tag: 48, value: hex('00') } }],
    [/only a re-encoded certificate/, { subjectPublicKey: Uint8Array.of(0xfe, ...new Uint8Array(32)) }],
    [/keyUsage sets a bit/, { extensions: 512 }],
    [/basicConstraints must be at least -2/, { extensions: [4, -3] }],
    [/extKeyUsage must have at least 2/, { extensions: [8, [1]] }],
    [/unknown general name type 3/, { extensions: [3, [3, 'a']] }],
    [/prefix length/, { extensions: [26, [[7, hex('c000020021')], null]] }],
    [/extension 99 is undefined/, { extensions: [99, undefined] }],
    [
      /mean something else in draft-21/,
      { extensions: [32, [2, null, [[hex('003fff0003'), hex('003fff01220000223333445566')]]]] },
    ],
    [/r and s/, { issuerSignatureValue: hex('01') }],
  ])('%s', (cause, changes) => expect(() => c509With(changes)).toThrow(failure('certificate-malformed', cause)));

  test('too few items', () => {
    expect(() => parseCertificate(A1_NATIVE.subarray(0, 74))).toThrow(
      failure('certificate-malformed', /11 items, not 10/),
    );
  });

  test('extensions that spill out of their array are not taken for more certificates', () => {
    const items = decodeSequence(A1_NATIVE).toSpliced(9, 1, [1], hex('01'), hex('02'));
    expect(() => parseCertificate(encodeSequence(items))).toThrow(failure('certificate-malformed', /extensions/));
  });

  test('CBOR that is not deterministic', () => {
    expect(() => parseCertificate(Uint8Array.of(0x18, ...A1_NATIVE))).toThrow(failure('cbor-malformed', /shortest/));
  });

  test.each([0, 1])('type %i points to the legacy entry point', (type) => {
    expect(() => c509With({ c509CertificateType: type })).toThrow(
      failure('certificate-type-unsupported', /cose-c509\/legacy/),
    );
  });

  test('a repeated extension has no value', () => {
    expect(() => c509With({ extensions: [2, 1, 2, 32] }).extension('keyUsage')).toThrow(
      failure('certificate-malformed', /more than once/),
    );
  });

  test('a compressed point off its curve has no X.509 form', () => {
    const certificate = c509With({ subjectPublicKey: Uint8Array.of(0xfe, ...new Uint8Array(31), 1) }, A1_REENCODED);
    expect(() => toX509(certificate)).toThrow(failure('key-invalid'));
  });

  test('unregistered codes are kept, and have no X.509 form', () => {
    const certificate = c509With({ subject: [2n ** 62n, 'a'], extensions: [-99, 'x', 8, -(2n ** 62n)] }, A1_REENCODED);
    expect(certificate.subject).toBe(`c509:${2n ** 62n}=a`);
    expect(certificate.extensions[0]).toMatchObject({ oid: 'c509:99', critical: true, value: undefined });
    expect(certificate.extension('extKeyUsage')).toEqual([`c509:-${2n ** 62n}`]);
    expect(() => toX509(certificate)).toThrow(failure('not-convertible', /c509:/));
  });

  test('size is checked first', () => {
    expect(() => parseCertificate(A1_DER, { limits: { certificateBytes: 315 } })).toThrow(failure('limit-exceeded'));
  });
});

import { X509Certificate } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { encodeSequence } from '../../src/cbor/index.js';
import { compressPoint } from '../../src/crypto/index.js';
import {
  CoseC509Error,
  createTrustStore,
  generateKey,
  issueCertificate,
  toC509,
  validatePath,
} from '../../src/entries/index.js';
import { isLegacySignedBy, legacyToX509, parseLegacyCertificate } from '../../src/entries/legacy.js';
import { hex, hexOf, utf8 } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { scaled } from '../helpers/runs.js';

const key = await generateKey('ES256');
const point = compressPoint('P-256', key.publicKey.bytes);
const signature = new Uint8Array(64).fill(1);
const packed = (yy, mm, dd, HH = 0, MM = 0, SS = 0) => SS + 60 * (MM + 60 * (HH + 24 * (dd + 32 * (mm + 13 * yy))));
const oid = (content) => ({ tag: 111, value: hex(content) });

// One self-signed certificate in each format, with its fields in order.
const [start, end] = [packed(24, 1, 1), packed(49, 12, 31, 23, 59, 59)];
const common = { subject: 'CA', keyAlgorithm: 0, point, extensions: -13 };
const FIELDS = {
  'compress-02': { type: 1, serial: hex('81'), algorithm: 0, issuer: 'CA', start, end, ...common },
  'compress-2021': {
    type: 1,
    serial: hex('81'),
    issuer: 'CA',
    start: 1704067200,
    end: 2524607999,
    ...common,
    keyAlgorithm: 1,
    extensions: -1,
    algorithm: 6,
  },
};
const tbsOf = (format, changes) => Object.values({ ...FIELDS[format], ...changes });
const parse = (format, changes, value = signature) =>
  parseLegacyCertificate(encodeSequence([...tbsOf(format, changes), value]), { format });
const extensionsOf = (format, extensions) =>
  parse(format, { extensions }).extensions.map(({ name, oid, critical, value }) => [name ?? oid, critical, value]);

describe.each(Object.keys(FIELDS))('%s', (format) => {
  test('type 1 gives back the X.509 that was signed', async () => {
    const validity = { notBefore: new Date('2024-01-01T00:00:00Z'), notAfter: new Date('2049-12-31T23:59:59Z') };
    const options = { profile: 'device', issuer: 'self', subject: 'CN=CA', serialNumber: 0x81n, key, format: 'x509' };
    const x509 = await issueCertificate({ ...options, ...validity });
    const legacy = parse(format, {}, toC509(x509).signature);
    expect(legacyToX509(legacy).bytes).toEqual(x509.bytes);
    expect(isLegacySignedBy(legacy, key.publicKey)).toBe(true);
    expect(isLegacySignedBy(parse(format), key.publicKey)).toBe(false);
  });

  test('type 0 gives its fields and a signature check, and is no Certificate', async () => {
    const changes = { type: 0, subject: hex('0123456789ab') };
    const legacy = parse(format, changes, await key.sign(encodeSequence(tbsOf(format, changes)), 'ES256'));
    expect(legacy).toMatchObject({ format, type: 0, serialNumber: 0x81n, subject: 'CN=01-23-45-FF-FE-67-89-AB' });
    expect(JSON.parse(JSON.stringify(legacy)).notAfter).toBe('2049-12-31T23:59:59.000Z');
    expect(legacy.extension('keyUsage')).toEqual(['digitalSignature']);
    expect(isLegacySignedBy(parseLegacyCertificate(hexOf(legacy.bytes), { format }), key.publicKey)).toBe(true);
    expect(isLegacySignedBy(legacy, (await generateKey('ES256')).publicKey)).toBe(false);
    expect(() => legacyToX509(legacy)).toThrow(failure('not-convertible'));
    const trust = createTrustStore({ anchors: [legacyToX509(parse(format))] });
    await expect(validatePath(legacy, { trust })).rejects.toThrow(TypeError);
  });

  test('other input is named', () => {
    const { bytes } = parse(format);
    expect(() => parse(format, { type: 2 })).toThrow(failure('certificate-type-unsupported'));
    expect(() => parse(format, { algorithm: 99 })).toThrow(failure('certificate-malformed', /code 99/));
    expect(() => parse(format, { subject: hex('01020304050607') })).toThrow(
      failure('certificate-malformed', /subject/),
    );
    expect(() => parseLegacyCertificate(bytes.slice(0, -66), { format })).toThrow(
      failure('certificate-malformed', /11 items/),
    );
    expect(() => parseLegacyCertificate(legacyToX509(parse(format)).bytes, { format })).toThrow(
      failure('input-wrong-kind'),
    );
    expect(() => parseLegacyCertificate(bytes, { format, limits: { certificateBytes: 9 } })).toThrow(
      failure('limit-exceeded'),
    );
    expect(() => parseLegacyCertificate(bytes)).toThrow(TypeError);
  });

  test('any value in any field gives a certificate or a CoseC509Error', () => {
    const leaf = fc.oneof(
      fc.integer({ min: -40, max: 40 }),
      fc.bigInt(0n, 2n ** 63n),
      fc.constantFrom('é', '', null, true, undefined, oid('2a03')),
      fc.uint8Array({ maxLength: 8 }),
    );
    const map = fc
      .array(fc.tuple(fc.integer({ min: -15, max: 15 }), leaf), { maxLength: 2 })
      .map((entries) => new Map(entries));
    const value = fc.oneof(
      leaf,
      map,
      fc.array(fc.oneof(leaf, map, fc.array(leaf, { maxLength: 4 })), { maxLength: 4 }),
    );
    const property = fc.property(
      fc.constantFrom(...Object.keys(FIELDS[format])),
      value,
      fc.nat(1),
      (field, item, type) => {
        try {
          expect(parse(format, { type, [field]: item }).format).toBe(format);
        } catch (error) {
          expect(error).toBeInstanceOf(CoseC509Error);
        }
      },
    );
    fc.assert(property, { seed: 2, numRuns: scaled(1500) });
  });
});

describe('compress-02', () => {
  const format = 'compress-02';

  test('names are maps, in which PrintableString is positive', () => {
    const subject = [
      new Map([[1, utf8('SE')]]),
      new Map([
        [-2, utf8('Exämple')],
        [7, utf8('1')],
      ]),
      'x',
    ];
    const legacy = parse(format, { subject });
    expect(legacy.subjectName.flat().map(({ stringType }) => stringType[0])).toEqual(['p', 'p', 'u', 'u']);
    expect(new X509Certificate(legacyToX509(legacy).bytes).subject).toBe('C=SE\nserialNumber=1 + O=Exämple\nCN=x');
  });

  const altName = ['subjectAltName', true, [{ type: 'dNSName', value: 'for.example' }]];
  test.each([
    [
      [-2, 14],
      [
        ['basicConstraints', true, { ca: true }],
        ['keyUsage', false, ['keyAgreement']],
      ],
    ],
    [31, [['extKeyUsage', false, ['1.3.6.1.5.5.7.3.3', '1.3.6.1.5.5.7.3.9']]]],
    [[-1, 'for.example'], [altName]],
    [
      [-1, -12, 'for.example'],
      [altName, ['basicConstraints', true, { ca: true, pathLength: 10 }]],
    ],
    [19, [['keyUsage', false, ['digitalSignature', 'keyAgreement', 'keyCertSign']]]],
    [5, [['keyUsage', false, ['digitalSignature']]]],
    [-5, [['basicConstraints', true, { ca: true, pathLength: 3 }]]],
  ])('extensions %j', (extensions, expected) => expect(extensionsOf(format, extensions)).toEqual(expected));

  test.each([
    { extensions: 0 },
    { extensions: 35 },
    { extensions: 1 },
    { extensions: [2, 'x'] },
    { start: packed(23, 2, 29) },
    { start: packed(100, 1, 1) },
  ])('refuses %j', (changes) => expect(() => parse(format, changes)).toThrow(failure('certificate-malformed')));
});

describe('compress-2021', () => {
  const format = 'compress-2021';

  test('names are arrays of arrays, in which PrintableString is negative, and hex stays text', () => {
    const legacy = parse(format, {
      subject: [
        [-4, 'SE'],
        [7, 'Example'],
        [0, 'a@example.com'],
      ],
      issuer: 'abcd',
      end: null,
    });
    const x509 = new X509Certificate(legacyToX509(legacy).bytes);
    expect([x509.subject, x509.issuer]).toEqual(['C=SE\nO=Example\nemailAddress=a@example.com', 'CN=abcd']);
    expect(legacy.subjectName.flat().map(({ stringType }) => stringType[0])).toEqual(['p', 'u', 'i']);
    expect(legacy.notAfter.getUTCFullYear()).toBe(9999);
  });

  test('FE and FD mark a point that the DER has compressed', () => {
    expect(parse(format).publicKey.bytes).toEqual(key.publicKey.bytes);
    expect(parse(format, { point: point.with(0, 0x100 - point[0]) }).publicKey.bytes).toEqual(point);
  });

  test('RSA algorithms get NULL parameters, and every ECDSA signature its DER', () => {
    expect(parse(format, { algorithm: 247 }).signatureAlgorithm.parameters).toEqual(hex('0500'));
    expect(parse(format, { algorithm: oid('2a03') }).signatureAlgorithm).toEqual({ oid: '1.2.3' });
    expect(hexOf(legacyToX509(parse(format, { algorithm: 253 })).signature)).toMatch(/^30440220/);
  });

  const dns = { type: 'dNSName', value: 'example.com' };
  test("reads the draft's example of extensions", () => {
    expect(extensionsOf(format, [-1, -1, 2, 17, 3, [3, 6], 4, 'example.com'])).toEqual([
      ['basicConstraints', true, { ca: true }],
      ['keyUsage', false, ['digitalSignature', 'keyAgreement']],
      ['extKeyUsage', false, ['1.3.6.1.5.5.7.3.3', '1.3.6.1.5.5.7.3.9']],
      ['subjectAltName', false, [dns]],
    ]);
  });

  test('reads OIDs, DER values and structured names', () => {
    const extensions = [
      oid('2a03'),
      true,
      hex('0500'),
      -250,
      hex('020101'),
      5,
      [hex('01'), 'example.com', hex('02')],
      252,
      [-1, [oid('2a04'), hex('07')]],
    ];
    expect(extensionsOf(format, extensions)).toEqual([
      ['1.2.3', true, undefined],
      ['inhibitAnyPolicy', true, 1],
      ['authorityKeyIdentifier', false, { keyIdentifier: hex('01'), issuer: [dns], serialNumber: 2n }],
      ['issuerAltName', false, [{ type: 'hardwareModuleName', value: { hwType: '1.2.4', hwSerialNum: hex('07') } }]],
    ]);
  });
});

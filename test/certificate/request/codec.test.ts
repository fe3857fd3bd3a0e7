import { inspect } from 'node:util';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { decodeCbor, encodeCbor } from '../../../src/cbor/index.js';
import { der } from '../../../src/der/index.js';
import {
  CoseC509Error,
  createRequest,
  generateKey,
  layoutOfRequest,
  parseRequest,
  toC509Request,
  toPkcs10,
  verifyRequest,
} from '../../../src/entries/index.js';
import { hex, hexOf } from '../../helpers/bytes.js';
import { failure } from '../../helpers/errors.js';
import { createPki } from '../../helpers/pki.js';
import { scaled } from '../../helpers/runs.js';
import { altNames, attribute, commonName, dns, extensionRequest, FORMS, password, rawPkcs10 } from './support.js';

const key = await generateKey('ES256');
const subject = 'CN=sensor 7,O=Example,C=SE';
const other = { oid: '1.2.3.4', der: hex('3103 020107') };
const full = {
  key,
  subject,
  extensions: [altNames(dns('a.example'))],
  challengePassword: 'sésame',
  attributes: [other],
};
const native = await createRequest(full);
const withItem = (n, value) => encodeCbor(decodeCbor(native.bytes).with(n, value));

describe('createRequest', () => {
  test.each(FORMS)('%o reads back and verifies', async (form) => {
    const { bytes } = await createRequest({ ...full, ...form });
    const request = parseRequest(bytes);
    expect(request).toMatchObject({
      format: form.format ?? 'c509',
      type: form.type,
      subject,
      challengePassword: 'sésame',
    });
    expect(request.extension('subjectAltName')).toEqual([dns('a.example')]);
    expect(request.attributes).toContainEqual(other);
    expect(request.publicKey.equals(key.publicKey)).toBe(true);
    expect(await verifyRequest(request)).toEqual({ proof: 'signature' });
    expect(
      layoutOfRequest(request)
        .map((span) => hexOf(span.bytes))
        .join(''),
    ).toBe(hexOf(bytes));
  });

  test('writes a native draft-17 array by default, and signs its first six items', async () => {
    const ed25519 = await generateKey('Ed25519');
    const request = await createRequest({ key: ed25519, subject: 'CN=x' });
    const tbs = hex(`02 0c 6178 0c 5820${hexOf(ed25519.publicKey.bytes)} 80`);
    expect(request.revision).toBe('draft-17');
    expect(hexOf(request.bytes)).toBe(`87${hexOf(tbs)}5840${hexOf(await ed25519.sign(tbs, 'Ed25519'))}`);
  });

  test('sorts the attributes of PKCS#10, as DER demands', async () => {
    const { attributes } = await createRequest({ ...full, format: 'pkcs10' });
    expect(attributes.map(({ name, oid }) => name ?? oid)).toEqual([
      '1.2.3.4',
      'challengePassword',
      'extensionRequest',
    ]);
  });

  test.each([
    [{ key: undefined }, /key/],
    [{ key: key.publicKey }, /private key/],
    [{ subject: undefined }, /subject/],
    [{ format: 'x509' }, /format/],
    [{ format: 'pkcs10', type: 3 }, /type/],
    [{ revision: '21' }, /revision/],
    [{ challengePassword: '' }, /challengePassword/],
    [{ challengePassword: 'x'.repeat(256) }, /challengePassword/],
    [{ challengePassword: '\ud800' }, /challengePassword/],
    [{ extensions: [altNames(dns('a')), altNames(dns('b'))] }, /twice/],
    [{ attributes: [{ oid: '1.2.840.113549.1.9.7', der: hex('31030c0178') }] }, /attributes/],
    [{ attributes: [{ oid: 'c509:1', cbor: hex('6178') }] }, /attributes/],
    [{ template: {} }, /template/],
  ])('rejects the mistake %#', async (options, message) => {
    const attempt = createRequest({ key, subject, ...options });
    await expect(attempt).rejects.toThrow(TypeError);
    await expect(attempt).rejects.toThrow(message);
  });
});

describe('parseRequest', () => {
  test('reads PEM, base64, hex and a bare sequence', async () => {
    const { bytes } = await createRequest({ ...full, format: 'pkcs10' });
    const base64 = Buffer.from(bytes).toString('base64');
    const pem = `\ufeff-----BEGIN NEW CERTIFICATE REQUEST-----\r\n${base64}\r\n-----END NEW CERTIFICATE REQUEST-----`;
    for (const input of [pem, base64, hexOf(bytes)]) expect(parseRequest(input).bytes).toEqual(bytes);
    const bare = parseRequest(native.bytes.subarray(1));
    expect([bare.revision, parseRequest(native.bytes).revision]).toEqual(['draft-17', 'draft-21']);
    expect(await verifyRequest(bare)).toEqual({ proof: 'signature' });
    expect(toC509Request(bare, { revision: 'draft-21' }).bytes).toEqual(native.bytes);
  });

  test('names a wrong kind of file, and keeps to its limits', async () => {
    const { root } = await createPki();
    expect(() => parseRequest(root.certificate.bytes)).toThrow(failure('input-wrong-kind', /holds a certificate$/));
    expect(() => parseRequest(native.bytes, { limits: { certificateBytes: 50 } })).toThrow(failure('limit-exceeded'));
  });

  test('gives a request that nothing can change', async () => {
    const input = Buffer.from(native.bytes);
    const request = parseRequest(input);
    input.fill(0);
    request.bytes.fill(0);
    request.attributes[2].der.fill(0);
    expect(() => request.extensions.pop()).toThrow(TypeError);
    expect(request.bytes).toEqual(native.bytes);
    expect(await verifyRequest(request)).toEqual({ proof: 'signature' });
  });

  test('keeps the password out of logs and errors', () => {
    const base64 = Buffer.from(native.bytes).toString('base64');
    for (const secret of ['sésame', base64]) expect(JSON.stringify(native) + inspect(native)).not.toContain(secret);
    const bytes = encodeCbor(decodeCbor(withItem(5, [1, { tag: 121, value: 'sésame' }])).with(0, 3));
    expect(() => parseRequest(bytes)).toThrow(failure('request-malformed', /^challengePassword is not a valid \w+$/));
  });

  test.each([
    ['a repeated attribute', [1, 'a', 1, 'b'], /more than once/],
    ['one repeated in the OID form', [1, 'a', hex('2a864886f70d010907'), hex('31030c0162')], /more than once/],
    ['a PrintableString password in type 2', [1, { tag: 121, value: 'a' }], /UTF8String/],
    ['an attribute with no value', [1], /multiple of 2/],
    ['an undefined value', [99, undefined], /undefined/],
    ['values that are no SET', [hex('2a03'), hex('0500')], /attribute 1.2.3/],
    ['a short statement', [2, ['x', hex('01')]], /3 items/],
  ])('refuses C509 with %s', (_, attributes, message) => {
    expect(() => parseRequest(withItem(5, attributes))).toThrow(failure('request-malformed', message));
  });

  const text = (value) => der.string('utf8String', value);
  test.each([
    ['version 3', { version: 3 }, /version/],
    ['two passwords', { attributes: [password(text('a'), text('b'))] }, /challengePassword/],
    ['two extension requests', { attributes: [extensionRequest(), extensionRequest()] }, /more than once/],
  ])('refuses PKCS#10 with %s', async (_, parts, message) => {
    const bytes = await rawPkcs10(parts);
    expect(() => parseRequest(bytes)).toThrow(failure('request-malformed', message));
  });
});

describe('conversion', () => {
  const keyUsage = (...critical) => der.sequence([der.oid('2.5.29.15'), ...critical, der.octetString(hex('03020780'))]);
  const [EXTENSIONS, PASSWORD] = [hex('2a864886f70d01090e'), hex('2a864886f70d010907')];

  test.each([
    ['a lone keyUsage', [extensionRequest(keyUsage())], [0, 1]],
    ['no extensions', [extensionRequest()], [0, []]],
    ['critical FALSE', [extensionRequest(keyUsage(der.boolean(false)))], [EXTENSIONS, expect.any(Uint8Array)]],
    ['a PrintableString', [password(der.string('printableString', 'a'))], [1, { tag: 121, value: 'a' }]],
    ['an IA5String', [password(der.string('ia5String', 'a'))], [PASSWORD, hex('3103160161')]],
    [
      'unsorted attributes',
      [attribute('1.2.4'), attribute('1.2.3')],
      [hex('2a04'), hex('3100'), hex('2a03'), hex('3100')],
    ],
  ])('is exact for %s', async (_, attributes, expected) => {
    const bytes = await rawPkcs10({ attributes });
    const c509 = parseRequest(toC509Request(parseRequest(bytes)).bytes);
    expect(decodeCbor(c509.bytes)[5]).toEqual(expected);
    expect(toPkcs10(c509).bytes).toEqual(bytes);
    expect(await verifyRequest(c509)).toEqual({ proof: 'signature' });
  });

  test.each([
    [{ attributes: null }, /attributes: it is absent/],
    [{ rdn: [commonName('bmpString', 'x')] }, /subject: .*bmpString/],
    [{ rdn: [commonName('utf8String', 'x'), commonName('utf8String', 'y')] }, /subject: .*multi-valued/],
  ])('refuses PKCS#10 that still verifies, naming the field %#', async (parts, message) => {
    const request = parseRequest(await rawPkcs10(parts));
    expect(await verifyRequest(request)).toEqual({ proof: 'signature' });
    expect(() => toC509Request(request)).toThrow(failure('not-convertible', message));
  });

  test('compresses the point unless told not to', async () => {
    const pkcs10 = await createRequest({ key, subject, format: 'pkcs10' });
    const point = (request) => decodeCbor(request.bytes)[4];
    const whole = toC509Request(pkcs10, { compressPoint: false });
    expect([0xfe, 0xfd]).toContain(point(toC509Request(pkcs10))[0]);
    expect(point(toC509Request(whole, { revision: 'draft-21' }))).toHaveLength(65);
    expect(point(toC509Request(whole, { compressPoint: true }))).toHaveLength(33);
  });

  test('follows the code points of each revision, which a signature can forbid', async () => {
    const sm2 = { key: await generateKey('SM2'), subject };
    const reencoded = parseRequest((await createRequest({ ...sm2, type: 3 })).bytes);
    expect(decodeCbor(reencoded.bytes)[1]).toBe(45);
    expect(decodeCbor(toC509Request(reencoded, { revision: 'draft-21' }).bytes)[1]).toBe(8);
    const signed = parseRequest((await createRequest(sm2)).bytes);
    expect(toC509Request(signed, { revision: 'draft-17' }).bytes).toEqual(signed.bytes);
    expect(() => toC509Request(signed, { revision: 'draft-21' })).toThrow(
      failure('not-convertible', /subjectSignatureAlgorithm/),
    );
    expect(() => toPkcs10(signed)).toThrow(failure('not-convertible', /natively signed/));
  });
});

describe('a mutated request', async () => {
  const pki = await createPki({ type: 3 });
  const recipient = await pki.issue({ usage: 'key-agreement' });
  const proofs = [{}, { agreement: { recipient: recipient.certificate } }, { statement: pki.device }];
  const seeds = await Promise.all(
    FORMS.flatMap((form) => proofs.map((proof) => createRequest({ ...full, ...form, ...proof }))),
  );
  const refusable = async (attempt) => {
    try {
      return await attempt();
    } catch (error) {
      if (!(error instanceof CoseC509Error)) throw error;
    }
  };

  test('is refused, or converts exactly, and never verifies with other content', async () => {
    const mutation = [
      fc.constantFrom(...seeds),
      fc.nat({ max: 1000 }).map((n) => n * 7),
      fc.integer({ min: 1, max: 255 }),
    ];
    let parsed = 0;
    const property = fc.asyncProperty(...mutation, async (seed, position, mask) => {
      const { bytes } = seed;
      bytes[position % bytes.length] ^= mask;
      const request = await refusable(() => parseRequest(bytes));
      if (request === undefined) return;
      parsed++;
      expect(await refusable(() => verifyRequest(request, { recipient }))).toBeUndefined();
      const c509 = await refusable(() => toC509Request(request, { revision: 'draft-21' }));
      if (c509 && request.format === 'pkcs10') expect(toPkcs10(c509).bytes).toEqual(bytes);
    });
    await fc.assert(property, { seed: 17, numRuns: scaled(1500) });
    expect(parsed).toBeGreaterThan(scaled(500));
  });
});

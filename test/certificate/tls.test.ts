import { createHash } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import {
  decodeC509Name,
  decodeTlsCertificateMessage,
  encodeC509Name,
  encodeTlsCertificateMessage,
  formatName,
  matchesTlsa,
  tlsaAssociationData,
  toC509,
  toX509,
} from '../../src/entries/index.js';
import { hex, hexOf } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { createPki } from '../helpers/pki.js';

const pki = await createPki({ type: 3, root: { subject: 'CN=Root' }, ca: { subject: 'CN=CA,C=SE' } });
const { certificate, chain } = pki.device;
const [leaf, ca] = chain.map(({ bytes }) => hexOf(bytes));
const vector = (width, content) => (content.length / 2).toString(16).padStart(2 * width, '0') + content;

describe('the Certificate message', () => {
  const extensions = [{ type: 5, data: hex('aabb') }];

  test('has a context, and extensions in each entry, in TLS 1.3', () => {
    const body = encodeTlsCertificateMessage([{ certificate, extensions }, chain[1]], { context: hex('07') });
    expect(hexOf(body)).toBe(`0107${vector(3, `${vector(3, leaf)}000600050002aabb${vector(3, ca)}0000`)}`);
    const { context, entries } = decodeTlsCertificateMessage(Buffer.from(body));
    expect(context).toStrictEqual(hex('07'));
    expect(entries.map((entry) => [hexOf(entry.certificate.bytes), entry.extensions])).toStrictEqual([
      [leaf, extensions],
      [ca, []],
    ]);
  });

  test('has neither in TLS 1.2, and keeps the array head in draft-21', () => {
    const body = encodeTlsCertificateMessage(chain, { version: '1.2', revision: 'draft-21' });
    expect(hexOf(body)).toBe(vector(3, vector(3, `8b${leaf}`) + vector(3, `8b${ca}`)));
    const { entries } = decodeTlsCertificateMessage(body, { version: '1.2' });
    expect(entries.map((entry) => entry.certificate.revision)).toEqual(['draft-21', 'draft-21']);
  });

  test('re-encodes X.509, and may be empty', () => {
    expect(encodeTlsCertificateMessage(chain.map(toX509))).toEqual(encodeTlsCertificateMessage(chain));
    expect(encodeTlsCertificateMessage([])).toEqual(hex('00000000'));
    expect(decodeTlsCertificateMessage(hex('00000000')).entries).toEqual([]);
  });

  test('is refused if cut short, too long, or with an empty entry or a repeated extension', () => {
    const body = encodeTlsCertificateMessage(chain);
    const inputs = Array.from(body, (_, length) => body.subarray(0, length));
    inputs.push(
      hex(`${hexOf(body)}00`),
      hex('00 000005 000000 0000'),
      hex(`00${vector(3, `${vector(3, leaf)}00080005000000050000`)}`),
    );
    for (const input of inputs)
      expect(() => decodeTlsCertificateMessage(input)).toThrow(failure('certificate-malformed'));
    expect(() => decodeTlsCertificateMessage(body, { limits: { headerCertificates: 1 } })).toThrow(
      failure('limit-exceeded'),
    );
  });

  test.each([
    [chain, { version: 1.2 }],
    [chain, { version: '1.2', context: hex('07') }],
    [chain, { context: new Uint8Array(256) }],
    [[{ certificate, extensions }], { version: '1.2' }],
    [[{ certificate, extensions: [...extensions, ...extensions] }], {}],
    [[certificate.bytes], {}],
  ])('is not written for the mistake %#', (entries, options) => {
    expect(() => encodeTlsCertificateMessage(entries, options)).toThrow(TypeError);
  });
});

describe('c509Name', () => {
  const options = { oid: '2.999.1' };
  const root = hex('3010 310e 300c 0603883701 0405 64526f6f74');

  test('wraps the CBOR name in one attribute', () => {
    expect(encodeC509Name(pki.root.certificate, options)).toEqual(root);
    expect(encodeC509Name('CN=Root', options)).toEqual(root);
    expect(formatName(decodeC509Name(root, options))).toBe('CN=Root');
  });

  test("keeps a re-encoded certificate's string types", () => {
    for (const one of [chain[1], toX509(chain[1])])
      expect(hexOf(encodeC509Name(one, options))).toMatch(/842362534501624341$/);
    expect(hexOf(encodeC509Name('CN=CA,C=SE', options))).toMatch(/840462534501624341$/);
  });

  test('passes over other names, and refuses a broken one', () => {
    expect(decodeC509Name(root, { oid: '2.999.2' })).toBeUndefined();
    const rdn = hexOf(root).slice(4);
    for (const name of [`3020${rdn}${rdn}`, hexOf(root).replace('0405', '0c05')]) {
      expect(() => decodeC509Name(hex(name), options)).toThrow(failure('name-malformed'));
    }
  });

  test('has no default OID', () => {
    expect(() => encodeC509Name('CN=Root')).toThrow(/no default/);
    expect(() => decodeC509Name(root, {})).toThrow(/no default/);
  });
});

describe('TLSA', () => {
  const digest = (name, content) => new Uint8Array(createHash(name).update(content).digest());
  const certData = hex(`58${vector(1, leaf)}`);

  test('selects C509CertData in draft-17, and the array in draft-21', () => {
    expect(tlsaAssociationData(certificate, { matchingType: 0 })).toEqual(certData);
    expect(tlsaAssociationData(certificate)).toEqual(digest('sha256', certData));
    const current = toC509(certificate, { revision: 'draft-21' });
    expect(tlsaAssociationData(current, { matchingType: 2 })).toEqual(digest('sha512', hex(`8b${leaf}`)));
  });

  test('matches the C509 selector only when given its number', () => {
    for (const content of [certData, hex(`8b${leaf}`)]) {
      const record = { selector: 255, matchingType: 1, data: digest('sha256', content) };
      expect(matchesTlsa(certificate, record, { c509Selector: 255 })).toBe(true);
      expect(matchesTlsa(certificate, record)).toBe(false);
      expect(matchesTlsa(chain[1], record, { c509Selector: 255 })).toBe(false);
      expect(matchesTlsa(certificate, { ...record, matchingType: 9 }, { c509Selector: 255 })).toBe(false);
    }
  });

  test('matches the selectors of RFC 6698 against the DER', async () => {
    const whole = { selector: 0, matchingType: 0, data: toX509(certificate).bytes };
    const spki = { selector: 1, matchingType: 1, data: digest('sha256', pki.device.key.publicKey.toSpki()) };
    expect([whole, spki].map((record) => matchesTlsa(certificate, record))).toEqual([true, true]);
    const native = await pki.issue({ type: 2, key: pki.device.key });
    expect([whole, spki].map((record) => matchesTlsa(native.certificate, record))).toEqual([false, true]);
  });

  test('refuses misspelt options', () => {
    expect(() => tlsaAssociationData(certificate, { selector: 'SPKI' })).toThrow(TypeError);
    expect(() => tlsaAssociationData(certificate, { matchingType: 3 })).toThrow(TypeError);
    expect(() =>
      matchesTlsa(certificate, { selector: 1, matchingType: 0, data: certData }, { c509Selector: 1 }),
    ).toThrow(TypeError);
  });
});

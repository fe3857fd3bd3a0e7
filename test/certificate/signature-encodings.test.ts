import { describe, expect, test } from 'vitest';
import { decodeSequence, encodeSequence } from '../../src/cbor/index.js';
import { checkUnpadded, isAsConverted } from '../../src/certificate/c509-signature.js';
import { isSignedBy } from '../../src/certificate/index.js';
import { WEIERSTRASS_CURVES } from '../../src/crypto/key-types.js';
import {
  createRequest,
  createTrustStore,
  generateKey,
  importPrivateKey,
  importPublicKey,
  layoutOf,
  parseCertificate,
  parseRequest,
  toC509,
  toX509,
  validatePath,
  verifyRequest,
} from '../../src/entries/index.js';
import { parseLegacyCertificate } from '../../src/entries/legacy.js';
import { fromBigInt, toBigInt } from '../../src/support/bytes.js';
import { A1_REENCODED } from '../helpers/appendix-a.js';
import { hex } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import * as odd from '../helpers/odd-encodings.js';
import { createPki } from '../helpers/pki.js';

const { seq, tlv } = odd;
const halves = (pair) => [pair.subarray(0, pair.length / 2), pair.subarray(pair.length / 2)].map(toBigInt);
const pairOf = (numbers, width) => Uint8Array.from(numbers.flatMap((number) => [...fromBigInt(number, width)]));
const withSignature = (bytes, change) => {
  const items = decodeSequence(bytes[0] === 0x87 ? bytes.subarray(1) : bytes);
  return encodeSequence(items.with(-1, change(items.at(-1))));
};
const widened = (width) => (pair) => pairOf(halves(pair), width);
const negated = (pair) => pairOf([halves(pair)[0], WEIERSTRASS_CURVES['P-256'].order - halves(pair)[1]], 32);

describe.each([2, 3])('C509 of type %i', async (type) => {
  const { device, ca } = await createPki({ type });
  const trust = createTrustStore({ anchors: ca.chain });
  const request = await createRequest({ key: device.key, subject: 'CN=a', type });
  const validate = (change) =>
    validatePath(parseCertificate(withSignature(device.certificate.bytes, change)), { trust });
  const prove = (change) => verifyRequest(parseRequest(withSignature(request.bytes, change)));

  test('s may be high or low', async () => {
    for (const change of [widened(32), negated]) {
      expect((await validate(change)).anchor).toBe(ca.certificate);
      expect(await prove(change)).toEqual({ proof: 'signature' });
    }
  });

  test.each([33, 48, 64, 66, 100])(
    'r and s of %i bytes are refused, also once the certificate is known',
    async (width) => {
      await validate(widened(32));
      await expect(validate(widened(width))).rejects.toThrow(failure('certificate-signature-invalid'));
      await expect(prove(widened(width))).rejects.toThrow(failure('signature-invalid'));
    },
  );

  test.each(['Ed25519', 'PS256', 'RS256'])('%s has one length', async (algorithm) => {
    const key = algorithm === 'Ed25519' ? await generateKey(algorithm) : await importPrivateKey(odd.rsa.key);
    const { bytes } = await createRequest({ key, subject: 'CN=a', type, algorithm });
    for (const change of [(s) => Uint8Array.of(0, ...s), (s) => Uint8Array.of(...s, 0), (s) => s.subarray(1)]) {
      await expect(verifyRequest(parseRequest(withSignature(bytes, change)))).rejects.toThrow(
        failure('signature-invalid'),
      );
    }
  });
});

test("a P-521 signature that fits 64 bytes has its curve's width or a converter's, and no other", () => {
  const algorithm = { oid: '1.2.840.10045.4.3.4' };
  const pair = (width) => pairOf([2n ** 511n, 2n ** 510n], width);
  expect([64, 65, 66].map((width) => isAsConverted(algorithm, pair(width)))).toEqual([true, false, false]);
  for (const width of [64, 66]) expect(checkUnpadded(pair(width), 'it')).toEqual(pair(width));
  for (const width of [65, 67])
    expect(() => checkUnpadded(pair(width), 'it')).toThrow(failure('certificate-malformed'));
});

describe('DER has one encoding of r and s', () => {
  const good = parseCertificate(odd.certificate());
  const key = importPublicKey(odd.issuer.spki);
  const [r, s] = halves(toC509(good).signature).map((number) => Buffer.from(fromBigInt(number)));
  const integer = (bytes, frame = tlv) => frame(2, bytes[0] > 0x7f ? '00' : '', bytes);
  const verifies = (value, unused = '00') =>
    isSignedBy(parseCertificate(seq(good.encoding.tbs, odd.ES256, tlv(3, unused, value))), key);

  test('which verifies', () => expect(verifies(seq(integer(r), integer(s)))).toBe(true));
  test.each([
    ['a padded r', seq(tlv(2, '0000', r), integer(s))],
    ['a long length', odd.long(0x30, integer(r), integer(s))],
    ['a long length inside', seq(integer(r, odd.long), integer(s))],
    ['an indefinite length', odd.open(0x30, integer(r), integer(s))],
    ['a third number', seq(integer(r), integer(s), '020100')],
    ['a byte after it', Buffer.concat([seq(integer(r), integer(s)), hex('00')])],
    ['unused bits', seq(integer(r), integer(s)), '01'],
  ])('not %s', (_, value, unused) => expect(verifies(value, unused)).toBe(false));
});

test('the signature of an SCT cannot be padded', () => {
  const having = (width) =>
    encodeSequence(
      decodeSequence(A1_REENCODED).with(9, [10, [new Uint8Array(32), 0, 0, pairOf([2n ** 255n, 1n], width)]]),
    );
  expect(layoutOf(toX509(parseCertificate(having(32)))).at(-3).parts).toHaveLength(1);
  expect(() => parseCertificate(having(48))).toThrow(failure('certificate-malformed', /padded/));
});

test('nor that of a legacy certificate', () => {
  const [, serial, , issuer, from, until, , , point, usage, signature] = decodeSequence(A1_REENCODED);
  const items = [1, serial, issuer, from, until, 'a', 1, point.with(0, 2), usage, 6];
  const parse = (width) =>
    parseLegacyCertificate(encodeSequence([...items, widened(width)(signature)]), { format: 'compress-2021' });
  expect(parse(32).subject).toBe('CN=a');
  expect(() => parse(33)).toThrow(failure('certificate-malformed', /padded/));
});

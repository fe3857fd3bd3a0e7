import { generateKeyPairSync, sign, verify } from 'node:crypto';
import { expect, test } from 'vitest';
import { importPublicKey, signatureFromDer, signatureToDer } from '../../src/entries/index.js';
import { hex } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';

const data = hex('0102');

test.each(['P-256', 'P-384', 'P-521', 'brainpoolP256r1'])('OpenSSL agrees in both directions on %s', (namedCurve) => {
  const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve });
  const der = sign('sha256', data, privateKey);
  const fixed = signatureFromDer(der, importPublicKey(publicKey));
  expect(verify('sha256', data, { key: publicKey, dsaEncoding: 'ieee-p1363' }, fixed)).toBe(true);
  expect(signatureFromDer(der, namedCurve)).toEqual(fixed);
  expect(signatureToDer(fixed)).toEqual(new Uint8Array(der));
});

test('short integers are padded to the curve, and a high bit gets its zero', () => {
  const [der, fixed] = [hex('3007 020101 02020080'), hex(`${'00'.repeat(47)}01${'00'.repeat(47)}80`)];
  expect(signatureFromDer(der, 'P-384')).toEqual(fixed);
  expect(signatureToDer(fixed)).toEqual(der);
});

test.each([
  ['trailing bytes', '3006 020101 020101 00'],
  ['a negative integer', '3006 020180 020101'],
  ['an integer too long for the curve', `3026 0221${'01'.repeat(33)} 020101`],
  ['r || s', '01'.repeat(64)],
])('DER with %s is refused', (_, text) => {
  expect(() => signatureFromDer(hex(text), 'P-256')).toThrow(failure('signature-invalid'));
});

test('other mistakes are named', () => {
  for (const key of [undefined, 'Ed25519', 'ES256', 'toString']) {
    expect(() => signatureFromDer(hex('3006 020101 020101'), key)).toThrow(/key must be/);
  }
  expect(() => signatureToDer('00')).toThrow(TypeError);
  expect(() => signatureToDer(hex('010203'))).toThrow(failure('signature-invalid'));
});

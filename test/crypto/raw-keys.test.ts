import { createECDH, generateKeyPairSync } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { exportPrivateKey, generateKey, importPrivateKey, importPublicKey, toRawKey } from '../../src/entries/index.js';
import { failure } from '../helpers/errors.js';

const hex = (bytes) => Buffer.from(bytes).toString('hex');
const spellings = (bytes) => [
  bytes,
  hex(bytes),
  Buffer.from(`${hex(bytes).toUpperCase()}\r\n`),
  Buffer.from(`\ufeff${hex(bytes)}`, 'utf16le'),
  hex(bytes).replace(/../g, '0x$&, '),
  Buffer.from(bytes).toString('base64'),
];

test.each([
  ['P-256', 'prime256v1', 32],
  ['P-384', 'secp384r1', 48],
  ['P-521', 'secp521r1', 66],
  ['brainpoolP256r1', 'brainpoolP256r1', 32],
])('a scalar and each form of a point of %s, however they are spelt', async (curve, name, length) => {
  const scalar = Buffer.from(Uint8Array.from({ length }, (_, index) => index));
  const ecdh = createECDH(name);
  ecdh.setPrivateKey(scalar);
  const point = ecdh.getPublicKey();
  for (const input of spellings(scalar)) {
    const key = await importPrivateKey(input, { curve });
    expect([hex(toRawKey(key)), hex(toRawKey(key.publicKey))]).toEqual([hex(scalar), hex(point)]);
  }
  for (const input of [point, point.subarray(1), ecdh.getPublicKey(null, 'compressed')].flatMap(spellings)) {
    expect(hex(toRawKey(importPublicKey(input, { curve })))).toBe(hex(point));
  }
});

test.each(['Ed25519', 'Ed448', 'X25519', 'X448'])('the bytes of %s', async (curve) => {
  const jwk = generateKeyPairSync(curve.toLowerCase()).privateKey.export({ format: 'jwk' });
  const [d, x] = [jwk.d, jwk.x].map((text) => Buffer.from(text, 'base64url'));
  expect(hex((await importPrivateKey(d, { curve })).publicKey.bytes)).toBe(hex(x));
  expect(hex(toRawKey(importPublicKey(x, { curve })))).toBe(hex(x));
});

test("NaCl's secret key is checked against its public half", async () => {
  const [key, other] = [await generateKey('Ed25519'), await generateKey('Ed25519')];
  const read = ({ publicKey }) =>
    importPrivateKey(Buffer.concat([toRawKey(key), publicKey.bytes]), { curve: 'Ed25519' });
  expect((await read(key)).publicKey.equals(key.publicKey)).toBe(true);
  await expect(read(other)).rejects.toThrow(failure('key-invalid'));
});

test('a scalar is read whatever its first bytes look like', async () => {
  const starts = [[0x30, 0x1e], [0xbb], [0x8b], [0x02], [0xff, 0xfe], [0x7b], [...Buffer.from('-----BEGIN')]];
  const tails = fc.uint8Array({ minLength: 32, maxLength: 32 });
  const property = fc.asyncProperty(fc.constantFrom(...starts), tails, async (start, tail) => {
    const scalar = Uint8Array.of(...start, ...tail.subarray(start.length));
    expect(toRawKey(await importPrivateKey(scalar, { curve: 'Ed25519' }))).toEqual(scalar);
  });
  await fc.assert(property, { seed: 14, numRuns: 40 });
});

test('a key in a format is never taken for a scalar, and must be on the named curve', async () => {
  const pkcs8 = await exportPrivateKey(await generateKey('Ed25519'), { format: 'der' });
  expect(pkcs8.length).toBe(48);
  await expect(importPrivateKey(pkcs8, { curve: 'P-384' })).rejects.toThrow(
    failure('key-mismatch', /Ed25519, not P-384/),
  );
  expect((await importPrivateKey(pkcs8, { curve: 'Ed25519' })).publicKey.type).toBe('Ed25519');
});

test('what is wrong is named', async () => {
  const curve = 'P-256';
  await expect(importPrivateKey('07'.repeat(32))).rejects.toThrow(/32 bytes are a raw key, name its curve/);
  await expect(importPrivateKey('07'.repeat(31), { curve })).rejects.toThrow(
    failure('key-invalid', /32 bytes, not 31/),
  );
  await expect(importPrivateKey(Buffer.from('07'.repeat(16)), { curve })).rejects.toThrow(/32 bytes, not 16/);
  await expect(importPrivateKey(new Uint8Array(32), { curve })).rejects.toThrow(failure('key-invalid'));
  expect(() => importPublicKey(new Uint8Array(64).fill(7), { curve })).toThrow(failure('key-invalid'));
  expect(() => importPublicKey(new Uint8Array(32).fill(7), { curve })).toThrow(/33 or 64 or 65 bytes, not 32/);
  expect(() => importPublicKey(new Uint8Array(32), { curve: 'secp256r1' })).toThrow(TypeError);
});

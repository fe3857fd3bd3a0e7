import { expect, test } from 'vitest';
import {
  createRequest,
  formatGeneralName,
  formatSerialNumber,
  generateKey,
  layoutOf,
  outlineOf,
  parseCertificate,
} from '../../src/entries/index.js';
import { A1_DER, A1_NATIVE } from '../helpers/appendix-a.js';

test.each([A1_DER, A1_NATIVE])('the fields of certificate %# are those of its layout', (bytes) => {
  const certificate = parseCertificate(bytes);
  const { size, children } = outlineOf(certificate);
  expect(size).toBe(bytes.length);
  expect(children.slice(0, -1).map(({ field, size }) => [field, size])).toEqual(
    layoutOf(certificate).map(({ field, bytes }) => [field, bytes.length]),
  );
  expect(children.map(({ text }) => text)).toEqual(
    expect.arrayContaining(['Serial number: 01:f5:0d', 'Issuer: CN=RFC test CA']),
  );
});

test("a request's challenge password is left out", async () => {
  const key = await generateKey('ES256');
  const text = JSON.stringify(outlineOf(await createRequest({ key, subject: 'CN=a', challengePassword: 'hunter2' })));
  expect(text).toContain('Challenge password: present');
  expect(text).not.toContain('hunter2');
});

test('a private key, or anything else, is refused', async () => {
  const key = await generateKey('ES256');
  expect(outlineOf(key.publicKey).text).toBe('Public key: P-256');
  for (const item of [key, A1_DER, undefined]) expect(() => outlineOf(item)).toThrow(/^item must be/);
});

test('serial numbers are whole bytes', () => {
  expect([0n, 0x1f50dn, 0x80n, -1n].map(formatSerialNumber)).toEqual(['00', '01:f5:0d', '80', '-01']);
  expect(() => formatSerialNumber(1)).toThrow(TypeError);
});

test('names are safe to print', () => {
  expect(formatGeneralName({ type: 'dNSName', value: 'a\u001b[2J' })).toBe('dns:a\\u001b[2J');
});

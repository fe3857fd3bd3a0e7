import { expect, test } from 'vitest';
import { decodeCrl } from '../../src/certificate/crl/index.js';
import { createCrl, createTrustStore, defaultLimits, parseCrls, validatePath } from '../../src/entries/index.js';
import { failure } from '../helpers/errors.js';
import { createPki } from '../helpers/pki.js';

const pki = await createPki();
const [certificate] = pki.device.chain;
const nextUpdate = new Date(Date.now() + 86_400_000);
const crlOf = (options) => createCrl({ issuer: pki.ca, revoked: [], number: 1, nextUpdate, ...options });
const judge = (crls) =>
  validatePath(certificate, { trust: createTrustStore({ anchors: pki.root.chain, certificates: pki.ca.chain, crls }) });

test('writes each entry as RFC 5280 5.3 wants it', async () => {
  const [revocationDate, invalidityDate] = [new Date('2024-02-03T04:05:06Z'), new Date('2024-01-01T00:00:00Z')];
  const revoked = [{ serialNumber: 128n, reason: 'keyCompromise', revocationDate, invalidityDate }, certificate];
  const bytes = await crlOf({ revoked, number: 1n << 100n });
  const [crl] = parseCrls(bytes);
  expect([crl.number, ...crl.entries()]).toEqual([
    1n << 100n,
    revoked[0],
    {
      serialNumber: certificate.serialNumber,
      reason: 'unspecified',
      revocationDate: crl.thisUpdate,
      invalidityDate: undefined,
    },
  ]);
  const list = decodeCrl(bytes, defaultLimits);
  const [first, second] = list.revokedCertificates;
  expect([Buffer.from(first.extensions[1].der).toString(), second.extensions]).toEqual(['\x18\x0f20240101000000Z', []]);
  expect(list.authorityKeyId).toEqual(pki.ca.chain[0].extension('subjectKeyIdentifier'));
});

test('revokes a natively signed certificate, and releases a hold in either way', async () => {
  const hold = await crlOf({ revoked: [{ certificate, reason: 'certificateHold' }] });
  await expect(judge([hold])).rejects.toThrow(failure('certificate-revoked'));
  await judge([hold, await crlOf({ number: 2 })]);
  await judge([hold, await crlOf({ number: 2, baseNumber: 1, revoked: [{ certificate, reason: 'removeFromCRL' }] })]);
});

test.each([
  [{ number: undefined }, /number must be/],
  [{ number: -1 }, /number must be/],
  [{ baseNumber: 1 }, /below number/],
  [{ nextUpdate: undefined }, /nextUpdate must be a Date/],
  [{ nextUpdate: new Date(0) }, /before thisUpdate/],
  [{ revoked: undefined }, /must be an array/],
  [{ revoked: [{ serialNumber: '0a' }] }, /bigint/],
  [{ revoked: [certificate, certificate] }, /twice/],
  [{ revoked: [{ certificate, reason: 'stolen' }] }, /reason must be/],
  [{ revoked: [{ certificate, reason: 'removeFromCRL' }] }, /needs baseNumber/],
  [{ revoked: [{ certificate, revokedAt: nextUpdate }] }, /no revokedAt/],
  [{ revoked: pki.ca.chain.slice(0, 1) }, /would not revoke it/],
  [{ issuer: pki.device }, /lacks cRLSign/],
  [{ issuer: { key: pki.root.key, chain: pki.ca.chain } }, /key is not that of/],
])('refuses mistake %#', (options, message) => expect(crlOf(options)).rejects.toThrow(message));

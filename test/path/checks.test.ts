import { describe, expect, test } from 'vitest';
import { PathError } from '../../src/path/index.js';
import { CoseC509Error } from '../../src/support/errors.js';
import { day, makeChain } from '../helpers/hierarchy.js';
import { FORMS, judge, validate, verdictOf } from './support.js';

const CLIENT = '1.3.6.1.5.5.7.3.2';
const SERVER = '1.3.6.1.5.5.7.3.1';
const ANY_PURPOSE = '2.5.29.37.0';
const unknown = (critical) => ({ extra: [{ oid: '2.999.9', der: Uint8Array.of(5, 0), critical }] });
const limited = (pathLength) => ({ basicConstraints: { ca: true, pathLength } });
const rollover = { subject: 'CN=CA 1,O=Example' };

describe.each(FORMS)('%s', (_, form) => {
  test.each([
    ['certificate-expired at 0', { leaf: { to: -1 } }],
    ['certificate-expired at 1', { cas: [{ to: -1 }] }],
    ['certificate-not-yet-valid at 0', { leaf: { from: 1 } }],
    ['issuer-unknown at 0', { leaf: { issuerName: 'CN=CA 9,O=Example' } }],
    ['issuer-not-ca at 1', { cas: [{ basicConstraints: undefined }] }],
    ['issuer-not-ca at 1', { cas: [{ basicConstraints: { ca: false } }] }],
    ['key-usage at 1', { cas: [{ keyUsage: ['cRLSign'] }] }],
    ['valid', { cas: [{ keyUsage: undefined }] }],
    ['valid', { cas: [limited(0)], leaf: { basicConstraints: { ca: true } } }],
    ['path-length-exceeded at 1', { cas: [limited(0), {}] }],
    ['path-length-exceeded at 1', { cas: [limited(1), limited(5), {}] }],
    ['valid', { cas: [limited(0), rollover] }],
    ['critical-extension-unhandled at 0', { leaf: unknown(true) }],
    ['critical-extension-unhandled at 1', { cas: [unknown(true)] }],
    ['critical-extension-unhandled at 0', { leaf: { precertificatePoison: null } }],
    ['valid', { leaf: unknown(false) }],
    ['certificate-malformed at 0', { leaf: { extra: [...unknown(false).extra, ...unknown(false).extra] } }],
    ['certificate-malformed at 1', { cas: [{ extra: [{ oid: '2.5.29.30', der: Uint8Array.of(5, 0) }] }] }],
  ])('%s: %j', async (verdict, shape) => {
    expect(await judge({ ...form, ...shape })).toBe(verdict);
  });
});

test('both ends of the validity period belong to it, to the second', async () => {
  const chain = await makeChain({ leaf: { from: 1, to: 2 } });
  const at = (date, milliseconds) => verdictOf(validate(chain, { time: new Date(+date + milliseconds) }));
  expect(await at(day(1), -1)).toBe('certificate-not-yet-valid at 0');
  expect(await at(day(1), 0)).toBe('valid');
  expect(await at(day(2), 999)).toBe('valid');
  expect(await at(day(2), 1000)).toBe('certificate-expired at 0');
});

test('a failure names the certificate, its position, the check and the values compared', async () => {
  const chain = await makeChain({ cas: [{ from: -9, to: -1 }] });
  const error = await validate(chain, { time: day(0) }).catch((caught) => caught);
  const [from, to, now] = [-9, -1, 0].map((days) => day(days).toISOString().replace('.000', ''));
  expect(error).toBeInstanceOf(PathError);
  expect(error).toBeInstanceOf(CoseC509Error);
  expect(error.certificate).toBe(chain.ca.certificate);
  expect(error).toMatchObject({
    code: 'certificate-expired',
    position: 1,
    expected: `a time from ${from} to ${to}`,
    actual: now,
    message: `Certificate 1 ("CN=CA 1,O=Example") has expired: expected a time from ${from} to ${to}, found ${now}`,
  });
});

test('text from a certificate is escaped and shortened in every part of a failure', async () => {
  const value = `\u001b[2J${'a'.repeat(5000)}`;
  const chain = await makeChain({ leaf: { subjectAltName: Array(50).fill({ type: 'dNSName', value }) } });
  const { message, actual } = await validate(chain, { name: { dns: 'a.example' } }).catch((caught) => caught);
  expect(actual).toContain('\\u001b[2J');
  expect(message + actual).not.toContain('\u001b');
  expect(message.length).toBeLessThan(2000);
});

test('handledExtensions admits a critical extension, and switches no check off', async () => {
  expect(await judge({ leaf: unknown(true) }, { handledExtensions: ['2.999.9'] })).toBe('valid');
  expect(await judge({ leaf: unknown(true) }, { handledExtensions: ['2.999.8'] })).toMatch(/^critical-extension/);
  expect(await judge({ cas: [limited(0), {}] }, { handledExtensions: ['2.5.29.19'] })).toMatch(/^path-length/);
});

test.each([
  ['signing', ['digitalSignature'], true],
  ['signing', ['nonRepudiation'], true],
  ['signing', ['keyAgreement', 'keyCertSign'], false],
  ['signing', undefined, true],
  ['digitalSignature', ['nonRepudiation'], false],
  ['keyAgreement', ['digitalSignature'], false],
  ['keyAgreement', ['keyAgreement'], true],
  [['signing', 'keyAgreement'], ['keyAgreement'], false],
  [['signing', 'keyAgreement'], ['digitalSignature', 'keyAgreement'], true],
])('keyUsage %j of a certificate with %j: %s', async (keyUsage, bits, valid) => {
  expect(await judge({ leaf: { keyUsage: bits } }, { keyUsage })).toBe(valid ? 'valid' : 'key-usage at 0');
});

test.each([
  ['valid', [CLIENT, SERVER], undefined, false],
  ['extended-key-usage at 0', [SERVER], undefined, false],
  ['valid', undefined, undefined, false],
  ['valid', [ANY_PURPOSE], undefined, false],
  ['extended-key-usage at 0', undefined, undefined, true],
  ['extended-key-usage at 0', [ANY_PURPOSE], undefined, true],
  ['valid', [CLIENT], [ANY_PURPOSE], true],
  ['extended-key-usage at 1', [CLIENT], [SERVER], false],
])('clientAuth is %s for %j under a CA with %j (explicit: %s)', async (verdict, own, ofCa, requireExplicitPurpose) => {
  const shape = { leaf: { extKeyUsage: own }, cas: [{ extKeyUsage: ofCa }] };
  expect(await judge(shape, { extendedKeyUsage: [CLIENT], requireExplicitPurpose })).toBe(verdict);
});

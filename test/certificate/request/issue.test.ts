import { expect, test } from 'vitest';
import { der } from '../../../src/der/index.js';
import {
  createRequest,
  createRequestTemplate,
  createTrustStore,
  generateKey,
  issueFromRequest,
  parseRequest,
  registeredOid,
  validatePath,
} from '../../../src/entries/index.js';
import { hex } from '../../helpers/bytes.js';
import { failure } from '../../helpers/errors.js';
import { createPki } from '../../helpers/pki.js';
import { altNames, dns, extensionRequest, FORMS, rawPkcs10 } from './support.js';

const pki = await createPki();
const key = await generateKey('ES256');
const subject = 'CN=sensor 7,C=SE';
const issue = (request, options) => issueFromRequest(request, { profile: 'device', issuer: pki.ca, ...options });
const ask = async (extensions, options, form) =>
  issue(await createRequest({ key, subject, extensions, ...form }), options);
const valuesOf = (extensions) => Object.fromEntries(extensions.map(({ name, oid, value }) => [name ?? oid, value]));
const reasonsOf = (withheld) =>
  Object.fromEntries(withheld.map(({ extension: { name, oid }, reason }) => [name ?? oid, reason]));

const greedy = [
  { name: 'basicConstraints', value: { ca: true, pathLength: 5 } },
  { name: 'keyUsage', value: ['digitalSignature', 'keyEncipherment', 'keyCertSign'] },
  { name: 'extKeyUsage', value: ['clientAuth', 'OCSPSigning', 'anyExtendedKeyUsage'].map(registeredOid) },
  altNames(dns('a.example')),
  { name: 'nameConstraints', value: { permitted: [{ base: dns('example') }] } },
  { name: 'certificatePolicies', value: [{ policy: '2.23.140.1.1' }] },
  { oid: '1.2.3', der: hex('0500') },
];

test.each(FORMS)('a device gets what its profile allows from %o, and is told the rest', async (form) => {
  const { certificate, granted, withheld } = await ask(greedy, {}, form);
  const expected = {
    keyUsage: ['digitalSignature'],
    extKeyUsage: [registeredOid('clientAuth')],
    subjectAltName: [dns('a.example')],
  };
  expect(valuesOf(granted)).toEqual(expected);
  expect(valuesOf(certificate.extensions.filter(({ name }) => name !== 'authorityKeyIdentifier'))).toEqual(expected);
  expect(reasonsOf(withheld)).toEqual({
    basicConstraints: 'the device profile is not a CA',
    keyUsage: 'this key under the device profile does not get keyEncipherment, keyCertSign',
    extKeyUsage: 'only the issuer can give OCSPSigning, anyExtendedKeyUsage',
    nameConstraints: 'the device profile does not grant it',
    certificatePolicies: 'the device profile does not grant it',
    '1.2.3': 'the device profile does not grant it',
  });
  expect([certificate.type, certificate.subject]).toEqual([form.type ?? 2, subject]);
  expect(certificate.publicKey.equals(key.publicKey)).toBe(true);
  const trust = createTrustStore({ anchors: pki.anchors, certificates: pki.ca.chain });
  expect((await validatePath(certificate, { trust, name: { dns: 'a.example' } })).certificates).toHaveLength(2);
});

test('an intermediate may narrow its own power, and not widen it', async () => {
  const { certificate, withheld } = await ask(greedy, { profile: 'intermediate', pathLength: 1 });
  expect(valuesOf(certificate.extensions)).toMatchObject({
    basicConstraints: { ca: true, pathLength: 1 },
    keyUsage: ['digitalSignature', 'keyCertSign', 'cRLSign'],
    nameConstraints: { permitted: [{ base: dns('example') }] },
  });
  expect(reasonsOf(withheld).basicConstraints).toBe('the issuer limits pathLength to 1');
  const constraints = async (value) =>
    (
      await ask([{ name: 'basicConstraints', value }], { profile: 'intermediate', pathLength: 1 })
    ).certificate.extension('basicConstraints');
  expect(await constraints({ ca: true, pathLength: 0 })).toEqual({ ca: true, pathLength: 0 });
  expect(await constraints({ ca: true })).toEqual({ ca: true, pathLength: 1 });
  expect(await constraints({ ca: false })).toEqual({ ca: true, pathLength: 1 });
});

test("grant replaces the profile's list, but not its limits", async () => {
  const { granted } = await ask(greedy, { grant: ['certificatePolicies', '1.2.3', '2.5.29.19'] });
  expect(Object.keys(valuesOf(granted))).toEqual(['certificatePolicies', '1.2.3']);
  expect(valuesOf((await ask(greedy, { grant: [] })).certificate.extensions)).toEqual({
    keyUsage: ['digitalSignature'],
  });
  await expect(ask(greedy, { grant: ['subjectAltname'] })).rejects.toThrow(TypeError);
});

test("the issuer's own options win", async () => {
  const options = {
    subject: 'CN=device 1',
    usage: 'key-agreement',
    extensions: [altNames(dns('b.example'))],
    format: 'x509',
  };
  const { certificate, withheld } = await ask(greedy, options, { type: 3 });
  expect([certificate.subject, certificate.format]).toEqual(['CN=device 1', 'x509']);
  expect(valuesOf(certificate.extensions)).toMatchObject({
    keyUsage: ['keyAgreement'],
    subjectAltName: [dns('b.example')],
  });
  expect(reasonsOf(withheld).subjectAltName).toBe('the issuer sets it');
});

test("a native request's country becomes a PrintableString in X.509", async () => {
  const { certificate } = await ask([], { format: 'x509' });
  expect(certificate.subjectName.flat().map(({ stringType }) => stringType)).toEqual(['printableString', 'utf8String']);
});

test('an empty subject needs alternative names, which become critical', async () => {
  const { granted } = await ask([altNames(dns('a.example'))], {}, { subject: '' });
  expect(granted[0].critical).toBe(true);
  await expect(ask([], {}, { subject: '' })).rejects.toThrow(failure('issuance-refused'));
  await expect(ask([altNames(dns(''))])).rejects.toThrow(failure('request-malformed', /empty/));
});

test('nothing is signed for a bad proof, a broken extension or a template that does not fit', async () => {
  let signed = 0;
  const issuer = { chain: pki.ca.chain, key: { publicKey: pki.ca.key.publicKey, sign: () => signed++ } };
  const { bytes } = await createRequest({ key, subject });
  const template = createRequestTemplate({ types: [3] });
  await expect(issue(parseRequest(bytes), { issuer, template })).rejects.toThrow(failure('template-mismatch'));
  bytes[bytes.length - 1] ^= 1;
  await expect(issue(parseRequest(bytes), { issuer })).rejects.toThrow(failure('signature-invalid'));
  const altName = (value) => der.sequence([der.oid('2.5.29.17'), der.octetString(hex(value))]);
  for (const list of [[altName('0500')], [altName('3003820161'), altName('3003820162')]]) {
    const request = parseRequest(await rawPkcs10({ attributes: [extensionRequest(...list)] }));
    await expect(issue(request, { issuer })).rejects.toThrow(failure('request-malformed', /subjectAltName/));
  }
  expect(signed).toBe(0);
});

test('a root is not issued from a request', async () => {
  await expect(ask([], { profile: 'root' })).rejects.toThrow(TypeError);
  await expect(ask([], { issuer: 'self' })).rejects.toThrow(TypeError);
});

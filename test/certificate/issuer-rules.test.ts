import { describe, expect, test } from 'vitest';
import { decodeSequence } from '../../src/cbor/index.js';
import { createExtension, layoutOf, signCertificate, toC509, toX509 } from '../../src/certificate/index.js';
import { createRequest, createRequestTemplate, issueFromRequest } from '../../src/certificate/request/index.js';
import { generateKey } from '../../src/crypto/index.js';
import { hex } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { createPki } from '../helpers/pki.js';

const pki = await createPki({ format: 'x509' });
const key = await generateKey('ES256');
const ANY_POLICY = '2.5.29.32.0';

const ip = (digits) => ({ type: 'iPAddress', value: hex(digits) });
const mac = (length) => ({ type: 'macAddress', value: new Uint8Array(length) });
const dns = (value) => ({ type: 'dNSName', value });
const uri = (value) => ({ type: 'uniformResourceIdentifier', value });
const email = (value) => ({ type: 'rfc822Name', value });
const altNames = (...value) => ({ name: 'subjectAltName', value });
const permitting = (...bases) => ({ name: 'nameConstraints', value: { permitted: bases.map((base) => ({ base })) } });
const signed = (extensions) =>
  signCertificate({ ...pki.ca.certificate.fields, publicKey: key.publicKey, extensions }, key, { format: 'x509' });

describe('what RFC 5280 forbids a CA to issue', () => {
  test.each([
    ['device', altNames(ip('c000020701')), /iPAddress of 5 bytes/],
    ['device', altNames(ip('c0000200ffffff00')), /iPAddress of 8 bytes/],
    ['device', altNames(mac(7)), /macAddress of 7 bytes/],
    ['device', altNames(dns('')), /empty dNSName/],
    ['device', { name: 'issuerAltName', value: [ip('00')] }, /iPAddress/],
    ['device', { name: 'authorityInfoAccess', value: [{ method: '1.2.3', location: ip('00') }] }, /iPAddress/],
    ['device', { name: 'cRLDistributionPoints', value: [{ fullName: [ip('00')] }] }, /iPAddress/],
    ['device', { name: 'cRLDistributionPoints', value: [{ reasons: ['superseded'] }] }, /neither a name/],
    ['device', { name: 'keyUsage', value: [] }, /no usage/],
    ['device', { name: 'keyUsage', value: ['keyCertSign'] }, /not a CA/],
    ['device', { name: 'basicConstraints', value: { ca: false, pathLength: 0 } }, /pathLength/],
    ['device', { name: 'certificatePolicies', value: [{ policy: '1.2.3' }, { policy: '1.2.3' }] }, /twice/],
    ['device', permitting(dns('a.example')), /not a CA/],
    ['intermediate', permitting(ip('c0000200')), /iPAddress of 4 bytes/],
    ['intermediate', permitting(ip('c0000200ff00ff00')), /prefix/],
    ['intermediate', permitting(mac(6)), /macAddress of 6 bytes/],
    ['intermediate', { name: 'nameConstraints', value: {} }, /empty/],
    ['intermediate', { name: 'nameConstraints', value: { excluded: [{ base: dns('a'), maximum: 1 }] } }, /maximum/],
    ['intermediate', { name: 'policyConstraints', value: {} }, /empty/],
    [
      'intermediate',
      { name: 'policyMappings', value: [{ issuerDomainPolicy: '1.2.3', subjectDomainPolicy: ANY_POLICY }] },
      /anyPolicy/,
    ],
  ])('%s with %j', async (profile, extension, message) => {
    await expect(pki.issue({ profile, extensions: [extension] })).rejects.toThrow(failure('issuance-refused', message));
  });

  test('addresses of the right lengths are issued', async () => {
    const names = [ip('c0000207'), ip('00'.repeat(16)), mac(6), mac(8)];
    const blocks = [ip('c0000200ffffff00'), ip('00'.repeat(32)), mac(12), mac(16), dns('')];
    const extensions = [altNames(...names), permitting(...blocks)];
    const { certificate } = await pki.issue({ profile: 'intermediate', extensions });
    expect(certificate.extension('subjectAltName')).toEqual(names);
    expect(certificate.extension('nameConstraints').permitted.map(({ base }) => base)).toEqual(blocks);
  });

  test('an issuer without a subjectKeyIdentifier is still identified', async () => {
    const chain = [await signed([createExtension({ name: 'basicConstraints', value: { ca: true } })])];
    const { certificate } = await pki.issue({ issuer: { key, chain } });
    const twin = await pki.issue({ profile: 'intermediate', key });
    expect(certificate.extension('authorityKeyIdentifier')?.keyIdentifier).toEqual(
      twin.certificate.extension('subjectKeyIdentifier'),
    );
  });
});

describe('a requester cannot obtain a certificate that breaks RFC 5280', () => {
  const issue = async (profile, ...extensions) =>
    issueFromRequest(await createRequest({ key, subject: 'CN=a', extensions }), { profile, issuer: pki.ca });

  test.each([dns(' '), dns('a.example\0.b.example'), dns('a..example'), uri('/relative'), uri('urn:'), email('a')])(
    '%j',
    async (name) => {
      await expect(issue('device', altNames(name))).rejects.toThrow(failure('request-malformed', /subjectAltName/));
    },
  );

  test('well-formed names are granted', async () => {
    const names = [dns('*.a.example'), uri('urn:dev:ops:1'), uri('coap://[::1]/'), email('a@a.example')];
    expect((await issue('device', altNames(...names))).certificate.extension('subjectAltName')).toEqual(names);
  });

  test.each([
    permitting(dns('a.example')),
    { name: 'policyConstraints', value: { requireExplicitPolicy: 0 } },
    { name: 'inhibitAnyPolicy', value: 0 },
  ])('$name is made critical', async (extension) => {
    const { certificate } = await issue('intermediate', { ...extension, critical: false });
    expect(certificate.extensions.find(({ name }) => name === extension.name).critical).toBe(true);
  });
});

describe('the C509 code of a MAC address', () => {
  test.each([
    [6, -3],
    [8, -3],
    [0, 0],
    [7, 0],
    [12, 0],
  ])('of %i bytes is %i', async (length, code) => {
    const x509 = await signed([createExtension(altNames(mac(length)))]);
    const c509 = toC509(x509);
    const [[id, [type]]] = decodeSequence(layoutOf(c509).find(({ field }) => field === 'extensions').bytes);
    expect([id, type]).toEqual([3, code]);
    expect(toX509(c509).bytes).toEqual(x509.bytes);
  });

  test('that a template leaves blank is -3', () => {
    const [template] = decodeSequence(createRequestTemplate({ extensions: [altNames(mac(0))] }).bytes);
    expect(template.at(-1)).toEqual([3, false, [-3, new Uint8Array()]]);
  });
});

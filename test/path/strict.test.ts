import { describe, expect, test } from 'vitest';
import { issueCertificate } from '../../src/certificate/index.js';
import { generateKey } from '../../src/crypto/index.js';
import { enableMlDsa } from '../../src/entries/ml-dsa.js';
import { createTrustStore, validatePath } from '../../src/path/index.js';
import { hex } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { dns, email, makeChain, uri } from '../helpers/hierarchy.js';
import { createPki } from '../helpers/pki.js';
import { FORMS, validate, verdictOf } from './support.js';

enableMlDsa();

const [ROOT_ID, CA_ID] = [hex('01'), hex('02')];

/** A chain that conforms, but for `changes`. */
const chainWith = ({ root, ca, leaf, ...common }) =>
  makeChain({
    format: 'x509',
    ...common,
    root: { subjectKeyIdentifier: ROOT_ID, ...root },
    cas: [{ subjectKeyIdentifier: CA_ID, authorityKeyIdentifier: { keyIdentifier: ROOT_ID }, ...ca }],
    leaf: { authorityKeyIdentifier: { keyIdentifier: CA_ID }, ...leaf },
  });
const marked = (name, value, critical) => ({ [name]: undefined, extra: [{ name, value, critical }] });
const permitted = (base) => ({ permitted: [{ base }] });

describe.each(FORMS)('%s from the profiles', (_, form) => {
  test('passes, with names and constraints too', async () => {
    const extensions = [
      { name: 'nameConstraints', value: permitted(dns('example.com')) },
      { name: 'policyConstraints', value: { inhibitPolicyMapping: 0 } },
      { name: 'inhibitAnyPolicy', value: 0 },
    ];
    const names = [dns('*.example.com'), email('a@example.com'), uri('coap://[::1]/'), uri('urn:dev:mac:0024be')];
    const device = { extensions: [{ name: 'subjectAltName', value: names }] };
    const pki = await createPki({ ...form, ca: { pathLength: 0, extensions }, device });
    const options = { trust: createTrustStore({ anchors: pki.anchors }), intermediates: pki.ca.chain, strict: true };
    expect(await verdictOf(validatePath(pki.device.certificate, options))).toBe('valid');
  });

  test('passes as a pinned, self-signed device', async () => {
    const { key } = (await createPki()).device;
    const device = await issueCertificate({ ...form, profile: 'device', subject: 'CN=a', key, issuer: 'self' });
    const trust = createTrustStore({ pinned: [device] });
    expect(await verdictOf(validatePath(device, { trust, strict: true }))).toBe('valid');
  });
});

test('only a natively signed end entity may leave out its key identifier', async () => {
  const without = { authorityKeyIdentifier: undefined };
  const judge = async (changes) =>
    verdictOf(validate(await chainWith({ format: 'c509', ...changes }), { strict: true }));
  expect(await judge({ leaf: without })).toBe('valid');
  expect(await judge({ leaf: without, type: 3 })).toBe('certificate-nonconforming at 0');
  expect(await judge({ ca: without })).toBe('certificate-nonconforming at 1');
});

test.each([
  [{ leaf: { serial: 0n } }, /0 .*not positive/],
  [{ ca: { serial: 1n << 159n } }, /1 .*more than 20 octets/],
  [{ leaf: { authorityKeyIdentifier: undefined } }, /no authorityKeyIdentifier/],
  [{ leaf: { authorityKeyIdentifier: { keyIdentifier: ROOT_ID } } }, /not its issuer's/],
  [{ root: { subjectKeyIdentifier: undefined } }, /2 .*without subjectKeyIdentifier/],
  [{ ca: { keyUsage: undefined } }, /no keyUsage/],
  [{ ca: marked('basicConstraints', { ca: true }, false) }, /no critical basicConstraints/],
  [{ ca: marked('nameConstraints', permitted(dns('example.com')), false) }, /non-critical nameConstraints/],
  [{ ca: marked('inhibitAnyPolicy', 1, false) }, /non-critical inhibitAnyPolicy/],
  [{ ca: { nameConstraints: permitted(dns('.example.com')) } }, /malformed dNSName ".example.com"/],
  [{ leaf: { nameConstraints: permitted(dns('example.com')) } }, /not a CA/],
  [{ leaf: { keyUsage: ['keyCertSign'] } }, /not a CA/],
  [{ leaf: { basicConstraints: { ca: false, pathLength: 1 } } }, /pathLength without/],
  [{ leaf: { subject: [], subjectAltName: [dns('a.example')] } }, /empty subject/],
  [{ leaf: { extra: [{ oid: '1.3.6.1.5.5.7.1.1', der: hex('0500') }] } }, /malformed authorityInfoAccess/],
  ...['a_b.example', '-a.example', 'a.*.example', '192.0.2.7'].map((name) => [
    { leaf: { subjectAltName: [dns(name)] } },
    /malformed dNSName/,
  ]),
  ...['/relative', 'coap:', 'coap:///a'].map((name) => [
    { leaf: { subjectAltName: [uri(name)] } },
    /malformed uniform/,
  ]),
  [{ leaf: { subjectAltName: [email('example.com')] } }, /malformed rfc822Name/],
  [
    { leaf: { key: await generateKey('ML-DSA-44'), keyUsage: ['digitalSignature', 'keyEncipherment'] } },
    /keyEncipherment for an ML-DSA-44/,
  ],
])('strict alone refuses case %#', async (changes, message) => {
  const chain = await chainWith(changes);
  expect(await verdictOf(validate(chain))).toBe('valid');
  await expect(validate(chain, { strict: true })).rejects.toThrow(failure('certificate-nonconforming', message));
});

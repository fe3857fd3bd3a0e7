import { expect, test } from 'vitest';
import { createSign1, createTrustStore, revalidatePath, validatePath, verifySign1 } from '../../src/entries/index.js';
import { dns, makeCertificate, makeChain, makeCrl } from '../helpers/hierarchy.js';
import { validate, verdictOf } from './support.js';

const chain = await makeChain({ leaf: { subjectAltName: [dns('a.example')] } });
const { anchors, leaf } = chain;
const mistake = (name) => expect.objectContaining({ name: 'TypeError', message: expect.stringContaining(name) });

test.each([
  ['trust', { trust: { anchors } }],
  ['intermediates', { intermediates: [leaf.certificate.bytes] }],
  ['time', { time: Date.now() }],
  ['time', { time: new Date(Number.NaN) }],
  ['revocation', { revocation: 'required' }],
  ['revocation', { revocation: null }],
  ['checkRevocation', { checkRevocation: true }],
  ['crls', { crls: [{}] }],
  ['crls', { crls: null }],
  ['keyUsage', { keyUsage: 'sign' }],
  ['extendedKeyUsage', { extendedKeyUsage: ['clientAuth'] }],
  ['requireExplicitPurpose', { requireExplicitPurpose: true }],
  ['policy', { policy: { requireExplicitPolicy: true } }],
  ['policy', { policy: ['2.999.1'] }],
  ['policy.initial', { policy: { initial: ['gold'] } }],
  ['policy.inhibitAny', { policy: { inhibitAny: 1 } }],
  ['handledExtensions', { handledExtensions: ['poison'] }],
  ['allowWeakAlgorithms', { allowWeakAlgorithms: 'false' }],
  ['limits.steps', { limits: { steps: 1 } }],
  ['name', { name: 'a.example' }],
  ['name', { name: {} }],
  ['name', { name: null }],
  ['name.host', { name: { host: 'a.example' } }],
  ['name.dns', { name: { dns: undefined, subject: leaf.certificate.subject } }],
  ['name.dns', { name: { dns: '*.example' } }],
  ['name.uri', { name: { uri: 'a.example' } }],
  ['name.eui64', { name: { eui64: '01-23' } }],
  ['name.subject', { name: { subject: 'sensor 7' } }],
  ['name.subject', { name: { subject: '' } }],
  ['name.hardwareModule', { name: { hardwareModule: { hwType: '2.999.1', hwSerialNum: '01' } } }],
])('a wrong %s is a TypeError, never a check left out (%#)', async (name, options) => {
  await expect(validate(chain, options)).rejects.toThrow(mistake(name));
});

test('other wrong arguments are named too', async () => {
  const trust = createTrustStore({ anchors });
  expect(() => createTrustStore(anchors)).toThrow(mistake('{ anchors }'));
  expect(() => createTrustStore({ anchors: anchors[0] })).toThrow(mistake('anchors'));
  expect(() => createTrustStore({ anchors, crl: [] })).toThrow(mistake('crl is not'));
  await expect(validatePath([leaf.certificate], { trust })).rejects.toThrow(mistake('certificate'));
  await expect(validatePath(leaf.certificate)).rejects.toThrow(mistake('trust'));
  await expect(revalidatePath(leaf.certificate, { trust })).rejects.toThrow(mistake('path.certificates'));
});

test("a store's limits are the default for its calls", async () => {
  const trust = createTrustStore({ anchors, limits: { pathLength: 1 } });
  expect(await verdictOf(validate(chain, { trust, limits: { pathSteps: 99 } }))).toBe('limit-exceeded at 0');
  expect(await verdictOf(validate(chain, { trust, limits: { pathLength: 2 } }))).toBe('valid');
});

test('names, CRLs and pins reach verifySign1', async () => {
  const sign = ({ key, certificate }, issuers) =>
    createSign1(Uint8Array.of(1), { identity: { key, chain: [certificate, ...issuers] } });
  const message = await sign(leaf, chain.intermediates);
  const trust = createTrustStore({ anchors });
  expect(await verdictOf(verifySign1(message, { trust, name: { dns: 'a.example' } }))).toBe('valid');
  expect(await verdictOf(verifySign1(message, { trust, name: { dns: 'b.example' } }))).toBe('name-mismatch at 0');
  trust.replaceCrls(await makeCrl(chain.ca, [leaf]));
  expect(await verdictOf(verifySign1(message, { trust }))).toBe('certificate-revoked at 0');

  const peer = await makeCertificate('CN=peer');
  const pins = { trust: createTrustStore({ pinned: [peer.certificate] }) };
  expect(await verdictOf(verifySign1(await sign(peer, []), pins))).toBe('valid');
  expect(await verdictOf(verifySign1(message, pins))).toBe('issuer-unknown at 1');
});

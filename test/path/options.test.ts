import { expect, test } from 'vitest';
import {
  createSign1,
  createTrustStore,
  parseCrls,
  revalidatePath,
  validatePath,
  verifySign1,
} from '../../src/entries/index.js';
import { day, dns, makeCertificate, makeChain, makeCrl } from '../helpers/hierarchy.js';
import { validate, verdictOf } from './support.js';

const chain = await makeChain({
  cas: [{ extKeyUsage: ['2.999.1'] }],
  leaf: { subjectAltName: [dns('a.example')], keyUsage: ['digitalSignature'] },
});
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

test.each([
  ['crl', /did you mean crls/],
  ['extKeyUsage', /did you mean extendedKeyUsage/],
  ['authorize', /cannot enforce authorize/],
])('%s is refused rather than skipped', async (name, message) => {
  const path = await validate(chain);
  const options = { trust: createTrustStore({ anchors }), [name]: [] };
  await expect(validate(chain, options)).rejects.toThrow(message);
  await expect(revalidatePath(path, options)).rejects.toThrow(message);
});

test('a whole configuration may be passed', async () => {
  const config = { trust: createTrustStore({ anchors }), identity: leaf, port: 5683, time: new Date() };
  expect(await verdictOf(revalidatePath(await validate(chain, config), config))).toBe('valid');
  const crl = await makeCrl(chain.ca);
  expect(parseCrls(crl, config)).toHaveLength(1);
  expect(() => parseCrls(crl, { limit: { crlBytes: 1 } })).toThrow(/did you mean limits/);
});

test.each([
  ['time', async () => ({ time: day(999) }), 'certificate-expired at 2'],
  ['crls', async () => ({ crls: await makeCrl(chain.ca, [leaf]) }), 'certificate-revoked at 0'],
  ['revocation', async () => ({ revocation: 'require' }), 'revocation-unknown at 1'],
  ['checkRevocation', async () => ({ checkRevocation: () => 'revoked' }), 'certificate-revoked at 1'],
  ['policy', async () => ({ policy: { requireExplicit: true } }), 'policy-constraint at 1'],
  ['keyUsage', async () => ({ keyUsage: 'keyAgreement' }), 'key-usage at 0'],
  ['extendedKeyUsage', async () => ({ extendedKeyUsage: '2.999.2' }), 'extended-key-usage at 1'],
  [
    'requireExplicitPurpose',
    async () => ({ extendedKeyUsage: '2.999.1', requireExplicitPurpose: true }),
    'extended-key-usage at 0',
  ],
  ['name', async () => ({ name: { dns: 'b.example' } }), 'name-mismatch at 0'],
  ['strict', async () => ({ strict: true }), expect.stringMatching(/^certificate-nonconforming/)],
  ['limits', async () => ({ limits: { pathLength: 1 } }), 'limit-exceeded at 0'],
])('%s can refuse in validatePath and in revalidatePath', async (_, demand, verdict) => {
  const options = { trust: createTrustStore({ anchors }), ...(await demand()) };
  const path = await validate(chain, { trust: options.trust });
  expect([await verdictOf(validate(chain, options)), await verdictOf(revalidatePath(path, options))]).toEqual([
    verdict,
    verdict,
  ]);
});

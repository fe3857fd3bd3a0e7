import { expect, test } from 'vitest';
import { hex } from '../helpers/bytes.js';
import { certificates, join, map, resolveAs, thumbprint } from '../helpers/cose.js';
import { failure } from '../helpers/errors.js';
import { alice, impostor, knowing, trust } from '../helpers/parties.js';

// The impostor has a valid certificate for Alice's key, and can change whatever is unprotected.
const [leaf, ca] = alice.chain;
const [borrowed] = impostor.chain;
const kid = hex('07');
const chain = [25, certificates(leaf, ca)];
const bag = [24, certificates(ca, leaf)];
const c5t = [22, thumbprint(leaf)];
const c5u = [23, 'coap://certs.example/a'];
const fetch = async () => leaf.bytes;
const known = knowing(leaf, borrowed, ca);

test.each([
  ['a protected chain', [chain], [], {}],
  ['a protected bag', [bag], [], {}],
  ['a protected thumbprint', [c5t], [], { trust: known }],
  ['a protected thumbprint with a chain', [c5t], [chain], {}],
  [
    'a protected thumbprint with a bag that has the impostor first',
    [c5t],
    [[24, certificates(borrowed, leaf, ca)]],
    {},
  ],
  ['a protected thumbprint with a URI', [c5t], [c5u], { fetch, trust: knowing(ca) }],
  ['a protected chain with a thumbprint', [chain], [c5t], {}],
  ['a protected bag with a thumbprint', [bag], [c5t], {}],
  ['a protected bag with a chain', [[24, leaf.bytes]], [chain], {}],
  ['a protected kid', [[4, kid]], [], { kids: map([kid, alice.chain]) }],
  ['a protected kid with a chain', [[4, kid]], [chain], { kids: map([kid, [leaf]]) }],
  ['external AAD that is the certificate', [], [chain], { externalAad: leaf.bytes }],
  ['external AAD that holds it', [], [bag], { externalAad: join(hex('01 8b'), leaf.bytes, hex('02')) }],
  ['external AAD with a thumbprint', [], [c5t], { externalAad: leaf.bytes, trust: known }],
])('%s protects the certificate', async (_, covered, exposed, options) => {
  const { certificate } = await resolveAs(alice, covered, exposed, { trust, ...options });
  expect(certificate.subject).toBe(leaf.subject);
});

const swapped = [25, certificates(borrowed, ca)];

test.each([
  ['an unprotected chain', [], [swapped], {}],
  ['an unprotected bag', [], [[24, swapped[1]]], {}],
  ['an unprotected thumbprint of a known certificate', [], [[22, thumbprint(borrowed)]], { trust: known }],
  ['an unprotected chain with its thumbprint', [], [swapped, [22, thumbprint(borrowed)]], {}],
  ['an unprotected kid', [], [[4, kid]], { kids: map([kid, impostor.chain]) }],
  ['a protected URI', [c5u], [], { fetch: async () => borrowed.bytes, trust: knowing(ca) }],
  ['a protected URI with a chain', [c5u], [swapped], {}],
  ['a protected URI with a thumbprint', [c5u], [[22, thumbprint(borrowed)]], { trust: known }],
  ['a protected bag of issuers with a chain', [[24, ca.bytes]], [swapped], {}],
  ["a protected bag of the signer with another's chain", [bag], [swapped], {}],
  ["a protected bag of the signer with another's thumbprint", [bag], [[22, thumbprint(borrowed)]], { trust: known }],
  ['a protected bag with two names for the key', [[24, certificates(borrowed, leaf, ca)]], [], {}],
  ['a protected kid that is not filed, with a chain', [[4, kid]], [swapped], { kids: map() }],
  ['a protected kid and no dictionary, with a bag', [[4, kid]], [[24, swapped[1]]], {}],
  ['a protected kid with two names for the key', [[4, kid]], [], { kids: map([kid, [impostor.chain, alice.chain]]) }],
  ['external AAD of other data', [], [swapped], { externalAad: hex('0102') }],
  ["external AAD with the signer's certificate", [], [swapped], { externalAad: leaf.bytes }],
])('%s does not let an impostor in', async (_, covered, exposed, options) => {
  const attempt = (more) => resolveAs(alice, covered, exposed, { trust, ...options, ...more });
  await expect(attempt({})).rejects.toThrow(failure('certificate-unprotected'));
  // The opt-out shows that nothing else stood in the way.
  expect((await attempt({ allowUnprotectedCertificate: true })).certificate.subject).toBe(borrowed.subject);
});

test('a protected thumbprint holds even with the opt-out', async () => {
  const options = { trust: known, allowUnprotectedCertificate: true };
  await expect(resolveAs(alice, [c5t], [swapped], options)).rejects.toThrow(failure('thumbprint-mismatch'));
});

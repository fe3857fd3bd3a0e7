import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { hex } from '../helpers/bytes.js';
import { certificates, join, map, resolveAs, thumbprint } from '../helpers/cose.js';
import { failure } from '../helpers/errors.js';
import { alice, impostor, issue, knowing, trust } from '../helpers/parties.js';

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

describe('several certificates for one key', async () => {
  const twin = (options, subject = 'CN=alice') => issue(subject, { key: alice.key, ...options });
  const withExtension = (name, value) => ({ extensions: [{ name, value }] });
  const otherCa = await issue('CN=other CA', { profile: 'intermediate' });
  const chains = {
    original: alice.chain,
    renewal: (await twin()).chain,
    'other subject': impostor.chain,
    'other alternative name': (await twin(withExtension('subjectAltName', [{ type: 'dNSName', value: 'a.example' }])))
      .chain,
    'other purpose': (await twin(withExtension('extKeyUsage', ['1.3.6.1.5.5.7.3.3']))).chain,
    'other issuer': (await twin({ issuer: otherCa })).chain,
  };
  const store = knowing(...Object.values(chains).flat());
  const meaningOf = ({ certificate }) =>
    Object.keys(chains)
      .find((name) => chains[name][0].serialNumber === certificate.serialNumber)
      .replace('renewal', 'original');
  const outcome = (covered, exposed, options) =>
    resolveAs(alice, covered, exposed, { trust: store, ...options }).then(meaningOf, ({ code }) => `refused: ${code}`);

  test('no unprotected parameter changes what the signer is taken for', async () => {
    const chain = fc.constantFrom(...Object.values(chains));
    const some = fc.uniqueArray(chain, { maxLength: 3 });
    const forms = fc.subarray([22, 24, 25, 4], { minLength: 1 });
    const property = fc.asyncProperty(some, some, chain, forms, async (bagged, filed, picked, labels) => {
      const covered = [
        ...(bagged.length > 0 ? [[24, certificates(...bagged.map(([first]) => first))]] : []),
        ...(filed.length > 0 ? [[4, kid]] : []),
      ];
      const values = { 22: thumbprint(picked[0]), 24: picked[0].bytes, 25: picked[0].bytes, 4: hex('08') };
      const options = { kids: map([kid, filed], [hex('08'), picked]) };
      const added = labels.map((label) => [label, values[label]]);
      const altered = await outcome(covered, added, options);
      if (!altered.startsWith('refused')) expect(altered).toBe(await outcome(covered, [], options));
    });
    await fc.assert(property, { seed: 1, numRuns: 1000 });
  });

  test.each([
    ['renewal', 'original', 'original'],
    ['other purpose', 'original', 'refused: certificate-unprotected'],
    ['other issuer', 'original', 'refused: certificate-unprotected'],
    ['other alternative name', 'refused: certificate-unprotected', 'refused: certificate-unprotected'],
  ])('a kid that is also filed for one with %s', async (name, asSent, whenPicked) => {
    const options = { kids: map([kid, [alice.chain, chains[name]]]) };
    expect(await outcome([[4, kid]], [], options)).toBe(asSent);
    expect(await outcome([[4, kid]], [[22, thumbprint(chains[name][0])]], options)).toBe(whenPicked);
  });

  test('a protected kid that is filed under another name holds even with the opt-out', async () => {
    const options = { kids: map([kid, alice.chain]), allowUnprotectedCertificate: true };
    expect(await outcome([[4, kid]], [swapped], options)).toBe('refused: header-conflict');
  });

  test('external AAD must not hold two names for the key', async () => {
    const externalAad = join(leaf.bytes, borrowed.bytes);
    expect(await outcome([bag], [swapped], { externalAad })).toBe('refused: certificate-unprotected');
  });
});

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { generateKey } from '../../src/crypto/index.js';
import { createTrustStore, validatePath } from '../../src/path/index.js';
import { makeCa, makeCertificate, makeCrl, uri } from '../helpers/hierarchy.js';
import { FORMS, verdictOf } from './support.js';

// Four roots, of which the first two share a name, certify four keys of "CN=CA", which may also certify each other.
// Key 0 has issued the leaf. Key 4 is a forger's, and is in no certificate.

const ROOT_NAMES = ['CN=A', 'CN=A', 'CN=B', 'CN=C'];
const SCOPES = [
  undefined,
  { fullName: [uri('http://a.example/1')] },
  { fullName: [uri('http://a.example/2')] },
  { onlyUsers: true },
  { onlyAuthorities: true },
  { reasons: ['superseded'] },
];

const oneIn = (n) => fc.nat(n - 1).map((value) => value === n - 1);
const form = fc.constantFrom(...FORMS.map(([, options]) => options));
const scope = fc.constantFrom(...SCOPES);
const caCertificate = (key) =>
  fc.record({
    key,
    by: fc.oneof({ weight: 5, arbitrary: fc.record({ root: fc.nat(3) }) }, fc.record({ key: fc.nat(3) })),
    expired: oneIn(8),
    listedBy: fc
      .option(fc.nat(3), { freq: 2, nil: undefined })
      .chain((root) => oneIn(3).map((is) => (is ? root : undefined))),
    stored: fc.boolean(),
    form,
  });
const worlds = fc.record({
  anchors: fc.shuffledSubarray([0, 1, 2, 3], { minLength: 2 }),
  cas: fc
    .tuple(caCertificate(fc.constant(0)), fc.array(caCertificate(fc.nat(3)), { minLength: 3, maxLength: 7 }))
    .map(([first, others]) => [first, ...others]),
  crls: fc.array(fc.record({ key: fc.nat(4), lists: oneIn(4).map((not) => !not), scope, stored: fc.boolean() }), {
    minLength: 1,
    maxLength: 2,
  }),
  leaf: fc.record({ form, namesPoint: fc.boolean(), pinned: oneIn(5) }),
});

/** The verdict, from the labels alone. */
function oracle({ anchors, cas, crls, leaf }) {
  const names = [...new Set(anchors.map((root) => ROOT_NAMES[root]))];
  const keysUnder = (name, counts) => {
    const keys = new Set();
    for (const _ of cas) {
      for (const { key, by } of cas.filter(counts)) {
        if (keys.has(by.key) || (anchors.includes(by.root) && ROOT_NAMES[by.root] === name)) keys.add(key);
      }
    }
    return keys;
  };
  const isRevoked = ({ by, listedBy }) => anchors.includes(listedBy) && ROOT_NAMES[listedBy] === ROOT_NAMES[by.root];
  const everCertified = (name) => [...keysUnder(name, () => true)];
  const valid = (name) => keysUnder(name, (ca) => !ca.expired && !isRevoked(ca));

  const sameCa = new Set([0]);
  const isRelated = (name) => everCertified(name).some((key) => sameCa.has(key));
  for (const _ of names) for (const key of names.filter(isRelated).flatMap(everCertified)) sameCa.add(key);
  const related = names.filter(isRelated);

  const listings = crls.filter(({ lists }) => lists);
  if (leaf.pinned && related.length === 0) return listings.length > 0 ? 'revocation-unknown' : 'valid';
  if (!leaf.pinned && !names.some((name) => valid(name).has(0))) return 'no path';
  const speaksForCa = ({ key }) => key === 0 || related.some((name) => valid(name).has(key));
  if (!listings.some(speaksForCa)) return listings.length > 0 ? 'valid, though listed' : 'valid';
  const needsOtherPath = ({ key }) => key !== 0 && names.some((name) => valid(name).has(0) && !valid(name).has(key));
  return listings.filter(speaksForCa).every(needsOtherPath) ? 'certificate-revoked, off a path' : 'certificate-revoked';
}

const caKeys = await Promise.all([0, 1, 2, 3, 4].map(() => generateKey('ES256')));
const roots = await Promise.all(ROOT_NAMES.map((name) => makeCa(name)));
const caWith = (key) => ({ key: caKeys[key], certificate: { subjectName: 'CN=CA' } });
const { certificate: named } = await makeCa('CN=CA');

async function verdictsIn({ anchors, cas, crls, leaf }) {
  const cRLDistributionPoints = leaf.namesPoint ? [SCOPES[1]] : undefined;
  const device = await makeCertificate('CN=device', caWith(0), { ...leaf.form, cRLDistributionPoints });
  const [inStore, inCall] = [0, 1].map(() => ({ certificates: [], crls: [] }));
  for (const { key, by, expired, listedBy, stored, form } of cas) {
    const ca = await makeCa('CN=CA', roots[by.root] ?? caWith(by.key), {
      ...form,
      key: caKeys[key],
      to: expired ? -1 : 9,
    });
    (stored ? inStore : inCall).certificates.push(ca.certificate);
    if (listedBy !== undefined) inStore.crls.push(await makeCrl(roots[listedBy], [ca]));
  }
  for (const { key, lists, scope, stored } of crls) {
    const crl = await makeCrl({ key: caKeys[key], certificate: named }, lists ? [device] : [], { scope });
    (stored ? inStore : inCall).crls.push(crl);
  }
  const trust = createTrustStore({
    ...inStore,
    anchors: anchors.map((root) => roots[root].certificate),
    pinned: leaf.pinned ? [device.certificate] : [],
  });
  const judge = (more?) =>
    verdictOf(
      validatePath(device.certificate, { trust, intermediates: inCall.certificates, crls: inCall.crls, ...more }),
    );
  return {
    cold: await judge(),
    warm: await judge(),
    stricter: [await judge({ revocation: 'require' }), await judge({ limits: { pathSignatures: 3 } })],
  };
}

test('a certificate is refused exactly if a key that is trusted for its CA lists it', async () => {
  const seen = new Map();
  const property = fc.asyncProperty(worlds, async (world) => {
    const expected = oracle(world);
    seen.set(expected, (seen.get(expected) ?? 0) + 1);
    const { cold, warm, stricter } = await verdictsIn(world);
    expect(warm).toBe(cold);
    if (expected === 'no path') expect(cold).not.toBe('valid');
    else expect(cold.replace(' at 0', '')).toBe(expected.split(',')[0]);
    if (cold !== 'valid') expect(stricter).not.toContain('valid');
  });
  await fc.assert(property, { seed: 5280, numRuns: 200 });
  expect(
    [...seen]
      .filter(([, count]) => count >= 3)
      .map(([verdict]) => verdict)
      .sort(),
  ).toEqual([
    'certificate-revoked',
    'certificate-revoked, off a path',
    'no path',
    'revocation-unknown',
    'valid',
    'valid, though listed',
  ]);
});

import { describe, expect, test } from 'vitest';
import { toC509 } from '../../src/certificate/index.js';
import { createTrustStore, revalidatePath, validatePath } from '../../src/path/index.js';
import { day, directory, makeCa, makeCertificate, makeChain, makeCrl, uri } from '../helpers/hierarchy.js';
import { certificatesOf, verdictOf } from './support.js';

// The routes that could lead round a revocation.

const CA = 'CN=CA 1,O=Example';
const ROOT = 'CN=Root,O=Example';
const REVOKED = 'certificate-revoked at 0';
const { root, ca, leaf } = await makeChain({ format: 'x509' });
const other = await makeCa('CN=Other Root');
const forger = { ...ca, key: other.key };

/** `anchors`, `pinned`, `known` and `sent` are parties, and `crls` are promises. */
async function judge(party, { anchors = [root], pinned = [], known = [], sent = [ca], crls = [], ...options }) {
  const trust = createTrustStore({
    anchors: certificatesOf(...anchors),
    pinned: certificatesOf(...pinned),
    certificates: certificatesOf(...known),
    crls: await Promise.all(crls),
  });
  return verdictOf(validatePath(party.certificate, { trust, intermediates: certificatesOf(...sent), ...options }));
}

describe('another anchor', async () => {
  const [cross, next] = [await makeCa(CA, other, { key: ca.key }), await makeCa(CA, other)];
  const both = { anchors: [root, other], crls: [makeCrl(next, [leaf])] };

  test("brings in the CA's keys under it, once it is shown to certify the same CA", async () => {
    expect(await judge(leaf, { ...both, known: [cross, next] })).toBe(REVOKED);
    expect(await judge(leaf, { ...both, known: [next] })).toBe('valid');
    expect(await judge(leaf, { ...both, known: [cross, next], anchors: [root] })).toBe('valid');
  });

  test('is not made related by what an end entity under it signs', async () => {
    const device = await makeCertificate('CN=device', other);
    const posing = await makeCa(CA, device, { key: ca.key });
    expect(await judge(leaf, { ...both, known: [device, posing, next] })).toBe('valid');
  });

  test('revokes an intermediate too', async () => {
    const sub = await makeCa('CN=Sub', ca);
    const options = { ...both, known: [cross, next], sent: [sub, ca], crls: [makeCrl(next, [sub])] };
    expect(await judge(await makeCertificate('CN=x', sub), options)).toBe('certificate-revoked at 1');
  });

  test("of the issuer's own name is a key of that issuer", async () => {
    const renewed = await makeCa(ROOT);
    expect(await judge(leaf, { anchors: [root, renewed], crls: [makeCrl(renewed, [ca])] })).toBe(
      'certificate-revoked at 1',
    );
  });

  test('may certify the signer of an indirect CRL', async () => {
    const service = await makeCertificate('CN=CRL service', other, { keyUsage: ['cRLSign'] });
    const device = await makeCertificate('CN=x', ca, {
      cRLDistributionPoints: [{ cRLIssuer: [directory('CN=CRL service')] }],
    });
    const crls = [makeCrl(service, [{ ...device, issuer: CA }], { scope: { indirect: true } })];
    expect(await judge(device, { ...both, known: [cross, service], crls })).toBe(REVOKED);
  });

  test('revokes, but does not vouch for a path to this one', async () => {
    const lapsed = await makeCa(CA, other, { key: ca.key, to: -1 });
    const options = { ...both, known: [lapsed, next], revocation: 'require' };
    const crls = (revoked) => [makeCrl(root), makeCrl(other), makeCrl(next, revoked)];
    expect(await judge(leaf, { ...options, crls: crls([leaf]) })).toBe(REVOKED);
    expect(await judge(leaf, { ...options, crls: crls([]) })).not.toBe('valid');
    expect(await judge(leaf, { ...options, crls: [...crls([]), makeCrl(ca)] })).toBe('valid');
  });
});

test.each([
  [{ fullName: [uri('http://a.example/1')] }],
  [{ onlyAuthorities: true }],
  [{ reasons: ['superseded'] }],
  [{ indirect: true }],
])('a listing counts under the scope %j, in a complete or a delta CRL', async (scope) => {
  for (const base of [undefined, 1]) {
    const crls = [makeCrl(root), makeCrl(ca), makeCrl(ca, [leaf], { scope, base, number: 2 })];
    expect(await judge(leaf, { crls, revocation: 'require' })).toBe(REVOKED);
  }
  expect(await judge(leaf, { crls: [makeCrl(forger, [leaf], { scope })] })).toBe('valid');
});

describe('a certificate that is trusted as it is', () => {
  const crls = [makeCrl(ca, [leaf])];

  test.each([
    ['pinned', { pinned: [leaf] }],
    ['an anchor', { anchors: [root, leaf] }],
  ])('is revoked by an issuer that we trust, if it is %s', async (_, trusted) => {
    expect(await judge(leaf, { ...trusted, crls })).toBe(REVOKED);
    expect(await judge({ certificate: toC509(leaf.certificate) }, { ...trusted, crls })).toBe(REVOKED);
    expect(await judge(leaf, { ...trusted, crls, sent: [] })).toBe('revocation-unknown at 0');
    expect(await judge(leaf, { ...trusted, crls: [makeCrl(forger, [leaf])] })).toBe('valid');
    expect(await judge(leaf, { ...trusted, crls: [makeCrl(root, [ca])], revocation: 'require' })).toBe('valid');
  });

  test('is not revoked where no issuer can be trusted', async () => {
    expect(await judge(leaf, { anchors: [], pinned: [leaf], crls })).toBe('valid');
    expect(await judge(leaf, { anchors: [ca], crls: [makeCrl(root, [ca])] })).toBe('valid');
  });

  test('may be a CA', async () => {
    expect(await judge(leaf, { anchors: [ca, root], crls: [makeCrl(root, [ca])] })).toBe('certificate-revoked at 1');
  });

  test('is a root only by an entry that cannot mean an end entity with its serial number', async () => {
    const twin = await makeCertificate('CN=twin', root, { serial: root.certificate.serialNumber });
    const crls = [makeCrl(root, [twin])];
    expect(await judge(twin, { crls })).toBe(REVOKED);
    expect(await judge(leaf, { crls })).toBe('valid');
    expect(await judge(root, { crls })).toBe(REVOKED);

    const compromised = [{ ...root, reason: 2 }]; // cACompromise
    for (const crl of [makeCrl(root, compromised), makeCrl(root, [root], { scope: { onlyAuthorities: true } })]) {
      expect(await judge(leaf, { crls: [crl] })).toBe('certificate-revoked at 2');
    }
    expect(await judge(leaf, { crls: [makeCrl({ ...root, key: other.key }, compromised)] })).toBe('valid');
  });

  test("is a root's next key by any entry, since the former key numbered it", async () => {
    const next = await makeCa(ROOT, root);
    const device = await makeCertificate('CN=device', next);
    expect(await judge(device, { anchors: [root, next], crls: [makeCrl(root, [next])] })).toBe(
      'certificate-revoked at 1',
    );
  });
});

test('a revoked CA is revoked in each encoding, and its reissued certificate is not', async () => {
  const crls = [makeCrl(root, [ca])];
  const twins = [
    { certificate: toC509(ca.certificate) },
    await makeCa(CA, root, { key: ca.key, serial: ca.certificate.serialNumber }),
  ];
  expect(await judge(leaf, { crls, sent: twins })).toBe('certificate-revoked at 1');
  expect(await judge(leaf, { crls, sent: [ca, await makeCa(CA, root, { key: ca.key })] })).toBe('valid');
});

describe('a separate signer', async () => {
  const signer = await makeCertificate(CA, root, {
    keyUsage: ['cRLSign'],
    cRLDistributionPoints: [{ fullName: [uri('u:2')] }],
  });
  const listing = makeCrl(signer, [leaf], { number: 2 });

  test("revokes under 'require' without proof of its own status", async () => {
    const crls = [makeCrl(root, [], { scope: { onlyAuthorities: true } }), makeCrl(ca), listing];
    expect(await judge(leaf, { crls, known: [signer], revocation: 'require' })).toBe(REVOKED);
  });

  test('whose own status is in doubt puts its listings in doubt, and no others', async () => {
    const extra = [{ oid: '2.999.9', der: Uint8Array.of(5, 0), critical: true }];
    const options = { sent: [ca, signer], crls: [makeCrl(root, [signer], { extra }), listing] };
    expect(await judge(leaf, options)).toBe('revocation-unknown at 0');
    expect(await judge(leaf, { ...options, crls: [options.crls[0], makeCrl(forger, [leaf])] })).toBe('valid');
  });

  test('whose path is too long or cannot be processed puts its listings in doubt', async () => {
    const first = await makeCa('CN=Far', root);
    const second = await makeCa('CN=Farther', first);
    const remote = await makeCa(CA, second);
    const far = { known: [first, second, remote], crls: [makeCrl(remote, [leaf])] };
    expect(await judge(leaf, far)).toBe(REVOKED);
    expect(await judge(leaf, { ...far, limits: { pathLength: 2 } })).toBe('revocation-unknown at 0');

    const odd = await makeCa(CA, root, { extra: [{ oid: '2.999.9', der: Uint8Array.of(5, 0), critical: true }] });
    expect(await judge(leaf, { known: [odd], crls: [makeCrl(odd, [leaf])] })).toBe('revocation-unknown at 0');
  });

  test('can date a revocation back to before it was certified itself', async () => {
    const next = await makeCa(CA, root, { from: -5 });
    const at = (on, from) =>
      judge(leaf, { known: [next], crls: [makeCrl(next, [{ ...leaf, on }], { from })], time: day(-10) });
    expect([await at(-20, -1), await at(-8, -1), await at(-20, -7)]).toEqual([REVOKED, 'valid', 'valid']);
  });

  test('is known to revalidatePath if it came with the path, or is given again', async () => {
    const trust = createTrustStore({ anchors: [root.certificate] });
    const validate = (...sent) => validatePath(leaf.certificate, { trust, intermediates: certificatesOf(...sent) });
    const [withIt, without] = [await revalidatePath(await validate(ca, signer), { trust }), await validate(ca)];
    trust.replaceCrls(await listing);
    expect(await verdictOf(revalidatePath(withIt, { trust }))).toBe(REVOKED);
    expect(await verdictOf(revalidatePath(without, { trust, intermediates: [signer.certificate] }))).toBe(REVOKED);
  });
});

test("the hook's 'revoked' holds on every path", async () => {
  const cross = await makeCa(CA, other, { key: ca.key, from: -101 });
  const checkRevocation = (asked, { issuer }) =>
    asked === leaf.certificate && issuer === ca.certificate ? 'revoked' : 'unknown';
  const bridge = await makeCa('CN=Other Root', root, { key: other.key });
  expect(await judge(leaf, { sent: [ca, cross, bridge], checkRevocation })).toBe(REVOKED);
});

describe('many CRLs', () => {
  const times = (count, make) => Array.from({ length: count }, (_, n) => make(n));
  const hold = [{ ...leaf, reason: 'certificateHold' }];
  const history = times(20, (n) => makeCrl(ca, hold, { number: n + 1, from: -9, to: -5 }));
  const tight = { limits: { pathSignatures: 4 }, revocation: 'require' };

  test('that are forged neither use up the budget nor hide a listing', async () => {
    const crls = [makeCrl(root), makeCrl(ca, [], { from: -2 }), ...times(20, () => makeCrl(forger, [leaf]))];
    expect(await judge(leaf, { ...tight, crls })).toBe('valid');
    expect(await judge(leaf, { ...tight, crls: [...crls, makeCrl(ca, [leaf], { from: -3 })] })).toBe(REVOKED);
  });

  test('that are given to a call cost a step for each check', async () => {
    const crls = await Promise.all(times(20, () => makeCrl(forger, [leaf])));
    const options = { trust: createTrustStore({ anchors: [root.certificate] }), intermediates: [ca.certificate], crls };
    const within = (pathSteps) => verdictOf(validatePath(leaf.certificate, { ...options, limits: { pathSteps } }));
    expect([await within(30), await within(20)]).toEqual(['valid', 'limit-exceeded']);
  });

  test.each([
    ['a complete CRL', [makeCrl(ca, [], { number: 21 })], 'valid'],
    [
      'a delta on the last of them',
      [makeCrl(ca, [{ ...leaf, reason: 'removeFromCRL' }], { number: 21, base: 20 })],
      'valid',
    ],
    [
      'a stale CRL that a delta keeps current',
      [makeCrl(ca, [], { number: 21, from: -4, to: -3 }), makeCrl(ca, [], { number: 22, base: 21 })],
      'valid',
    ],
    ['a delta that is silent', [makeCrl(ca, [], { number: 21, base: 20 })], REVOKED],
    [
      'a forged CRL that a delta would keep current',
      [makeCrl(forger, [], { number: 21, from: -4, to: -3 }), makeCrl(ca, [], { number: 22, base: 20 })],
      REVOKED,
    ],
  ])('that hold it, followed by %s', async (_, later, verdict) => {
    expect(await judge(leaf, { ...tight, crls: [makeCrl(root), ...history, ...later] })).toBe(verdict);
  });
});

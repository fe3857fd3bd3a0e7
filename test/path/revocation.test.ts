import { describe, expect, test, vi } from 'vitest';
import { parseName } from '../../src/certificate/index.js';
import { createTrustStore, PathError, revalidatePath, validatePath } from '../../src/path/index.js';
import { failure } from '../helpers/errors.js';
import { day, directory, makeCa, makeCertificate, makeChain, makeCrl, uri } from '../helpers/hierarchy.js';
import { certificatesOf, permutations, validate, verdictOf } from './support.js';

// Every certificate here is natively signed C509, and every CRL is DER.

const CA = 'CN=CA 1,O=Example';
const SHA_1 = { oid: '1.2.840.10045.4.1', parameters: undefined };
const CRITICAL = [{ oid: '2.999.9', der: Uint8Array.of(5, 0), critical: true }];
const STALE = { from: -9, to: -5 };

/** The leaf's status as `revocation: 'require'` finds it. Checks `'if-available'`, and every order of the CRLs, too. */
async function statusOf(chain, pending, options = {}) {
  const statuses = new Set();
  for (const crls of permutations(await Promise.all([makeCrl(chain.root), ...pending]))) {
    const strict = await verdictOf(validate(chain, { ...options, crls, revocation: 'require' }));
    const lenient = await verdictOf(validate(chain, { ...options, crls }));
    const names = {
      'valid, valid': 'good',
      'revocation-unknown at 0, valid': 'unknown',
      'revocation-unknown at 0, revocation-unknown at 0': 'in doubt',
      'certificate-revoked at 0, certificate-revoked at 0': 'revoked',
    };
    statuses.add(names[`${strict}, ${lenient}`] ?? `${strict}, ${lenient}`);
  }
  return [...statuses].join(' or ');
}

const chain = await makeChain();
const { root, ca, leaf } = chain;
const listing = (reason?, more = {}) => [{ ...leaf, reason, ...more }];

describe("the issuer's own CRLs", () => {
  const hold = listing('certificateHold');
  const removal = listing('removeFromCRL');
  const impostor = { ...ca, key: leaf.key };
  const delta = (more = {}) => ({ number: 2, base: 1, ...more });

  test.each([
    ['none', [], 'unknown'],
    ['an empty one', [[ca]], 'good'],
    ['one that lists another', [[ca, [{ serial: -leaf.certificate.serialNumber }]]], 'good'],
    ['one that lists it', [[ca, listing()]], 'revoked'],
    ['version 1', [[ca, listing(), { version: 1, number: null }]], 'revoked'],
    ['a reason that is not known', [[ca, listing(11)]], 'revoked'],
    ['two entries for it', [[ca, [...listing('keyCompromise'), ...removal]]], 'revoked'],
    ['a stale one', [[ca, [], STALE]], 'unknown'],
    ['a stale one that lists it', [[ca, listing(), STALE]], 'revoked'],
    [
      'a stale listing beside a fresh CRL',
      [
        [ca, listing('keyCompromise'), STALE],
        [ca, [], { number: 2 }],
      ],
      'revoked',
    ],
    ['no nextUpdate', [[ca, [], { to: null }]], 'unknown'],
    ['no nextUpdate, listing it', [[ca, listing(), { to: null }]], 'revoked'],
    ['a later one that revokes it later', [[ca, listing(undefined, { on: 2 }), { from: 3, to: 9 }]], 'unknown'],
    ['a later one that revokes it earlier', [[ca, listing(), { from: 3, to: 9 }]], 'revoked'],
    [
      'a later one with an earlier invalidityDate',
      [[ca, listing(1, { on: 2, invalidSince: -1 }), { from: 3, to: 9 }]],
      'revoked',
    ],
    ['a forged one', [[impostor]], 'unknown'],
    ['a forged listing', [[impostor, listing()], [ca]], 'good'],
    ["another CA's listing", [[root, listing()], [ca]], 'good'],
    ['an unhandled critical extension', [[ca, [], { extra: CRITICAL }]], 'unknown'],
    ["an unhandled critical extension on another's entry", [[ca, [{ serial: 0n, extra: CRITICAL }]]], 'unknown'],
    ['an unhandled critical extension on a listing', [[ca, listing(), { extra: CRITICAL }]], 'in doubt'],
    ['a listing under a weak algorithm', [[ca, listing(), { algorithm: SHA_1 }]], 'in doubt'],
    ['a hold', [[ca, hold]], 'revoked'],
    [
      'a hold that a newer CRL ends',
      [
        [ca, hold, STALE],
        [ca, [], { number: 2 }],
      ],
      'good',
    ],
    ['a hold beside an older CRL', [[ca, hold, { number: 2 }], [ca]], 'revoked'],
    [
      'a hold that a forged CRL ends',
      [
        [ca, hold],
        [impostor, [], { number: 2 }],
      ],
      'revoked',
    ],
    [
      'a hold that a CRL of another scope ends',
      [
        [ca, hold],
        [ca, [], { number: 2, scope: { reasons: ['superseded'] } }],
      ],
      'revoked',
    ],
    ['a delta alone', [[ca, [], delta()]], 'unknown'],
    ['a delta that lists it', [[ca], [ca, listing(), delta()]], 'revoked'],
    ['a delta that lists it, without its base', [[ca, listing(), delta()]], 'revoked'],
    [
      'a delta that refreshes a stale base',
      [
        [ca, [], STALE],
        [ca, [], delta()],
      ],
      'good',
    ],
    [
      'a forged delta on a stale base',
      [
        [ca, [], STALE],
        [impostor, [], delta()],
      ],
      'unknown',
    ],
    [
      'a delta for a newer base',
      [
        [ca, [], STALE],
        [ca, [], delta({ number: 5, base: 3 })],
      ],
      'unknown',
    ],
    [
      'a delta that ends a hold',
      [
        [ca, hold],
        [ca, removal, delta()],
      ],
      'good',
    ],
    [
      'a stale delta that ends a hold',
      [
        [ca, hold],
        [ca, removal, delta(STALE)],
      ],
      'revoked',
    ],
    [
      'a delta older than the hold',
      [
        [ca, hold, { number: 3 }],
        [ca, removal, delta()],
      ],
      'revoked',
    ],
    [
      'a hold, its end, and a new hold',
      [
        [ca, hold],
        [ca, removal, delta()],
        [ca, hold, delta({ number: 3 })],
      ],
      'revoked',
    ],
    [
      'a hold in one delta that the next ends',
      [[ca], [ca, hold, delta()], [ca, removal, delta({ number: 3 })]],
      'good',
    ],
    ['one for end entities', [[ca, [], { scope: { onlyUsers: true } }]], 'good'],
    ['one for CAs', [[ca, [], { scope: { onlyAuthorities: true } }]], 'unknown'],
    ['one for attribute certificates', [[ca, listing(), { scope: { onlyAttributes: true } }]], 'unknown'],
    ['one for some reasons', [[ca, [], { scope: { reasons: ['keyCompromise'] } }]], 'unknown'],
    ['one whose distribution point is the issuer', [[ca, [], { scope: { fullName: [directory(CA)] } }]], 'good'],
    [
      'one for a distribution point that it does not name',
      [[ca, [], { scope: { fullName: [uri('http://a.example/1')] } }]],
      'unknown',
    ],
  ])('%s', async (_, crls, status) => {
    expect(
      await statusOf(
        chain,
        crls.map((parts) => makeCrl(...parts)),
      ),
    ).toBe(status);
  });

  test('a revoked CA fails at its position, with the serial number, reason and date', async () => {
    const crls = await makeCrl(root, [{ ...ca, reason: 'keyCompromise' }]);
    await expect(validate(chain, { crls })).rejects.toMatchObject({
      code: 'certificate-revoked',
      position: 1,
      expected: `no entry for serial number ${ca.certificate.serialNumber.toString(16)}`,
      actual: `keyCompromise since ${day(-2).toISOString().replace('.000', '')}`,
    });
  });

  test("'require' covers every certificate below the anchor, and says what is missing", async () => {
    const missing = validate(chain, { crls: await makeCrl(ca), revocation: 'require' });
    await expect(missing).rejects.toThrow(failure('revocation-unknown', /^Certificate 1 .* no CRL of "CN=Root/));
    const stale = validate(chain, { crls: await makeCrl(root, [], STALE), revocation: 'require' });
    await expect(stale).rejects.toThrow(failure('revocation-unknown', /has been stale since/));
  });

  test('a CA without cRLSign signs no CRL', async () => {
    const limited = await makeChain({ cas: [{ keyUsage: ['keyCertSign'] }] });
    expect(await statusOf(limited, [makeCrl(limited.ca)])).toBe('unknown');
  });
});

describe('distribution points', () => {
  const under = async (...cRLDistributionPoints) => ({
    ...chain,
    leaf: await makeCertificate('CN=x', ca, { cRLDistributionPoints }),
  });

  test('a partitioned CRL speaks only for its own point, compared as a normalized URI', async () => {
    const partitioned = await under({ fullName: [uri('HTTP://A.example:80/1')] });
    const part = (n, revoked?) => makeCrl(ca, revoked, { scope: { fullName: [uri(`http://a.example/${n}`)] } });
    expect(await statusOf(partitioned, [part(1)])).toBe('good');
    expect(await statusOf(partitioned, [part(2)])).toBe('unknown');
    expect(await statusOf(partitioned, [part(2), part(1, [partitioned.leaf])])).toBe('revoked');
  });

  test('a name may be relative to the issuer', async () => {
    const [relative] = parseName('CN=part 1');
    const crl = makeCrl(ca, [], { scope: { fullName: [directory(`CN=part 1,${CA}`)] } });
    expect(await statusOf(await under({ nameRelativeToCRLIssuer: relative }), [crl])).toBe('good');
    const named = await under({ fullName: [directory(`CN=part 1,${CA}`)] });
    expect(await statusOf(named, [makeCrl(ca, [], { scope: { relative } })])).toBe('good');
  });

  test('CRLs for some reasons each must add up to all', async () => {
    const compromise = ['keyCompromise', 'cACompromise', 'aACompromise'];
    const routine = [
      'affiliationChanged',
      'superseded',
      'cessationOfOperation',
      'certificateHold',
      'privilegeWithdrawn',
    ];
    const crlFor = (reasons) => makeCrl(ca, [], { scope: { reasons } });
    expect(await statusOf(chain, [crlFor(compromise), crlFor(routine)])).toBe('good');
    expect(await statusOf(chain, [crlFor(compromise), crlFor(routine.slice(1))])).toBe('unknown');
  });

  test('an indirect CRL speaks for the certificates that name its issuer', async () => {
    const service = await makeCertificate('CN=CRL service', root, { keyUsage: ['cRLSign'] });
    const delegated = await under({ cRLIssuer: [directory('CN=CRL service')] });
    const options = { intermediates: certificatesOf(ca, service) };
    const indirect = (revoked?) => [makeCrl(service, revoked, { scope: { indirect: true } })];
    const other = (issuer) => ({ serial: 0n, issuer });
    expect(await statusOf(delegated, indirect(), options)).toBe('good');
    expect(await statusOf(delegated, indirect([delegated.leaf]), options)).toBe('good');
    expect(await statusOf(delegated, indirect([other(CA), delegated.leaf]), options)).toBe('revoked');
    expect(await statusOf(delegated, indirect([other(CA), other('CN=Else'), delegated.leaf]), options)).toBe('good');
    expect(await statusOf(delegated, [makeCrl(service)], options)).toBe('unknown');
    expect(await statusOf(chain, indirect([{ ...leaf, issuer: CA }]), options)).toBe('unknown');
  });
});

describe('a separate CRL signer', () => {
  const withSigner = (signer) => ({ intermediates: certificatesOf(ca, signer) });
  const makeSigner = (issuer, options = {}) => makeCertificate(CA, issuer, { keyUsage: ['cRLSign'], ...options });

  test('vouches and revokes, and need not meet what is asked of the end entity', async () => {
    const signer = await makeSigner(root);
    const options = { ...withSigner(signer), keyUsage: 'signing', name: { subject: leaf.certificate.subject } };
    expect(await statusOf(chain, [makeCrl(signer)], options)).toBe('good');
    expect(await statusOf(chain, [makeCrl(signer, listing())], options)).toBe('revoked');
    expect(await statusOf(chain, [makeCrl(signer)])).toBe('unknown');
  });

  test.each([
    ['has expired', { to: -1 }],
    ['lacks cRLSign', { keyUsage: ['digitalSignature'] }],
    ['has no keyUsage', { keyUsage: undefined }],
  ])('counts for nothing if it %s', async (_, shape) => {
    const signer = await makeSigner(root, shape);
    expect(await statusOf(chain, [makeCrl(signer)], withSigner(signer))).toBe('unknown');
  });

  test('counts for nothing if it is revoked, or is under another anchor', async () => {
    const signer = await makeSigner(root);
    expect(await statusOf(chain, [makeCrl(signer), makeCrl(root, [signer])], withSigner(signer))).toBe('unknown');
    const foreign = await makeCa('CN=Foreign');
    const outsider = await makeSigner(foreign);
    const both = { ...chain, anchors: certificatesOf(root, foreign) };
    expect(await statusOf(both, [makeCrl(foreign), makeCrl(outsider, listing())], withSigner(outsider))).toBe(
      'unknown',
    );
  });

  test('may be covered by its own CRL, but two cannot prop each other up', async () => {
    const signer = await makeSigner(ca);
    expect(await statusOf(chain, [makeCrl(signer)], withSigner(signer))).toBe('good');
    const point = (name) => ({ keyUsage: ['cRLSign'], cRLDistributionPoints: [{ cRLIssuer: [directory(name)] }] });
    const [a, b] = [await makeCertificate('CN=A', ca, point('CN=B')), await makeCertificate('CN=B', ca, point('CN=A'))];
    const crls = [a, b].map((party) => makeCrl(party, [], { scope: { indirect: true } }));
    const relying = {
      ...chain,
      leaf: await makeCertificate('CN=x', ca, point('CN=A')),
      intermediates: certificatesOf(ca, a, b),
    };
    expect(await statusOf(relying, crls)).toBe('unknown');
  });

  test('cannot be hidden by leaving it out, where no certificate of the path could have signed', async () => {
    const [signer, expired] = [await makeSigner(root), await makeSigner(root, { to: -1 })];
    const limited = await makeCa(CA, root, { key: ca.key, keyUsage: ['keyCertSign'] });
    const sending = (...others) => ({ intermediates: certificatesOf(limited, ...others) });
    const crl = makeCrl(signer, listing());
    expect(await statusOf(chain, [crl], sending(signer))).toBe('revoked');
    for (const others of [[], [expired], [await makeSigner(root)]]) {
      expect(await statusOf(chain, [crl], sending(...others))).toBe('in doubt');
    }
    expect(await statusOf(chain, [makeCrl(signer)], sending())).toBe('unknown');

    const service = await makeCertificate('CN=CRL service', root, { keyUsage: ['cRLSign'] });
    const cRLDistributionPoints = [{ cRLIssuer: [directory('CN=CRL service')] }];
    const delegated = { ...chain, leaf: await makeCertificate('CN=x', ca, { cRLDistributionPoints }) };
    const indirect = makeCrl(service, [{ ...delegated.leaf, issuer: CA }], { scope: { indirect: true } });
    expect(await statusOf(delegated, [indirect])).toBe('in doubt');
  });

  test('cannot be hidden by using up the budget', async () => {
    const signer = await makeSigner(root);
    const options = { ...withSigner(signer), crls: await makeCrl(signer, listing()), limits: { pathSignatures: 4 } };
    expect(await verdictOf(validate(chain, options))).toBe('limit-exceeded');
  });
});

describe('checkRevocation', () => {
  test('is asked about each certificate below the anchor, with its issuer, on every call', async () => {
    const checkRevocation = vi.fn(async () => 'good');
    const options = {
      trust: createTrustStore({ anchors: chain.anchors }),
      time: day(1),
      checkRevocation,
      revocation: 'require',
    };
    await revalidatePath(await validate(chain, options), options);
    const asked = checkRevocation.mock.calls.map(([{ subject }, { issuer, time }]) => [subject, issuer.subject, time]);
    const once = [
      [CA, root.certificate.subject, day(1)],
      [leaf.certificate.subject, CA, day(1)],
    ];
    expect(asked).toEqual([...once, ...once]);
  });

  test('revokes, vouches or abstains, and cannot overrule a CRL', async () => {
    const answering = (answer) => ({ checkRevocation: (asked) => (asked === leaf.certificate ? answer : 'unknown') });
    expect(await statusOf(chain, [], answering('good'))).toBe('good');
    expect(await statusOf(chain, [], answering('unknown'))).toBe('unknown');
    expect(await statusOf(chain, [makeCrl(ca)], answering('revoked'))).toBe('revoked');
    expect(await statusOf(chain, [makeCrl(ca, listing())], answering('good'))).toBe('revoked');
  });

  test('is not asked about a path that fails another check', async () => {
    const checkRevocation = vi.fn(() => 'good');
    expect(await verdictOf(validate(chain, { checkRevocation, time: day(999) }))).toMatch(/^certificate-expired/);
    expect(await verdictOf(validate({ ...chain, intermediates: [] }, { checkRevocation }))).toMatch(/^issuer-unknown/);
    expect(checkRevocation).not.toHaveBeenCalled();
  });

  test('fails the call if it does not answer in time, and leaves no timer if it does', async ({ onTestFinished }) => {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => vi.useRealTimers());
    expect(await verdictOf(validate(chain, { checkRevocation: async () => 'good' }))).toBe('valid');
    expect(vi.getTimerCount()).toBe(0);

    const checkRevocation = () => new Promise(() => queueMicrotask(() => vi.advanceTimersByTime(500)));
    await expect(validate(chain, { checkRevocation, limits: { lookupTimeout: 500 } })).rejects.toMatchObject({
      code: 'revocation-unknown',
      cause: { code: 'timeout' },
    });
  });

  test('fails the call if it throws or gives anything else', async () => {
    const cause = new Error('password hunter2 refused');
    const error = await validate(chain, { checkRevocation: () => Promise.reject(cause) }).catch((caught) => caught);
    expect(error).toMatchObject({ code: 'revocation-unknown', cause, message: expect.not.stringContaining('hunter2') });
    expect(error).not.toBeInstanceOf(PathError);
    for (const answer of [undefined, true, 'Revoked']) {
      await expect(validate(chain, { checkRevocation: () => answer })).rejects.toThrow(TypeError);
    }
  });
});

describe('a running store', () => {
  test('sees replaced CRLs on the very next call, and keeps the old ones if the new cannot be read', async () => {
    const trust = createTrustStore({ anchors: chain.anchors, crls: [await makeCrl(ca)] });
    const path = await validate(chain, { trust });
    trust.replaceCrls(await makeCrl(ca, listing()));
    expect(await verdictOf(validate(chain, { trust }))).toBe('certificate-revoked at 0');
    expect(await verdictOf(revalidatePath(path, { trust }))).toBe('certificate-revoked at 0');
    const fresh = await makeCrl(ca);
    expect(() => trust.replaceCrls([fresh, fresh.subarray(0, 50)])).toThrow(failure('der-malformed'));
    expect(() => trust.replaceCrls(undefined)).toThrow(TypeError);
    expect(await verdictOf(revalidatePath(path, { trust }))).toBe('certificate-revoked at 0');
    trust.replaceCrls([]);
    expect(await verdictOf(revalidatePath(path, { trust }))).toBe('valid');
    expect(await verdictOf(revalidatePath(path, { trust, time: day(101) }))).toMatch(/^certificate-expired/);
  });

  test("adds a call's CRLs to its own, for that call only", async () => {
    const trust = createTrustStore({
      anchors: chain.anchors,
      certificates: chain.intermediates,
      crls: await makeCrl(root),
    });
    const verdict = (crls?) => verdictOf(validatePath(leaf.certificate, { trust, crls, revocation: 'require' }));
    expect(await verdict(await makeCrl(ca))).toBe('valid');
    expect(await verdict()).toBe('revocation-unknown at 0');
  });
});

import { afterEach, describe, expect, test, vi } from 'vitest';
import { c509Array, c509Sequence, parseCertificate } from '../../src/certificate/index.js';
import { hash } from '../../src/crypto/index.js';
import { createSign1, verifySign1 } from '../../src/entries/index.js';
import { createTrustStore, parseCrls, revalidatePath, validatePath } from '../../src/path/index.js';
import { failure } from '../helpers/errors.js';
import { day, dns, makeCa, makeCertificate, makeChain, makeCrl } from '../helpers/hierarchy.js';
import { expectOwnership } from '../helpers/ownership.js';
import { certificatesOf, validate, verdictOf } from './support.js';

const chain = await makeChain({ leaf: { subjectAltName: [dns('a.example')] } });
const { root, ca, leaf, anchors } = chain;
const times = (count, make) => Promise.all(Array.from({ length: count }, (_, n) => make(n)));
const copyOf = ({ bytes }) => parseCertificate(bytes);

afterEach(() => vi.restoreAllMocks());

describe('a large store', () => {
  test('keeps one copy of a certificate, however often it is added', async () => {
    const trust = createTrustStore({
      anchors: await times(20, () => copyOf(root.certificate)),
      limits: { pathSteps: 3 },
    });
    for (let n = 0; n < 20; n++) trust.addCertificates([leaf.certificate, ca.certificate].map(copyOf));
    expect(await verdictOf(validatePath(leaf.certificate, { trust }))).toBe('valid');
    expect(await verdictOf(validatePath(leaf.certificate, { trust, policy: { requireExplicit: true } }))).toMatch(
      /^policy/,
    );
    expect(trust.findByThumbprint('c509', 'SHA-256', hash('SHA-256', c509Sequence(ca.certificate)))).toHaveLength(1);
  });

  test('tells apart certificates that end alike', async () => {
    const bytes = Buffer.from(ca.certificate.bytes);
    bytes.write('CA 2', bytes.indexOf('CA 1'));
    const trust = createTrustStore({ anchors, certificates: [parseCertificate(bytes), ca.certificate] });
    expect(await verdictOf(validatePath(leaf.certificate, { trust }))).toBe('valid');
  });

  test('accepts a pinned certificate without a look at others of its name', async () => {
    const peers = certificatesOf(...(await times(3, () => makeCertificate('CN=device'))));
    const trust = createTrustStore({ pinned: peers, certificates: peers, limits: { pathSteps: 0 } });
    expect(await verdictOf(validatePath(peers[0], { trust }))).toBe('valid');
  });

  describe('with many keys of one CA, and no key identifiers', async () => {
    const newer = await times(12, (n) => makeCa(ca.certificate.subject, root, { from: n - 50 }));
    const judge = (certificates, pathSignatures, more = {}) =>
      verdictOf(
        validatePath(leaf.certificate, {
          trust: createTrustStore({ anchors, certificates }),
          limits: { pathSignatures },
          ...more,
        }),
      );

    test('tries first the key that was sent', async () => {
      expect(await judge(certificatesOf(...newer), 2, { intermediates: [ca.certificate] })).toBe('valid');
    });

    test("also before those that the verifier's options hold", async () => {
      const options = { trust: createTrustStore({ anchors }), intermediates: certificatesOf(...newer) };
      const message = await createSign1(Uint8Array.of(1), {
        identity: { key: leaf.key, chain: certificatesOf(leaf, ca) },
      });
      expect(await verdictOf(verifySign1(message, { ...options, limits: { pathSignatures: 2 } }))).toBe('valid');
    });

    test("pays for each key that is tried on the peer's certificate, and for the path", async () => {
      expect(await judge(certificatesOf(ca, ...newer), 14)).toBe('valid');
      expect(await judge(certificatesOf(ca, ...newer), 13)).toBe('limit-exceeded');
    });

    test("finds a CRL's signer among them without validating the others", async () => {
      const sending = async (signer) => ({ intermediates: [ca.certificate], crls: await makeCrl(signer, [leaf]) });
      expect(await judge(certificatesOf(...newer), 5, await sending(newer[7]))).toBe('certificate-revoked at 0');
      expect(await judge(certificatesOf(...newer), 3, await sending({ ...ca, key: leaf.key }))).toBe('valid');
    });

    test('follows a long line of keys that each certify the next', async () => {
      const line = [ca];
      while (line.length < 11) line.push(await makeCa(ca.certificate.subject, line.at(-1)));
      const { certificate } = await makeCertificate('CN=x', line.at(-1));
      const trust = createTrustStore({
        anchors,
        certificates: certificatesOf(...line),
        limits: { pathSignatures: 22 },
      });
      expect((await validatePath(certificate, { trust })).certificates).toHaveLength(12);
    });
  });

  test('finds each certificate under each hash, and hashes them with pauses if asked to', async () => {
    const known = certificatesOf(...(await times(70, (n) => makeCertificate(`CN=${n}`, ca, { key: leaf.key }))));
    const trust = createTrustStore({ certificates: known });
    for (const name of ['SHA-1', 'SHA-256', 'SHA-384', 'SHA-512', 'SHA-512/256', 'SHAKE128', 'SHAKE256']) {
      const preparing = trust.prepareThumbprints('c509', name);
      expect(preparing).toBeInstanceOf(Promise);
      await preparing;
      expect(trust.prepareThumbprints('c509', name)).toBeUndefined();
      for (const [n, certificate] of known.entries()) {
        const digest = hash(name, (n % 2 ? c509Array : c509Sequence)(certificate));
        expect(trust.findByThumbprint('c509', name, digest).map((found) => known.indexOf(found))).toEqual([n]);
        expect(trust.findByThumbprint('c509', name, digest.with(7, digest[7] ^ 1))).toEqual([]);
      }
    }
  });
});

test('a message waits for the table of its thumbprint, and lets others run meanwhile', async () => {
  const known = certificatesOf(...(await times(200, (n) => makeCertificate(`CN=${n}`, root, { key: leaf.key }))));
  const trust = createTrustStore({ anchors, certificates: known });
  const identity = { key: leaf.key, chain: [known[199]], send: 'thumbprint' };
  const message = await createSign1(Uint8Array.of(1), { identity, thumbprintAlgorithm: 'SHA-384' });
  let now = 0;
  vi.spyOn(performance, 'now').mockImplementation(() => (now += 9));
  const order = [];
  setTimeout(() => order.push('timer'));
  order.push((await verifySign1(message, { trust })).signer.subject);
  expect(order).toEqual(['timer', 'CN=199']);
});

describe('loadCrls', async () => {
  const filler = Array.from({ length: 4000 }, (_, n) => ({ serial: BigInt(n + 1) << 64n }));
  const [revoking, empty] = [await makeCrl(ca, [...filler, leaf]), await makeCrl(ca)];
  const base64 = Buffer.from(revoking).toString('base64').replace(/.{64}/g, '$&\r\n');
  const pem = `-----BEGIN X509 CRL-----\n${base64}\n-----END X509 CRL-----\n`;
  const judge = (trust) => verdictOf(validate(chain, { trust }));

  /** A store whose loads find their slice used up after a few steps. */
  function slowStore() {
    let now = 0;
    vi.spyOn(performance, 'now').mockImplementation(() => (now += 2));
    return createTrustStore({ anchors });
  }

  test.each([
    ['DER', revoking],
    ['PEM', pem],
    ['PEM as bytes', Buffer.from(pem)],
    ['PEM with escaped line ends', JSON.stringify(pem)],
    ['base64', base64],
  ])('reads %s in slices, and swaps at the end', async (_, input) => {
    const trust = slowStore();
    const loading = trust.loadCrls(input);
    await new Promise((resolve) => setTimeout(resolve));
    expect(trust.crls.size).toBe(0);
    await loading;
    expect(await judge(trust)).toBe('certificate-revoked at 0');
  });

  test('lets the last call win, whichever would end first', async () => {
    for (const replace of ['replaceCrls', 'loadCrls']) {
      const trust = slowStore();
      await Promise.all([trust.loadCrls(revoking), trust[replace](empty)]);
      expect(await judge(trust)).toBe('valid');
      await Promise.all([trust.loadCrls(empty), trust[replace](revoking)]);
      expect(await judge(trust)).toBe('certificate-revoked at 0');
    }
  });

  test('loses nothing to a later call that fails or is aborted', async () => {
    const trust = slowStore();
    const controller = new AbortController();
    const calls = [
      trust.loadCrls(revoking),
      trust.loadCrls([empty, pem.replace(/\r\n./, '\r\n*')]),
      trust.loadCrls([empty, ...Array(9).fill(empty)], { signal: controller.signal }),
    ];
    controller.abort();
    const outcomes = (await Promise.allSettled(calls)).map(({ reason }) => reason?.code);
    expect(outcomes).toEqual([undefined, 'input-unrecognized', 'aborted']);
    expect(await judge(trust)).toBe('certificate-revoked at 0');
  });

  test('refuses padding in the middle of long base64, and wrong arguments', async () => {
    const trust = createTrustStore({ anchors });
    const padded = `-----BEGIN X509 CRL-----\n${'A'.repeat(65_535)}=AAAA\n-----END X509 CRL-----`;
    await expect(trust.loadCrls(padded)).rejects.toThrow(failure('input-unrecognized', /base64/));
    for (const args of [[undefined], [[empty, 1]], [empty, { signal: 1 }], [empty, { limits: {} }]]) {
      await expect(trust.loadCrls(...args)).rejects.toThrow(TypeError);
    }
  });

  test('a large CRL is verified by all calls together, once', async () => {
    const extra = [{ oid: '2.999.9', der: new Uint8Array(200_000) }];
    const [crl] = parseCrls(
      await makeCrl(ca, [
        { serial: 0n, extra },
        { ...leaf, extra },
      ]),
    );
    const verified = vi.spyOn(Object.getPrototypeOf(crl), 'isSignedBy');
    const trust = createTrustStore({ anchors, crls: crl });
    expect(new Set(await times(3, () => judge(trust)))).toEqual(new Set(['certificate-revoked at 0']));
    expect(verified.mock.results.map(({ value }) => value instanceof Promise)).toEqual([true]);
  });
});

describe("a call keeps what it was given, and what it returns is the caller's", async () => {
  const [listing, quiet, rootCrl] = [await makeCrl(ca, [leaf]), await makeCrl(ca), await makeCrl(root)];
  const trust = createTrustStore({ anchors });
  const options = () => ({
    trust,
    intermediates: [ca.certificate],
    time: day(0),
    crls: [rootCrl.slice(), quiet.slice()],
    revocation: 'require',
    checkRevocation: async (_, { time }) => time.setTime(0) || 'unknown',
    name: [{ dns: 'a.example' }],
    keyUsage: ['signing'],
    extendedKeyUsage: ['2.999.1'],
    policy: { initial: ['2.999.2'] },
    handledExtensions: ['2.999.3'],
    limits: { pathSignatures: 9 },
  });
  const pathOf = ({ certificates, anchor, policies }) => [
    certificates.map(({ subject }) => subject),
    anchor.subject,
    policies,
  ];
  const verdictIn = async (store) => [
    await verdictOf(validatePath(leaf.certificate, { trust: store })),
    store.anchors.length,
  ];
  const changing = (method) => (input) => {
    const store = createTrustStore({ anchors, certificates: method === 'addCertificates' ? [] : [ca.certificate] });
    return Promise.resolve(store[method](input)).then(() => store);
  };
  const slow = () => [...Array(400).fill(rootCrl), listing].map((crl) => crl.slice());

  test.each([
    ['validatePath', () => [leaf.certificate, options()], validatePath, pathOf],
    [
      'revalidatePath',
      async () => [await validatePath(leaf.certificate, options()), options()],
      revalidatePath,
      pathOf,
    ],
    [
      'createTrustStore',
      () => [
        {
          anchors: [...anchors],
          pinned: [root.certificate],
          certificates: [ca.certificate],
          crls: [listing.slice()],
          limits: {},
        },
      ],
      createTrustStore,
      verdictIn,
    ],
    ['addCertificates', () => [[ca.certificate]], changing('addCertificates'), verdictIn],
    ['replaceCrls', () => [[listing.slice()]], changing('replaceCrls'), verdictIn],
    ['loadCrls', () => [slow()], changing('loadCrls'), verdictIn],
    [
      'parseCrls',
      () => [listing.slice(), { limits: {} }],
      parseCrls,
      async (crls) => [crls[0].thisUpdate, crls[0].nextUpdate, await verdictOf(validate(chain, { crls }))],
    ],
  ])('%s', (_, inputs, call, outcome) => expectOwnership({ inputs, call, outcome, enters: () => false }));
});

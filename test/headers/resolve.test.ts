import { describe, expect, test, vi } from 'vitest';
import { toC509 } from '../../src/certificate/index.js';
import { createCertificateHeaders, PeerResolver, resolveCertificateHeaders } from '../../src/headers/index.js';
import { createTrustStore } from '../../src/path/index.js';
import { CoseC509Error } from '../../src/support/errors.js';
import { hex } from '../helpers/bytes.js';
import { certificates, digest, join, map, resolveAs, thumbprint } from '../helpers/cose.js';
import { failure } from '../helpers/errors.js';
import { alice, bob, expired, issue, knowing, root, stranger, trust, xavier } from '../helpers/parties.js';

const [leaf, ca] = alice.chain;
const kid = hex('07');
const resolve = (entries, options, party = alice) => resolveAs(party, entries, [], { trust, ...options });

describe('by value', () => {
  test.each([
    ['c5c', alice, 25],
    ['c5b', alice, 24],
    ['x5chain', xavier, 33],
    ['x5bag', xavier, 32],
  ])('%s is read as an array, a byte string and an array of one', async (_, party, label) => {
    const [first, issuer] = party.chain;
    for (const value of [certificates(first, issuer), first.bytes, [first.bytes]]) {
      const { certificate, path } = await resolve([[label, value]], { trust: knowing(issuer) }, party);
      expect(certificate.bytes).toEqual(first.bytes);
      expect(path.certificates.map(({ subject }) => subject)).toEqual([first.subject, issuer.subject]);
    }
  });

  test('only the first certificate of a chain can be the signer', async () => {
    await expect(resolve([[25, certificates(ca, leaf)]])).rejects.toThrow(failure('signature-invalid'));
  });

  test('a bag may be shuffled, repeat itself and hold strangers, and CAs are tried last', async () => {
    const proof = vi.fn((candidate) => candidate.publicKey.equals(alice.key.publicKey));
    const protectedHeaders = map([24, certificates(root, ca, bob.chain[0], bob.chain[0], leaf)]);
    const { certificate } = await resolveCertificateHeaders({ protectedHeaders }, proof, { trust });
    expect(certificate.subject).toBe(leaf.subject);
    expect(proof.mock.calls.map(([candidate]) => candidate.subject)).toEqual([bob.chain[0].subject, leaf.subject]);
  });

  test('the search of a bag is bounded', async () => {
    const bag = [[24, certificates(bob.chain[0], stranger.chain[0], leaf, ca)]];
    await expect(resolve(bag, { limits: { signerCandidates: 2 } })).rejects.toThrow(failure('limit-exceeded'));
    expect((await resolve(bag, { limits: { signerCandidates: 3 } })).certificate.bytes).toEqual(leaf.bytes);
    await expect(resolve(bag, { limits: { headerCertificates: 3 } })).rejects.toThrow(failure('limit-exceeded'));
  });

  test('an expired certificate for the key is stepped past, and reported if there is no other', async () => {
    const old = expired.chain[0];
    expect((await resolve([[24, certificates(old, leaf, ca)]])).certificate.bytes).toEqual(leaf.bytes);
    await expect(resolve([[24, certificates(bob.chain[0], old, ca)]])).rejects.toThrow(failure('certificate-expired'));
  });

  test('a root in the header is no anchor', async () => {
    const value = certificates(...stranger.chain, stranger.root);
    await expect(resolve([[25, value]], {}, stranger)).rejects.toThrow(failure('issuer-unknown'));
  });

  test('a chain of both formats', async () => {
    const chain = [toC509(xavier.chain[0]), xavier.chain[1]];
    const { path } = await resolve([...createCertificateHeaders({ chain }).protectedHeaders], {}, xavier);
    expect(path.certificates.map(({ format }) => format)).toEqual(['c509', 'x509']);
  });

  test('the proof sees the framing that was received', async () => {
    const array = join(hex('8b'), leaf.bytes);
    const { certificate } = await resolve([[25, [array, ca.bytes]]]);
    expect([certificate.revision, certificate.bytes]).toEqual(['draft-21', array]);
  });

  test('labels can be moved', async () => {
    const entries = [['x5chain', certificates(...xavier.chain)]];
    await expect(resolve(entries, {}, xavier)).rejects.toThrow(failure('certificate-missing'));
    expect((await resolve(entries, { labels: { x5chain: 'x5chain' } }, xavier)).certificate.subject).toBe('CN=xavier');
  });

  test('a parameter is read under each of its labels, which must agree, and written under the first', async () => {
    const labels = { x5chain: [33, 'x5chain'] };
    const [number, text] = labels.x5chain.map((label) => [label, certificates(...xavier.chain)]);
    for (const entries of [[number], [text], [number, text]]) {
      expect((await resolve(entries, { labels }, xavier)).certificate.subject).toBe('CN=xavier');
    }
    const borrowed = await issue('CN=mallory', { key: xavier.key, format: 'x509' });
    const swapped = resolveAs(xavier, [text], [[33, certificates(...borrowed.chain)]], { trust, labels });
    await expect(swapped).rejects.toThrow(failure('header-conflict'));
    expect([...createCertificateHeaders(xavier, { labels }).protectedHeaders.keys()]).toEqual([33]);
    for (const x5chain of [[], [33, 33], [33, 34], [33, null]]) {
      await expect(resolve([number], { labels: { x5chain } }, xavier)).rejects.toThrow(TypeError);
    }
  });
});

describe('by thumbprint', () => {
  const known = { trust: knowing(...alice.chain, ...xavier.chain) };

  test.each([
    [-16, 'sha256', 32],
    [-15, 'sha256', 8],
    [-43, 'sha384', 48],
    [-44, 'sha512', 64],
    [-17, 'sha512-256', 32],
  ])('hash %i finds a known certificate under both framings, or one in a bag', async (id, name, length) => {
    for (const input of [leaf.bytes, join(hex('8b'), leaf.bytes)]) {
      const c5t = [22, [id, digest(name, input).slice(0, length)]];
      expect((await resolve([c5t], known)).certificate.subject).toBe(leaf.subject);
      expect((await resolve([c5t, [24, certificates(ca, leaf)]])).certificate.subject).toBe(leaf.subject);
    }
    const x5t = [34, [id, digest(name, xavier.chain[0].bytes).slice(0, length)]];
    expect((await resolve([x5t], known, xavier)).certificate.format).toBe('x509');
  });

  test('the byte-string wrapper is not hashed, nor the DER of a re-encoded certificate', async () => {
    const wrapped = join(Uint8Array.of(0x58, leaf.bytes.length), leaf.bytes);
    await expect(resolve([[22, [-16, digest('sha256', wrapped)]]], known)).rejects.toThrow(
      failure('certificate-unknown'),
    );
    const converted = xavier.chain.map((certificate) => toC509(certificate));
    const overDer = [22, thumbprint(xavier.chain[0])];
    await expect(resolve([overDer], { trust: knowing(...converted) }, xavier)).rejects.toThrow(
      failure('certificate-unknown'),
    );
    await expect(resolve([overDer, [25, certificates(...converted)]], {}, xavier)).rejects.toThrow(
      failure('thumbprint-mismatch'),
    );
  });

  test('a certificate seen earlier is not thereby known', async () => {
    await resolve([[25, certificates(leaf, ca)]]);
    await expect(resolve([[22, thumbprint(leaf)]])).rejects.toThrow(failure('certificate-unknown', /c5t/));
  });

  test('every match of a short thumbprint is tried', async () => {
    // A real collision takes 2^32 certificates, so the store is made to report one.
    const colliding = knowing(ca);
    vi.spyOn(Object.getPrototypeOf(colliding), 'findByThumbprint').mockReturnValueOnce([bob.chain[0], leaf]);
    const { certificate } = await resolve([[22, [-15, hex('0102030405060708')]]], { trust: colliding });
    vi.restoreAllMocks();
    expect(certificate).toBe(leaf);
  });

  test('a known certificate takes its issuers from a bag', async () => {
    const { path } = await resolve(
      [
        [22, thumbprint(leaf)],
        [24, ca.bytes],
      ],
      { trust: knowing(leaf) },
    );
    expect(path.certificates).toHaveLength(2);
  });

  test('a pinned certificate needs no anchor', async () => {
    const pinned = createTrustStore({ pinned: [leaf] });
    expect((await resolve([[22, thumbprint(leaf)]], { trust: pinned })).certificate.subject).toBe(leaf.subject);
  });

  test('SHA-1 needs allowWeakAlgorithms', async () => {
    const entries = [[22, [-14, digest('sha1', leaf.bytes)]]];
    await expect(resolve(entries, known)).rejects.toThrow(failure('algorithm-weak'));
    expect((await resolve(entries, { ...known, allowWeakAlgorithms: true })).certificate).toBe(leaf);
  });
});

describe('by kid', () => {
  const named = [[4, kid]];

  test.each([
    ['a Map, by the bytes of its keys', map([hex('08'), bob.chain], [hex('07'), alice.chain])],
    ['a Map with the kid twice', map([hex('07'), bob.chain], [hex('07'), alice.chain])],
    ['several chains', map([kid, [bob.chain, alice.chain]])],
    ['a function', (wanted) => (wanted[0] === 7 ? alice.chain : undefined)],
    ['an asynchronous function', async () => [bob.chain, alice.chain]],
  ])('%s', async (_, kids) => {
    expect((await resolve(named, { kids })).certificate).toBe(leaf);
  });

  test.each([undefined, map(), () => undefined, () => null, () => []])('an unknown kid (%#)', async (kids) => {
    await expect(resolve(named, { kids })).rejects.toThrow(failure('certificate-unknown', /kid "07"/));
  });

  test('an entry is still validated', async () => {
    await expect(resolve(named, { kids: () => stranger.chain }, stranger)).rejects.toThrow(failure('issuer-unknown'));
  });

  test('a text kid is ignored beside a chain, and refused if it alone names the certificate', async () => {
    const entries = [
      [4, 'text'],
      [25, certificates(leaf, ca)],
    ];
    expect((await resolve(entries, { kids: map() })).certificate.bytes).toEqual(leaf.bytes);
    await expect(resolve(entries.slice(0, 1), { kids: map() })).rejects.toThrow(failure('header-malformed'));
  });

  const c5u = [23, 'coap://certs.example/a'];
  test.each([
    ['a chain', [[25, certificates(leaf, ca)]], {}],
    ['a bag', [[24, certificates(leaf, ca)]], {}],
    ['a thumbprint', [[22, thumbprint(leaf)]], { trust: knowing(leaf, ca) }],
    ['a URI with a thumbprint', [c5u, [22, thumbprint(leaf)]], { fetch: async () => leaf.bytes, trust: knowing(ca) }],
    ['a URI', [c5u], { fetch: async () => leaf.bytes, trust: knowing(ca), externalAad: leaf.bytes }],
  ])('a kid that is filed for another does not stand in the way of %s', async (_, entries, options) => {
    for (const other of entries[0] === c5u && entries.length === 1 ? [bob] : [bob, expired]) {
      const all = { trust, kids: map([kid, other.chain]), ...options };
      expect((await resolveAs(alice, [...entries, ...named], [], all)).certificate.bytes).toEqual(leaf.bytes);
      expect((await resolveAs(alice, entries, named, all)).certificate.bytes).toEqual(leaf.bytes);
    }
  });
});

describe('several parameters', () => {
  const c5c = [25, certificates(leaf, ca)];
  const x5chain = [33, certificates(...xavier.chain)];
  const converted = toC509(xavier.chain[0]);

  test.each([
    ['c5t of another beside c5c', [c5c, [22, thumbprint(bob.chain[0])]], 'thumbprint-mismatch'],
    ['c5t of the issuer beside c5c', [c5c, [22, thumbprint(ca)]], 'thumbprint-mismatch'],
    [
      'c5t of none in c5b',
      [
        [24, c5c[1]],
        [22, thumbprint(bob.chain[0])],
      ],
      'thumbprint-mismatch',
    ],
    [
      'c5t of another in c5b',
      [
        [24, certificates(leaf, bob.chain[0], ca)],
        [22, thumbprint(bob.chain[0])],
      ],
      'signature-invalid',
    ],
    ['x5t of another beside c5c', [c5c, [34, thumbprint(xavier.chain[0])]], 'thumbprint-mismatch'],
    [
      'c5t and x5t of two',
      [
        [24, c5c[1]],
        [22, thumbprint(leaf)],
        [34, thumbprint(xavier.chain[0])],
      ],
      'thumbprint-mismatch',
    ],
    ['c5c and x5chain of two', [c5c, x5chain], 'header-conflict'],
  ])('%s is refused', async (_, entries, code) => {
    const options = { trust };
    await expect(resolve(entries, options)).rejects.toThrow(failure(code));
    await expect(resolveAs(alice, entries.slice(1), entries.slice(0, 1), options)).rejects.toThrow(
      expect.objectContaining({ name: 'CoseC509Error' }),
    );
  });

  test.each([
    ['c5c and x5chain', [x5chain, [25, converted.bytes]]],
    [
      'x5t and c5c',
      [
        [34, thumbprint(xavier.chain[0])],
        [25, converted.bytes],
        [32, xavier.chain[1].bytes],
      ],
    ],
    ['c5t and x5chain', [[22, thumbprint(converted)], x5chain]],
    ['an uncompressed c5t and x5chain', [[22, thumbprint(toC509(xavier.chain[0], { compressPoint: false }))], x5chain]],
  ])('%s of one certificate agree', async (_, entries) => {
    expect((await resolve(entries, {}, xavier)).certificate.subject).toBe(converted.subject);
  });

  test('a parameter in both buckets is refused', async () => {
    await expect(resolveAs(alice, [c5c], [c5c], { trust })).rejects.toThrow(failure('header-conflict', /both buckets/));
  });
});

test.each([
  [[], 'certificate-missing'],
  [[['25', leaf.bytes]], 'certificate-missing'],
  [[[-30, leaf.bytes]], 'certificate-missing'],
  [[[25, []]], 'header-malformed'],
  [[[25, null]], 'header-malformed'],
  [[[25, [leaf.bytes, 1]]], 'header-malformed'],
  [[[24, [[leaf.bytes]]]], 'header-malformed'],
  [[[22, thumbprint(leaf)[1]]], 'header-malformed'],
  [[[22, [...thumbprint(leaf), 0]]], 'header-malformed'],
  [[[22, [-16, thumbprint(leaf)[1].slice(0, 8)]]], 'header-malformed'],
  [[[22, [-15, hex('')]]], 'header-malformed'],
  [[[22, [null, thumbprint(leaf)[1]]]], 'header-malformed'],
  [[[22, [-999, thumbprint(leaf)[1]]]], 'algorithm-unsupported'],
  [[[22, ['SHA-256', thumbprint(leaf)[1]]]], 'algorithm-unsupported'],
  [[[23, hex('00')]], 'header-malformed'],
  [[[25, xavier.chain[0].bytes]], expect.stringMatching(/malformed/)],
  [[[33, leaf.bytes]], expect.stringMatching(/malformed/)],
])('malformed parameters (%#)', async (entries, code) => {
  await expect(resolve(entries)).rejects.toThrow(failure(code));
});

test('key usage must fit the use, whatever else the caller asks for', async () => {
  const agreeing = await issue('CN=agreeing', { algorithm: 'X25519' });
  const entries = [[25, certificates(...agreeing.chain)]];
  await expect(resolve(entries, {}, agreeing)).rejects.toThrow(failure('key-usage'));
  await expect(resolve(entries, { keyUsage: 'keyAgreement' }, agreeing)).rejects.toThrow(failure('key-usage'));
  expect((await resolve(entries, { use: 'keyAgreement' }, agreeing)).certificate.subject).toBe('CN=agreeing');
  await expect(resolve([[25, certificates(leaf, ca)]], { use: 'keyAgreement' })).rejects.toThrow(failure('key-usage'));
});

test('a resolver judges at the time that it is given, after the message was read', async () => {
  const resolver = new PeerResolver({ trust }, { use: 'signing' });
  const headers = createCertificateHeaders(expired);
  await expect(resolver.resolve(headers, () => true)).rejects.toThrow(failure('certificate-expired'));
  const { certificate } = await resolver.resolve(headers, () => true, Date.parse('2020-06-01'));
  expect(certificate.notAfter).toEqual(new Date('2021-01-01'));
});

describe('the proof', () => {
  const headers = createCertificateHeaders({ ...alice, send: 'bag' });
  const run = (proof) => resolveCertificateHeaders(headers, proof, { trust });

  test('fails on false, at once or later', async () => {
    await expect(run(() => false)).rejects.toThrow(failure('signature-invalid'));
    await expect(run(async () => false)).rejects.toThrow(failure('signature-invalid'));
  });

  test.each([undefined, 1, 'true', {}])('is not passed by %s', async (value) => {
    await expect(run(() => value)).rejects.toThrow(TypeError);
  });

  test('may name its own failure, and other errors end the search', async () => {
    for (const [error, calls] of [
      [new CoseC509Error('decryption-failed', 'no'), 2],
      [new RangeError('bug'), 1],
    ]) {
      const proof = vi.fn().mockRejectedValue(error);
      await expect(run(proof)).rejects.toBe(error);
      expect(proof).toHaveBeenCalledTimes(calls);
    }
  });
});

test.each([
  [{ kids: { '07': alice.chain } }, /kids/],
  [{ kids: map(['07', alice.chain]) }, /kids/],
  [{ kids: () => leaf }, /kids/],
  [{ use: 'sign' }, /use/],
  [{ use: 'signing', sender: true }, /use/],
  [{ externalAad: 'text' }, /externalAad/],
  [{ allowUnprotectedCertificate: 'no' }, /allowUnprotectedCertificate/],
  [{ revision: '17' }, /revision/],
])("a caller's mistake is a TypeError (%#)", async (options, message) => {
  await expect(resolve([[4, kid]], options)).rejects.toThrow(
    expect.objectContaining({ name: 'TypeError', message: expect.stringMatching(message) }),
  );
});

test('a lone Map is not taken for two empty buckets', async () => {
  await expect(resolveCertificateHeaders(map([4, kid]), () => true, { trust })).rejects.toThrow(TypeError);
});

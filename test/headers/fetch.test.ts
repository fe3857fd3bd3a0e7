import { expect, test, vi } from 'vitest';
import { encodeCbor, encodeSequence } from '../../src/cbor/index.js';
import { toC509 } from '../../src/certificate/index.js';
import { createContext } from '../../src/entries/oscore.js';
import { CoseC509Error } from '../../src/support/errors.js';
import { hex, utf8 } from '../helpers/bytes.js';
import { certificates, flip, join, map, resolveAs, thumbprint } from '../helpers/cose.js';
import { failure } from '../helpers/errors.js';
import { content, get, option, parameterPair } from '../helpers/oscore.js';
import { alice, bob, expired, impostor, knowing, stranger, trust, xavier } from '../helpers/parties.js';

const [leaf, ca] = alice.chain;
const uri = 'coap://certs.example/a';
const named = [
  [22, thumbprint(leaf)],
  [23, uri],
];
const serving = (body) => vi.fn(async () => body);
const bodyOf = (...list) => encodeCbor(certificates(...list));
const array = ({ bytes }) => join(hex('8b'), bytes);

function der(tag, ...parts) {
  const content = join(...parts);
  const { length } = content;
  const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 0xff];
  return join(Uint8Array.of(tag, ...size), content);
}
const certsOnly = (list) =>
  der(
    0x30,
    hex('06092a864886f70d010702'),
    der(0xa0, der(0x30, hex('020101 3100 300b06092a864886f70d010701'), der(0xa0, ...list), hex('3100'))),
  );

test.each([
  ['COSE_C509 of draft-17', bodyOf(leaf, ca), trust],
  ['COSE_C509 of draft-21', encodeCbor([array(leaf), array(ca)]), trust],
  ['COSE_C509 out of order', bodyOf(ca, leaf), trust],
  ['a sequence of byte strings', encodeSequence([leaf.bytes, ca.bytes]), trust],
  ['one byte string', bodyOf(leaf), knowing(ca)],
  ['an array of one', encodeCbor([leaf.bytes]), knowing(ca)],
  ['one certificate as a sequence', leaf.bytes, knowing(ca)],
  ['one certificate as an array', array(leaf), knowing(ca)],
])('c5u: %s', async (_, body, trust) => {
  const fetch = serving(body);
  const { signal } = new AbortController();
  const { certificate, path } = await resolveAs(alice, named, [], { trust, fetch, signal });
  expect([certificate.subject, path.certificates.length]).toEqual([leaf.subject, 2]);
  expect(fetch.mock.calls).toEqual([
    [uri, { format: 'c509', signal: expect.any(AbortSignal), isStale: expect.any(Function) }],
  ]);
});

const [derLeaf, derCa] = xavier.chain;

test.each([
  ['application/pkix-cert', derLeaf.bytes, knowing(derCa)],
  ['application/pkcs7-mime', certsOnly([derCa.bytes, derLeaf.bytes]), trust],
  ['application/cose-x509', encodeSequence([derCa.bytes, derLeaf.bytes]), trust],
  ['application/cose-x509; usage=chain', encodeSequence([derLeaf.bytes, derCa.bytes]), trust],
])('x5u: %s', async (_, body, trust) => {
  const fetch = serving(body);
  const { certificate } = await resolveAs(xavier, [[34, thumbprint(derLeaf)]], [[35, uri]], { trust, fetch });
  expect(certificate.bytes).toEqual(derLeaf.bytes);
  expect(fetch.mock.calls[0][1].format).toBe('x509');
});

test.each([
  ["another's chain", bodyOf(...bob.chain), 'thumbprint-mismatch'],
  ["another certificate for the signer's key", bodyOf(...impostor.chain), 'thumbprint-mismatch'],
  ['X.509', derLeaf.bytes, 'input-wrong-kind'],
  ['nothing', hex(''), expect.any(String)],
  ['a web page', utf8('<html>Not found</html>'), expect.any(String)],
  ['too many certificates', bodyOf(...Array(33).fill(leaf)), 'limit-exceeded'],
  ['too many bytes', new Uint8Array(2 ** 20 + 1), 'limit-exceeded'],
])('a c5u body with %s is refused', async (_, body, code) => {
  await expect(resolveAs(alice, named, [], { trust, fetch: serving(body) })).rejects.toThrow(failure(code));
});

test('a fetched root is no anchor', async () => {
  const fetch = serving(bodyOf(...stranger.chain, stranger.root));
  const entries = [
    [22, thumbprint(stranger.chain[0])],
    [23, uri],
  ];
  await expect(resolveAs(stranger, entries, [], { trust, fetch })).rejects.toThrow(failure('issuer-unknown'));
});

test('without a fetcher the certificate is unknown', async () => {
  await expect(resolveAs(alice, named, [], { trust })).rejects.toThrow(
    failure('certificate-unknown', /fetching is off/),
  );
});

test.each([
  ['it is known', alice, named, { trust: knowing(leaf, ca) }, undefined],
  ['it is in a chain', alice, [...named, [25, certificates(leaf, ca)]], {}, undefined],
  [
    'it is in a bag',
    alice,
    [
      [23, uri],
      [24, certificates(leaf, ca)],
    ],
    {},
    undefined,
  ],
  [
    'it is filed under the kid',
    alice,
    [
      [23, uri],
      [4, hex('07')],
    ],
    { kids: map([hex('07'), alice.chain]) },
    undefined,
  ],
  ['it is known, and the signature is wrong', bob, named, { trust: knowing(leaf, ca) }, 'signature-invalid'],
  [
    'it is in a bag, and expired',
    alice,
    [
      [23, uri],
      [24, certificates(...expired.chain)],
    ],
    {},
    'certificate-expired',
  ],
  ['nothing could protect it', alice, [[23, uri]], {}, 'certificate-unprotected'],
  ['the caller has given up', alice, named, { signal: AbortSignal.abort() }, 'aborted'],
  ['the URI is too long', alice, [named[0], [23, `coap://a/${'a'.repeat(2048)}`]], {}, 'limit-exceeded'],
  ...['/a', 'coap://a\\@b/', 'coap://a/\r\nb', 'coap://a/ b', 'coap://é/', 'coap://a/\n'].map((bad) => [
    `the URI is ${JSON.stringify(bad)}`,
    alice,
    [named[0], [23, bad]],
    {},
    'header-malformed',
  ]),
])('nothing is fetched when %s', async (_, party, entries, options, code) => {
  const fetch = serving(bodyOf(leaf, ca));
  const outcome = await resolveAs(party, entries, [], { trust, fetch, ...options }).catch((error) => error);
  expect(outcome instanceof Error ? outcome.code : undefined).toBe(code);
  expect(fetch).not.toHaveBeenCalled();
});

test('a bag of issuers does not stop the fetch of the end entity', async () => {
  const options = { trust, fetch: serving(leaf.bytes) };
  expect((await resolveAs(alice, named, [[24, ca.bytes]], options)).path.certificates).toHaveLength(2);
  const unbound = { ...options, allowUnprotectedCertificate: true };
  expect(
    (
      await resolveAs(
        alice,
        [
          [23, uri],
          [24, ca.bytes],
        ],
        [],
        unbound,
      )
    ).path.certificates,
  ).toHaveLength(2);
});

test('with c5u and x5u, the one that is allowed serves', async () => {
  const fetch = async (_, { format }) => {
    if (format === 'c509') throw new CoseC509Error('uri-not-allowed', 'no');
    return encodeSequence([derLeaf.bytes, derCa.bytes]);
  };
  const entries = [
    [22, thumbprint(toC509(derLeaf))],
    [23, uri],
    [35, 'https://certs.example/a'],
  ];
  expect((await resolveAs(xavier, entries, [], { trust, fetch })).certificate.format).toBe('x509');
});

test("a fetcher's own code is kept, and any other failure becomes fetch-failed", async () => {
  const failing = (error) => resolveAs(alice, named, [], { trust, fetch: () => Promise.reject(error) });
  await expect(failing(new CoseC509Error('timeout', 'late'))).rejects.toThrow(failure('timeout'));
  const cause = new Error('refused');
  await expect(failing(cause)).rejects.toThrow(expect.objectContaining({ code: 'fetch-failed', cause }));
});

test("the platform's fetch, and a fetcher that gives no bytes, are mistakes", async () => {
  // No URI is given here, so that even a broken guard reaches no network.
  const chain = [[25, certificates(leaf, ca)]];
  await expect(resolveAs(alice, chain, [], { trust, fetch: globalThis.fetch })).rejects.toThrow(/allow list/);
  await expect(resolveAs(alice, chain, [], { trust, fetch: true })).rejects.toThrow(TypeError);
  await expect(resolveAs(alice, named, [], { trust, fetch: serving('text') })).rejects.toThrow(TypeError);
});

test('a fetcher can protect its request with OSCORE', async () => {
  const pair = parameterPair();
  const [client, server] = [pair.client, pair.server].map((parameters) =>
    createContext({ ...parameters, state: 'new' }),
  );
  const over = (network) => async (wanted) => {
    const request = client.protectRequest(get(option(11, new URL(wanted).pathname.slice(1))));
    const response = server.unprotectRequest(request.message).protectResponse(content(bodyOf(leaf, ca)));
    return request.unprotectResponse({ ...response, payload: network(response.payload) }).payload;
  };
  const { certificate } = await resolveAs(alice, named, [], { trust, fetch: over((bytes) => bytes) });
  expect(certificate.bytes).toEqual(leaf.bytes);
  await expect(resolveAs(alice, named, [], { trust, fetch: over(flip) })).rejects.toThrow(failure('decryption-failed'));
});

test('a URI may have the tag that CDDL gives it, and no other', async () => {
  const fetch = serving(bodyOf(leaf, ca));
  const tagged = (tag) => resolveAs(alice, [named[0], [23, { tag, value: uri }]], [], { trust, fetch });
  expect((await tagged(32)).certificate.bytes).toEqual(leaf.bytes);
  expect(fetch.mock.calls[0][0]).toBe(uri);
  await expect(tagged(33)).rejects.toThrow(failure('header-malformed'));
});

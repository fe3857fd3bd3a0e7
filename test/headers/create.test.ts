import { describe, expect, test } from 'vitest';
import { encodeCbor } from '../../src/cbor/index.js';
import { parseCertificate, toC509 } from '../../src/certificate/index.js';
import { certificateHeader, createCertificateHeaders } from '../../src/headers/index.js';
import { A1_CERT_DATA, A1_NATIVE } from '../helpers/appendix-a.js';
import { hex } from '../helpers/bytes.js';
import { certificates, digest, join, map, thumbprint } from '../helpers/cose.js';
import { alice, xavier } from '../helpers/parties.js';

const uri = 'coap://certs.example/a';
const kid = hex('07');

describe.each([
  ['C509', alice, { chain: 25, bag: 24, thumbprint: 22, uri: 23 }, [-30, -31, -32]],
  ['X.509', xavier, { chain: 33, bag: 32, thumbprint: 34, uri: 35 }, [-29, -27, -28]],
])('%s', (_, { chain }, labels, senderLabels) => {
  const byValue = certificates(...chain);
  const hashed = [labels.thumbprint, thumbprint(chain[0])];
  const written = (send, options) => createCertificateHeaders({ chain, send, uri, kid }, options);

  test.each([
    [undefined, [[labels.chain, byValue]]],
    ['bag', [[labels.bag, byValue]]],
    ['thumbprint', [hashed]],
    ['uri', [[labels.uri, uri], hashed]],
    ['kid', [[4, kid]]],
  ])('send: %s is protected, and sends nothing else', (send, entries) => {
    expect(written(send)).toEqual({ protectedHeaders: map(...entries), unprotectedHeaders: map() });
  });

  test('one certificate is a byte string, never an array of one', () => {
    expect(certificateHeader('chain', { chain: [chain[0]] })).toEqual([labels.chain, chain[0].bytes]);
    expect(certificateHeader('bag', { chain: [chain[0]] })).toEqual([labels.bag, chain[0].bytes]);
  });

  test.each([
    ['chain', byValue],
    ['bag', byValue],
    ['uri', uri],
  ])('an unprotected %s is bound by a protected thumbprint', (send, value) => {
    const unprotectedHeaders = map([labels[send], value]);
    expect(written(send, { bucket: 'unprotected' })).toEqual({ protectedHeaders: map(hashed), unprotectedHeaders });
  });

  test.each(['chain', 'bag', 'thumbprint', 'uri', 'kid'])('%s goes wholly unprotected only on request', (send) => {
    expect(written(send, { bucket: 'unprotected' }).protectedHeaders.size).toBe(1);
    expect(written(send, { allowUnprotectedCertificate: true })).toEqual(written(send));
    expect(written(send, { bucket: 'unprotected', allowUnprotectedCertificate: true })).toEqual({
      protectedHeaders: map(),
      unprotectedHeaders: written(send).protectedHeaders,
    });
  });

  test('a static sender has labels of its own', () => {
    const label = (form) => certificateHeader(form, { chain, uri, kid }, { sender: true })[0];
    expect(['chain', 'thumbprint', 'uri', 'kid'].map(label)).toEqual([...senderLabels, -3]);
  });

  test.each([
    ['SHA-256/64', -15, 'sha256', 8],
    ['SHA-384', -43, 'sha384', 48],
    ['SHA-512', -44, 'sha512', 64],
    ['SHA-512/256', -17, 'sha512-256', 32],
  ])('a %s thumbprint', (thumbprintAlgorithm, id, name, length) => {
    const [, value] = certificateHeader('thumbprint', { chain }, { thumbprintAlgorithm });
    expect(value).toEqual([id, digest(name, chain[0].bytes).slice(0, length)]);
  });
});

test('c5c carries the C509CertData of draft-17 A.1.5, and c5t hashes its content', () => {
  const identity = { chain: [parseCertificate(A1_NATIVE)] };
  expect(encodeCbor(createCertificateHeaders(identity).protectedHeaders)).toEqual(join(hex('a1 1819'), A1_CERT_DATA));
  expect(certificateHeader('thumbprint', identity)).toEqual([22, [-16, digest('sha256', A1_CERT_DATA.slice(2))]]);
});

test('draft-21 sends and hashes the array, and a certificate keeps its own framing by default', () => {
  const array = join(hex('8b'), alice.chain[0].bytes);
  const identity = { chain: [alice.chain[0]] };
  expect(certificateHeader('chain', identity, { revision: 'draft-21' })[1]).toEqual(array);
  expect(certificateHeader('thumbprint', identity, { revision: 'draft-21' })[1]).toEqual([
    -16,
    digest('sha256', array),
  ]);
  const later = { chain: [toC509(xavier.chain[0], { revision: 'draft-21' })] };
  expect(certificateHeader('chain', later)[1][0]).toBe(0x8b);
  expect(certificateHeader('chain', later, { revision: 'draft-17' })[1][0]).toBe(3);
});

test("issuers in the other format travel in that format's bag", () => {
  const chain = [toC509(xavier.chain[0]), xavier.chain[1]];
  expect(createCertificateHeaders({ chain }).protectedHeaders).toEqual(map([25, chain[0].bytes], [32, chain[1].bytes]));
});

test('changing a header value does not reach the certificate', () => {
  const before = alice.chain[0].bytes;
  certificateHeader('chain', alice)[1][0].fill(0);
  expect(alice.chain[0].bytes).toEqual(before);
});

test.each([
  [{ chain: [] }, {}, /identity.chain/],
  [{ chain: [alice.chain[0].bytes] }, {}, /identity.chain/],
  [{ ...alice, send: 'c5t' }, {}, /identity.send/],
  [{ ...alice, send: 'uri' }, {}, /identity.uri/],
  [{ ...alice, send: 'uri', uri: '/relative' }, {}, /identity.uri/],
  [{ ...alice, send: 'kid', kid: 'text' }, {}, /identity.kid/],
  [{ ...alice, send: 'bag' }, { sender: true }, /no bag/],
  [alice, { bucket: 'protect' }, /bucket/],
  [alice, { revision: 21 }, /revision/],
  [alice, { thumbprintAlgorithm: 'SHA-1' }, /thumbprintAlgorithm/],
  [alice, { allowUnprotectedCertificate: 'false' }, /allowUnprotectedCertificate/],
  [alice, { labels: { c5x: 1 } }, /labels.c5x/],
  [alice, { labels: { c5c: 1.5 } }, /labels.c5c/],
  [alice, { labels: { c5c: 24 } }, /same label/],
])("a caller's mistake is a TypeError (%#)", (identity, options, message) => {
  expect(() => createCertificateHeaders(identity, options)).toThrow(TypeError);
  expect(() => createCertificateHeaders(identity, options)).toThrow(message);
});

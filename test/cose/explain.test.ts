import { createHash, createPrivateKey, sign } from 'node:crypto';
import cose from 'cose-js';
import { describe, expect, test } from 'vitest';
import { withCertificates } from '../../src/entries/cose-js.js';
import {
  createKnownCertificates,
  createSign1,
  exportPrivateKey,
  toC509,
  toPem,
  verifySign,
  verifySign1,
  verifyWithKey,
} from '../../src/entries/index.js';
import { bstr, int, join } from '../edhoc/reference.js';
import { failure } from '../helpers/errors.js';
import { alice, bob, issue, knowing, trust, xavier } from '../helpers/parties.js';

// The messages are put together by hand and signed by node:crypto, as firmware would make them.

const hex = (bytes) => Buffer.from(bytes).toString('hex');
const tstr = (text) => join([0x60 + text.length], text);
const array = (...items) => join([0x80 + items.length], ...items);
const sha256 = (bytes) => createHash('sha256').update(bytes).digest();
const nodeKey = async ({ key }) => createPrivateKey(await exportPrivateKey(key));
const key = await nodeKey(alice);
const es256 = (data, { hash = 'sha256', dsaEncoding = 'ieee-p1363', by = key } = {}) =>
  sign(hash, data, { key: by, dsaEncoding });

const bucketOf = (label, value, alg = -7) => join([0xa2], int(1), int(alg), int(label), value);
const chainOf = ({ chain }) => array(...chain.map(({ bytes }) => bstr(bytes)));
const bucket = bucketOf(25, chainOf(alice));
const payload = join('21.5');
const externalAad = join('channel secret');
const [C, B, A, P] = [tstr('Signature1'), bstr(bucket), bstr(externalAad), bstr(payload)];
const right = array(C, B, A, P);
const sign1 = (signature, protectedBucket = B, content = P) =>
  join([0xd2], array(protectedBucket, [0xa0], content, bstr(signature)));
const halves = (signature) => [signature.subarray(0, 32), signature.subarray(32)];
const refusal = (promise) => promise.then(expect.unreachable, (error) => error);

const MISTAKES = [
  ['context string is "Signature", not "Signature1"', es256(array(tstr('Signature'), B, A, P))],
  ['context string is "signature1"', es256(array(tstr('signature1'), B, A, P))],
  ['context string is "Signature1\\u0000"', es256(array(tstr('Signature1\0'), B, A, P))],
  ['context string is "MAC0"', es256(array(tstr('MAC0'), B, A, P))],
  ['layout are those of "Signature"', es256(array(tstr('Signature'), B, bstr(), A, P))],
  ['context is a byte string', es256(array(bstr('Signature1'), B, A, P))],
  ['external AAD is missing: it was signed as empty', es256(array(C, B, bstr(), P))],
  ['field of the external AAD is missing', es256(array(C, B, P))],
  ['external AAD is null', es256(array(C, B, [0xf6], P))],
  ['protected bucket is not wrapped', es256(array(C, bucket, A, P))],
  ['protected bucket is wrapped twice', es256(array(C, bstr(B), A, P))],
  ['protected bucket was signed as empty', es256(array(C, bstr(), A, P))],
  ['payload is not wrapped', es256(array(C, B, A, payload))],
  ['payload is wrapped twice', es256(array(C, B, A, bstr(P)))],
  ['payload was signed as null', es256(array(C, B, A, [0xf6]))],
  ['payload was signed as empty', es256(array(C, B, A, bstr()))],
  ['over the payload alone', es256(payload)],
  ['Sig_structure was hashed twice', es256(sha256(right))],
  ['payload alone was signed, and hashed twice', es256(sha256(payload))],
  ['hash is SHA-384, not SHA-256', es256(right, { hash: 'sha384' })],
  ['only the DER form is wrong', es256(right, { dsaEncoding: 'der' })],
  ['signature is over the payload alone', es256(payload, { dsaEncoding: 'der' })],
  ['each in the wrong byte order', join(...halves(es256(right)).map((half) => half.reverse()))],
  ['whole signature is reversed', es256(right).reverse()],
  ['r and s are swapped', join(...halves(es256(right)).reverse())],
];

describe('a signature', () => {
  const options = { trust, externalAad, explain: true };

  test('that is right passes', async () => {
    expect((await verifySign1(sign1(es256(right)), options)).payload).toEqual(payload);
  });

  test.each(MISTAKES)('is refused, and explained on request: %s', async (words, signature) => {
    const error = await refusal(verifySign1(sign1(signature), options));
    expect(error.code).toBe('signature-invalid');
    expect(/Likely mistake: (.*)\. Expected/.exec(error.message)[1]).toContain(words);
    expect(error.stack).toContain(error.message);
    const plain = await refusal(verifySign1(sign1(signature), { trust, externalAad }));
    expect([plain.code, /mistake|Expected/.test(plain.message)]).toEqual(['signature-invalid', false]);
  });

  test('is explained by every verifier', async () => {
    const message = sign1(es256(payload));
    const several = (signature) => array(bstr(), [0xa0], P, array(array(B, [0xa0], bstr(signature))));
    const alone = failure('signature-invalid', /payload alone/);
    const byKey = { publicKey: alice.key.publicKey, externalAad, explain: true };
    await expect(verifyWithKey(message, byKey)).rejects.toThrow(alone);
    await expect(verifyWithKey(several(es256(payload)), byKey)).rejects.toThrow(alone);
    await expect(verifySign(several(es256(right)), options)).rejects.toThrow(/layout are those of "Signature1"/);
    const withMap = es256(array(tstr('Signature'), bstr([0xa0]), B, A, P));
    await expect(verifySign(several(withMap), options)).rejects.toThrow(/empty protected bucket is h'a0'/);
    const adapted = withCertificates(cose);
    await expect(adapted.verify(message, { trust, externalAAD: externalAad, explain: true })).rejects.toThrow(alone);
  });

  test('of EdDSA over a digest is explained', async () => {
    const eve = await issue('CN=eve', { algorithm: 'Ed25519' });
    const own = bstr(bucketOf(25, chainOf(eve), -8));
    const signature = sign(null, sha256(array(C, own, A, P)), await nodeKey(eve));
    await expect(verifySign1(sign1(signature, own), options)).rejects.toThrow(/hashed twice: its SHA-256 digest/);
  });

  test('by another key fits no mistake, and the expected bytes are shown', async () => {
    const message = sign1(es256(array(C, B, bstr(), P), { by: await nodeKey(bob) }));
    const error = await refusal(verifySign1(message, { trust, explain: true }));
    expect(error.message).toContain('No usual mistake fits: ');
    expect(error.message).toContain(hex(array(C, B, bstr(), P)));
  });

  test('shows nothing that the message does not hold', async () => {
    const { message } = await refusal(verifySign1(sign1(es256(payload), B, [0xf6]), { ...options, payload }));
    expect(message.endsWith(`${hex(B)}4e<14 bytes of external AAD>44<4 bytes of payload>`)).toBe(true);
  });

  test('gets a bounded number of attempts, fewer when it is large, and a short message', async () => {
    const cutShort = /No usual mistake fits within limits.explainAttempts/;
    const few = { ...options, limits: { explainAttempts: 3 } };
    await expect(verifySign1(sign1(es256(payload)), few)).rejects.toThrow(cutShort);
    const large = await createSign1(new Uint8Array(1 << 20), { identity: alice });
    large.set(es256(new Uint8Array(1 << 20)), large.length - 64);
    const { message } = await refusal(verifySign1(large, options));
    expect([cutShort.test(message), message.length < 2500]).toEqual([true, true]);
  });

  test('explain must be a boolean', async () => {
    await expect(verifySign1(sign1(es256(right)), { ...options, explain: 'yes' })).rejects.toThrow(TypeError);
  });
});

describe('a thumbprint', () => {
  const by = (label, input, more = []) => {
    const thumbprint = join(int(label), array(int(-16), bstr(sha256(input))));
    return sign1(new Uint8Array(64), bstr([more.length > 0 ? 0xa3 : 0xa2], int(1), int(-7), thumbprint, more));
  };
  const [[native], [der]] = [alice.chain, xavier.chain];
  const converted = toC509(der);

  test.each([
    ['the X.509 DER, of "CN=xavier", which is here as C509', 22, der.bytes, converted],
    ['the X.509 DER, wrapped in a byte string', 34, bstr(der.bytes), der],
    ['the C509 sequence, wrapped in a byte string', 22, bstr(native.bytes), native],
    ['the C509 array, wrapped in a byte string', 22, bstr([0x8b], native.bytes), native],
    ['the C509 sequence converted to draft-17, of "CN=xavier", which is here as X.509', 22, converted.bytes, der],
    ['the public key alone', 22, native.publicKey.bytes, native],
  ])('over %s', async (words, label, input, known) => {
    const options = { trust: knowing(bob.chain[0], known) };
    const error = await refusal(verifySign1(by(label, input), { ...options, explain: true }));
    expect([error.code, error.message]).toEqual(['certificate-unknown', expect.stringContaining(`is over ${words}`)]);
    expect(error.message).toContain(hex(sha256(known.bytes)));
    expect((await refusal(verifySign1(by(label, input), options))).message).not.toContain('mistake');
  });

  test.each([
    ['in memory', createKnownCertificates],
    ['of your own', () => ({ find: async () => [], remember() {} })],
  ])('of a certificate that went to a known %s', async (_, open) => {
    const options = { trust, known: open(), explain: true };
    const message = by(22, bstr(native.bytes));
    const chained = await createSign1(payload, { identity: alice });
    await refusal(verifySign1(chained, { ...options, externalAad }));
    expect((await refusal(verifySign1(message, options))).message).toContain('No usual mistake fits');
    await verifySign1(chained, options);
    await expect(verifySign1(message, options)).rejects.toThrow(
      failure('certificate-unknown', /over the C509 sequence, wrapped in a byte string, of "CN=alice"/),
    );
  });

  test('beside its chain', async () => {
    const message = by(22, bstr(native.bytes), join(int(25), chainOf(alice)));
    await expect(verifySign1(message, { trust, explain: true })).rejects.toThrow(
      failure('thumbprint-mismatch', /over the C509 sequence, wrapped/),
    );
  });

  test.each([
    [22, der, /the x5t of "CN=xavier", over X.509 DER, under the wrong label/],
    [34, native, /the c5t of "CN=alice", over C509, under the wrong label/],
  ])('under the wrong label, %i, is always named', async (label, known, words) => {
    await expect(verifySign1(by(label, known.bytes), { trust: knowing(known) })).rejects.toThrow(words);
  });
});

describe('what is plain is always said', () => {
  const holding = (label, bytes) => sign1(new Uint8Array(64), bstr(bucketOf(label, bstr(bytes))));

  test.each([
    [/has 7\d bytes, not 64 bytes: it is DER|has 69 bytes/, sign1(es256(right, { dsaEncoding: 'der' }))],
    [/has 63 bytes, not 64 bytes$/, sign1(es256(right).subarray(1))],
    [/protected bucket must be a byte string, wrapped around this map/, sign1(es256(right), bucket)],
    [/c5c holds looks like X.509 DER/, holding(25, xavier.chain[0].bytes)],
    [/x5chain holds looks like C509/, holding(33, alice.chain[0].bytes)],
    [/x5bag holds looks like PEM/, holding(32, toPem(xavier.chain[0]))],
  ])('%s', async (words, message) => {
    await expect(verifySign1(message, { trust, externalAad })).rejects.toThrow(words);
  });
});

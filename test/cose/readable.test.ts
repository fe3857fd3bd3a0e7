import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { decodeCbor, encodeCbor } from '../../src/cbor/index.js';
import {
  createEncrypt,
  createSign,
  createSign1,
  decrypt,
  decryptWithKey,
  inspectMessage,
  verifySign,
  verifySign1,
  verifyWithKey,
} from '../../src/cose/index.js';
import { createCertificateHeaders } from '../../src/headers/index.js';
import { toHex } from '../../src/support/bytes.js';
import { hex } from '../helpers/bytes.js';
import { alter, certificates, flip, forge, map, payload } from '../helpers/cose.js';
import { failure } from '../helpers/errors.js';
import { streamed } from '../helpers/indefinite.js';
import { alice, bob, issue, trust } from '../helpers/parties.js';

const party = (subject) => issue(subject, { algorithm: 'X25519' });
const [ann, ben] = [await party('CN=ann'), await party('CN=ben')];
const many = (count, item) => Array(count).fill(item);
const exceeded = (limit) => failure('limit-exceeded', new RegExp(`limits.${limit} `));

describe('indefinite lengths', async () => {
  const own = { unprotectedHeaders: map(['note', [hex('0102'), 'text']]), tagged: false };
  const sign1 = await createSign1(payload, { identity: alice, bucket: 'unprotected', ...own });
  const joint = await createSign(payload, { signers: [alice, bob], ...own });
  const sealed = await createEncrypt(payload, { recipients: [ann, ben], trust, ...own });

  test.each([
    ['verifySign1', sign1, async (message) => (await verifySign1(message, { trust })).payload],
    ['verifySign', joint, async (message) => (await verifySign(message, { trust })).payload],
    ['verifyWithKey', joint, async (message) => (await verifyWithKey(message, bob.key)).payload],
    ['decrypt', sealed, async (message) => (await decrypt(message, { identity: ben })).plaintext],
    ['decryptWithKey', sealed, async (message) => (await decryptWithKey(message, { privateKey: ben.key })).plaintext],
    ['inspectMessage', joint, (message) => inspectMessage(message).unverifiedContent],
  ])('are read by %s, on any item', async (_, message, read) => {
    expect(await read(streamed(message))).toEqual(payload);
    expect(await read(toHex(streamed(message)))).toEqual(payload);
    const anyItems = fc.asyncProperty(fc.infiniteStream(fc.boolean()), async (choices) => {
      expect(await read(streamed(message, () => choices.next().value))).toEqual(payload);
    });
    await fc.assert(anyItems, { seed: 1, numRuns: 15 });
  });

  test('in a protected bucket are signed as they were received', async () => {
    const bucket = encodeCbor(map([1, -7], [25, certificates(...alice.chain)]));
    const message = await forge(alice.key, streamed(bucket));
    expect((await verifySign1(message, { trust })).signer.subject).toBe('CN=alice');
    expect(inspectMessage(message).certificates).toHaveLength(2);
    const rewritten = alter(message, (fields) => fields.splice(0, 1, bucket));
    await expect(verifySign1(rewritten, { trust })).rejects.toThrow(failure('signature-invalid'));
  });

  test('count in the sizes that inspectMessage gives', () => {
    const { sizes, signatures } = inspectMessage(streamed(joint));
    const layers = signatures.reduce((sum, layer) => sum + layer.sizes.total, 0);
    // Two arrays, each with a head and a break.
    expect(sizes.protected + sizes.unprotected + sizes.content + layers + 4).toBe(sizes.total);
  });
});

describe('what is created can be read under the same limits', () => {
  const nested = (depth) => (depth === 0 ? 0 : [nested(depth - 1)]);
  const long = (identity, count) => ({
    ...identity,
    chain: [identity.chain[0], ...many(count - 1, identity.chain[1])],
  });
  const far = (length) => ({ ...alice, send: 'uri', uri: 'coap://a/'.padEnd(length, 'a') });
  const fetch = async () => encodeCbor(certificates(...alice.chain));
  const SIGN1 = [
    (options) => createSign1(payload, { identity: alice, ...options }),
    (message, limits) => verifySign1(message, { trust, fetch, limits }),
  ];
  const SIGN = [
    (options) => createSign(payload, { signers: [alice], ...options }),
    (message, limits) => verifySign(message, { trust, limits }),
  ];
  const ENCRYPT = [
    (options) => createEncrypt(payload, { recipients: [ben], trust, ...options }),
    (message, limits) => decrypt(message, { identity: ben, trust, limits }),
  ];

  test.each([
    ['signatures', SIGN, 16, (count) => ({ signers: many(count, alice) })],
    ['headerCertificates', SIGN1, 32, (count) => ({ identity: long(alice, count) })],
    ['headerCertificates', ENCRYPT, 32, (count) => ({ sender: long(ann, count) })],
    ['uriLength', SIGN1, 2048, (length) => ({ identity: far(length) })],
    ['headerBytes', SIGN, 2 ** 20, (length) => ({ protectedHeaders: map([9, new Uint8Array(length - 7)]) })],
    ['headerBytes', SIGN1, 2 ** 20, (length) => ({ unprotectedHeaders: map([9, new Uint8Array(length - 7)]) })],
    ['cborDepth', SIGN1, 32, (depth) => ({ protectedHeaders: map([9, nested(depth - 1)]) })],
    [
      'cborDepth',
      ENCRYPT,
      32,
      (depth) => ({ recipients: [{ ...ben, unprotectedHeaders: map([9, nested(depth - 5)]) }] }),
    ],
    ['cborItems', SIGN1, 100_000, (count) => ({ unprotectedHeaders: map([9, many(count - 8, 0)]) })],
  ])('%s (%#)', async (limit, [create, read], most, optionsFor) => {
    const contentOf = ({ payload, plaintext }) => payload ?? plaintext;
    expect(contentOf(await read(await create(optionsFor(most))))).toEqual(payload);
    await expect(create(optionsFor(most + 1))).rejects.toThrow(exceeded(limit));
    const limits = { [limit]: most + 1 };
    const message = await create({ ...optionsFor(most + 1), limits });
    await expect(read(message)).rejects.toThrow(exceeded(limit));
    expect(contentOf(await read(message, limits))).toEqual(payload);
  });

  test('recipients, of which the last is reached', async () => {
    const [create] = ENCRYPT;
    const recipients = [...many(256, ann), ben].map((each) => ({ ...each, send: 'kid', kid: hex('07') }));
    await expect(create({ recipients })).rejects.toThrow(exceeded('recipients'));
    const limits = { recipients: 257 };
    const message = await create({ recipients, limits });
    expect((await decryptWithKey(message, { privateKey: ben.key, limits })).plaintext).toEqual(payload);
    const usual = alter(message, (fields) => fields[3].shift());
    expect((await decrypt(usual, { identity: ben })).plaintext).toEqual(payload);
  });

  test('bare headers', () => {
    expect(() => createCertificateHeaders(long(alice, 33))).toThrow(exceeded('headerCertificates'));
  });

  test('but a configuration that lowers what we read does not bind what we write', async () => {
    const limits = { certificateBytes: 10, headerBytes: 10, headerCertificates: 1, signatures: 1, recipients: 1 };
    const signed1 = await createSign1(payload, { identity: alice, limits });
    const signed = await createSign(payload, { signers: [alice, bob], limits });
    const sealed = await createEncrypt(payload, { recipients: [ann, ben], trust, limits });
    expect((await verifySign1(signed1, { trust })).payload).toEqual(payload);
    expect((await verifySign(signed, { trust })).signers).toHaveLength(2);
    expect((await decrypt(sealed, { identity: ben })).plaintext).toEqual(payload);
  });
});

describe('a stranger cannot make a reader', () => {
  test('keep more items for many protected buckets than for one', async () => {
    const signers = many(3, { ...alice, protectedHeaders: map([9, many(40, map())]) });
    const [message, limits] = [await createSign(payload, { signers }), { cborItems: 100 }];
    await expect(verifySign(message, { trust, limits })).rejects.toThrow(exceeded('cborItems'));
    expect(() => inspectMessage(message, { limits })).toThrow(exceeded('cborItems'));
  });

  test('pass over a large payload for each key in the bag of each signature', async () => {
    const crowd = await Promise.all(many(7).map((_, n) => issue(`CN=crowd ${n}`)));
    const bag = map([24, certificates(...crowd.map(({ chain }) => chain[0]), ...alice.chain)]);
    const signer = { ...alice, send: 'kid', kid: hex('01'), protectedHeaders: bag };
    const large = new Uint8Array(65 * 1024);
    const verify = async (content, count, options) =>
      verifySign(await createSign(content, { signers: many(count, signer) }), { trust, ...options });
    expect((await verify(payload, 3)).payload).toEqual(payload);
    expect((await verify(large, 2)).rejected).toEqual([]);
    await expect(verify(large, 3)).rejects.toThrow(exceeded('signerCandidates'));
    expect((await verify(large, 3, { limits: { signerCandidates: 21 } })).rejected).toEqual([]);
  });

  test('pass over the ciphertext for each recipient', async () => {
    const message = await createEncrypt(payload, { recipients: many(17, ben), trust });
    const broken = alter(message, (fields) => fields.splice(2, 1, flip(fields[2])));
    await expect(decrypt(broken, { identity: ben })).rejects.toThrow(exceeded('signerCandidates'));
  });

  test('look up a sender for each recipient', async () => {
    const sender = { ...ann, send: 'kid', kid: hex('07') };
    const message = await createEncrypt(payload, {
      recipients: [ben],
      recipientAlgorithm: 'ECDH-SS+A128KW',
      sender,
      trust,
    });
    const [recipient] = decodeCbor(message).value[3];
    const naming = (entryOf) =>
      alter(message, (fields) => {
        fields[3] = Array.from({ length: 256 }, (_, n) => recipient.with(0, encodeCbor(map([1, -32], ...entryOf(n)))));
      });
    const unknown = [-31, [-16, new Uint8Array(32)]];
    for (const [entryOf, calls, code] of [
      [() => [[-3, hex('00')]], 1, 'certificate-unknown'],
      [(n) => [[-3, Uint8Array.of(n)]], 16, 'limit-exceeded'],
      [() => [unknown, [-32, 'coap://a/0']], 1, 'fetch-failed'],
      [(n) => [unknown, [-32, `coap://a/${n}`]], 16, 'limit-exceeded'],
    ]) {
      const [kids, fetch] = [vi.fn(), vi.fn().mockRejectedValue(new Error('silent'))];
      await expect(decrypt(naming(entryOf), { identity: ben, trust, kids, fetch })).rejects.toThrow(failure(code));
      expect(kids.mock.calls.length + fetch.mock.calls.length).toBe(calls);
    }
  });
});

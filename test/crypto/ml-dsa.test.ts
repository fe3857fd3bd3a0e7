import { ml_dsa44, ml_dsa65, ml_dsa87 } from '@noble/post-quantum/ml-dsa.js';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  coseSignatureAlgorithm,
  createPublicKey,
  decodePrivateKey,
  decodePublicKey,
  deriveSecret,
  generateKey,
  keyAlgorithmOf,
  schemeOf,
  sign,
  toCoseKey,
  toJwk,
  toPkcs8,
  verify,
  verifyOrWait,
} from '../../src/crypto/index.js';
import { der } from '../../src/der/index.js';
import { enableMlDsa } from '../../src/entries/ml-dsa.js';
import { hex } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';

enableMlDsa();

const FIXED = { encoding: 'fixed' };
const seed = Uint8Array.from({ length: 32 }, (_, i) => i);
const data = hex('c509');
const flipped = (bytes, index, bit = 0) => bytes.with(index, bytes[index] ^ (1 << bit));

describe.each([
  ['ML-DSA-44', -48, ml_dsa44],
  ['ML-DSA-65', -49, ml_dsa65],
  ['ML-DSA-87', -50, ml_dsa87],
])('%s', (type, id, noble) => {
  const { publicKey: pub, secretKey: expanded } = noble.keygen(seed);
  const algorithm = keyAlgorithmOf(type);
  const { scheme } = coseSignatureAlgorithm(id);
  const publicKey = createPublicKey(algorithm, pub);
  const pkcs8 = (content, ...more) =>
    der.sequence([der.integer(more.length), der.algorithm(algorithm), der.octetString(content), ...more]);
  const seedForm = (bytes) => der.element(0x80, [bytes]);
  const both = (...parts) => der.sequence(parts.map((part) => der.octetString(part)));

  test.each([
    ['seed', seedForm(seed)],
    ['expanded', der.octetString(expanded)],
    ['both', both(seed, expanded)],
  ])('a key in the form %s signs, and keeps its form', async (_, content) => {
    const input = pkcs8(content);
    const key = await decodePrivateKey(input);
    input.fill(0);
    expect([key.publicKey.type, key.publicKey.bytes]).toEqual([type, pub]);
    expect(await toPkcs8(key)).toEqual(pkcs8(content));
    for (const message of [data, hex('')]) {
      const signature = await sign(key, type, message);
      expect([noble.verify(signature, message, pub), verify(publicKey, scheme, message, signature, FIXED)]).toEqual([
        true,
        true,
      ]);
    }
  });

  test('a key whose parts contradict each other is refused', async () => {
    const t0 = expanded.length - 1;
    const contents = [
      both(flipped(seed, 0), expanded),
      ...[0, 32, 64, 128, t0].map((index) => both(seed, flipped(expanded, index))),
      // rho, tr, s1, s2 and both ends of t0. Nothing but the seed could show K to be wrong.
      ...[0, 64, 128, expanded.length - 416 * ((pub.length - 32) / 320) - 1, t0 - 415, t0].map((index) =>
        der.octetString(flipped(expanded, index)),
      ),
      der.octetString(expanded.with(128, 0xff)),
      seedForm(seed.subarray(1)),
      der.octetString(seed),
      both(seed),
      both(seed, expanded, seed),
      hex(''),
    ];
    for (const content of contents)
      await expect(decodePrivateKey(pkcs8(content))).rejects.toThrow(failure('key-invalid'));
    const claiming = (bytes) => decodePrivateKey(pkcs8(seedForm(seed), der.element(0x81, [hex('00'), bytes])));
    expect((await claiming(pub)).publicKey.bytes).toEqual(pub);
    await expect(claiming(flipped(pub, 99))).rejects.toThrow(failure('key-invalid'));
  });

  test('a COSE_Key and a JWK are of type AKP, and hold the seed', async () => {
    const key = await decodePrivateKey(pkcs8(both(seed, expanded)));
    const text = (bytes) => Buffer.from(bytes).toString('base64url');
    const jwk = { kty: 'AKP', alg: type, pub: text(pub), priv: text(seed) };
    const members = [
      [1, 7],
      [3, id],
      [-1, pub],
      [-2, seed],
    ];
    expect([toJwk(key), [...toCoseKey(key)], [...toCoseKey(publicKey)]]).toEqual([jwk, members, members.slice(0, 3)]);
    for (const input of [jwk, new Map(members)]) {
      expect(await toPkcs8(await decodePrivateKey(input))).toEqual(pkcs8(seedForm(seed)));
    }
    expect(decodePublicKey(toJwk(publicKey)).equals(publicKey)).toBe(true);

    for (const change of [{ alg: null }, { pub: null }, { pub: text(flipped(pub, 0)) }, { priv: text(expanded) }]) {
      await expect(decodePrivateKey({ ...jwk, ...change })).rejects.toThrow(failure('key-invalid'));
    }
    expect(() => decodePublicKey({ ...jwk, alg: 'ES256', crv: 'P-256' })).toThrow(
      failure('algorithm-unsupported', /ES256/),
    );
    expect(() => decodePublicKey(new Map(members).set(3, -7))).toThrow(failure('algorithm-unsupported', /alg -7/));
    expect(() => decodePublicKey(new Map([members[0], members[2]]))).toThrow(failure('key-invalid', /alg/));
    expect(() => decodePublicKey({ ...toJwk(publicKey), pub: text(pub.subarray(1)) })).toThrow(failure('key-invalid'));
    const seedless = await decodePrivateKey(pkcs8(der.octetString(expanded)));
    expect(() => toJwk(seedless)).toThrow(failure('not-convertible', /seed/));
  });

  test('only the signature itself verifies, on either route', async () => {
    const signature = noble.sign(data, expanded, { extraEntropy: false });
    const verdicts = async (candidate) => [
      verify(publicKey, scheme, data, candidate, FIXED),
      await verifyOrWait(publicKey, schemeOf(algorithm), data, candidate, { encoding: 'der', offThread: true }),
    ];
    expect(await verdicts(signature)).toEqual([true, true]);
    // The hints at the end have encodings that a lax decoder would take for the same.
    const index = fc.oneof(
      fc.nat(signature.length - 1),
      fc.integer({ min: signature.length - 90, max: signature.length - 1 }),
    );
    const wrong = fc
      .sample(fc.tuple(index, fc.nat(7)), { seed: 204, numRuns: 12 })
      .map((at) => flipped(signature, ...at));
    wrong.push(signature.subarray(1), Uint8Array.of(...signature, 0), noble.sign(data, expanded, { context: data }));
    for (const candidate of wrong) expect(await verdicts(candidate)).toEqual([false, false]);
  });
});

test('a key serves its own parameter set, and nothing else', async () => {
  const [key, classical] = [await generateKey('ML-DSA-44'), await generateKey('Ed25519')];
  for (const name of ['ML-DSA-65', 'EdDSA', 'ES256'])
    await expect(sign(key, name, data)).rejects.toThrow(failure('key-mismatch'));
  await expect(sign(classical, 'ML-DSA-44', data)).rejects.toThrow(failure('key-mismatch'));
  await expect(deriveSecret(key, key.publicKey)).rejects.toThrow(failure('key-mismatch'));
  await expect(generateKey('ML-DSA-44', { modulusLength: 2048 })).rejects.toThrow(TypeError);
});

test('parameters, and HashML-DSA, are refused', () => {
  const withNull = { ...keyAlgorithmOf('ML-DSA-44'), parameters: der.nullValue() };
  for (const algorithm of [withNull, { oid: '2.16.840.1.101.3.4.3.32' }]) {
    expect(() => schemeOf(algorithm)).toThrow(failure('algorithm-unsupported'));
    expect(createPublicKey(algorithm, new Uint8Array(1312)).type).toBeUndefined();
  }
});

import * as node from 'node:crypto';
import { ED448_TORSION_SUBGROUP, ed448 } from '@noble/curves/ed448.js';
import { ED25519_TORSION_SUBGROUP, ed25519 } from '@noble/curves/ed25519.js';
import { describe, expect, it } from 'vitest';
import {
  checkPublicKey,
  compressPoint,
  createPublicKey,
  curveLength,
  decodePrivateKey,
  decodePublicKey,
  decompressPoint,
  deriveSecret,
  generateEphemeralKey,
  generateKey,
  keyTypeOf,
  publicKeyFromRaw,
  sign,
} from '../../src/crypto/index.js';
import { WEIERSTRASS_CURVES } from '../../src/crypto/key-types.js';
import { concatBytes, fromBigInt, toBigInt } from '../../src/support/bytes.js';
import { hex } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { flipped, message, nodeKeys, pattern, plain, verifies } from './support.js';

const littleEndian = (value, length) => fromBigInt(value, length).reverse();
const fromLittleEndian = (bytes) => toBigInt(plain(bytes).reverse());

describe.each(Object.keys(WEIERSTRASS_CURVES))('%s points', (curve) => {
  const length = curveLength(curve);

  it('are the same key in both forms', async () => {
    const key = await generateKey(curve);
    const full = key.publicKey.bytes;
    const short = publicKeyFromRaw(curve, compressPoint(curve, full));
    expect(decompressPoint(curve, short.bytes)).toStrictEqual(full);
    expect([short.equals(key.publicKey), key.publicKey.equals(short)]).toEqual([true, true]);
    expect(publicKeyFromRaw(curve, flipped(short.bytes, 0)).equals(key.publicKey)).toBe(false);
    expect(publicKeyFromRaw(curve, flipped(full, full.length - 2)).equals(short)).toBe(false);
    expect(verifies(short, 'ES256', await sign(key, 'ES256', message))).toBe(true);
    const ephemeral = generateEphemeralKey(curve);
    expect(ephemeral.deriveSecret(short)).toStrictEqual(await deriveSecret(key, ephemeral.publicKey));
  });

  it('verify the same signatures when they are preloaded', async () => {
    const key = await generateKey(curve);
    const signature = await sign(key, 'ES256', message);
    // The first keys of a process are not preloaded.
    for (let i = 0; i < 32; i++) await publicKeyFromRaw(curve, key.publicKey.bytes).preload();
    for (const point of [key.publicKey.bytes, compressPoint(curve, key.publicKey.bytes)]) {
      const loaded = publicKeyFromRaw(curve, point);
      await loaded.preload();
      expect([signature, flipped(signature)].map((value) => verifies(loaded, 'ES256', value))).toEqual([true, false]);
    }
  });

  it('are refused off the curve, at infinity, in hybrid form and out of range', async () => {
    const key = await generateKey(curve);
    const full = key.publicKey.bytes;
    const hybrid = full.with(0, 6 | (full.at(-1) & 1));
    const tooLarge = concatBytes([hex('02'), new Uint8Array(length).fill(0xff)]);
    const origin = new Uint8Array(full.length).with(0, 4);
    for (const point of [flipped(full), hex('00'), hex(''), origin, hybrid, tooLarge, full.subarray(0, -1)]) {
      const peer = publicKeyFromRaw(curve, point);
      await peer.preload();
      expect(peer.isImported).toBe(false);
      expect(() => verifies(peer, 'ES256', pattern(2 * length))).toThrow(failure('key-invalid'));
      expect(() => compressPoint(curve, point)).toThrow(failure('key-invalid'));
      expect(() => decodePublicKey(peer.toSpki())).toThrow(failure('key-invalid'));
      await expect(deriveSecret(key, peer)).rejects.toThrow(failure('key-invalid'));
    }
  });
});

describe.each([
  ['Ed25519', ed25519, ED25519_TORSION_SUBGROUP, 32],
  ['Ed448', ed448, ED448_TORSION_SUBGROUP, 57],
])('%s', (curve, { Point }, torsion, length) => {
  const keyOf = (bytes) => publicKeyFromRaw(curve, bytes);

  it('refuses keys of small order, for which anyone can sign', () => {
    const trivial = concatBytes([littleEndian(1n, length), new Uint8Array(length)]);
    const unreduced = [0n, 1n].map((y) => littleEndian(Point.Fp.ORDER + y, length));
    for (const point of [...torsion.map(hex), ...unreduced]) {
      for (const signBit of [0, 0x80]) {
        const key = keyOf(point.with(-1, point.at(-1) ^ signBit));
        expect(() => verifies(key, 'EdDSA', trivial)).toThrow(failure('key-invalid', /small order/));
      }
    }
  });

  it('finds the same points on the curve as noble does', () => {
    const succeeds = (action) => {
      try {
        action();
        return true;
      } catch {
        return false;
      }
    };
    const points = Array.from({ length: 60 }, (_, i) => littleEndian(7n ** BigInt(i + 99) % Point.Fp.ORDER, length));
    const expected = points.map((point) => succeeds(() => Point.fromBytes(point)));
    expect(points.map((point) => succeeds(() => checkPublicKey(keyOf(point))))).toEqual(expected);
    expect(new Set(expected).size).toBe(2);
  });

  it('refuses an S that is not reduced', async () => {
    const key = await generateKey(curve);
    const signature = await sign(key, 'EdDSA', message);
    signature.set(littleEndian(fromLittleEndian(signature.subarray(length)) + Point.Fn.ORDER, length), length);
    expect(verifies(key.publicKey, 'EdDSA', signature)).toBe(false);
  });

  const small = torsion.map((point) => Point.fromBytes(hex(point)));
  const [secret, nonce] = [12_345n, 67_890n];
  const [key, commitment] = [Point.BASE.multiply(secret), Point.BASE.multiply(nonce)];

  /** Signs as RFC 8032 does, but with any encodings of A and R. */
  function craft(A, R, r) {
    const hasher =
      curve === 'Ed25519'
        ? node.createHash('sha512')
        : node.createHash('shake256', { outputLength: 114 }).update('SigEd448\0\0');
    const k = fromLittleEndian(hasher.update(concatBytes([R, A, message])).digest());
    return concatBytes([R, littleEndian((r + k * secret) % Point.Fn.ORDER, length)]);
  }

  it('judges signatures with a small-order component as OpenSSL does', () => {
    for (const point of small) {
      for (const [A, R] of [
        [key.add(point), commitment],
        [key, commitment.add(point)],
      ]) {
        const ours = keyOf(A.toBytes());
        const theirs = node.createPublicKey({ key: Buffer.from(ours.toSpki()), type: 'spki', format: 'der' });
        const signature = craft(A.toBytes(), R.toBytes(), nonce);
        expect(verifies(ours, 'EdDSA', signature)).toBe(node.verify(null, message, theirs, signature));
      }
    }
  });

  it('refuses an R of small order, on which versions of Node disagree', () => {
    const A = key.toBytes();
    expect(verifies(keyOf(A), 'EdDSA', craft(A, commitment.toBytes(), nonce))).toBe(true);
    const misspelt = [littleEndian(Point.Fp.ORDER + 1n, length), littleEndian(1n, length).with(-1, 0x80)];
    for (const R of [...torsion.map(hex), ...misspelt])
      expect(verifies(keyOf(A), 'EdDSA', craft(A, R, 0n))).toBe(false);
  });
});

describe('key agreement', () => {
  it.each(['P-256', 'P-384', 'P-521', 'brainpoolP256r1', 'X25519', 'X448'])(
    'on %s agrees with OpenSSL',
    async (curve) => {
      const [ours, theirs] = [nodeKeys(curve), nodeKeys(curve)];
      const peer = decodePublicKey(theirs.spki);
      const expected = (publicKey) => plain(node.diffieHellman({ privateKey: theirs.privateKey, publicKey }));
      expect(await deriveSecret(await decodePrivateKey(ours.pkcs8), peer)).toStrictEqual(expected(ours.publicKey));
      const ephemeral = generateEphemeralKey(curve);
      const spki = { key: Buffer.from(ephemeral.publicKey.toSpki()), type: 'spki', format: 'der' };
      expect(ephemeral.deriveSecret(peer)).toStrictEqual(expected(node.createPublicKey(spki)));
    },
  );

  it.each(['P-256', 'X25519'])('on %s takes a given secret, and forgets its copy when destroyed', (curve) => {
    const keys = nodeKeys(curve);
    const secret = Buffer.from(keys.privateKey.export({ format: 'jwk' }).d, 'base64url');
    const before = plain(secret);
    const ephemeral = generateEphemeralKey(curve, secret);
    ephemeral.destroy();
    expect(ephemeral.publicKey.toSpki()).toEqual(keys.spki);
    expect(() => ephemeral.deriveSecret(ephemeral.publicKey)).toThrow(/destroyed/);
    expect(plain(secret)).toEqual(before);
  });

  const p = 2n ** 255n - 19n;
  const q = 2n ** 448n - 2n ** 224n - 1n;
  const order8 = fromLittleEndian(ed25519.utils.toMontgomery(hex(ED25519_TORSION_SUBGROUP[1])));

  it.each([
    ['X25519', 32, [0n, 1n, p - 1n, p, p + 1n, order8, order8 + 2n ** 255n]],
    ['X448', 56, [0n, 1n, q - 1n, q, q + 1n]],
  ])('on %s refuses peers of small order', (curve, length, coordinates) => {
    const ephemeral = generateEphemeralKey(curve);
    for (const point of [...coordinates.map((u) => littleEndian(u, length)), pattern(length - 1)]) {
      const peer = publicKeyFromRaw(curve, point);
      expect(() => ephemeral.deriveSecret(peer)).toThrow(failure('key-invalid'));
      expect(() => checkPublicKey(peer)).toThrow(failure('key-invalid'));
    }
  });

  it('refuses a compressed point whose x has no y', () => {
    const peer = publicKeyFromRaw('P-256', concatBytes([hex('02'), fromBigInt(1n, 32)]));
    expect(() => generateEphemeralKey('P-256').deriveSecret(peer)).toThrow(failure('key-invalid'));
    expect(() => verifies(peer, 'ES256', pattern(64))).toThrow(failure('key-invalid'));
  });

  it('refuses keys on other curves, and keys that only sign', async () => {
    const [nist, brainpool, edwards] = await Promise.all(
      ['P-256', 'brainpoolP256r1', 'Ed25519'].map((c) => generateKey(c)),
    );
    await expect(deriveSecret(nist, brainpool.publicKey)).rejects.toThrow(failure('key-mismatch'));
    await expect(deriveSecret(edwards, edwards.publicKey)).rejects.toThrow(failure('key-mismatch'));
  });
});

describe('PublicKey', () => {
  it('cannot be changed', async () => {
    const { publicKey } = await generateKey();
    const before = publicKey.toSpki();
    publicKey.bytes.fill(0);
    expect(() => Object.assign(publicKey, { type: 'RSA' })).toThrow(TypeError);
    expect(publicKey.toSpki()).toEqual(before);
  });

  it('names a curve that it lacks', () => {
    const key = decodePublicKey(nodeKeys('secp256k1').spki);
    expect(() => verifies(key, 'ES256', pattern(64))).toThrow(
      failure('algorithm-unsupported', /curve 1\.3\.132\.0\.10/),
    );
  });

  it('holds keys that it cannot use', () => {
    const unknown = (oid) => createPublicKey({ oid }, pattern(40));
    const key = decodePublicKey(unknown('2.16.840.1.101.3.4.3.20').toSpki());
    expect(key.type).toBeUndefined();
    expect(key.equals(unknown('2.16.840.1.101.3.4.3.20'))).toBe(true);
    expect(key.equals(unknown('2.16.840.1.101.3.4.3.21'))).toBe(false);
    expect(keyTypeOf({ oid: '1.3.101.112', parameters: hex('0500') })).toBeUndefined();
    expect(decodePublicKey(nodeKeys('P-256', { paramEncoding: 'explicit' }).spki).type).toBeUndefined();
  });
});

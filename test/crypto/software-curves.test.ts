import { ecdsa, weierstrass } from '@noble/curves/abstract/weierstrass.js';
import { ED448_TORSION_SUBGROUP, ed448 } from '@noble/curves/ed448.js';
import { ed25519 } from '@noble/curves/ed25519.js';
import { brainpoolP256r1, brainpoolP384r1, brainpoolP512r1 } from '@noble/curves/misc.js';
import { p256, p384, p521 } from '@noble/curves/nist.js';
import { bytesToNumberLE, concatBytes, numberToBytesBE, numberToBytesLE } from '@noble/curves/utils.js';
import { sha512 } from '@noble/hashes/sha2.js';
import { shake256 } from '@noble/hashes/sha3.js';
import { expect, test } from 'vitest';
import { createEdwardsVerifier } from '../../src/crypto/portable/edwards.js';
import { domainOf, edwardsDomainOf } from '../../src/crypto/software/domains.js';
import { createSoftwareCurves } from '../../src/crypto/software/weierstrass.js';

const NOBLE = { 'P-256': p256, 'P-384': p384, 'P-521': p521, brainpoolP256r1, brainpoolP384r1, brainpoolP512r1 };
const curves = createSoftwareCurves(weierstrass);
const data = Uint8Array.of(1, 2, 3);

test("the domain parameters are noble's", () => {
  for (const [name, { Point }] of Object.entries(NOBLE)) expect(domainOf(name)).toEqual(Point.CURVE());
  expect(edwardsDomainOf('Ed25519')).toEqual(ed25519.Point.CURVE());
  expect(edwardsDomainOf('Ed448')).toEqual(ed448.Point.CURVE());
});

test.each(['P-256', 'P-521', 'brainpoolP256r1'])("ECDSA on %s gives noble's verdicts at the edges", (name) => {
  const noble = ecdsa(NOBLE[name].Point, sha512, { lowS: false });
  const { ORDER: n, BYTES: length } = noble.Point.Fn;
  const secret = numberToBytesBE(1n, length);
  const point = noble.getPublicKey(secret);
  const verify = curves.createVerifier((_, digest) => digest, name, point);
  const pair = (...values) => concatBytes(...values.map((value) => numberToBytesBE(value, length)));
  const judge = (digest, signature) => verify({ family: 'ecdsa', hash: 'SHA-512' }, digest, signature);
  // Digests that are zero, short, long, and above the order.
  for (const digest of [new Uint8Array(32), sha512(data).slice(44), sha512(data), new Uint8Array(80).fill(255)]) {
    const { r, s } = noble.Signature.fromBytes(noble.sign(digest, secret, { prehash: false }));
    const wrong = [pair(r + 1n, s), pair(0n, s), pair(r, 0n), pair(n, s), pair(r, n), pair(0n, 0n), pair(r, s, 0n)];
    if (name === 'P-521') wrong.push(pair(r + n, s), pair(r, s + n));
    expect([pair(r, s), pair(r, n - s)].map((signature) => judge(digest, signature))).toEqual([true, true]);
    expect(wrong.filter((signature) => judge(digest, signature))).toEqual([]);
  }
  // With the base point as key, e = -r makes the sum the point at infinity.
  expect(judge(numberToBytesBE(1n, 20), pair(n - 1n, 1n))).toBe(false);
});

test("Ed448 gives noble's verdicts, with the cofactor", () => {
  const { BASE, Fn } = ed448.Point;
  const key = BASE.toBytes();
  const signWith = (r) => {
    const input = concatBytes(new TextEncoder().encode('SigEd448\0\0'), r, key, data);
    return [r, Fn.create(5n + bytesToNumberLE(shake256(input, { dkLen: 114 })))];
  };
  const nonce = BASE.multiply(5n);
  const valid = ED448_TORSION_SUBGROUP.map((hex) => signWith(nonce.add(ed448.Point.fromHex(hex)).toBytes()));
  const [[r, s]] = valid;
  const noPoints = [new Uint8Array(57).fill(255), numberToBytesLE(2n, 57), r.with(56, r[56] | 1)];
  const wrong = [[r, s + Fn.ORDER], [r, s + 1n], [r, 0n], ...noPoints.map(signWith)];
  const signatures = [...valid, ...wrong].map(([first, second]) => concatBytes(first, numberToBytesLE(second, 57)));
  const expected = [...valid.map(() => true), ...wrong.map(() => false)];
  const verify = createEdwardsVerifier('Ed448', key);
  expect(signatures.map((signature) => verify(undefined, data, signature))).toEqual(expected);
  expect(signatures.map((signature) => ed448.verify(signature, data, key, { zip215: false }))).toEqual(expected);
});

import type { ECDSA, ecdsa, WeierstrassOpts, weierstrass } from '@noble/curves/abstract/weierstrass.js';
import type { CHash } from '@noble/hashes/utils.js';
import { concatBytes, encodeUtf8, fromBigInt, toBigInt } from '../../support/bytes.js';
import { type Hasher, hashLength } from '../hash-names.js';
import { WEIERSTRASS_CURVES, type WeierstrassCurve } from '../key-types.js';
import type { Agreement, Signer, Verifier } from '../primitives.js';
import type { SignatureScheme } from '../schemes.js';
import { mod, modInverse } from './modular.js';
import { sm3 } from './sm3.js';

/** The parts of noble that are used here. Each back end loads them in its own way. */
interface Noble
  extends Record<'p256' | 'p384' | 'p521' | 'brainpoolP256r1' | 'brainpoolP384r1' | 'brainpoolP512r1', ECDSA> {
  readonly weierstrass: typeof weierstrass;
  readonly ecdsa: typeof ecdsa;
  readonly sha256: CHash;
}

/** ECDSA with any hash, SM2 and ECDH, on every Weierstrass curve. */
export interface SoftwareCurves {
  decompressPoint(curve: WeierstrassCurve, point: Uint8Array): Uint8Array;
  createVerifier(hash: Hasher, curve: WeierstrassCurve, point: Uint8Array): Verifier;
  createSigner(hash: Hasher, curve: WeierstrassCurve, d: Uint8Array): Signer;
  createAgreement(curve: WeierstrassCurve, d?: Uint8Array): Agreement;
}

// ANSSI's curve, published in the Journal officiel of 16 October 2011.
const FRP256V1: WeierstrassOpts<bigint> = {
  p: 0xf1fd178c0b3ad58f10126de8ce42435b3961adbcabc8ca6de8fcf353d86e9c03n,
  a: 0xf1fd178c0b3ad58f10126de8ce42435b3961adbcabc8ca6de8fcf353d86e9c00n,
  b: 0xee353fca5428a9300d4aba754a44c00fdfec0c9ae4b1a1803075ed967b7bb73fn,
  Gx: 0xb6b3d4c356c139eb31183d4749d423958c27d2dcaf98b70164c97a2dd98f5cffn,
  Gy: 0x6142e0f7c8b204911f9271f0f3ecef8c2701c307e8e4c9e183115a1554062cfbn,
  n: WEIERSTRASS_CURVES.FRP256v1.order,
  h: 1n,
};

// RFC 8998 3.2.1, which also gives the signer's identifier that certificates use.
const SM2P256V1: WeierstrassOpts<bigint> = {
  p: 0xfffffffeffffffffffffffffffffffffffffffff00000000ffffffffffffffffn,
  a: 0xfffffffeffffffffffffffffffffffffffffffff00000000fffffffffffffffcn,
  b: 0x28e9fa9e9d9f5e344d5a9e4bcf6509a7f39789f515ab8f92ddbcbd414d940e93n,
  Gx: 0x32c4ae2c1f1981195f9904466a39c9948fe30bbff2660be1715a4589334c74c7n,
  Gy: 0xbc3736a2f4f6779c59bdcee36b692153d0a9877cc62a474002df32e52139f0a0n,
  n: WEIERSTRASS_CURVES.sm2p256v1.order,
  h: 1n,
};
const SM2_SIGNER_ID = '1234567812345678';

// By default noble refuses a high s, which half of all valid signatures have.
const OVER_DIGEST = { prehash: false, lowS: false };

/** The hash of the signer's identity and the message (GB/T 32918.2 5.5 and 6.1). */
function sm2Digest(point: Uint8Array, data: Uint8Array): bigint {
  const { a, b, Gx, Gy } = SM2P256V1;
  const id = encodeUtf8(SM2_SIGNER_ID);
  const domain = [a, b, Gx, Gy].map((value) => fromBigInt(value, 32));
  const identity = sm3(concatBytes([fromBigInt(BigInt(8 * id.length), 2), id, ...domain, point.subarray(1)]));
  return toBigInt(sm3(concatBytes([identity, data])));
}

/** GB/T 32918.2 7.1. */
function verifySm2({ Point }: ECDSA, point: Uint8Array, data: Uint8Array, signature: Uint8Array): boolean {
  const { n } = SM2P256V1;
  const [r, s] = [toBigInt(signature.subarray(0, 32)), toBigInt(signature.subarray(32))];
  const t = (r + s) % n;
  if (r === 0n || r >= n || s === 0n || s >= n || t === 0n) return false;
  const sum = Point.BASE.mulAddUnsafe(s, Point.fromBytes(point), t);
  return !sum.is0() && (sm2Digest(point, data) + sum.x) % n === r;
}

/** GB/T 32918.2 6.1. */
function signSm2(curve: ECDSA, secret: Uint8Array, data: Uint8Array): Uint8Array {
  const { n } = SM2P256V1;
  const d = toBigInt(secret);
  const e = sm2Digest(curve.getPublicKey(secret, false), data);
  const randomScalar = (): bigint => toBigInt(curve.utils.randomSecretKey());
  for (;;) {
    const [k, blind] = [randomScalar(), randomScalar()];
    const r = (e + curve.Point.BASE.multiply(k).x) % n;
    const s = mod(modInverse(blind * (1n + d), n) * (blind * k - ((blind * d) % n) * r), n);
    if (r !== 0n && r + k !== n && s !== 0n) return concatBytes([fromBigInt(r, 32), fromBigInt(s, 32)]);
  }
}

function digestOf(hash: Hasher, scheme: SignatureScheme, data: Uint8Array): Uint8Array {
  if (scheme.family !== 'ecdsa') throw new TypeError(`scheme must be ECDSA, not ${scheme.name}`);
  return hash(scheme.hash, data, hashLength(scheme.hash));
}

export function createSoftwareCurves(noble: Noble): SoftwareCurves {
  const curves: Record<WeierstrassCurve, ECDSA> = {
    'P-256': noble.p256,
    'P-384': noble.p384,
    'P-521': noble.p521,
    brainpoolP256r1: noble.brainpoolP256r1,
    brainpoolP384r1: noble.brainpoolP384r1,
    brainpoolP512r1: noble.brainpoolP512r1,
    FRP256v1: noble.ecdsa(noble.weierstrass(FRP256V1), noble.sha256),
    sm2p256v1: noble.ecdsa(noble.weierstrass(SM2P256V1), noble.sha256),
  };
  const decompressPoint: SoftwareCurves['decompressPoint'] = (name, point) =>
    curves[name].Point.fromBytes(point).toBytes(false);
  return {
    decompressPoint,
    createVerifier(hash, name, encoded) {
      const point = decompressPoint(name, encoded);
      return (scheme, data, signature) =>
        scheme.family === 'sm2'
          ? verifySm2(curves[name], point, data, signature)
          : curves[name].verify(signature, digestOf(hash, scheme, data), point, OVER_DIGEST);
    },
    createSigner: (hash, name, d) => (scheme, data) =>
      scheme.family === 'sm2'
        ? signSm2(curves[name], d, data)
        : curves[name].sign(digestOf(hash, scheme, data), d, { ...OVER_DIGEST, extraEntropy: true }),
    createAgreement: (name, d = curves[name].utils.randomSecretKey()) => ({
      secret: d,
      point: curves[name].getPublicKey(d, false),
      derive: (peer) => curves[name].getSharedSecret(d, peer, true).slice(1),
    }),
  };
}

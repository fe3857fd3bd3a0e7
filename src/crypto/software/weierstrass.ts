import type { WeierstrassPoint, WeierstrassPointCons, weierstrass } from '@noble/curves/abstract/weierstrass.js';
import { concatBytes, encodeUtf8, fromBigInt, toBigInt } from '../../support/bytes.js';
import { type Hasher, hashLength } from '../hash-names.js';
import { curveLength, type WeierstrassCurve } from '../key-types.js';
import type { Verifier } from '../primitives.js';
import type { SignatureScheme } from '../schemes.js';
import { domainOf } from './domains.js';
import { sm3 } from './sm3.js';

type Group = WeierstrassPointCons<bigint>;
type Point = WeierstrassPoint<bigint>;

/** Checks of ECDSA with any hash and of SM2, on every Weierstrass curve. The point arithmetic is noble's. */
export interface SoftwareCurves {
  groupOf(curve: WeierstrassCurve): Group;
  decompressPoint(curve: WeierstrassCurve, point: Uint8Array): Uint8Array;
  createVerifier(hash: Hasher, curve: WeierstrassCurve, point: Uint8Array): Verifier;
}

/** The signer's identifier that certificates use (RFC 8998 3.2.1). */
const SM2_SIGNER_ID = '1234567812345678';

/** The hash of the signer's identity and the message (GB/T 32918.2 5.5 and 6.1). */
export function sm2Digest(point: Uint8Array, data: Uint8Array): bigint {
  const { a, b, Gx, Gy } = domainOf('sm2p256v1');
  const id = encodeUtf8(SM2_SIGNER_ID);
  const domain = [a, b, Gx, Gy].map((value) => fromBigInt(value, 32));
  const identity = sm3(concatBytes([fromBigInt(BigInt(8 * id.length), 2), id, ...domain, point.subarray(1)]));
  return toBigInt(sm3(concatBytes([identity, data])));
}

export function digestOf(hash: Hasher, scheme: SignatureScheme, data: Uint8Array): Uint8Array {
  if (scheme.family !== 'ecdsa') throw new TypeError(`scheme must be ECDSA, not ${scheme.name}`);
  return hash(scheme.hash, data, hashLength(scheme.hash));
}

/** GB/T 32918.2 7.1, for r and s in range. */
function verifySm2({ BASE, Fn }: Group, key: Point, data: Uint8Array, r: bigint, s: bigint): boolean {
  const t = Fn.add(r, s);
  if (t === 0n) return false;
  const sum = BASE.mulAddUnsafe(s, key, t);
  return !sum.is0() && Fn.create(sm2Digest(key.toBytes(false), data) + sum.x) === r;
}

/** SEC 1 4.1.4, for r and s in range. */
function verifyEcdsa({ BASE, Fn }: Group, key: Point, digest: Uint8Array, r: bigint, s: bigint): boolean {
  const e = toBigInt(digest) >> BigInt(Math.max(0, 8 * digest.length - Fn.BITS));
  const inverse = Fn.inv(s);
  const sum = BASE.mulAddUnsafe(Fn.create(e * inverse), key, Fn.create(r * inverse));
  return !sum.is0() && Fn.create(sum.x) === r;
}

/** Each back end loads noble in its own way. */
export function createSoftwareCurves(createGroup: typeof weierstrass): SoftwareCurves {
  const groups: Partial<Record<WeierstrassCurve, Group>> = {};
  function groupOf(curve: WeierstrassCurve): Group {
    groups[curve] ??= createGroup(domainOf(curve));
    return groups[curve];
  }
  return {
    groupOf,
    decompressPoint: (curve, point) => groupOf(curve).fromBytes(point).toBytes(false),
    createVerifier(hash, curve, point) {
      const [group, length] = [groupOf(curve), curveLength(curve)];
      const key = group.fromBytes(point);
      return (scheme, data, signature) => {
        const [r, s] = [toBigInt(signature.subarray(0, length)), toBigInt(signature.subarray(length))];
        if (signature.length !== 2 * length || !group.Fn.isValidNot0(r) || !group.Fn.isValidNot0(s)) return false;
        return scheme.family === 'sm2'
          ? verifySm2(group, key, data, r, s)
          : verifyEcdsa(group, key, digestOf(hash, scheme, data), r, s);
      };
    },
  };
}

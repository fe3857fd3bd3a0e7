import { type EdwardsPointCons, edwards } from '@noble/curves/abstract/edwards.js';
import { Field } from '@noble/curves/abstract/modular.js';
import { sha512 } from '@noble/hashes/sha2.js';
import { shake256 } from '@noble/hashes/sha3.js';
import { encodeUtf8, equalBytes, fromHex, noBytes, toBigInt } from '../../support/bytes.js';
import { curveLength, type EdwardsCurve } from '../key-types.js';
import type { Verifier } from '../primitives.js';
import { edwardsDomainOf } from '../software/domains.js';

const groups: Partial<Record<EdwardsCurve, EdwardsPointCons>> = {};

function groupOf(curve: EdwardsCurve): EdwardsPointCons {
  const domain = edwardsDomainOf(curve);
  // Ed448 takes one byte more than its prime, for the sign of x.
  groups[curve] ??= edwards(domain, curve === 'Ed448' ? { Fp: Field(domain.p, { BITS: 456, isLE: true }) } : {});
  return groups[curve];
}

const littleEndian = (bytes: Uint8Array): bigint => toBigInt(bytes.toReversed());

/** The hash that gives k, before its input. Ed448's begins with dom4 for an empty context (RFC 8032 5.2). */
const CHALLENGES = {
  Ed25519: () => sha512.create(),
  Ed448: () => shake256.create({ dkLen: 114 }).update(encodeUtf8('SigEd448\0\0')),
};

/**
 * RFC 8032 5.1.7 and 5.2.7 allow checking with the cofactor or without, and a signer can craft signatures that tell the
 * two apart. This does as OpenSSL does: without it for Ed25519, and with it for Ed448.
 */
export function createEdwardsVerifier(curve: EdwardsCurve, point: Uint8Array): Verifier {
  const [Point, length] = [groupOf(curve), curveLength(curve)];
  const negated = Point.fromBytes(point).negate();
  return (_scheme, data, signature) => {
    const [r, s] = [signature.subarray(0, length), littleEndian(signature.subarray(length))];
    if (signature.length !== 2 * length || s >= Point.Fn.ORDER) return false;
    const k = littleEndian(CHALLENGES[curve]().update(r).update(point).update(data).digest()) % Point.Fn.ORDER;
    const expected = Point.BASE.multiplyUnsafe(s).add(negated.multiplyUnsafe(k));
    if (curve === 'Ed25519') return equalBytes(expected.toBytes(), r);
    try {
      return expected.subtract(Point.fromBytes(r)).isSmallOrder();
    } catch {
      return false; // R is no point.
    }
  };
}

/** By the base point as key, over no bytes. Its R is off by a point of order 2, so it holds only with the cofactor. */
const COFACTORED_SIGNATURE =
  '9599999999999999999999999999999999999999999999999999999999999999' +
  'cb88090fe116309da75e53b628dfe8dc7ba29364f7510b2fbd7888bc0987c501';

let refusesCofactored: Promise<boolean> | undefined;

/** Whether this WebCrypto checks Ed25519 without the cofactor, as we do. Rejects if it has no Ed25519. */
export function isCofactorless(): Promise<boolean> {
  refusesCofactored ??= crypto.subtle
    .importKey('raw', groupOf('Ed25519').BASE.toBytes(), 'Ed25519', false, ['verify'])
    .then(async (key) => !(await crypto.subtle.verify('Ed25519', key, fromHex(COFACTORED_SIGNATURE), noBytes())));
  return refusesCofactored;
}

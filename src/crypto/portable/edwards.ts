import { ed448 } from '@noble/curves/ed448.js';
import { ed25519 } from '@noble/curves/ed25519.js';
import { bytesToNumberLE } from '@noble/curves/utils.js';
import { sha512 } from '@noble/hashes/sha2.js';
import { equalBytes, fromHex, noBytes } from '../../support/bytes.js';
import type { EdwardsCurve } from '../key-types.js';
import type { Verifier } from '../primitives.js';

export const EDWARDS = { Ed25519: ed25519, Ed448: ed448 };

/**
 * RFC 8032 5.1.7 allows checking with the cofactor or without, and a signer can craft signatures that tell the two
 * apart. noble uses it and OpenSSL does not, so this does as OpenSSL does.
 */
function createEd25519Verifier(point: Uint8Array): Verifier {
  const { Point } = ed25519;
  const negated = Point.fromBytes(point).negate();
  return (_scheme, data, signature) => {
    const [r, s] = [signature.subarray(0, 32), bytesToNumberLE(signature.subarray(32))];
    if (s >= Point.Fn.ORDER) return false;
    const k = bytesToNumberLE(sha512.create().update(r).update(point).update(data).digest()) % Point.Fn.ORDER;
    return equalBytes(Point.BASE.multiplyUnsafe(s).add(negated.multiplyUnsafe(k)).toBytes(), r);
  };
}

export function createEdwardsVerifier(curve: EdwardsCurve, point: Uint8Array): Verifier {
  if (curve === 'Ed25519') return createEd25519Verifier(point);
  return (_scheme, data, signature) => ed448.verify(signature, data, point, { zip215: false });
}

/** By the base point as key, over no bytes. Its R is off by a point of order 2, so it holds only with the cofactor. */
const COFACTORED_SIGNATURE =
  '9599999999999999999999999999999999999999999999999999999999999999' +
  'cb88090fe116309da75e53b628dfe8dc7ba29364f7510b2fbd7888bc0987c501';

let refusesCofactored: Promise<boolean> | undefined;

/** Whether this WebCrypto checks Ed25519 without the cofactor, as we do. Rejects if it has no Ed25519. */
export function isCofactorless(): Promise<boolean> {
  refusesCofactored ??= crypto.subtle
    .importKey('raw', ed25519.Point.BASE.toBytes(), 'Ed25519', false, ['verify'])
    .then(async (key) => !(await crypto.subtle.verify('Ed25519', key, fromHex(COFACTORED_SIGNATURE), noBytes())));
  return refusesCofactored;
}

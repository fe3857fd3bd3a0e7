import * as backend from '#backend';
import { toBigInt } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import {
  type Curve,
  curveLength,
  type EdwardsCurve,
  isEdwards,
  isMontgomery,
  isWeierstrass,
  type KeyType,
  type MontgomeryCurve,
  type WeierstrassCurve,
} from './key-types.js';
import { EDWARDS, P448, P25519 } from './software/domains.js';
import { isSquare, mod } from './software/modular.js';

// RFC 7748 4.1 and 4.2: v^2 = u^3 + a u^2 + u.
const MONTGOMERY = { X25519: { p: P25519, a: 486662n, bits: 255 }, X448: { p: P448, a: 156326n, bits: 448 } };

function invalidPoint(curve: Curve): CoseC509Error {
  const cause = isWeierstrass(curve) ? 'is not on the curve' : 'is not on the curve, or has small order';
  return new CoseC509Error('key-invalid', `The ${curve} public key ${cause}`);
}

/** Runs a back-end call that can only fail for its point. Each back end has its own words for that. */
export function withPoint<T>(curve: Curve, call: () => T): T {
  try {
    return call();
  } catch (error) {
    throw error instanceof CoseC509Error ? error : invalidPoint(curve);
  }
}

const littleEndian = (bytes: Uint8Array, bits: number): bigint => BigInt.asUintN(bits, toBigInt(bytes.toReversed()));

const edwardsY = (point: Uint8Array): bigint => littleEndian(point, 8 * point.length - 1);

/** Whether y is reduced, and belongs to no point of small order. */
export function hasLargeOrder(curve: EdwardsCurve, point: Uint8Array): boolean {
  const { p, a, d } = EDWARDS[curve];
  const y = edwardsY(point);
  const yy = (y * y) % p;
  // Orders 1 and 2 have x = 0, order 4 has y = 0, and order 8 has a x^2 = y^2.
  return y < p && yy > 1n && (a * (yy - 1n) - yy * (d * yy - a)) % p !== 0n;
}

/** Node 20 checks none of this, and with a key of small order anyone can make a signature. */
function isSoundEdwardsPoint(curve: EdwardsCurve, point: Uint8Array): boolean {
  const { p, a, d } = EDWARDS[curve];
  const yy = edwardsY(point) ** 2n;
  // x^2 = (y^2 - 1) / (d y^2 - a), and a quotient is a square when the product is.
  return hasLargeOrder(curve, point) && isSquare((yy - 1n) * (d * yy - a), p);
}

/** Three doublings take every point of small order, on the curve or its twist, to infinity. */
function isSoundMontgomeryPoint(curve: MontgomeryCurve, point: Uint8Array): boolean {
  const { p, a, bits } = MONTGOMERY[curve];
  let [x, z] = [littleEndian(point, bits), 1n];
  for (let i = 0; i < 3; i++) {
    [x, z] = [(x * x - z * z) ** 2n % p, mod(4n * x * z * (x * x + a * x * z + z * z), p)];
  }
  return z !== 0n;
}

/** False for wrong lengths, and what SEC 1 has but RFC 5480 2.2 does not: the hybrid form and the point at infinity. */
export function hasPointForm(curve: Curve, point: Uint8Array): boolean {
  const length = curveLength(curve);
  return isWeierstrass(curve)
    ? point.length === (point[0] === 4 ? 2 * length + 1 : point[0] === 2 || point[0] === 3 ? length + 1 : -1)
    : point.length === length;
}

export function checkPointForm(curve: Curve, point: Uint8Array): void {
  if (hasPointForm(curve, point)) return;
  throw new CoseC509Error('key-invalid', `These ${point.length} bytes are no ${curve} public key`);
}

/** All checks but one: that a Weierstrass point is on its curve is found out by whoever imports it. */
export function checkPoint(curve: Curve, point: Uint8Array): void {
  checkPointForm(curve, point);
  if (isEdwards(curve) && !isSoundEdwardsPoint(curve, point)) throw invalidPoint(curve);
  if (isMontgomery(curve) && !isSoundMontgomeryPoint(curve, point)) throw invalidPoint(curve);
}

function asWeierstrass(type: KeyType | undefined): WeierstrassCurve {
  if (isWeierstrass(type)) return type;
  throw new TypeError('type must be a Weierstrass curve');
}

/** The uncompressed form of a SEC 1 point in either form. Throws `key-invalid` off the curve. */
export function decompressPoint(type: KeyType | undefined, point: Uint8Array): Uint8Array {
  const curve = asWeierstrass(type);
  checkPointForm(curve, point);
  return withPoint(curve, () => backend.decompressPoint(curve, point));
}

/** The compressed form of a SEC 1 point in either form. Throws `key-invalid` off the curve, where y would be lost. */
export function compressPoint(type: KeyType | undefined, point: Uint8Array): Uint8Array {
  const full = decompressPoint(type, point);
  const compressed = full.slice(0, (full.length + 1) / 2);
  compressed[0] = 2 | ((full.at(-1) ?? 0) & 1);
  return compressed;
}

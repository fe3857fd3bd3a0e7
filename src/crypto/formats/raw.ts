// Keys as firmware holds them: a scalar or a point, with nothing around it to name the curve.

import { concatBytes } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import { parameterFamilyOf } from '../families/parameters.js';
import { type Curve, curveLength, isEdwards, isWeierstrass } from '../key-types.js';
import { assertPrivateKey, type PrivateKey } from '../private-key.js';
import { PublicKey, publicKeyFromRaw } from '../public-key.js';
import { keyFromParameters, parametersOfKey } from './parameters.js';

export type KeyHalf = 'private' | 'public';

/** A point may be x || y, as micro-ecc has it. NaCl puts the public key after an Edwards seed. */
export function rawLengths(curve: Curve, half: KeyHalf): number[] {
  const length = curveLength(curve);
  if (half === 'private') return isEdwards(curve) ? [length, 2 * length] : [length];
  return isWeierstrass(curve) ? [length + 1, 2 * length, 2 * length + 1] : [length];
}

const UNCOMPRESSED = Uint8Array.of(4);

/** `bytes` have one of the `rawLengths`, and are copied. */
export function readRawKey(bytes: Uint8Array, curve: Curve, half: KeyHalf): PublicKey | PrivateKey {
  const length = curveLength(curve);
  const isPair = bytes.length === 2 * length;
  if (half === 'public') return publicKeyFromRaw(curve, concatBytes(isPair ? [UNCOMPRESSED, bytes] : [bytes]));
  const values = { d: bytes.subarray(0, length), x: isPair ? bytes.subarray(length) : undefined };
  return keyFromParameters({ type: curve, values }, {});
}

/**
 * The bare bytes of a key on a curve: a public key's uncompressed SEC 1 point, a private key's big-endian scalar, or
 * the bytes of RFC 8410. Throws `not-convertible` for other keys.
 */
export function toRawKey(key: PublicKey | PrivateKey): Uint8Array {
  if (!(key instanceof PublicKey)) assertPrivateKey(key, 'key');
  const { type, values } = parametersOfKey(key, 'raw key');
  const raw = parameterFamilyOf(type).raw?.(values);
  if (raw === undefined) throw new CoseC509Error('not-convertible', `An ${type} key has no raw form`);
  return raw;
}

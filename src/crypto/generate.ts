import { type LimitOptions, resolveLimits } from '../support/limits.js';
import { quote } from '../support/text.js';
import { ALGORITHMS, isSignatureAlgorithm, SIGNATURE_ALGORITHMS, type SignatureAlgorithm } from './algorithms.js';
import { privateFamilyOf } from './families/private.js';
import { CURVE_NAMES, type Curve, isCurve } from './key-types.js';
import { LocalKey, type PrivateKey } from './private-key.js';

/** Options of `generateKey`. */
export interface GenerateKeyOptions extends LimitOptions {
  /** The bits of an RSA modulus: a multiple of 8, and at least 2048. The default is 3072. */
  readonly modulusLength?: number;
}

/** Every name that `generateKey` takes. */
export const KEY_ALGORITHMS: readonly (SignatureAlgorithm | Curve)[] = /* @__PURE__ */ Object.freeze([
  ...new Set([...SIGNATURE_ALGORITHMS, ...CURVE_NAMES]),
]);

/**
 * Makes a key for a signature algorithm, such as `'ES256'`, or on a curve, such as `'X25519'`.
 *
 * @example
 * ```js
 * const signing = await generateKey();
 * const agreeing = await generateKey('X25519');
 * ```
 * @throws {TypeError} If `algorithm` is not in `KEY_ALGORITHMS`.
 */
export async function generateKey(
  algorithm: SignatureAlgorithm | Curve = 'ES256',
  options: GenerateKeyOptions = {},
): Promise<PrivateKey> {
  if (!isCurve(algorithm) && !isSignatureAlgorithm(algorithm)) {
    throw new TypeError(`algorithm must be one of ${KEY_ALGORITHMS.join(', ')}, not ${quote(String(algorithm))}`);
  }
  // Ed25519 and Ed448 are read as curves, so the key signs the same way before and after it is saved.
  const type = isCurve(algorithm) ? algorithm : ALGORITHMS[algorithm].keyType;
  const use = isCurve(algorithm) ? {} : { algorithm };
  const limits = resolveLimits(options.limits);
  const material = await privateFamilyOf(type).generate(type, options.modulusLength, limits);
  return new LocalKey({ material, claims: [] }, use, { limits });
}

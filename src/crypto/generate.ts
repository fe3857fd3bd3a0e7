import * as backend from '#backend';
import { checkLimit, type LimitOptions, resolveLimits } from '../support/limits.js';
import { quote } from '../support/text.js';
import { ALGORITHMS, isSignatureAlgorithm, SIGNATURE_ALGORITHMS, type SignatureAlgorithm } from './algorithms.js';
import { readPkcs8 } from './formats/der-keys.js';
import { CURVE_NAMES, type Curve, curveLength, isCurve } from './key-types.js';
import type { CurvePrivateMaterial } from './primitives.js';
import { isValidScalar, LocalKey, type PrivateKey } from './private-key.js';
import { MIN_RSA_BITS } from './suitability.js';

/** Options of `generateKey`. */
export interface GenerateKeyOptions extends LimitOptions {
  /** The bits of an RSA modulus: a multiple of 8, and at least 2048. The default is 3072. */
  readonly modulusLength?: number;
}

/** Every name that `generateKey` takes. */
export const KEY_ALGORITHMS: readonly (SignatureAlgorithm | Curve)[] = /* @__PURE__ */ Object.freeze([
  ...new Set([...SIGNATURE_ALGORITHMS, ...CURVE_NAMES]),
]);

/** Rejection sampling (FIPS 186-5 A.2.2). */
function randomMaterial(type: Curve): CurvePrivateMaterial {
  for (;;) {
    const d = backend.randomBytes(curveLength(type));
    if (type === 'P-521') d[0] = (d[0] ?? 0) & 1;
    if (isValidScalar({ type, d })) return { type, d };
  }
}

/** Makes a key for a signature algorithm, such as `'ES256'`, or on a curve, such as `'X25519'`. */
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
  if (type !== 'RSA') {
    if (options.modulusLength !== undefined) throw new TypeError(`modulusLength is for RSA keys, not ${algorithm}`);
    return new LocalKey({ material: randomMaterial(type), claims: [] }, use);
  }
  const { modulusLength = 3072 } = options;
  if (!Number.isInteger(modulusLength) || modulusLength < MIN_RSA_BITS || modulusLength % 8 !== 0) {
    throw new TypeError(`modulusLength must be a multiple of 8, and at least ${MIN_RSA_BITS}`);
  }
  const limits = resolveLimits(options.limits);
  checkLimit(limits, 'rsaModulusBits', modulusLength, 'RSA key');
  return new LocalKey(readPkcs8(await backend.generateRsa(modulusLength)), use, { limits });
}

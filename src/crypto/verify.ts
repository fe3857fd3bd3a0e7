import { CoseC509Error } from '../support/errors.js';
import { checkLimit, type LimitOptions, resolveLimits } from '../support/limits.js';
import { curveLength } from './key-types.js';
import type { PublicKey } from './public-key.js';
import type { SignatureScheme } from './schemes.js';
import { signatureFromDer } from './signature-encoding.js';
import { checkSuitable } from './suitability.js';

export interface VerifyOptions extends LimitOptions {
  /** How r and s are written: side by side as in COSE and C509, or as in X.509. RSA and EdDSA have one form only. */
  readonly encoding: 'fixed' | 'der';
  /** Accepts SHA-1, DSA, and RSA under 2048 bits. */
  readonly allowWeakAlgorithms?: boolean;
}

/** The bytes of every signature that the key makes, with r and s side by side. */
export function signatureLength(key: PublicKey): number {
  const { material } = key;
  if (material.type === 'RSA') return material.n.length;
  return 2 * (material.type === 'DSA' ? material.width : curveLength(material.type));
}

/** Whether the scheme's signatures are a pair (r, s), which X.509 wraps in DER. */
function isPairScheme({ family }: SignatureScheme): boolean {
  return family === 'ecdsa' || family === 'sm2' || family === 'dsa';
}

function fromDer(signature: Uint8Array, width: number): Uint8Array | undefined {
  try {
    return signatureFromDer(signature, width);
  } catch (error) {
    if (error instanceof CoseC509Error) return undefined;
    throw error;
  }
}

/**
 * Gives `false` for a wrong or malformed signature. Throws `key-mismatch`, `key-invalid`, `algorithm-weak` or
 * `limit-exceeded` when no signature could be right.
 */
export function verify(
  key: PublicKey,
  scheme: SignatureScheme,
  data: Uint8Array,
  signature: Uint8Array,
  options: VerifyOptions,
): boolean {
  checkSuitable(key, scheme, options.allowWeakAlgorithms);
  if (key.operations?.sign === false) throw new CoseC509Error('key-mismatch', 'The key is not for verifying');
  const { material } = key;
  if (material.type === 'RSA') checkLimit(resolveLimits(options.limits), 'rsaModulusBits', material.bits, 'RSA key');
  const { verifier } = key;
  const length = signatureLength(key);
  const fixed = options.encoding === 'der' && isPairScheme(scheme) ? fromDer(signature, length / 2) : signature;
  return fixed?.length === length && verifier(scheme, data, fixed);
}

import { type PublicKey, schemeOf, verify, verifyOrWait } from '../crypto/index.js';
import type { AlgorithmIdentifier } from '../der/index.js';
import type { LimitOptions } from '../support/limits.js';
import { isAsConverted, isPair, signatureValueOf } from './c509-signature.js';
import type { Certificate } from './certificate.js';
import { writeTbs } from './x509.js';

export interface SignatureOptions extends LimitOptions {
  /** Accepts SHA-1, DSA, and RSA under 2048 bits. */
  readonly allowWeakAlgorithms?: boolean;
}

/**
 * The signature of a certificate or request, as `verify` takes it. In C509, r and s have the width of the signer's
 * curve (3.2.2). Whoever re-encodes DER can only guess that, so the guess counts too, but no other padding does.
 */
export function signatureIn(
  type: 2 | 3 | undefined,
  algorithm: AlgorithmIdentifier,
  signature: Uint8Array,
): [value: Uint8Array, encoding: 'fixed' | 'der'] {
  if (type === undefined || !isPair(algorithm)) return [signature, 'der'];
  const guessed = type === 3 && isAsConverted(algorithm, signature);
  return guessed ? [signatureValueOf(algorithm, signature), 'der'] : [signature, 'fixed'];
}

function checkWith<Verdict>(
  check: (...input: Parameters<typeof verify>) => Verdict,
  certificate: Certificate,
  key: PublicKey,
  { allowWeakAlgorithms, limits }: SignatureOptions,
): Verdict | false {
  const { fields } = certificate;
  const { type, tbs, signature, unverifiable } = certificate.encoding;
  const scheme = schemeOf(fields.signatureAlgorithm);
  if (unverifiable) return false;
  const [value, encoding] = signatureIn(type, fields.signatureAlgorithm, signature);
  const signed = tbs ?? writeTbs(fields, certificate.publicKey);
  return check(key, scheme, signed, value, { encoding, allowWeakAlgorithms, limits });
}

/** Whether `key` made the certificate's signature. Throws if the algorithm is unknown, weak or not for this key. */
export function isSignedBy(certificate: Certificate, key: PublicKey, options: SignatureOptions = {}): boolean {
  return checkWith(verify, certificate, key, options);
}

/** `isSignedBy` for a caller who can wait, by way of `verifyOrWait`. */
export function isSignedByOrWait(
  certificate: Certificate,
  key: PublicKey,
  options: SignatureOptions,
): boolean | Promise<boolean> {
  return checkWith(verifyOrWait, certificate, key, options);
}

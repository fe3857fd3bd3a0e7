import { type PublicKey, schemeOf, verify, verifyOrWait } from '../crypto/index.js';
import type { LimitOptions } from '../support/limits.js';
import { isPair, signatureValueOf } from './c509-signature.js';
import type { Certificate } from './certificate.js';
import { writeTbs } from './x509.js';

export interface SignatureOptions extends LimitOptions {
  /** Accepts SHA-1, DSA, and RSA under 2048 bits. */
  readonly allowWeakAlgorithms?: boolean;
}

function checkWith<Verdict>(
  check: (...input: Parameters<typeof verify>) => Verdict,
  certificate: Certificate,
  key: PublicKey,
  options: SignatureOptions,
): Verdict | false {
  const { fields, encoding } = certificate;
  const scheme = schemeOf(fields.signatureAlgorithm);
  if (encoding.unverifiable) return false;
  // Converters must guess the width of r and s, so type 3 is checked as the DER that it stands for.
  const signature =
    encoding.type === 3 ? signatureValueOf(fields.signatureAlgorithm, encoding.signature) : encoding.signature;
  return check(key, scheme, encoding.tbs ?? writeTbs(fields, certificate.publicKey), signature, {
    encoding: encoding.type === 2 && isPair(fields.signatureAlgorithm) ? 'fixed' : 'der',
    allowWeakAlgorithms: options.allowWeakAlgorithms,
    limits: options.limits,
  });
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

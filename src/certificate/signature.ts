import { type PublicKey, schemeOf, verify } from '../crypto/index.js';
import type { LimitOptions } from '../support/limits.js';
import { isPair, signatureValueOf } from './c509-signature.js';
import type { Certificate } from './certificate.js';
import { writeTbs } from './x509.js';

export interface SignatureOptions extends LimitOptions {
  /** Accepts SHA-1, DSA, and RSA under 2048 bits. */
  readonly allowWeakAlgorithms?: boolean;
}

/** Whether `key` made the certificate's signature. Throws if the algorithm is unknown, weak or not for this key. */
export function isSignedBy(certificate: Certificate, key: PublicKey, options: SignatureOptions = {}): boolean {
  const { fields, encoding } = certificate;
  const scheme = schemeOf(fields.signatureAlgorithm);
  if (encoding.unverifiable) return false;
  // Converters must guess the width of r and s, so type 3 is checked as the DER that it stands for.
  const signature =
    encoding.type === 3 ? signatureValueOf(fields.signatureAlgorithm, encoding.signature) : encoding.signature;
  return verify(key, scheme, encoding.tbs ?? writeTbs(fields, certificate.publicKey), signature, {
    encoding: encoding.type === 2 && isPair(fields.signatureAlgorithm) ? 'fixed' : 'der',
    allowWeakAlgorithms: options.allowWeakAlgorithms,
    limits: options.limits,
  });
}

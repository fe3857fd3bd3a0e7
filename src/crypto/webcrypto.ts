import { CoseC509Error } from '../support/errors.js';
import { isShake } from './hash-names.js';
import type { SignatureScheme } from './schemes.js';

/** Browsers offer it to secure contexts only. */
export function subtle(): typeof crypto.subtle {
  if (globalThis.crypto?.subtle) return crypto.subtle;
  throw new CoseC509Error('algorithm-unsupported', 'This needs WebCrypto, which is not available here');
}

export interface WebCryptoParameters {
  readonly name: string;
  readonly hash?: string;
  readonly saltLength?: number;
}

/** The parameters with which WebCrypto signs and verifies by a scheme, if it can. */
export function webCryptoParameters(scheme: SignatureScheme, keyType: string): WebCryptoParameters | undefined {
  if (scheme.family === 'eddsa' || scheme.family === 'ml-dsa') return { name: keyType };
  const { family, hash } = scheme;
  if (isShake(hash)) return undefined;
  if (scheme.family === 'rsa-pss') {
    return scheme.maskHash === hash ? { name: 'RSA-PSS', hash, saltLength: scheme.saltLength } : undefined;
  }
  if (family === 'rsa-pkcs1') return { name: 'RSASSA-PKCS1-v1_5', hash };
  return family === 'ecdsa' ? { name: 'ECDSA', hash } : undefined;
}

import type { CborValue } from '../cbor/index.js';
import { signatureFromDer, signatureToDer } from '../crypto/index.js';
import type { AlgorithmIdentifier } from '../der/index.js';
import { unlessRefused } from '../support/errors.js';
import { bytesOf } from './cbor-shapes.js';
import { malformed, notConvertible } from './failures.js';
import { SIGNATURE_ALGORITHMS } from './registries/algorithms.js';

// Signature values as 3.2.2 writes them.

/** Whether C509 writes r and s side by side where X.509 has a DER SEQUENCE. */
export function isPair(algorithm: AlgorithmIdentifier): boolean {
  return SIGNATURE_ALGORITHMS.byOid(algorithm.oid)?.pair === true;
}

export function signatureFromCbor(algorithm: AlgorithmIdentifier, value: CborValue, what: string): Uint8Array {
  const bytes = bytesOf(value, what);
  if (isPair(algorithm) && (bytes.length === 0 || bytes.length % 2 !== 0))
    malformed(what, 'does not split into r and s');
  return bytes;
}

/** The X.509 form of a C509 signature. */
export function signatureValueOf(algorithm: AlgorithmIdentifier, signature: Uint8Array): Uint8Array {
  return isPair(algorithm) ? signatureToDer(signature) : signature;
}

/** The C509 form of an X.509 signature. The issuer's curve is unknown, so r and s get the smallest usual width. */
export function signatureToCbor(algorithm: AlgorithmIdentifier, signature: Uint8Array, what: string): Uint8Array {
  if (!isPair(algorithm)) return signature;
  return unlessRefused(() => signatureFromDer(signature)) ?? notConvertible(what, 'it is not a DER pair of integers');
}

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

/** The width that r and s get from a converter, which does not know the issuer's curve. */
function convertedLength(pair: Uint8Array): number | undefined {
  return unlessRefused(() => signatureFromDer(signatureToDer(pair)))?.length;
}

/** Whether a re-encoded signature is just what `signatureToCbor` makes of its DER. */
export function isAsConverted(algorithm: AlgorithmIdentifier, signature: Uint8Array): boolean {
  return !isPair(algorithm) || signature.length === convertedLength(signature);
}

/** For a pair whose curve is never known: refuses more zeros than any curve accounts for. */
export function checkUnpadded(pair: Uint8Array, what: string): Uint8Array {
  const converted = convertedLength(pair) ?? pair.length;
  // Both numbers of a P-521 signature may happen to fit 64 bytes.
  const fits = pair.length <= converted || (converted === 2 * 64 && pair.length === 2 * 66);
  return fits ? pair : malformed(what, 'has r and s padded beyond the width of their curve');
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

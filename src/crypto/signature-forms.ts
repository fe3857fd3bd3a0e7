import { assertBytes } from '../support/bytes.js';
import { CURVE_NAMES, type Curve, curveLength, isWeierstrass } from './key-types.js';
import { PublicKey } from './public-key.js';
import * as encoding from './signature-encoding.js';

/**
 * Turns an ECDSA or SM2 signature in DER, as most key services give it, into the r || s that `PrivateKey.sign` must
 * give. The DER does not say how wide r and s are, so `key` does: the signer's public key, or its curve.
 */
export function signatureFromDer(signature: Uint8Array, key: PublicKey | Curve): Uint8Array {
  assertBytes(signature, 'signature');
  const curve = key instanceof PublicKey ? key.type : key;
  if (isWeierstrass(curve)) return encoding.signatureFromDer(signature, curveLength(curve));
  throw new TypeError(
    `key must be a public key on, or the name of, one of ${CURVE_NAMES.filter(isWeierstrass).join(', ')}`,
  );
}

/** Turns the r || s of COSE, C509 and WebCrypto into the DER of X.509 and OpenSSL. */
export function signatureToDer(signature: Uint8Array): Uint8Array {
  assertBytes(signature, 'signature');
  return encoding.signatureToDer(signature);
}

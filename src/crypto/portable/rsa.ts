import { fromBigInt, toBigInt } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import { encodePkcs8 } from '../formats/pkcs8.js';
import { modulusBits } from '../formats/rsa-keys.js';
import type { RsaPrivateMaterial, Signer } from '../primitives.js';
import { mod, modInverse, modPow } from '../software/modular.js';
import { encodePss } from '../software/rsa.js';
import { subtle, webCryptoParameters } from '../webcrypto.js';
import { hash, randomBytes } from './hashes.js';

/** RSASP1 (RFC 8017 5.2.1). BigInt's time depends on its values, so the message and both exponents are blinded. */
function signEncoded(key: RsaPrivateMaterial, encoded: Uint8Array): Uint8Array {
  const random = (length: number): bigint => toBigInt(randomBytes(length));
  const [n, e, p, q] = [toBigInt(key.n), toBigInt(key.e), toBigInt(key.p), toBigInt(key.q)];
  const [message, blind] = [toBigInt(encoded), random(key.n.length + 8) % n];
  const blinded = (message * modPow(blind, e, n)) % n;
  const power = (prime: bigint, exponent: Uint8Array): bigint =>
    modPow(blinded % prime, toBigInt(exponent) + random(16) * (prime - 1n), prime);
  const [sp, sq] = [power(p, key.dp), power(q, key.dq)];
  const signature = ((sq + q * mod((sp - sq) * toBigInt(key.qi), p)) * modInverse(blind, n)) % n;
  // A signature that is right modulo one prime only gives that prime away.
  if (modPow(signature, e, n) !== message) throw new CoseC509Error('key-invalid', 'The RSA key cannot sign');
  return fromBigInt(signature, key.n.length);
}

/** Leaves the private key operation to WebCrypto, for every scheme that it has. */
export function createRsaSigner(key: RsaPrivateMaterial): Signer {
  return async (scheme, data) => {
    const parameters = webCryptoParameters(scheme, key.type);
    if (parameters) {
      const imported = await subtle().importKey('pkcs8', encodePkcs8(key), parameters, false, ['sign']);
      return new Uint8Array(await subtle().sign(parameters, imported, data));
    }
    if (scheme.family !== 'rsa-pss') throw new TypeError(`scheme must be one for RSA, not ${scheme.name}`);
    const salt = randomBytes(scheme.saltLength);
    return signEncoded(key, encodePss(hash, scheme, modulusBits(key.n), data, salt));
  };
}

export async function generateRsa(modulusLength: number): Promise<Uint8Array> {
  const parameters = { name: 'RSA-PSS', hash: 'SHA-256', modulusLength, publicExponent: Uint8Array.of(1, 0, 1) };
  const { privateKey } = await subtle().generateKey(parameters, true, ['sign', 'verify']);
  return new Uint8Array(await subtle().exportKey('pkcs8', privateKey));
}

import { type DerReader, der, readDer } from '../../der/index.js';
import { toBigInt } from '../../support/bytes.js';
import { CoseC509Error, unlessRefused } from '../../support/errors.js';
import { RSA_FIELDS, type RsaField, type RsaPrivateMaterial, type RsaPublicMaterial } from '../primitives.js';
import { readSequence } from './sequence.js';

export function modulusBits(n: Uint8Array): number {
  return n.length === 0 ? 0 : 8 * n.length + 24 - Math.clz32(n[0] ?? 0);
}

/** RSAPublicKey (RFC 8017 A.1.1). */
export function encodeRsaPublicKey(n: Uint8Array, e: Uint8Array): Uint8Array {
  return der.sequence([der.unsigned(n), der.unsigned(e)]);
}

/** The same key in DER, so that equal keys have equal bytes. What cannot be read comes back as it is. */
export function regularRsaPublicKey(bytes: Uint8Array): Uint8Array {
  const read = (fields: DerReader) => encodeRsaPublicKey(fields.magnitude('n'), fields.magnitude('e'));
  return unlessRefused(() => readSequence(bytes, 'RSAPublicKey', read)) ?? bytes;
}

export function readRsaPublicKey(bytes: Uint8Array): RsaPublicMaterial {
  const read = (fields: DerReader) => ({ n: fields.unsigned('the modulus'), e: fields.unsigned('the exponent') });
  const { n, e } = readDer(bytes, 'RSAPublicKey', (reader) => reader.within('RSAPublicKey', read), 'key-invalid');
  const isOdd = (value: Uint8Array): boolean => (value.at(-1) ?? 0) % 2 === 1;
  // Below 512 bits OpenSSL makes no keys. Above 64 bits it refuses exponents, which would make verifying costly.
  if (!isOdd(n) || n.length < 64) throw new CoseC509Error('key-invalid', 'The RSA modulus is even or under 512 bits');
  if (!isOdd(e) || e.length > 8 || toBigInt(e) < 3n) {
    throw new CoseC509Error('key-invalid', 'The RSA exponent must be odd, at least 3 and at most 64 bits long');
  }
  return { type: 'RSA', n, e, bits: modulusBits(n) };
}

/** Collects the integers of a private key, asking for them in the order of RSAPrivateKey. */
export function collectRsaFields(get: (name: RsaField) => Uint8Array): RsaPrivateMaterial {
  const [n, e, d, p, q] = [get('n'), get('e'), get('d'), get('p'), get('q')];
  return { type: 'RSA', n, e, d, p, q, dp: get('dp'), dq: get('dq'), qi: get('qi') };
}

export function multiPrimeError(): CoseC509Error {
  return new CoseC509Error('algorithm-unsupported', 'RSA keys with more than two primes are not supported');
}

/** RSAPrivateKey (RFC 8017 A.1.2). */
export function encodeRsaPrivateKey(key: RsaPrivateMaterial): Uint8Array {
  return der.sequence([der.integer(0), ...RSA_FIELDS.map((name) => der.unsigned(key[name]))]);
}

export function readRsaPrivateKey(bytes: Uint8Array): RsaPrivateMaterial {
  const read = (fields: DerReader): RsaPrivateMaterial => {
    if (fields.uint('the version') !== 0) throw multiPrimeError();
    return collectRsaFields((name) => fields.magnitude(name));
  };
  return readSequence(bytes, 'RSAPrivateKey', read);
}

/** RFC 8017 3.2. A signature made from inconsistent values would give the primes away. */
export function isConsistentRsaKey(key: RsaPrivateMaterial): boolean {
  if (RSA_FIELDS.some((name) => key[name].length > key.n.length)) return false;
  const value = (name: RsaField): bigint => toBigInt(key[name]);
  const [e, d, p, q] = [value('e'), value('d'), value('p'), value('q')];
  const fits = (prime: bigint, exponent: bigint): boolean =>
    prime > 2n && d % (prime - 1n) === exponent && (e * exponent) % (prime - 1n) === 1n;
  return p * q === value('n') && fits(p, value('dp')) && fits(q, value('dq')) && (q * value('qi')) % p === 1n;
}

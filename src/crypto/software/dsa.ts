import { readDer } from '../../der/index.js';
import { toBigInt } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import { bitLength, modInverse, modPow } from './modular.js';

export interface DsaMaterial {
  readonly type: 'DSA';
  readonly p: bigint;
  readonly q: bigint;
  readonly g: bigint;
  readonly y: bigint;
  /** The bytes of r, and of s. */
  readonly width: number;
}

// The largest sizes of FIPS 186-4 4.2. They also bound the work that a key can ask for.
const MAX_P_BITS = 3072;
const Q_BITS = [160, 224, 256];

/** Reads and checks a key as RFC 3279 2.3.2 encodes it. */
export function readDsaKey(parameters: Uint8Array | undefined, bytes: Uint8Array): DsaMaterial {
  if (parameters === undefined) throw new CoseC509Error('key-invalid', 'The DSA key has no domain parameters');
  const what = 'the DSA key';
  const y = toBigInt(readDer(bytes, what, (reader) => reader.unsigned(what), 'key-invalid'));
  const { p, q, g } = readDer(
    parameters,
    what,
    (reader) =>
      reader.within(what, (fields) => ({
        p: toBigInt(fields.unsigned('p')),
        q: toBigInt(fields.unsigned('q')),
        g: toBigInt(fields.unsigned('g')),
      })),
    'key-invalid',
  );
  if (bitLength(p) > MAX_P_BITS || !Q_BITS.includes(bitLength(q))) {
    throw new CoseC509Error('key-invalid', 'The DSA key has a size that FIPS 186 does not allow');
  }
  if (![g, y].every((element) => element > 1n && element < p && modPow(element, q, p) === 1n)) {
    throw new CoseC509Error('key-invalid', 'The DSA key is outside its subgroup');
  }
  return { type: 'DSA', p, q, g, y, width: bitLength(q) / 8 };
}

/** FIPS 186-4 4.7. */
export function verifyDsa({ p, q, g, y, width }: DsaMaterial, digest: Uint8Array, signature: Uint8Array): boolean {
  const r = toBigInt(signature.subarray(0, width));
  const s = toBigInt(signature.subarray(width));
  const w = modInverse(s, q);
  if (r === 0n || r >= q || w === 0n || s >= q) return false;
  const z = toBigInt(digest.subarray(0, width));
  return ((modPow(g, (z * w) % q, p) * modPow(y, (r * w) % q, p)) % p) % q === r;
}

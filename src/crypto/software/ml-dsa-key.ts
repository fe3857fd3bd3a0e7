import { concatBytes, equalBytes } from '../../support/bytes.js';
import type { Hasher } from '../hash-names.js';
import type { MlDsaType } from '../key-types.js';

// An expanded private key repeats what its public key says, in tr and t0. noble checks neither, and OpenSSL both.

const Q = 8_380_417;
const N = 256;
/** The bits dropped from t. */
const D = 13;

// FIPS 204 Table 1: the rows and columns of A, and the bound on s1 and s2 with the bits that each coefficient takes.
const DIMENSIONS = {
  'ML-DSA-44': { k: 4, l: 4, eta: 2, etaBits: 3 },
  'ML-DSA-65': { k: 6, l: 5, eta: 4, etaBits: 4 },
  'ML-DSA-87': { k: 8, l: 7, eta: 2, etaBits: 3 },
} as const;

/** Coefficients modulo Q, of either sign. A product of two is exact in a double. */
type Polynomial = number[];

/** Reads one polynomial after another, each of little-endian coefficients (Algorithms 18 and 19). */
function unpacker(bytes: Uint8Array): (bits: number) => Polynomial {
  let position = 0;
  return (bits) =>
    Array.from({ length: N }, () => {
      let value = 0;
      for (let bit = 0; bit < bits; bit++, position++)
        value |= (((bytes[position >> 3] ?? 0) >> (position & 7)) & 1) << bit;
      return value;
    });
}

/** The powers of the 512th root of unity 1753, in bit-reversed order (Appendix B). */
function computeZetas(): number[] {
  const zetas = new Array<number>(N);
  for (let exponent = 0, power = 1; exponent < N; exponent++, power = (power * 1753) % Q) {
    let reversed = 0;
    for (let bit = 0; bit < 8; bit++) reversed |= ((exponent >> bit) & 1) << (7 - bit);
    zetas[reversed] = power;
  }
  return zetas;
}

/** Algorithm 41, in place. */
function ntt(w: Polynomial, zetas: readonly number[]): Polynomial {
  for (let half = N / 2, m = 1; half >= 1; half /= 2) {
    for (let start = 0; start < N; start += 2 * half, m++) {
      for (let j = start; j < start + half; j++) {
        const [a, b] = [w[j] ?? 0, (zetas[m] ?? 0) * (w[j + half] ?? 0)];
        w[j] = (a + b) % Q;
        w[j + half] = (a - b) % Q;
      }
    }
  }
  return w;
}

/** One entry of A (Algorithms 30 and 32). One candidate in 1,024 is rejected, so 336 never run out. */
function entryOfA(hash: Hasher, rho: Uint8Array, row: number, column: number): Polynomial {
  const stream = hash('SHAKE128', concatBytes([rho, Uint8Array.of(column, row)]), 3 * 336);
  const entry: Polynomial = [];
  for (let i = 0; i < stream.length && entry.length < N; i += 3) {
    const value = ((stream[i] ?? 0) | ((stream[i + 1] ?? 0) << 8) | ((stream[i + 2] ?? 0) << 16)) & 0x7fffff;
    if (value < Q) entry.push(value);
  }
  return entry;
}

/** Whether tr is the hash of the public key, and A s1 + s2 = t1 2^d + t0. The layouts are Algorithms 22 and 24. */
export function isExpansionOf(hash: Hasher, type: MlDsaType, expanded: Uint8Array, publicKey: Uint8Array): boolean {
  if (!equalBytes(hash('SHAKE256', publicKey, 64), expanded.subarray(64, 128))) return false;
  const { k, l, eta, etaBits } = DIMENSIONS[type];
  const [rho, zetas] = [publicKey.subarray(0, 32), computeZetas()];
  const [nextSecret, nextPublic] = [unpacker(expanded.subarray(128)), unpacker(publicKey.subarray(32))];
  const nextShort = (): Polynomial => nextSecret(etaBits).map((value) => eta - value);
  const s1 = Array.from({ length: l }, () => ntt(nextShort(), zetas));
  return Array.from({ length: k }, nextShort).every((s2, row) => {
    const [t1, t0] = [nextPublic(10), nextSecret(D).map((value) => 2 ** (D - 1) - value)];
    const rest = ntt(
      t1.map((high, i) => high * 2 ** D + (t0[i] ?? 0) - (s2[i] ?? 0)),
      zetas,
    );
    for (const [column, s] of s1.entries()) {
      for (const [i, a] of entryOfA(hash, rho, row, column).entries()) rest[i] = ((rest[i] ?? 0) - a * (s[i] ?? 0)) % Q;
    }
    return rest.every((value) => value === 0);
  });
}

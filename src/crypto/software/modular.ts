// BigInt arithmetic. Its time depends on the values, so secrets are blinded before they get here.

export function mod(value: bigint, modulus: bigint): bigint {
  const remainder = value % modulus;
  return remainder < 0n ? remainder + modulus : remainder;
}

export function bitLength(value: bigint): number {
  return value === 0n ? 0 : value.toString(2).length;
}

export function modPow(base: bigint, exponent: bigint, modulus: bigint): bigint {
  let result = 1n;
  for (const bit of exponent.toString(2)) {
    result = (result * result) % modulus;
    if (bit === '1') result = (result * base) % modulus;
  }
  return result;
}

/** Gives 0 when there is no inverse. */
export function modInverse(value: bigint, modulus: bigint): bigint {
  let [a, b, x, y] = [mod(value, modulus), modulus, 1n, 0n];
  while (b !== 0n) {
    const quotient = a / b;
    [a, b, x, y] = [b, a - quotient * b, y, x - quotient * y];
  }
  return a === 1n ? mod(x, modulus) : 0n;
}

/** Whether `value` is a non-zero square modulo an odd prime. The Jacobi symbol is much cheaper than Euler's power. */
export function isSquare(value: bigint, prime: bigint): boolean {
  let [a, n, positive] = [mod(value, prime), prime, true];
  while (a !== 0n) {
    const low = Number(n & 7n);
    for (; (a & 1n) === 0n; a >>= 1n) if (low === 3 || low === 5) positive = !positive;
    if (low % 4 === 3 && (a & 3n) === 3n) positive = !positive;
    [a, n] = [n % a, a];
  }
  return n === 1n && positive;
}

const SLAB_BYTES = 32 * 1024;
const LONGEST = 2 * 1024;

let slab = new ArrayBuffer(0);
let used = 0;

/**
 * Zeroed bytes that are soon dropped, such as the input of a hash. An ArrayBuffer of their own would cost more than
 * hashing them, so many share one. No part is handed out twice. They must not be kept, or reach a user's code.
 */
export function transientBytes(length: number): Uint8Array {
  if (length > LONGEST) return new Uint8Array(length);
  if (used + length > slab.byteLength) {
    slab = new ArrayBuffer(SLAB_BYTES);
    used = 0;
  }
  used += length;
  return new Uint8Array(slab, used - length, length);
}

/** Bytes that may be transient, fit for a user's code: their `buffer` holds no other call's data. */
export function withoutNeighbours(bytes: Uint8Array): Uint8Array {
  return bytes.length > LONGEST ? bytes : new Uint8Array(bytes);
}

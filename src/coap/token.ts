import { randomFillSync } from 'node:crypto';

const TOKEN_BYTES = 8;
const randomPool = new Uint8Array(128 * TOKEN_BYTES);
let poolOffset = randomPool.length;

/** Random, so that nobody off the path can forge a response (RFC 7252 5.3.1). */
export function newToken(): Uint8Array {
  if (poolOffset === randomPool.length) {
    randomFillSync(randomPool);
    poolOffset = 0;
  }
  poolOffset += TOKEN_BYTES;
  return randomPool.slice(poolOffset - TOKEN_BYTES, poolOffset);
}

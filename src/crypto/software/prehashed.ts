import type { Hasher } from '../hash-names.js';

/** For the software algorithms, which hash their data themselves: with this, `digest` as their data is its own hash. */
export function prehashed(hash: Hasher, digest: Uint8Array): Hasher {
  return (name, data, length) => (data === digest ? digest : hash(name, data, length));
}

/** A seeded xorshift32 generator. */
export function createRandom(seed) {
  let state = Math.imul(seed, 0x9e3779b1) || 1;
  const below = (bound) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return Math.floor(((state >>> 0) / 2 ** 32) * bound);
  };
  return {
    below,
    pick: (list) => list[below(list.length)],
    bytes: (length) => new Uint8Array(length).map(() => below(256)),
  };
}

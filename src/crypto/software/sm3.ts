const IV = [0x7380166f, 0x4914b2b9, 0x172442d7, 0xda8a0600, 0xa96f30bc, 0x163138aa, 0xe38dee4d, 0xb0fb0e4e];

const rotate = (x: number, bits: number): number => (x << bits) | (x >>> (32 - bits));
const p0 = (x: number): number => x ^ rotate(x, 9) ^ rotate(x, 17);
const p1 = (x: number): number => x ^ rotate(x, 15) ^ rotate(x, 23);

function compress(state: readonly number[], block: DataView): number[] {
  const words = new Int32Array(68);
  const w = (j: number): number => words[j] ?? 0;
  for (let j = 0; j < 16; j++) words[j] = block.getInt32(4 * j);
  for (let j = 16; j < 68; j++) {
    words[j] = p1(w(j - 16) ^ w(j - 9) ^ rotate(w(j - 3), 15)) ^ rotate(w(j - 13), 7) ^ w(j - 6);
  }
  let [a = 0, b = 0, c = 0, d = 0, e = 0, f = 0, g = 0, h = 0] = state;
  for (let j = 0; j < 64; j++) {
    const early = j < 16;
    const ss1 = rotate(rotate(a, 12) + e + rotate(early ? 0x79cc4519 : 0x7a879d8a, j % 32), 7);
    const tt1 = (early ? a ^ b ^ c : (a & b) | (a & c) | (b & c)) + d + (ss1 ^ rotate(a, 12)) + (w(j) ^ w(j + 4));
    const tt2 = (early ? e ^ f ^ g : (e & f) | (~e & g)) + h + ss1 + w(j);
    [a, b, c, d, e, f, g, h] = [tt1 | 0, a, rotate(b, 9), c, p0(tt2), e, rotate(f, 19), g];
  }
  return [a, b, c, d, e, f, g, h].map((word, i) => word ^ (state[i] ?? 0));
}

/** The hash of GB/T 32905-2016. noble lacks it, and so do some builds of Node. */
export function sm3(data: Uint8Array): Uint8Array {
  const padded = new Uint8Array(Math.ceil((data.length + 9) / 64) * 64);
  padded.set(data);
  padded[data.length] = 0x80;
  new DataView(padded.buffer).setBigUint64(padded.length - 8, 8n * BigInt(data.length));

  let state = IV;
  for (let offset = 0; offset < padded.length; offset += 64) {
    state = compress(state, new DataView(padded.buffer, offset, 64));
  }
  const digest = new DataView(new ArrayBuffer(32));
  for (const [i, word] of state.entries()) digest.setInt32(4 * i, word);
  return new Uint8Array(digest.buffer);
}

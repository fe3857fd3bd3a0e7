import { encodeTransient, type Part } from '../cbor/index.js';
import { hashLength, hkdfExpand, hkdfExtract, kmac256 } from '../crypto/index.js';
import type { Suite } from './suites.js';

/** Receives an intermediate value under its name in RFC 9529. */
type Recorder = (name: string, value: Uint8Array) => void;

/** The info_label of each derivation (RFC 9528 Figure 6 and Appendix H). */
const LABELS = {
  SALT_3e2m: 1,
  MAC_2: 2,
  K_3: 3,
  IV_3: 4,
  SALT_4e3m: 5,
  MAC_3: 6,
  PRK_out: 7,
  K_4: 8,
  IV_4: 9,
  PRK_exporter: 10,
  KeyUpdate: 11,
} as const;

/** The key derivation of RFC 9528 section 4, for one cipher suite. It holds no keys. */
export class Kdf {
  readonly hashLength: number;
  readonly record: Recorder | undefined;
  readonly #hash: Suite['hash'];

  constructor(suite: Suite, record: Recorder | undefined) {
    this.#hash = suite.hash;
    this.hashLength = hashLength(suite.hash);
    // The recorder gets copies, since the originals are wiped.
    this.record = record && ((name, value) => record(name, new Uint8Array(value)));
  }

  /** EDHOC_Extract. */
  extract(salt: Uint8Array, ikm: Uint8Array): Uint8Array {
    return this.#hash === 'SHAKE256' ? kmac256(salt, ikm, this.hashLength) : hkdfExtract(this.#hash, salt, ikm);
  }

  /** EDHOC_KDF. `name` is for traces. */
  expand(prk: Uint8Array, label: number, context: readonly Part[], length: number, name: string): Uint8Array {
    const info = encodeTransient([label, context, length]);
    const output = this.#hash === 'SHAKE256' ? kmac256(prk, info, length) : hkdfExpand(this.#hash, prk, info, length);
    this.record?.(`info_${name}`, info);
    this.record?.(name, output);
    return output;
  }

  derive(name: keyof typeof LABELS, prk: Uint8Array, context: readonly Part[], length = this.hashLength): Uint8Array {
    return this.expand(prk, LABELS[name], context, length, name);
  }

  /** XORs `data` with KEYSTREAM_2. Past what one HKDF call gives, it goes on with negative labels (Appendix G). */
  applyKeystream(prk2e: Uint8Array, th2: Uint8Array, data: Uint8Array): Uint8Array {
    const partLength = this.#hash === 'SHAKE256' ? data.length : 255 * this.hashLength;
    const output = new Uint8Array(data.length);
    for (let start = 0, label = 0; start < data.length; start += partLength, label--) {
      const length = Math.min(partLength, data.length - start);
      const keystream = this.expand(prk2e, label, [th2], length, label === 0 ? 'KEYSTREAM_2' : `OKM_${-label}`);
      for (let i = 0; i < length; i++) output[start + i] = (data[start + i] ?? 0) ^ (keystream[i] ?? 0);
      keystream.fill(0);
    }
    return output;
  }
}

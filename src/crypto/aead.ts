import * as backend from '#backend';
import { CoseC509Error } from '../support/errors.js';
import { quote } from '../support/text.js';

export interface AeadParameters {
  /** The COSE algorithm identifier. */
  readonly id: number;
  readonly name: string;
  readonly mode: 'gcm' | 'ccm' | 'chacha20-poly1305';
  readonly keyLength: number;
  readonly nonceLength: number;
  readonly tagLength: number;
  /** Only CCM with a 13-byte nonce has a bound within reach: 65,535 bytes. */
  readonly maxPlaintextLength: number;
}

export interface Aead extends AeadParameters {
  /** Gives the ciphertext with its tag appended. */
  seal(key: Uint8Array, nonce: Uint8Array, plaintext: Uint8Array, aad: Uint8Array): Uint8Array;
  /** Throws `decryption-failed`. */
  open(key: Uint8Array, nonce: Uint8Array, ciphertext: Uint8Array, aad: Uint8Array): Uint8Array;
}

// RFC 9053 section 4: identifier, name, mode, and the bytes of key, nonce and tag.
const AEADS = [
  [1, 'A128GCM', 'gcm', 16, 12, 16],
  [2, 'A192GCM', 'gcm', 24, 12, 16],
  [3, 'A256GCM', 'gcm', 32, 12, 16],
  [10, 'AES-CCM-16-64-128', 'ccm', 16, 13, 8],
  [11, 'AES-CCM-16-64-256', 'ccm', 32, 13, 8],
  [12, 'AES-CCM-64-64-128', 'ccm', 16, 7, 8],
  [13, 'AES-CCM-64-64-256', 'ccm', 32, 7, 8],
  [24, 'ChaCha20/Poly1305', 'chacha20-poly1305', 32, 12, 16],
  [30, 'AES-CCM-16-128-128', 'ccm', 16, 13, 16],
  [31, 'AES-CCM-16-128-256', 'ccm', 32, 13, 16],
  [32, 'AES-CCM-64-128-128', 'ccm', 16, 7, 16],
  [33, 'AES-CCM-64-128-256', 'ccm', 32, 7, 16],
] as const;

/** The content encryption algorithms of RFC 9053. */
export type AeadName = (typeof AEADS)[number][1];

function defineAead([id, name, mode, keyLength, nonceLength, tagLength]: (typeof AEADS)[number]): Aead {
  // CCM counts the message in the bytes that the nonce leaves (RFC 3610 2.1). OpenSSL counts in an int.
  const maxPlaintextLength = nonceLength === 13 ? 0xffff : 2 ** 31 - 1 - tagLength;
  const parameters = { id, name, mode, keyLength, nonceLength, tagLength, maxPlaintextLength };
  const checkLengths = (key: Uint8Array, nonce: Uint8Array): void => {
    if (key.length !== keyLength) throw new TypeError(`key must be ${keyLength} bytes for ${name}`);
    if (nonce.length !== nonceLength) throw new TypeError(`nonce must be ${nonceLength} bytes for ${name}`);
  };
  const failure = (): Error => new CoseC509Error('decryption-failed', `The ${name} ciphertext is not authentic`);
  return {
    ...parameters,
    seal(key, nonce, plaintext, aad) {
      checkLengths(key, nonce);
      if (plaintext.length > maxPlaintextLength) {
        const message = `${name} encrypts at most ${maxPlaintextLength} bytes, not ${plaintext.length}`;
        throw new CoseC509Error('limit-exceeded', message);
      }
      return backend.seal(parameters, key, nonce, plaintext, aad);
    },
    open(key, nonce, ciphertext, aad) {
      checkLengths(key, nonce);
      if (ciphertext.length < tagLength || ciphertext.length - tagLength > maxPlaintextLength) throw failure();
      try {
        return backend.open(parameters, key, nonce, ciphertext, aad);
      } catch {
        throw failure();
      }
    },
  };
}

const aeads = /* @__PURE__ */ indexAeads();

function indexAeads(): ReadonlyMap<number | string, Aead> {
  const index = new Map<number | string, Aead>();
  for (const entry of AEADS.map(defineAead)) index.set(entry.id, entry).set(entry.name, entry);
  return index;
}

/** Unlike `findAead`, it brings no cipher into a bundle. */
export function isAead(idOrName: number | string): boolean {
  return AEADS.some(([id, name]) => id === idOrName || name === idOrName);
}

export function findAead(idOrName: number | string): Aead | undefined {
  return aeads.get(idOrName);
}

/** Looks up a COSE content encryption algorithm. Throws `algorithm-unsupported`. */
export function aead(idOrName: number | string): Aead {
  const found = aeads.get(idOrName);
  if (found) return found;
  throw new CoseC509Error('algorithm-unsupported', `${quote(String(idOrName))} is not a supported AEAD algorithm`);
}

function checkKek(kek: Uint8Array): void {
  if (![16, 24, 32].includes(kek.length)) throw new TypeError('kek must be 16, 24 or 32 bytes');
}

/** AES key wrap (RFC 3394). */
export function wrapKey(kek: Uint8Array, key: Uint8Array): Uint8Array {
  checkKek(kek);
  if (key.length < 16 || key.length % 8 !== 0) throw new TypeError('key must be two or more blocks of 8 bytes');
  return backend.wrapKey(kek, key);
}

/** Throws `decryption-failed`. */
export function unwrapKey(kek: Uint8Array, wrapped: Uint8Array): Uint8Array {
  checkKek(kek);
  // OpenSSL unwraps no bytes to no bytes without complaint.
  if (wrapped.length < 24 || wrapped.length % 8 !== 0) {
    throw new CoseC509Error('decryption-failed', `A wrapped key cannot be ${wrapped.length} bytes long`);
  }
  try {
    return backend.unwrapKey(kek, wrapped);
  } catch {
    throw new CoseC509Error('decryption-failed', 'The wrapped key is not authentic');
  }
}

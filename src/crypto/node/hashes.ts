import {
  createHash,
  createHmac,
  hash as hashOnce,
  pbkdf2 as nodePbkdf2,
  scrypt as nodeScrypt,
  randomFillSync,
  type ScryptOptions,
} from 'node:crypto';
import { promisify } from 'node:util';
import { fromLatin1, viewOf } from '../../support/bytes.js';
import { type HashName, type HmacHashName, isShake } from '../hash-names.js';
import type { Backend } from '../primitives.js';
import { sm3 } from '../software/sm3.js';
import { loadKmac } from './noble.js';

export const OPENSSL_HASHES: Readonly<Record<HashName, string>> = {
  'SHA-1': 'sha1',
  'SHA-224': 'sha224',
  'SHA-256': 'sha256',
  'SHA-384': 'sha384',
  'SHA-512': 'sha512',
  'SHA-512/224': 'sha512-224',
  'SHA-512/256': 'sha512-256',
  SHAKE128: 'shake128',
  SHAKE256: 'shake256',
  SM3: 'sm3',
};

/** Returning a Buffer costs Node several times as much as hashing a short input. Returning text does not. */
const digest = (name: HashName, data: Uint8Array): string => hashOnce(OPENSSL_HASHES[name], data, 'binary');

const scratch = new Uint8Array(2048);

function writePaddedKey(key: Uint8Array, pad: number, block: number): void {
  for (let i = 0; i < block; i++) scratch[i] = i < key.length ? (key[i] ?? 0) ^ pad : pad;
}

/** RFC 2104 from two one-shot hashes, which for the short inputs of key derivation is faster than `createHmac`. */
export function hmac(name: HmacHashName, key: Uint8Array, parts: readonly Uint8Array[]): Uint8Array {
  const block = name === 'SHA-256' || name === 'SHA-224' || name === 'SHA-1' ? 64 : 128;
  let end = block;
  for (const part of parts) end += part.length;
  if (key.length > block || end > scratch.length) {
    return viewOf(parts.reduce((mac, part) => mac.update(part), createHmac(OPENSSL_HASHES[name], key)).digest());
  }
  writePaddedKey(key, 0x36, block);
  let offset = block;
  for (const part of parts) {
    scratch.set(part, offset);
    offset += part.length;
  }
  const inner = digest(name, scratch.subarray(0, end));
  writePaddedKey(key, 0x5c, block);
  for (let i = 0; i < inner.length; i++) scratch[block + i] = inner.charCodeAt(i);
  const outer = digest(name, scratch.subarray(0, block + inner.length));
  scratch.fill(0, 0, Math.max(end, block + inner.length));
  return fromLatin1(outer);
}

export const randomBytes: Backend['randomBytes'] = (length) => randomFillSync(new Uint8Array(length));

export const hash: Backend['hash'] = (name, data, length) => {
  if (name === 'SM3') return sm3(data);
  if (isShake(name)) return viewOf(createHash(OPENSSL_HASHES[name], { outputLength: length }).update(data).digest());
  return fromLatin1(digest(name, data));
};

export const kmac256: Backend['kmac256'] = (key, data, dkLen, personalization) =>
  loadKmac()(key, data, { dkLen, personalization });

export const pbkdf2: Backend['pbkdf2'] = async (name, secret, salt, rounds, length) => {
  return viewOf(await promisify(nodePbkdf2)(secret, salt, rounds, length, OPENSSL_HASHES[name]));
};

export const scrypt: Backend['scrypt'] = async (secret, salt, cost, length) => {
  const derive = promisify<Uint8Array, Uint8Array, number, ScryptOptions, Uint8Array>(nodeScrypt);
  return viewOf(await derive(secret, salt, length, { ...cost, maxmem: Number.MAX_SAFE_INTEGER }));
};

import { createHash, createHmac, hash, pbkdf2, randomFillSync, type ScryptOptions, scrypt } from 'node:crypto';
import { promisify } from 'node:util';
import { fromLatin1, viewOf } from '../../bytes.js';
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
const digest = (name: HashName, data: Uint8Array): string => hash(OPENSSL_HASHES[name], data, 'binary');

const scratch = new Uint8Array(2048);

/** RFC 2104 from two one-shot hashes, which for the short inputs of key derivation is faster than `createHmac`. */
function hmac(name: HmacHashName, key: Uint8Array, data: Uint8Array): Uint8Array {
  const block = name === 'SHA-256' || name === 'SHA-224' || name === 'SHA-1' ? 64 : 128;
  if (key.length > block || block + data.length > scratch.length) {
    return viewOf(createHmac(OPENSSL_HASHES[name], key).update(data).digest());
  }
  const writeKey = (pad: number): void => {
    scratch.fill(pad, key.length, block);
    for (let i = 0; i < key.length; i++) scratch[i] = (key[i] ?? 0) ^ pad;
  };
  writeKey(0x36);
  scratch.set(data, block);
  const inner = digest(name, scratch.subarray(0, block + data.length));
  writeKey(0x5c);
  for (let i = 0; i < inner.length; i++) scratch[block + i] = inner.charCodeAt(i);
  const outer = digest(name, scratch.subarray(0, block + inner.length));
  scratch.fill(0, 0, block + Math.max(data.length, inner.length));
  return fromLatin1(outer);
}

export const hashes = {
  randomBytes: (length) => randomFillSync(new Uint8Array(length)),
  hash(name, data, length) {
    if (name === 'SM3') return sm3(data);
    if (isShake(name)) return viewOf(createHash(OPENSSL_HASHES[name], { outputLength: length }).update(data).digest());
    return fromLatin1(digest(name, data));
  },
  hmac,
  kmac256: (key, data, dkLen, personalization) => loadKmac()(key, data, { dkLen, personalization }),
  async pbkdf2(name, secret, salt, rounds, length) {
    return viewOf(await promisify(pbkdf2)(secret, salt, rounds, length, OPENSSL_HASHES[name]));
  },
  async scrypt(secret, salt, cost, length) {
    const derive = promisify<Uint8Array, Uint8Array, number, ScryptOptions, Uint8Array>(scrypt);
    return viewOf(await derive(secret, salt, length, { ...cost, maxmem: Number.MAX_SAFE_INTEGER }));
  },
} satisfies Partial<Backend>;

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

/** All zeros between calls. */
const scratch = new Uint8Array(2048);

/** The start of `scratch` at each length that has been hashed. Making a view costs a third of a short hash. */
const prefixes = new Map<number, Uint8Array>();

function digestScratch(name: HashName, length: number): string {
  let prefix = prefixes.get(length);
  if (prefix === undefined) {
    prefix = scratch.subarray(0, length);
    prefixes.set(length, prefix);
  }
  return digest(name, prefix);
}

const words = new Int32Array(scratch.buffer);
const INNER_PAD = 0x36363636;
const OUTER_PAD = 0x5c5c5c5c;

function xorBlock(block: number, pad: number): void {
  for (let i = 0; i < block / 4; i++) words[i] = (words[i] ?? 0) ^ pad;
}

/** RFC 2104 from two one-shot hashes, which for the short inputs of key derivation is faster than `createHmac`. */
export function hmac(name: HmacHashName, key: Uint8Array, parts: readonly Uint8Array[]): Uint8Array {
  const block = name === 'SHA-256' || name === 'SHA-224' || name === 'SHA-1' ? 64 : 128;
  let end = block;
  for (const part of parts) end += part.length;
  if (key.length > block || end > scratch.length) {
    return viewOf(parts.reduce((mac, part) => mac.update(part), createHmac(OPENSSL_HASHES[name], key)).digest());
  }
  try {
    scratch.set(key);
    xorBlock(block, INNER_PAD);
    let offset = block;
    for (const part of parts) {
      scratch.set(part, offset);
      offset += part.length;
    }
    const inner = digestScratch(name, end);
    xorBlock(block, INNER_PAD ^ OUTER_PAD);
    for (let i = 0; i < inner.length; i++) scratch[block + i] = inner.charCodeAt(i);
    return fromLatin1(digestScratch(name, block + inner.length));
  } finally {
    scratch.fill(0, 0, Math.max(end, 2 * block));
  }
}

export const randomBytes: Backend['randomBytes'] = (length) => randomFillSync(new Uint8Array(length));

export const hash: Backend['hash'] = (name, data, length) => {
  if (name === 'SM3') return sm3(data);
  if (isShake(name)) return viewOf(createHash(OPENSSL_HASHES[name], { outputLength: length }).update(data).digest());
  return fromLatin1(digest(name, data));
};

export const sha256: Backend['sha256'] = (data) => fromLatin1(digest('SHA-256', data));

export const kmac256: Backend['kmac256'] = (key, data, dkLen, personalization) =>
  loadKmac()(key, data, { dkLen, personalization });

export const pbkdf2: Backend['pbkdf2'] = async (name, secret, salt, rounds, length) => {
  return viewOf(await promisify(nodePbkdf2)(secret, salt, rounds, length, OPENSSL_HASHES[name]));
};

export const scrypt: Backend['scrypt'] = async (secret, salt, cost, length) => {
  const derive = promisify<Uint8Array, Uint8Array, number, ScryptOptions, Uint8Array>(nodeScrypt);
  return viewOf(await derive(secret, salt, length, { ...cost, maxmem: Number.MAX_SAFE_INTEGER }));
};

import { hmac as nobleHmac } from '@noble/hashes/hmac.js';
import { sha1 } from '@noble/hashes/legacy.js';
import { pbkdf2Async } from '@noble/hashes/pbkdf2.js';
import { scryptAsync } from '@noble/hashes/scrypt.js';
import { sha256 as nobleSha256, sha224, sha384, sha512, sha512_224, sha512_256 } from '@noble/hashes/sha2.js';
import { shake128, shake256 } from '@noble/hashes/sha3.js';
import { kmac256 as nobleKmac256 } from '@noble/hashes/sha3-addons.js';
import type { CHash } from '@noble/hashes/utils.js';
import type { HmacHashName } from '../hash-names.js';
import type { Backend } from '../primitives.js';
import { sm3 } from '../software/sm3.js';

const HASHES: Readonly<Record<HmacHashName, CHash>> = {
  'SHA-1': sha1,
  'SHA-224': sha224,
  'SHA-256': nobleSha256,
  'SHA-384': sha384,
  'SHA-512': sha512,
  'SHA-512/224': sha512_224,
  'SHA-512/256': sha512_256,
};

const RANDOM_QUOTA = 65_536; // The most that one call of getRandomValues fills.

export const randomBytes: Backend['randomBytes'] = (length) => {
  const bytes = new Uint8Array(length);
  for (let i = 0; i < length; i += RANDOM_QUOTA) crypto.getRandomValues(bytes.subarray(i, i + RANDOM_QUOTA));
  return bytes;
};

export const hash: Backend['hash'] = (name, data, dkLen) => {
  if (name === 'SM3') return sm3(data);
  if (name === 'SHAKE128') return shake128(data, { dkLen });
  if (name === 'SHAKE256') return shake256(data, { dkLen });
  return HASHES[name](data);
};

export const sha256: Backend['sha256'] = (data) => nobleSha256(data);

export const startHash: Backend['startHash'] = (name) => {
  const state = HASHES[name].create();
  return { update: (chunk) => state.update(chunk), finish: () => state.digest() };
};

export const hmac: Backend['hmac'] = (name, key, parts) =>
  parts.reduce((mac, part) => mac.update(part), nobleHmac.create(HASHES[name], key)).digest();

export const kmac256: Backend['kmac256'] = (key, data, dkLen, personalization) =>
  nobleKmac256(key, data, { dkLen, personalization });

export const pbkdf2: Backend['pbkdf2'] = (name, secret, salt, c, dkLen) =>
  pbkdf2Async(HASHES[name], secret, salt, { c, dkLen });

export const scrypt: Backend['scrypt'] = (secret, salt, cost, dkLen) =>
  scryptAsync(secret, salt, { ...cost, dkLen, maxmem: Number.MAX_SAFE_INTEGER });

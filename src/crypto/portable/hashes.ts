import { hmac } from '@noble/hashes/hmac.js';
import { sha1 } from '@noble/hashes/legacy.js';
import { pbkdf2Async } from '@noble/hashes/pbkdf2.js';
import { scryptAsync } from '@noble/hashes/scrypt.js';
import { sha224, sha256, sha384, sha512, sha512_224, sha512_256 } from '@noble/hashes/sha2.js';
import { shake128, shake256 } from '@noble/hashes/sha3.js';
import { kmac256 } from '@noble/hashes/sha3-addons.js';
import type { CHash } from '@noble/hashes/utils.js';
import type { HmacHashName } from '../hash-names.js';
import type { Backend } from '../primitives.js';
import { sm3 } from '../software/sm3.js';

const HASHES: Readonly<Record<HmacHashName, CHash>> = {
  'SHA-1': sha1,
  'SHA-224': sha224,
  'SHA-256': sha256,
  'SHA-384': sha384,
  'SHA-512': sha512,
  'SHA-512/224': sha512_224,
  'SHA-512/256': sha512_256,
};

const RANDOM_QUOTA = 65_536; // The most that one call of getRandomValues fills.

export const hashes = {
  randomBytes(length) {
    const bytes = new Uint8Array(length);
    for (let i = 0; i < length; i += RANDOM_QUOTA) crypto.getRandomValues(bytes.subarray(i, i + RANDOM_QUOTA));
    return bytes;
  },
  hash(name, data, dkLen) {
    if (name === 'SM3') return sm3(data);
    if (name === 'SHAKE128') return shake128(data, { dkLen });
    if (name === 'SHAKE256') return shake256(data, { dkLen });
    return HASHES[name](data);
  },
  hmac: (name, key, parts) => parts.reduce((mac, part) => mac.update(part), hmac.create(HASHES[name], key)).digest(),
  kmac256: (key, data, dkLen, personalization) => kmac256(key, data, { dkLen, personalization }),
  pbkdf2: (name, secret, salt, c, dkLen) => pbkdf2Async(HASHES[name], secret, salt, { c, dkLen }),
  scrypt: (secret, salt, cost, dkLen) => scryptAsync(secret, salt, { ...cost, dkLen, maxmem: Number.MAX_SAFE_INTEGER }),
} satisfies Partial<Backend>;

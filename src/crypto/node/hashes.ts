import { createHash, createHmac, hash, pbkdf2, randomFillSync, type ScryptOptions, scrypt } from 'node:crypto';
import { promisify } from 'node:util';
import { viewOf } from '../../bytes.js';
import { type HashName, isShake } from '../hash-names.js';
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

export const hashes = {
  randomBytes: (length) => randomFillSync(new Uint8Array(length)),
  hash(name, data, length) {
    if (name === 'SM3') return sm3(data);
    if (isShake(name)) return viewOf(createHash(OPENSSL_HASHES[name], { outputLength: length }).update(data).digest());
    return viewOf(hash(OPENSSL_HASHES[name], data, 'buffer'));
  },
  hmac: (name, key, data) => viewOf(createHmac(OPENSSL_HASHES[name], key).update(data).digest()),
  kmac256: (key, data, dkLen, personalization) => loadKmac()(key, data, { dkLen, personalization }),
  async pbkdf2(name, secret, salt, rounds, length) {
    return viewOf(await promisify(pbkdf2)(secret, salt, rounds, length, OPENSSL_HASHES[name]));
  },
  async scrypt(secret, salt, cost, length) {
    const derive = promisify<Uint8Array, Uint8Array, number, ScryptOptions, Uint8Array>(scrypt);
    return viewOf(await derive(secret, salt, length, { ...cost, maxmem: Number.MAX_SAFE_INTEGER }));
  },
} satisfies Partial<Backend>;

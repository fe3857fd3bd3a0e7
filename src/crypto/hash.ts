import * as backend from '#backend';
import { noBytes } from '../support/bytes.js';
import { type HashName, type HmacHashName, hashLength } from './hash-names.js';

export function hash(name: HashName, data: Uint8Array): Uint8Array {
  return backend.hash(name, data, hashLength(name));
}

/** Unlike `hash`, it brings no other hash function into a bundle. */
export function sha256(data: Uint8Array): Uint8Array {
  return backend.sha256(data);
}

export function hmac(name: HmacHashName, key: Uint8Array, data: Uint8Array): Uint8Array {
  return backend.hmac(name, key, [data]);
}

/** RFC 5869 2.2. HMAC pads its key with zeros, so an empty salt is the default salt. */
export function hkdfExtract(name: HmacHashName, salt: Uint8Array, ikm: Uint8Array): Uint8Array {
  return backend.hmac(name, salt, [ikm]);
}

/** RFC 5869 2.3. Built from HMAC, because Node's HKDF always extracts and refuses an `info` as long as EDHOC's. */
export function hkdfExpand(name: HmacHashName, prk: Uint8Array, info: Uint8Array, length: number): Uint8Array {
  const step = hashLength(name);
  if (!Number.isInteger(length) || length < 0 || length > 255 * step) {
    throw new TypeError(`length must be an integer from 0 to ${255 * step}`);
  }
  const counter = new Uint8Array(1);
  counter[0] = 1;
  let block = backend.hmac(name, prk, [info, counter]);
  if (length === step) return block;
  const output = new Uint8Array(length);
  for (let offset = 0; offset < length; offset += step) {
    if (offset > 0) {
      const previous = block;
      counter[0] = offset / step + 1;
      block = backend.hmac(name, prk, [previous, info, counter]);
      previous.fill(0);
    }
    for (let i = 0; i < step && offset + i < length; i++) output[offset + i] = block[i] ?? 0;
  }
  block.fill(0);
  return output;
}

/** NIST SP 800-185 section 4, with `length` in bytes. */
export function kmac256(key: Uint8Array, data: Uint8Array, length: number, customization = noBytes()): Uint8Array {
  return length === 0 ? noBytes() : backend.kmac256(key, data, length, customization);
}

export function randomBytes(length: number): Uint8Array {
  return backend.randomBytes(length);
}

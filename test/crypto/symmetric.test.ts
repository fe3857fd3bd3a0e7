import * as node from 'node:crypto';
import { describe, expect, it } from 'vitest';
import {
  aead,
  findAead,
  hash,
  hashLength,
  hkdfExpand,
  hkdfExtract,
  hmac,
  kmac256,
  randomBytes,
  unwrapKey,
  wrapKey,
} from '../../src/crypto/index.js';
import { failure } from '../helpers/errors.js';
import { flipped, pattern, plain } from './support.js';

const nodeName = (name) => name.replace('SHA-', 'sha').replace('/', '-').toLowerCase();
const HMAC_HASHES = ['SHA-1', 'SHA-224', 'SHA-256', 'SHA-384', 'SHA-512', 'SHA-512/224', 'SHA-512/256'];
const EMPTY = new Uint8Array(0);

describe('hashes', () => {
  it.each([...HMAC_HASHES, 'SHAKE128', 'SHAKE256', 'SM3'])('%s agrees with OpenSSL around block edges', (name) => {
    for (const length of [0, 1, 55, 56, 63, 64, 65, 119, 128, 136, 168, 1000]) {
      const expected = node.createHash(nodeName(name), { outputLength: hashLength(name) }).update(pattern(length));
      expect(hash(name, pattern(length))).toStrictEqual(plain(expected.digest()));
    }
  });

  it.each(HMAC_HASHES)('HMAC with %s agrees with OpenSSL for keys and data of every size class', (name) => {
    for (const keyLength of [129, 128, 65, 64, 32, 0]) {
      for (const length of [5000, 1985, 1984, 1921, 1920, 70, 0]) {
        const [key, data] = [pattern(keyLength, 2), pattern(length)];
        expect(hmac(name, key, data)).toStrictEqual(plain(node.createHmac(nodeName(name), key).update(data).digest()));
      }
    }
  });

  it.each(['SHA-256', 'SHA-384', 'SHA-512'])('HKDF with %s agrees with OpenSSL', (name) => {
    const step = hashLength(name);
    for (const salt of [EMPTY, pattern(20)]) {
      for (const length of [1, 16, step, step + 1, 3 * step, 255 * step]) {
        const ours = hkdfExpand(name, hkdfExtract(name, salt, pattern(32)), pattern(9), length);
        expect(ours).toStrictEqual(plain(node.hkdfSync(nodeName(name), pattern(32), salt, pattern(9), length)));
      }
    }
    expect(hkdfExpand(name, pattern(step), EMPTY, 0)).toStrictEqual(EMPTY);
    expect(() => hkdfExpand(name, pattern(step), EMPTY, 255 * step + 1)).toThrow(TypeError);
  });

  it("expands without extracting, and with an info longer than Node's HKDF takes", () => {
    const [prk, info] = [pattern(32), pattern(5000)];
    const block = (previous, counter) =>
      node.createHmac('sha256', prk).update(previous).update(info).update(Uint8Array.of(counter)).digest();
    const first = block(EMPTY, 1);
    expect(hkdfExpand('SHA-256', prk, info, 64)).toStrictEqual(plain(Buffer.concat([first, block(first, 2)])));
  });

  it('binds KMAC to its length and customization', () => {
    const mac = (length, customization) => kmac256(pattern(32), pattern(9), length, customization);
    expect(mac(0)).toStrictEqual(EMPTY);
    expect(mac(64).subarray(0, 32)).not.toEqual(mac(32));
    expect(mac(32, pattern(1))).not.toEqual(mac(32));
  });

  it('fills random arrays past the quota of getRandomValues', () => {
    expect(randomBytes(70_000).subarray(-32)).not.toEqual(new Uint8Array(32));
    expect(randomBytes(16)).not.toEqual(randomBytes(16));
  });
});

describe.each([
  [1, 'aes-128-gcm', 16, 12, 16],
  [2, 'aes-192-gcm', 24, 12, 16],
  [3, 'aes-256-gcm', 32, 12, 16],
  [10, 'aes-128-ccm', 16, 13, 8],
  [11, 'aes-256-ccm', 32, 13, 8],
  [12, 'aes-128-ccm', 16, 7, 8],
  [13, 'aes-256-ccm', 32, 7, 8],
  [24, 'chacha20-poly1305', 32, 12, 16],
  [30, 'aes-128-ccm', 16, 13, 16],
  [31, 'aes-256-ccm', 32, 13, 16],
  [32, 'aes-128-ccm', 16, 7, 16],
  [33, 'aes-256-ccm', 32, 7, 16],
])('AEAD %i', (id, cipherName, keyLength, nonceLength, authTagLength) => {
  const cipher = aead(id);
  const [key, nonce] = [pattern(keyLength, 3), pattern(nonceLength, 4)];

  it('agrees with OpenSSL, on views at odd offsets too', () => {
    // 0xff00 bytes of AAD take CCM's longer length prefix.
    const sizes = [0, 1, 16, 17, 300].flatMap((length) => [0, 14, 15].map((aadLength) => [length, aadLength]));
    for (const [length, aadLength] of [...sizes, [5, 0xfeff], [5, 0xff00], [0xffff, 3]]) {
      const [plaintext, aad] = [pattern(length + 1).subarray(1), pattern(aadLength + 1, 5).subarray(1)];
      const reference = node.createCipheriv(cipherName, key, nonce, { authTagLength });
      if (aadLength > 0) reference.setAAD(aad, { plaintextLength: length });
      const sealed = Buffer.concat([reference.update(plaintext), reference.final(), reference.getAuthTag()]);
      expect(sealed.equals(cipher.seal(key, nonce, plaintext, aad))).toBe(true);
      expect(Buffer.compare(cipher.open(key, nonce, sealed, aad), plaintext)).toBe(0);
    }
  });

  it('returns plain arrays that own their memory', () => {
    const sealed = cipher.seal(key, nonce, pattern(9), EMPTY);
    const opened = cipher.open(key, nonce, Buffer.from(sealed), EMPTY);
    expect(opened).toStrictEqual(pattern(9));
    expect([sealed.buffer.byteLength, opened.buffer.byteLength]).toEqual([9 + authTagLength, 9]);
  });

  it('refuses any change, and any truncation', () => {
    const aad = pattern(4);
    const sealed = cipher.seal(key, nonce, pattern(3), aad);
    const refused = (...input) => expect(() => cipher.open(...input)).toThrow(failure('decryption-failed'));
    for (let i = 0; i < sealed.length; i++) {
      refused(key, nonce, flipped(sealed, i), aad);
      refused(key, nonce, sealed.subarray(0, i), aad);
    }
    refused(flipped(key), nonce, sealed, aad);
    refused(key, flipped(nonce), sealed, aad);
    refused(key, nonce, sealed, flipped(aad));
  });

  it('checks the tag of an empty plaintext, even one in an empty ArrayBuffer', () => {
    for (const aad of [EMPTY, pattern(4)]) {
      const tag = cipher.seal(key, nonce, new Uint8Array(new ArrayBuffer(0)), aad);
      expect(cipher.open(key, nonce, tag, aad)).toStrictEqual(EMPTY);
      for (const wrong of [flipped(tag), new Uint8Array(authTagLength)]) {
        expect(() => cipher.open(key, nonce, wrong, aad)).toThrow(failure('decryption-failed'));
      }
    }
  });

  it('refuses keys and nonces of other lengths', () => {
    expect(() => cipher.seal(pattern(keyLength + 8), nonce, EMPTY, EMPTY)).toThrow(/^key must be/);
    expect(() => cipher.open(key, pattern(nonceLength - 1), pattern(16), EMPTY)).toThrow(/^nonce must be/);
  });
});

describe('AEAD table', () => {
  it('finds algorithms by identifier and name', () => {
    expect(aead('AES-CCM-16-64-128')).toBe(aead(10));
    expect(findAead(4)).toBeUndefined();
    expect(() => aead(4)).toThrow(failure('algorithm-unsupported'));
  });

  it("refuses more than CCM's two length bytes can count", () => {
    const input = [pattern(16), pattern(13), new Uint8Array(0x10008), EMPTY];
    expect(() => aead(10).seal(...input)).toThrow(failure('limit-exceeded', /65535/));
    expect(() => aead(10).open(...input)).toThrow(failure('decryption-failed'));
  });
});

describe.each([16, 24, 32])('AES key wrap under %i bytes', (length) => {
  const kek = pattern(length);

  it('agrees with WebCrypto', async () => {
    const key = await crypto.subtle.importKey('raw', pattern(32, 2), 'AES-GCM', true, ['encrypt']);
    const wrapper = await crypto.subtle.importKey('raw', kek, 'AES-KW', false, ['wrapKey']);
    const wrapped = plain(await crypto.subtle.wrapKey('raw', key, wrapper, 'AES-KW'));
    expect(wrapKey(kek, pattern(32, 2))).toStrictEqual(wrapped);
    expect(unwrapKey(kek, wrapped)).toStrictEqual(pattern(32, 2));
  });

  it('refuses changed, short and empty input', () => {
    const wrapped = wrapKey(kek, pattern(16));
    for (const wrong of [flipped(wrapped), wrapped.subarray(8), wrapped.subarray(1), EMPTY]) {
      expect(() => unwrapKey(kek, wrong)).toThrow(failure('decryption-failed'));
    }
    expect(() => wrapKey(kek, pattern(8))).toThrow(TypeError);
  });
});

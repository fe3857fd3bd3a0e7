import { type CipherCCM, createCipheriv, createDecipheriv, type DecipherCCM } from 'node:crypto';
import { concatBytes, viewOf } from '../../support/bytes.js';
import type { AeadParameters } from '../aead.js';
import type { Backend } from '../primitives.js';

// An empty view that points at real memory. Given a null pointer, OpenSSL's CCM skips the tag check.
const NO_DATA = Buffer.alloc(8).subarray(0, 0);
const KEY_WRAP_IV = Buffer.alloc(8, 0xa6); // RFC 3394 2.2.3.1

// Node's types tie the AEAD methods to literal names. CCM's are those that every mode has.
function cipherName({ mode, keyLength }: AeadParameters): 'aes-128-ccm' {
  return (mode === 'chacha20-poly1305' ? mode : `aes-${8 * keyLength}-${mode}`) as 'aes-128-ccm';
}

function update(cipher: CipherCCM | DecipherCCM, data: Uint8Array, aad: Uint8Array): Uint8Array {
  if (aad.length > 0) cipher.setAAD(aad, { plaintextLength: data.length });
  const output = cipher.update(data.length > 0 ? data : NO_DATA);
  cipher.final();
  return output;
}

function run(cipher: { update(data: Uint8Array): Uint8Array; final(): Uint8Array }, data: Uint8Array): Uint8Array {
  return concatBytes([cipher.update(data), cipher.final()]);
}

export const seal: Backend['seal'] = (aead, key, nonce, plaintext, aad) => {
  const cipher = createCipheriv(cipherName(aead), key, nonce, { authTagLength: aead.tagLength });
  return concatBytes([update(cipher, plaintext, aad), cipher.getAuthTag()]);
};

export const open: Backend['open'] = (aead, key, nonce, ciphertext, aad) => {
  const length = ciphertext.length - aead.tagLength;
  const decipher = createDecipheriv(cipherName(aead), key, nonce, { authTagLength: aead.tagLength });
  decipher.setAuthTag(ciphertext.subarray(length));
  return viewOf(update(decipher, ciphertext.subarray(0, length), aad));
};

export const wrapKey: Backend['wrapKey'] = (kek, key) =>
  run(createCipheriv(`id-aes${8 * kek.length}-wrap`, kek, KEY_WRAP_IV), key);

export const unwrapKey: Backend['unwrapKey'] = (kek, wrapped) =>
  run(createDecipheriv(`id-aes${8 * kek.length}-wrap`, kek, KEY_WRAP_IV), wrapped);

export const encryptAesCbc: Backend['encryptAesCbc'] = (key, iv, plaintext) =>
  run(createCipheriv(`aes-${8 * key.length}-cbc`, key, iv), plaintext);

export const decryptCbc: Backend['decryptCbc'] = {
  AES: (key, iv, ciphertext) => run(createDecipheriv(`aes-${8 * key.length}-cbc`, key, iv), ciphertext),
  'DES-EDE3': (key, iv, ciphertext) => run(createDecipheriv('des-ede3-cbc', key, iv), ciphertext),
};

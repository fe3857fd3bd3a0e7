import { type CipherCCM, createCipheriv, createDecipheriv, type DecipherCCM } from 'node:crypto';
import { concatBytes, viewOf } from '../../support/bytes.js';
import type { AeadParameters } from '../aead.js';
import type { Backend } from '../primitives.js';

// An empty view that points at real memory. Given a null pointer, OpenSSL's CCM skips the tag check.
const NO_DATA = Buffer.alloc(8).subarray(0, 0);
const KEY_WRAP_IV = Buffer.alloc(8, 0xa6); // RFC 3394 2.2.3.1
/** V8 keeps arrays up to this length in its heap. */
const SHORT = 64;

// Node's types tie the AEAD methods to literal names. CCM's are those that every mode has.
function cipherName({ mode, keyLength }: AeadParameters): 'aes-128-ccm' {
  return (mode === 'chacha20-poly1305' ? mode : `aes-${8 * keyLength}-${mode}`) as 'aes-128-ccm';
}

/** Room for a key, a nonce and a short AAD. All zeros between calls. */
const scratch = new Uint8Array(3 * SHORT);
const views = Array<Uint8Array | undefined>(3 * (SHORT + 1));

/** Node would give each small array memory outside the heap, which costs a fifth of encrypting a short message. */
function lend(bytes: Uint8Array, slot: number): Uint8Array {
  if (bytes.length > SHORT) return bytes;
  const id = 3 * bytes.length + slot;
  views[id] ??= scratch.subarray(slot * SHORT, slot * SHORT + bytes.length);
  const view = views[id];
  view.set(bytes);
  return view;
}

function update(cipher: CipherCCM | DecipherCCM, data: Uint8Array, aad: Uint8Array): Uint8Array {
  if (aad.length > 0) cipher.setAAD(lend(aad, 2), { plaintextLength: data.length });
  const output = cipher.update(data.length > 0 ? data : NO_DATA);
  cipher.final();
  return output;
}

function run(cipher: { update(data: Uint8Array): Uint8Array; final(): Uint8Array }, data: Uint8Array): Uint8Array {
  return concatBytes([cipher.update(data), cipher.final()]);
}

export const seal: Backend['seal'] = (aead, key, nonce, plaintext, aad) => {
  try {
    const cipher = createCipheriv(cipherName(aead), lend(key, 0), lend(nonce, 1), { authTagLength: aead.tagLength });
    return concatBytes([update(cipher, plaintext, aad), cipher.getAuthTag()]);
  } finally {
    scratch.fill(0);
  }
};

export const open: Backend['open'] = (aead, key, nonce, ciphertext, aad) => {
  const length = ciphertext.length - aead.tagLength;
  try {
    const cipher = createDecipheriv(cipherName(aead), lend(key, 0), lend(nonce, 1), { authTagLength: aead.tagLength });
    cipher.setAuthTag(ciphertext.subarray(length));
    return viewOf(update(cipher, ciphertext.subarray(0, length), aad));
  } finally {
    scratch.fill(0);
  }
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

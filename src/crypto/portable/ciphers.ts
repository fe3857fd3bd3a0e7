import { aeskw, cbc, gcm } from '@noble/ciphers/aes.js';
import { chacha20poly1305 } from '@noble/ciphers/chacha.js';
import type { AeadParameters } from '../aead.js';
import type { Backend } from '../primitives.js';
import { ccm } from './ccm.js';

function cipher({ mode, tagLength }: AeadParameters, key: Uint8Array, nonce: Uint8Array, aad: Uint8Array) {
  if (mode === 'ccm') return ccm(key, nonce, aad, tagLength);
  return mode === 'gcm' ? gcm(key, nonce, aad) : chacha20poly1305(key, nonce, aad);
}

export const seal: Backend['seal'] = (aead, key, nonce, plaintext, aad) =>
  cipher(aead, key, nonce, aad).encrypt(plaintext);

export const open: Backend['open'] = (aead, key, nonce, ciphertext, aad) =>
  cipher(aead, key, nonce, aad).decrypt(ciphertext);

export const wrapKey: Backend['wrapKey'] = (kek, key) => aeskw(kek).encrypt(key);

export const unwrapKey: Backend['unwrapKey'] = (kek, wrapped) => aeskw(kek).decrypt(wrapped);

export const encryptAesCbc: Backend['encryptAesCbc'] = (key, iv, plaintext) => cbc(key, iv).encrypt(plaintext);

export const decryptCbc: Backend['decryptCbc'] = { AES: (key, iv, ciphertext) => cbc(key, iv).decrypt(ciphertext) };

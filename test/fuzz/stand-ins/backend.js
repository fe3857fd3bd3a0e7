// Cryptography that a mutation can get through. With the real thing, every changed message fails at its signature or
// tag, and what lies behind is never reached. Hashes and the curve equation stay real.

import { curveLength, isWeierstrass } from '../../../src/crypto/key-types.js';
import * as real from '../../../src/crypto/node/backend.js';
import { BoundedTable } from '../../../src/support/table.js';
import { createRandom } from '../engine/random.js';

const HASH_LENGTHS = { 'SHA-1': 20, 'SHA-224': 28, 'SHA-384': 48, 'SHA-512': 64 };
const filled = (length) => new Uint8Array(length).fill(0x11);

/** A signature or tag is wrong if it ends in an even byte, so that both outcomes stay within reach. */
const isAuthentic = (bytes) => (bytes.at(-1) & 1) === 1;

function withTag(bytes, length) {
  const sealed = filled(bytes.length + length);
  sealed.set(bytes);
  return sealed;
}

function withoutTag(bytes, length) {
  if (!isAuthentic(bytes)) throw new Error('The tag is wrong');
  return new Uint8Array(bytes.subarray(0, bytes.length - length));
}

const points = new BoundedTable({ maxEntries: 4096 });
function remembered(key, compute) {
  if (!points.peek(key)) points.set(key, compute());
  return points.get(key).slice();
}

export const decompressPoint = (curve, point) =>
  remembered(curve + Buffer.from(point).toString('latin1'), () => real.decompressPoint(curve, point));

/** A real point, chosen by the last byte of the private key alone. */
export function publicPoint({ type, d }) {
  const last = d.at(-1);
  return remembered(`${last} ${type}`, () =>
    real.publicPoint({ type, d: new Uint8Array(d.length).fill(1, -3).fill(last, -2, -1) }),
  );
}

export const randomBytes = createRandom(1).bytes;

// Zeros make EDHOC's keystream vanish, and its MACs constant.
export const hmac = (name) => new Uint8Array(HASH_LENGTHS[name] ?? 32);

export const kmac256 = (_key, _data, length) => new Uint8Array(length);

export const pbkdf2 = async (_name, _secret, _salt, _rounds, length) => filled(length);

export const scrypt = async (_secret, _salt, _cost, length) => filled(length);

export const seal = ({ tagLength }, _key, _nonce, plaintext) => withTag(plaintext, tagLength);

export const open = ({ tagLength }, _key, _nonce, ciphertext) => withoutTag(ciphertext, tagLength);

export const wrapKey = (_kek, key) => withTag(key, 8);

export const unwrapKey = (_kek, wrapped) => withoutTag(wrapped, 8);

export const encryptAesCbc = (_key, _iv, plaintext) => plaintext.slice();

export const decryptCbc = { AES: (_key, _iv, bytes) => bytes.slice(), 'DES-EDE3': (_key, _iv, bytes) => bytes.slice() };

export function importKey({ type, point }) {
  if (isWeierstrass(type)) decompressPoint(type, point);
  return { verify: (_scheme, _data, signature) => isAuthentic(signature) };
}

export const loadKey = async (key) => importKey(key);

export const prefersAside = () => false;

export const createSigner = (key) => () => filled(key.type === 'RSA' ? key.n.length : 2 * curveLength(key.type));

export const createAgreement = (type, d = filled(curveLength(type))) => ({
  point: publicPoint({ type, d }),
  exportSecret: () => d.slice(),
  derive(peer) {
    if (isWeierstrass(type)) decompressPoint(type, peer);
    return filled(curveLength(type));
  },
});

export const { generateRsa, hash, mlDsa, provideMlDsa, sha256, spkiOf, startHash, startSigning, verifyDigest } = real;

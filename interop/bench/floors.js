import assert from 'node:assert/strict';
import * as crypto from 'node:crypto';

// The bare node:crypto calls that a job cannot do without.

const { publicKey, privateKey } = crypto.generateKeyPairSync('ec', { namedCurve: 'P-256' });
const point = crypto.ECDH.convertKey(
  publicKey.export({ type: 'spki', format: 'der' }).subarray(-65),
  'prime256v1',
  undefined,
  undefined,
  'compressed',
);
const data = crypto.randomBytes(400);

export const sign = () => crypto.sign('sha256', data, { key: privateKey, dsaEncoding: 'ieee-p1363' });
const signature = sign();
export const verify = (key = publicKey) =>
  assert(crypto.verify('sha256', data, { key, dsaEncoding: 'ieee-p1363' }, signature));

/** The fastest synchronous way to a KeyObject from a compressed point. */
export function importCompressed() {
  const full = crypto.ECDH.convertKey(point, 'prime256v1');
  const [x, y] = [full.toString('base64url', 1, 33), full.toString('base64url', 33)];
  return crypto.createPublicKey({ format: 'jwk', key: { kty: 'EC', crv: 'P-256', x, y } });
}

export async function importCompressedAsync() {
  return crypto.KeyObject.from(
    await crypto.subtle.importKey('raw', point, { name: 'ECDSA', namedCurve: 'P-256' }, true, ['verify']),
  );
}

/** Two key generations and two ECDHs. EDHOC sends x alone, so the points are compressed. */
export function agree() {
  const [x, y] = [crypto.createECDH('prime256v1'), crypto.createECDH('prime256v1')];
  const [gX, gY] = [x.generateKeys(undefined, 'compressed'), y.generateKeys(undefined, 'compressed')];
  x.computeSecret(gY);
  y.computeSecret(gX);
}

const [key, nonce, aad] = [16, 13, 20].map((length) => crypto.randomBytes(length));

/** AES-CCM-16-64-128, there and back. */
export function sealAndOpen(plaintext) {
  const lengths = { plaintextLength: plaintext.length };
  const cipher = crypto.createCipheriv('aes-128-ccm', key, nonce, { authTagLength: 8 }).setAAD(aad, lengths);
  const ciphertext = cipher.update(plaintext);
  cipher.final();
  const decipher = crypto.createDecipheriv('aes-128-ccm', key, nonce, { authTagLength: 8 });
  decipher.setAuthTag(cipher.getAuthTag()).setAAD(aad, lengths).update(ciphertext);
  decipher.final();
}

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
// A signature in DER is the cheaper one to check, by far so with a new key.
const signature = crypto.sign('sha256', data, privateKey);
export const verify = () => assert(crypto.verify('sha256', data, publicKey, signature));

export const verifyInPool = () =>
  new Promise((resolve, reject) => {
    const done = (error, isValid) => (isValid ? resolve() : reject(error));
    crypto.verify('sha256', data, publicKey, signature, done);
  });

const spki = Buffer.concat([Buffer.from('3039301306072a8648ce3d020106082a8648ce3d030107032200', 'hex'), point]);

function importJwk() {
  const full = crypto.ECDH.convertKey(point, 'prime256v1');
  const [x, y] = [full.toString('base64url', 1, 33), full.toString('base64url', 33)];
  return { format: 'jwk', key: { kty: 'EC', crv: 'P-256', x, y } };
}

/** A key in any form that `crypto.verify` takes spares making a KeyObject. */
const verifyWith = (key) => assert(crypto.verify('sha256', data, key, signature));

const importRaw = async () => ({
  key: await crypto.subtle.importKey('raw', point, { name: 'ECDSA', namedCurve: 'P-256' }, true, ['verify']),
});

/** Three checks, two of them by new compressed keys. Which way of importing is cheapest depends on the Node. */
export const newChain = {
  '3 checks, 2 imports as SPKI': () => [
    verify(),
    ...[1, 2].map(() => verifyWith({ format: 'der', type: 'spki', key: spki })),
  ],
  '3 checks, 2 imports as JWK': () => [verify(), verifyWith(importJwk()), verifyWith(importJwk())],
  '3 checks, 2 imports by WebCrypto': async () => [
    verify(),
    verifyWith(await importRaw()),
    verifyWith(await importRaw()),
  ],
};

const fixedSignature = sign();
const verifyFixed = (key) => assert(crypto.verify('sha256', data, { key, dsaEncoding: 'ieee-p1363' }, fixedSignature));

/** The same as one would first write it, which is the floor that the goal was set against. */
export const plainNewChain = () =>
  [publicKey, crypto.createPublicKey(importJwk()), crypto.createPublicKey(importJwk())].map(verifyFixed);

/** Signatures, names and the CA flag, which is less than RFC 5280 asks, and no CBOR. The root stays parsed. */
export function x509ByHand([leafDer, caDer], rootDer, leafKeyPem) {
  const rootKey = new crypto.X509Certificate(rootDer).publicKey;
  const signed = crypto.sign('sha256', data, leafKeyPem);
  return () => {
    const [leaf, ca] = [new crypto.X509Certificate(leafDer), new crypto.X509Certificate(caDer)];
    assert(ca.ca && leaf.checkIssued(ca) && leaf.verify(ca.publicKey) && ca.verify(rootKey));
    assert(crypto.verify('sha256', data, leaf.publicKey, signed));
  };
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

const block = crypto.randomBytes(96);

/**
 * The hashes and the AEAD of both roles in EDHOC with signatures, whose plaintexts have `length` bytes. An HMAC is two
 * one-shot hashes, which is cheaper than `createHmac`.
 */
export function keySchedule(length) {
  const plaintext = new Uint8Array(length);
  // Each role: four hashes for the transcript, and HMACs for PRK_2e, MAC_2, MAC_3, K_3, IV_3, PRK_out and the keystream.
  const hashes = 2 * (4 + 2 * (6 + Math.ceil(length / 32)));
  // TH_3, TH_4, MAC_2 and MAC_3 cover certificates.
  const long = 2 * 4;
  return () => {
    for (let i = 0; i < hashes; i++) crypto.hash('sha256', i < long ? plaintext : block, 'binary');
    sealAndOpen(plaintext);
  };
}

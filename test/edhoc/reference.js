// RFC 9528 written out again on node:crypto, sharing no code with src/.
import {
  createCipheriv,
  createHash,
  createHmac,
  createPublicKey,
  diffieHellman,
  generateKeyPairSync,
} from 'node:crypto';
import { kmac256 } from '@noble/hashes/sha3-addons.js';

// Hash, its length, the AEAD with its key, nonce and tag lengths, the MAC length, and the OSCORE key length.
const SUITES = {
  0: ['sha256', 32, 'aes-128-ccm', 16, 13, 8, 8, 16],
  1: ['sha256', 32, 'aes-128-ccm', 16, 13, 16, 16, 16],
  2: ['sha256', 32, 'aes-128-ccm', 16, 13, 8, 8, 16],
  3: ['sha256', 32, 'aes-128-ccm', 16, 13, 16, 16, 16],
  4: ['sha256', 32, 'chacha20-poly1305', 32, 12, 16, 16, 32],
  5: ['sha256', 32, 'chacha20-poly1305', 32, 12, 16, 16, 32],
  6: ['sha256', 32, 'aes-128-gcm', 16, 12, 16, 16, 16],
  24: ['sha384', 48, 'aes-256-gcm', 32, 12, 16, 16, 32],
  25: ['shake256', 64, 'chacha20-poly1305', 32, 12, 16, 16],
};

export const join = (...parts) => new Uint8Array(Buffer.concat(parts.map((part) => Buffer.from(part))));
const head = (major, n) =>
  n < 24 ? [(major << 5) | n] : n < 256 ? [(major << 5) | 24, n] : [(major << 5) | 25, n >> 8, n & 255];
export const int = (n) => join(n < 0 ? head(1, -1 - n) : head(0, n));
export const bstr = (...parts) => join(head(2, join(...parts).length), ...parts);
const tstr = (text) => join(head(3, text.length), text);
const identifier = (id) => (id.length === 1 && (id[0] <= 0x17 || (id[0] >= 0x20 && id[0] <= 0x37)) ? id : bstr(id));

export function algorithms(suite) {
  const [hash, hashLength, cipher, keyLength, ivLength, authTagLength, macLength, oscoreLength] = SUITES[suite];
  const hmac = (key, ...parts) =>
    join(
      createHmac(hash, key)
        .update(join(...parts))
        .digest(),
    );
  const H = (...parts) =>
    join(
      createHash(hash, { outputLength: hashLength })
        .update(join(...parts))
        .digest(),
    );
  const extract = (salt, ikm) => (suite === 25 ? kmac256(salt, ikm, { dkLen: 64 }) : hmac(salt, ikm));
  const kdf = (prk, label, context, length) => {
    const info = join(int(label), bstr(context), int(length));
    if (suite === 25) return kmac256(prk, info, { dkLen: length });
    const blocks = [[]];
    for (let i = 1; i <= Math.ceil(length / hashLength); i++) blocks.push(hmac(prk, blocks.at(-1), info, [i]));
    return join(...blocks).slice(0, length);
  };
  const xor = (prk, th, data) => {
    const M = suite === 25 ? data.length : 255 * hashLength;
    const parts = [];
    for (let i = 0; i * M < data.length; i++) parts.push(kdf(prk, -i, th, Math.min(M, data.length - i * M)));
    return join(...parts).map((byte, i) => byte ^ data[i]);
  };
  const seal = (prk, label, th, plaintext) => {
    const key = kdf(prk, label, th, keyLength);
    const aead = createCipheriv(cipher, key, kdf(prk, label + 1, th, ivLength), { authTagLength });
    aead.setAAD(join([0x83], tstr('Encrypt0'), bstr(), bstr(th)), { plaintextLength: plaintext.length });
    return join(aead.update(join([0], plaintext).subarray(1)), aead.final(), aead.getAuthTag());
  };
  return { H, extract, kdf, xor, seal, hashLength, macLength, oscoreLength };
}

const sigStructure = (idCred, th, cred, ead, mac) =>
  join([0x84], tstr('Signature1'), bstr(idCred), bstr(bstr(th), cred, ead), bstr(mac));

/** Derives a handshake's values from its inputs in `given`: message_1, ECDH secrets, credentials, EAD, signatures. */
export function recompute(method, suite, given) {
  const { H, extract, kdf, xor, seal, hashLength, macLength, oscoreLength } = algorithms(suite);
  const v = { TH_2: H(bstr(given.G_Y), bstr(H(given.message_1))) };
  const sent = (idCred) => (idCred[0] === 0xa1 && idCred[1] === 4 ? identifier(idCred.slice(3)) : idCred);
  const authenticate = (n, party, prefix, prk, secret, saltLabel, name) => {
    const [th, idCred, cred, ead] = [
      v[`TH_${n}`],
      given[`ID_CRED_${party}`],
      given[`CRED_${party}`],
      given[`EAD_${n}`],
    ];
    v[name] = secret ? extract(kdf(prk, saltLabel, th, hashLength), secret) : prk;
    const context = join(prefix, idCred, bstr(th), cred, ead);
    const mac = kdf(v[name], saltLabel + 1, context, secret ? macLength : hashLength);
    v[`MAC_${n}`] = mac;
    if (!secret) v[`Sig_structure_${n}`] = sigStructure(idCred, th, cred, ead, mac);
    v[`PLAINTEXT_${n}`] = join(prefix, sent(idCred), bstr(secret ? mac : given[`Signature_or_MAC_${n}`]), ead);
    v[`TH_${n + 1}`] = H(bstr(th), v[`PLAINTEXT_${n}`], cred);
  };
  v.PRK_2e = extract(v.TH_2, given.G_XY);
  authenticate(2, 'R', identifier(given.C_R), v.PRK_2e, method & 1 ? given.G_RX : undefined, 1, 'PRK_3e2m');
  authenticate(3, 'I', [], v.PRK_3e2m, method & 2 ? given.G_IY : undefined, 5, 'PRK_4e3m');
  v.message_2 = bstr(given.G_Y, xor(v.PRK_2e, v.TH_2, v.PLAINTEXT_2));
  v.message_3 = bstr(seal(v.PRK_3e2m, 3, v.TH_3, v.PLAINTEXT_3));
  v.message_4 = bstr(seal(v.PRK_4e3m, 8, v.TH_4, given.PLAINTEXT_4));
  v.PRK_out = kdf(v.PRK_4e3m, 7, v.TH_4, hashLength);
  v.PRK_exporter = kdf(v.PRK_out, 10, [], hashLength);
  if (oscoreLength) v.OSCORE_Master_Secret = kdf(v.PRK_exporter, 0, [], oscoreLength);
  if (oscoreLength) v.OSCORE_Master_Salt = kdf(v.PRK_exporter, 1, [], 8);
  return v;
}

/** A message_2 for method 0 and suite 0, with fields exactly as given. `key` is a PrivateKey. */
export async function craftMessage2(message1, { key, cR = [0x41, 0xff], idCred, sentIdCred = idCred, cred, ead = [] }) {
  const { H, extract, kdf, xor } = algorithms(0);
  const { privateKey, publicKey } = generateKeyPairSync('x25519');
  const gY = Buffer.from(publicKey.export({ format: 'jwk' }).x, 'base64url');
  const x = Buffer.from(message1.slice(4, 36)).toString('base64url');
  const gX = createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv: 'X25519', x } });
  const th = H(bstr(gY), bstr(H(message1)));
  const prk = extract(th, diffieHellman({ privateKey, publicKey: gX }));
  const mac = kdf(prk, 2, join(cR, idCred, bstr(th), cred, ead), 32);
  const signature = await key.sign(sigStructure(idCred, th, cred, ead, mac), 'Ed25519');
  return bstr(gY, xor(prk, th, join(cR, sentIdCred, bstr(signature), ead)));
}

export const encryptPlaintext2 = (suite, prk2e, th2, plaintext) => algorithms(suite).xor(prk2e, th2, plaintext);

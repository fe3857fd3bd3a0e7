import {
  createCwt,
  createEncrypt0,
  createMac0,
  decrypt0,
  generateKey,
  importPublicKey,
  importSecretKey,
  issueCertificate,
  toJwk,
  verifyCwt,
  verifyMac0,
} from 'cose-c509';
import cose from 'cose-js';
import { describe, expect, test } from 'vitest';
import { readVectorJson } from '../support/vectors.js';

const hex = (text) => new Uint8Array(Buffer.from(text, 'hex'));
const rfc = readVectorJson('cwt', 'rfc8392.json');
const time = new Date(rfc.claims.iat * 1000);
const seconds = (name) => new Date(rfc.claims[name] * 1000);
const CLAIMS = { ...rfc.claims, exp: seconds('exp'), nbf: seconds('nbf'), iat: time, cti: hex(rfc.claims.cti) };

const publicKey = importPublicKey(hex(rfc.keys.ecdsa256));
const key128 = importSecretKey(hex(rfc.keys.symmetric128));
// Its COSE_Key names AES-CCM, though the RFC uses it for HMAC.
const key256 = importSecretKey(hex(rfc.keys.symmetric256).subarray(4, 36), { kid: Buffer.from('Symmetric256') });
const KEYS = {
  'A.3': { publicKey },
  'A.4': { key: key256 },
  'A.5': { key: key128 },
  'A.6': { key: key128, publicKey },
  'A.7': { key: key256 },
};

describe.each(rfc.tokens)('RFC 8392 $section', ({ section, cbor }) => {
  const example = readVectorJson('cwt', `${section.replace('.', '_')}.json`).output.cbor;

  test.each([
    ['as printed', cbor],
    ['from cose-wg', example],
  ])('%s', async (_, token) => {
    const { claims } = await verifyCwt(hex(token), { ...KEYS[section], time });
    if (section === 'A.7') return expect(claims.iat).toEqual(new Date(1443944944500));
    expect(claims).toMatchObject(CLAIMS);
    await expect(verifyCwt(hex(token), KEYS[section])).rejects.toMatchObject({ code: 'token-expired', claim: 'exp' });
  });
});

test('we write A.4 and A.7 byte for byte', async () => {
  const printed = (name) => hex(rfc.tokens.find(({ section }) => section === name).cbor);
  const options = { key: key256, algorithm: 'HMAC 256/64' };
  expect(await createCwt(CLAIMS, { ...options, cwtTag: true })).toEqual(printed('A.4'));
  expect(await createCwt({ iat: 1443944944.5 }, options)).toEqual(printed('A.7'));
});

describe('cose-js, both ways', () => {
  const claimsSet = Buffer.from(rfc.claimsSet, 'hex');
  const externalAad = Buffer.from('context');
  const secretOf = (length) => Buffer.alloc(length, 'a secret');

  test.each([
    ['HMAC 256/64', 'SHA-256_64', 32],
    ['HMAC 256/256', 'SHA-256', 32],
    ['HMAC 384/384', 'SHA-384', 48],
    ['HMAC 512/512', 'SHA-512', 64],
    ['AES-MAC 128/64', 'AES-MAC-128/64', 16],
    ['AES-MAC 256/64', 'AES-MAC-256/64', 32],
    ['AES-MAC 128/128', 'AES-MAC-128/128', 16],
    ['AES-MAC 256/128', 'AES-MAC-256/128', 32],
  ])('%s', async (algorithm, alg, length) => {
    const secret = secretOf(length);
    const options = { key: importSecretKey(secret, { algorithm }), externalAad };
    expect(await cose.mac.read(Buffer.from(await createCwt(CLAIMS, options)), secret, externalAad)).toEqual(claimsSet);
    const theirs = await cose.mac.create({ p: { alg } }, claimsSet, { key: secret }, externalAad);
    expect((await verifyCwt(theirs, { ...options, time })).claims).toMatchObject(CLAIMS);
    // Every length of the last block.
    for (let size = 1; size <= 16; size++) {
      const payload = claimsSet.subarray(0, size);
      const message = await cose.mac.create({ p: { alg } }, payload, { key: secret }, externalAad);
      expect(Buffer.from(await createMac0(payload, options))).toEqual(message);
      expect(payload.equals((await verifyMac0(message, options)).payload)).toBe(true);
    }
  });

  test.each([
    ['A128GCM', 16],
    ['A192GCM', 24],
    ['A256GCM', 32],
    ...['16-64', '64-64', '16-128', '64-128'].flatMap((form) =>
      [128, 256].map((bits) => [`AES-CCM-${form}-${bits}`, bits / 8]),
    ),
  ])('%s', async (algorithm, length) => {
    const secret = secretOf(length);
    const options = { key: importSecretKey(secret, { algorithm }), externalAad };
    const theirOptions = { externalAAD: externalAad };
    for (const ours of [await createCwt(CLAIMS, options), await createEncrypt0(claimsSet, options)]) {
      expect(await cose.encrypt.read(Buffer.from(ours), secret, theirOptions)).toEqual(claimsSet);
    }
    const theirs = await cose.encrypt.create({ p: { alg: algorithm } }, claimsSet, { key: secret }, theirOptions);
    expect(claimsSet.equals((await decrypt0(theirs, options)).plaintext)).toBe(true);
    expect((await verifyCwt(theirs, { ...options, time })).claims).toMatchObject(CLAIMS);
  });

  test('ES256', async () => {
    const key = await generateKey('ES256');
    const identity = { key, chain: [await issueCertificate({ profile: 'root', subject: 'CN=issuer', key })] };
    const [x, y, d] = ['x', 'y', 'd'].map((name) => Buffer.from(toJwk(key)[name], 'base64url'));
    expect(await cose.sign.verify(Buffer.from(await createCwt(CLAIMS, { identity })), { key: { x, y } })).toEqual(
      claimsSet,
    );
    const theirs = await cose.sign.create({ p: { alg: 'ES256' } }, claimsSet, { key: { d } });
    expect((await verifyCwt(theirs, { publicKey: key.publicKey, time })).claims).toMatchObject(CLAIMS);
  });
});

import { createHmac } from 'node:crypto';
import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import { encodeCbor } from '../../src/cbor/index.js';
import { exportPrivateKey, toPem } from '../../src/certificate/index.js';
import { createEncrypt0, createMac0, decrypt0, importSecretKey, verifyMac0 } from '../../src/cose/index.js';
import { compressPoint, toCoseKey, toJwk } from '../../src/crypto/index.js';
import { hex, utf8 } from '../helpers/bytes.js';
import { alter, flip, map, none, payload } from '../helpers/cose.js';
import { failure } from '../helpers/errors.js';
import { alice, xavier } from '../helpers/parties.js';

const secret = new Uint8Array(32).fill(0xab);
const key = importSecretKey(secret);

test.each(['HMAC 256/64', 'HMAC 256/256', 'HMAC 384/384', 'HMAC 512/512', 'AES-MAC 256/64', 'AES-MAC 256/128'])(
  '%s accepts the whole tag, and nothing else',
  async (algorithm) => {
    const message = await createMac0(payload, { key, algorithm });
    const options = { key, algorithms: [algorithm] };
    expect(await verifyMac0(message, options)).toMatchObject({ payload, algorithm });
    const cut = (end) => alter(message, (fields) => fields.push(fields.pop().subarray(0, end)));
    for (const wrong of [flip(message), cut(-1), cut(0)]) {
      await expect(verifyMac0(wrong, options)).rejects.toThrow(failure('mac-invalid'));
    }
  },
);

test('a sender cannot choose AES-MAC for a key that may also encrypt', async () => {
  const algorithm = 'AES-MAC 256/64';
  const message = await createMac0(payload, { key, algorithm });
  await expect(verifyMac0(message, { key })).rejects.toThrow(failure('algorithm-unsupported', /must be named/));
  expect((await verifyMac0(message, { key: importSecretKey(secret, { algorithm }) })).payload).toEqual(payload);
});

test.each([
  [16, 'A128GCM'],
  [24, 'A192GCM'],
  [32, 'A256GCM'],
])('a key of %d bytes encrypts with %s, under a new IV each time', async (length, algorithm) => {
  const key = importSecretKey(secret.subarray(0, length));
  const [first, second] = [await createEncrypt0(payload, { key }), await createEncrypt0(payload, { key })];
  expect(first).not.toEqual(second);
  expect(await decrypt0(first, { key })).toMatchObject({ plaintext: payload, algorithm });
  await expect(decrypt0(flip(first), { key })).rejects.toThrow(failure('decryption-failed'));
});

test("a COSE_Key's alg, key_ops and kid hold", async () => {
  const bound = importSecretKey(encodeCbor(map([1, 4], [2, hex('01')], [3, 4], [4, [9]], [-1, secret])));
  const message = await createMac0(payload, { key: bound, detached: true });
  const { algorithm, unprotectedHeaders } = await verifyMac0(message, { key, payload });
  expect([algorithm, unprotectedHeaders.get(4)]).toEqual(['HMAC 256/64', hex('01')]);
  await expect(verifyMac0(message, { key: bound, payload })).rejects.toThrow(failure('key-mismatch', /MAC verify/));
  await expect(createEncrypt0(payload, { key: bound })).rejects.toThrow(failure('key-mismatch', /only for/));
  await expect(createEncrypt0(payload, { key, algorithm: 'A128GCM' })).rejects.toThrow(failure('key-mismatch'));
});

test('a public key never serves as a secret one', async () => {
  const { publicKey } = alice.key;
  const spki = Buffer.from(publicKey.toSpki());
  const forms = [
    spki,
    utf8(`-----BEGIN PUBLIC KEY-----\n${spki.toString('base64')}\n-----END PUBLIC KEY-----\n`),
    publicKey.bytes,
    compressPoint(publicKey.type, publicKey.bytes),
    toCoseKey(publicKey),
    encodeCbor(toCoseKey(publicKey)),
    utf8(JSON.stringify(toJwk(publicKey))),
    alice.chain[0].bytes,
    utf8(toPem(xavier.chain[0])),
    Buffer.from(await exportPrivateKey(alice.key)),
  ];
  for (const form of forms) expect(() => importSecretKey(form)).toThrow(failure('input-wrong-kind'));
  expect(() => importSecretKey(publicKey)).toThrow(TypeError);
  expect(() => importSecretKey(secret.subarray(0, 15))).toThrow(failure('key-invalid'));
  const message = await createMac0(payload, { key });
  for (const other of [publicKey, alice.key, secret]) {
    await expect(verifyMac0(message, { key: other })).rejects.toThrow(/must be a SecretKey/);
  }
  expect(inspect(key, { showHidden: true, getters: true }) + JSON.stringify(key)).not.toMatch(/171|abab/);
});

test('explain names a wrong context', async () => {
  const bucket = hex('a10105');
  const tag = createHmac('sha256', secret)
    .update(encodeCbor(['MAC', bucket, none, payload]))
    .digest();
  const message = encodeCbor([bucket, map(), payload, tag]);
  await expect(verifyMac0(message, { key, explain: true })).rejects.toThrow(failure('mac-invalid', /context is "MAC"/));
  const sealed = await createEncrypt0(payload, { key });
  await expect(decrypt0(sealed, { key, externalAad: payload, explain: true })).rejects.toThrow(
    failure('decryption-failed', /external AAD was left out/),
  );
});

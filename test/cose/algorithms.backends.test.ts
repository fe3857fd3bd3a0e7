import { expect, test } from 'vitest';
import { decodeCbor } from '../../src/cbor/index.js';
import { createEncrypt, createSign1, decrypt, verifySign1, verifyWithKey } from '../../src/cose/index.js';
import { generateKey, signatureFromDer, signatureToDer } from '../../src/crypto/index.js';
import { hex, hexOf } from '../helpers/bytes.js';
import { alter, flip, join, payload } from '../helpers/cose.js';
import { failure } from '../helpers/errors.js';
import { alice, issue, trust } from '../helpers/parties.js';

const rsa = await generateKey('PS256', { modulusLength: 2048 });

test.each([
  ['ES256', -7, 64],
  ['ES384', -35, 96],
  ['ES512', -36, 132],
  ['ESP256', -9, 64],
  ['ESP384', -51, 96],
  ['ESP512', -52, 132],
  ['ESB256', -265, 64],
  ['EdDSA', -8, 64],
  ['Ed25519', -19, 64],
  ['Ed448', -53, 114],
  ['PS256', -37, 256],
  ['PS384', -38, 256],
  ['PS512', -39, 256],
  ['RS256', -257, 256],
  ['RS384', -258, 256],
  ['RS512', -259, 256],
])('%s is alg %i, with a signature of %i bytes', async (algorithm, id, length) => {
  const identity = await issue('CN=signer', length === 256 ? { key: rsa } : { algorithm });
  const message = await createSign1(payload, { identity, algorithm });
  const [bucket, , , signature] = decodeCbor(message).value;
  expect([decodeCbor(bucket).get(1), signature.length]).toEqual([id, length]);
  await expect(verifySign1(message, { trust })).resolves.toMatchObject({ payload, algorithm });
  await expect(verifySign1(flip(message, message.length - 9), { trust })).rejects.toThrow(failure('signature-invalid'));
});

const { publicKey } = alice.key;
const withSignature = (message, signature) => alter(message, (fields) => fields.splice(3, 1, signature));

test('low and high S both verify', async () => {
  const order = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n;
  const message = await createSign1(payload, { identity: alice });
  const s = order - BigInt(`0x${hexOf(message.slice(-32))}`);
  const twin = join(message.slice(0, -32), hex(s.toString(16).padStart(64, '0')));
  for (const input of [message, twin])
    await expect(verifyWithKey(input, { publicKey })).resolves.toMatchObject({ payload });
});

test('an r or s with a leading zero keeps its width, and no other width verifies', async () => {
  // The top byte of a P-521 number is zero half of the time.
  const identity = await issue('CN=wide', { algorithm: 'ES512' });
  let message: Uint8Array;
  let counter = 0;
  do message = await createSign1(Uint8Array.of(counter++), { identity });
  while (message.at(-132) !== 0 || message.at(-66) !== 0);
  const signature = message.slice(-132);
  expect((await verifySign1(message, { trust })).payload).toEqual(Uint8Array.of(counter - 1));
  expect(signatureFromDer(signatureToDer(signature), 66)).toEqual(signature);
  const [r, s] = [signature.slice(0, 66), signature.slice(66)];
  for (const other of [join(r.slice(1), s.slice(1)), join(hex('00'), r, hex('00'), s), signatureToDer(signature)]) {
    await expect(verifySign1(withSignature(message, other), { trust })).rejects.toThrow(failure('signature-invalid'));
  }
});

test.each(['P-256', 'P-384', 'P-521', 'X25519', 'X448'])('ECDH-ES and ECDH-SS on %s', async (algorithm) => {
  const party = (subject) => issue(subject, { algorithm, keyUsage: ['keyAgreement'] });
  const identity = await party('CN=to');
  for (const sender of [undefined, await party('CN=from')]) {
    const result = await decrypt(await createEncrypt(payload, { recipients: [identity], sender, trust }), {
      identity,
      trust,
    });
    expect([result.plaintext, result.sender?.certificate.subject]).toEqual([payload, sender && 'CN=from']);
  }
});

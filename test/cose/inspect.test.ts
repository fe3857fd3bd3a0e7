import fc from 'fast-check';
import { expect, test } from 'vitest';
import { encodeCbor } from '../../src/cbor/index.js';
import {
  createEncrypt,
  createSign,
  createSign1,
  decrypt,
  inspectMessage,
  verifySign,
  verifySign1,
} from '../../src/cose/index.js';
import { CoseC509Error } from '../../src/support/errors.js';
import { hex } from '../helpers/bytes.js';
import { alter, certificates, flip, forge, join, map, none, payload } from '../helpers/cose.js';
import { alice, issue, stranger, trust, xavier } from '../helpers/parties.js';
import { scaled } from '../helpers/runs.js';

const bob = await issue('CN=bob', { algorithm: 'X25519' });
const sign1 = await createSign1(payload, { identity: stranger, unprotectedHeaders: map(['note', 1]) });
const sign = await createSign(payload, { signers: [alice, xavier] });
const encrypt = await createEncrypt(payload, { recipients: [bob], sender: bob, trust });

test('a forged message is shown without any key, and marked as unverified', () => {
  const view = inspectMessage(flip(sign1));
  expect(view).toMatchObject({
    verified: false,
    type: 'COSE_Sign1',
    tagged: true,
    algorithm: 'ES256',
    unverifiedContent: payload,
  });
  for (const name of ['payload', 'signer', 'path']) expect(view).not.toHaveProperty(name);
  expect(view.certificates.map(({ bytes }) => bytes)).toEqual(certificates(...stranger.chain));
  const chainSize = 2 + encodeCbor(certificates(...stranger.chain)).length;
  expect(view.headers.map(({ label, name, bucket, size }) => [label, name, bucket, size])).toEqual([
    [1, 'alg', 'protected', 2],
    [25, 'c5c', 'protected', chainSize],
    ['note', undefined, 'unprotected', 6],
  ]);
  expect(view.sizes).toEqual({ total: sign1.length, protected: 6 + chainSize, unprotected: 7, content: 9, value: 66 });
});

test('signatures and recipients are shown, tagged or not', () => {
  for (const start of [0, 2]) {
    const signed = inspectMessage(sign.slice(start));
    expect([signed.type, signed.tagged]).toEqual(['COSE_Sign', start === 0]);
    expect(signed.signatures.map(({ certificates }) => certificates[0].subject)).toEqual(['CN=alice', 'CN=xavier']);
    const { type, algorithm, recipients } = inspectMessage(encrypt.slice(start));
    expect([type, algorithm, recipients[0].algorithm]).toEqual(['COSE_Encrypt', 'A256GCM', 'ECDH-SS+HKDF-256']);
    expect(recipients[0].headers.map(({ name }) => name)).toEqual(['alg', 'c5t', 'c5c-sender', 'salt']);
  }
});

test.each([
  ['d1 84 40 a0 40 4101', 'COSE_Mac0', [17]],
  ['d83d d0 83 40 a0 f6', 'COSE_Encrypt0', [61, 16]],
  ['85 40 a0 40 4101 81 83 40 a0 40', 'COSE_Mac', []],
])('%s is a %s', (bytes, type, tags) => {
  expect(inspectMessage(hex(bytes))).toMatchObject({ type, tags });
});

test('what verification would refuse is still shown', async () => {
  const view = inspectMessage(await forge(alice.key, map([25, hex('0203')], [4, none]), map([1, -999], [4, none])));
  expect(view.algorithm).toBeUndefined();
  expect(view.headers.find(({ name }) => name === 'c5c')).toMatchObject({
    certificates: [],
    error: expect.any(CoseC509Error),
  });
});

const readers = [inspectMessage, verifySign1, verifySign, decrypt];

async function expectCleanOutcome(message) {
  for (const read of readers) {
    try {
      await read(message, { trust, identity: bob, kids: map(), allowUnprotectedCertificate: true });
    } catch (error) {
      expect(error).toBeInstanceOf(CoseC509Error);
    }
  }
}

test('a damaged message gives a result or a CoseC509Error', async () => {
  const damage = fc.tuple(fc.constantFrom(sign1, sign, encrypt), fc.nat(), fc.nat(3), fc.uint8Array({ maxLength: 4 }));
  await fc.assert(
    fc.asyncProperty(damage, ([message, position, cut, inserted]) => {
      const at = position % message.length;
      return expectCleanOutcome(join(message.slice(0, at), inserted, message.slice(at + cut)));
    }),
    { seed: 9052, numRuns: scaled(500) },
  );
});

test('so does any value under any label that we read', async () => {
  const labels = fc.constantFrom(
    1,
    2,
    3,
    4,
    5,
    6,
    22,
    23,
    24,
    25,
    32,
    33,
    34,
    35,
    -1,
    -2,
    -3,
    -20,
    -22,
    -24,
    -27,
    -28,
    -29,
    -30,
  );
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 2 },
      fc.constantFrom(null, undefined, true, 2n ** 63n, -16, -15, 1, 2, 4, 'coap://a/'),
      fc.uint8Array({ maxLength: 33 }),
      fc.array(tie('value'), { maxLength: 3 }),
      fc
        .array(fc.tuple(fc.integer({ min: -4, max: 4 }), tie('value')), { maxLength: 4 })
        .map((entries) => map(...entries)),
    ),
  }));
  const anonymous = await createEncrypt(payload, { recipients: [bob], trust });
  await fc.assert(
    fc.asyncProperty(labels, value, async (label, item) => {
      await expectCleanOutcome(encodeCbor([hex('a10126'), map([label, item]), payload, none]));
      for (const message of [encrypt, anonymous]) {
        await expectCleanOutcome(alter(message, (fields) => fields[3][0][1].set(label, item)));
      }
    }),
    { seed: 9360, numRuns: scaled(400) },
  );
});

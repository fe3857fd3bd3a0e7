import { expect, test } from 'vitest';
import { decodeCbor } from '../../src/cbor/index.js';
import { parseCertificate } from '../../src/certificate/index.js';
import { createSign, createSign1, verifySign, verifyWithKey } from '../../src/cose/index.js';
import { fromBigInt, toBigInt } from '../../src/support/bytes.js';
import { hex } from '../helpers/bytes.js';
import { alter, flip, map, none, payload } from '../helpers/cose.js';
import { failure } from '../helpers/errors.js';
import { alice, bob, expired, issue, stranger, trust, xavier } from '../helpers/parties.js';

const edward = await issue('CN=edward', { algorithm: 'Ed25519' });
const message = await createSign(payload, { signers: [alice, xavier, edward] });
const subjects = ({ signers }) => signers.map(({ signer }) => signer.subject);

test('signers of different formats and algorithms', async () => {
  const result = await verifySign(message, { trust });
  expect(result).toMatchObject({ payload, rejected: [] });
  expect(
    result.signers.map(({ index, signer, algorithm }) => [index, signer.subject, signer.format, algorithm]),
  ).toEqual([
    [0, 'CN=alice', 'c509', 'ES256'],
    [1, 'CN=xavier', 'x509', 'ES256'],
    [2, 'CN=edward', 'c509', 'EdDSA'],
  ]);
});

test('an empty protected bucket is written as no bytes, and read in both spellings', async () => {
  expect(decodeCbor(message).value[0]).toEqual(none);
  const wrapped = alter(message, (fields) => fields.splice(0, 1, hex('a0')));
  expect(subjects(await verifySign(wrapped, { trust }))).toHaveLength(3);
});

test('all must verify, unless the caller says any', async () => {
  const mixed = flip(await createSign(payload, { signers: [stranger, bob, expired, alice] }));
  await expect(verifySign(mixed, { trust })).rejects.toThrow(failure('issuer-unknown'));
  const result = await verifySign(mixed, { trust, require: 'any' });
  expect(subjects(result)).toEqual(['CN=bob']);
  expect(result.rejected.map(({ index, error }) => [index, error.code])).toEqual([
    [0, 'issuer-unknown'],
    [2, 'certificate-expired'],
    [3, 'signature-invalid'],
  ]);
  await expect(verifySign(mixed, { trust, require: 'al' })).rejects.toThrow(TypeError);
});

test('any needs one, and an unknown algorithm does not stop it', async () => {
  const worthless = await createSign(payload, { signers: [stranger, expired] });
  await expect(verifySign(worthless, { trust, require: 'any' })).rejects.toThrow(failure('issuer-unknown'));
  const future = alter(message, (fields) => fields[3].unshift([hex('a1013903e6'), map(), none]));
  expect(subjects(await verifySign(future, { trust, require: 'any' }))).toHaveLength(3);
  await expect(verifySign(future, { trust })).rejects.toThrow(failure('algorithm-unsupported'));
});

test('a repeated signature counts once', async () => {
  const repeated = alter(message, (fields) => fields[3].fill(fields[3][0]));
  expect(subjects(await verifySign(repeated, { trust }))).toEqual(['CN=alice']);
});

test.each([
  ['no signatures', (fields) => fields[3].splice(0), 'message-malformed'],
  ['a signature of two fields', (fields) => fields[3][0].pop(), 'message-malformed'],
  ['a signature of four fields', (fields) => fields[3][0].push([]), 'message-malformed'],
  ['too many signatures', (fields) => fields[3].push(...Array(14).fill(fields[3][0])), 'limit-exceeded'],
  ['a new protected body header', (fields) => fields.splice(0, 1, hex('a10300')), 'signature-invalid'],
])('a message with %s is refused', async (_, change, code) => {
  for (const require of ['all', 'any']) {
    await expect(verifySign(alter(message, change), { trust, require })).rejects.toThrow(failure(code));
  }
});

test('the body and each signature have headers of their own', async () => {
  const own = (label) => ({ protectedHeaders: map([label, true]), criticalHeaders: [label] });
  const externalAad = hex('01');
  const signers = [{ ...alice, ...own('mine'), algorithm: 'ESP256' }, bob];
  const created = await createSign(payload, { signers, ...own('ours'), contentType: 0, detached: true, externalAad });
  const check = (criticalHeaders) => verifySign(created, { trust, payload, externalAad, criticalHeaders });
  await expect(check(['mine'])).rejects.toThrow(failure('critical-header-unhandled', /ours/));
  await expect(check(['ours'])).rejects.toThrow(failure('critical-header-unhandled', /mine/));
  const result = await check(['ours', 'mine']);
  expect(result.protectedHeaders).toEqual(map([2, ['ours']], [3, 0], ['ours', true]));
  expect(result.signers.map(({ algorithm, protectedHeaders }) => [algorithm, protectedHeaders.has('mine')])).toEqual([
    ['ESP256', true],
    ['ES256', false],
  ]);
});

test('verifyWithKey finds the signature of its key', async () => {
  await expect(verifyWithKey(message, { publicKey: edward.key.publicKey })).resolves.toMatchObject({
    algorithm: 'EdDSA',
  });
  await expect(verifyWithKey(message.slice(2), { publicKey: xavier.key.publicKey })).resolves.toMatchObject({
    payload,
  });
  await expect(verifyWithKey(message, { publicKey: bob.key.publicKey })).rejects.toThrow(failure('signature-invalid'));
});

test('wrong input is named', async () => {
  const sign1 = await createSign1(payload, { identity: alice });
  await expect(verifySign(sign1, { trust })).rejects.toThrow(failure('message-wrong-type', /COSE_Sign1/));
  await expect(createSign(payload, { signers: [] })).rejects.toThrow(/signers/);
  await expect(createSign(payload, { signers: [alice, { key: bob.key }] })).rejects.toThrow(/signers\[1\].chain/);
  await expect(createSign(payload, { signers: [{ ...alice, key: bob.key }] })).rejects.toThrow(failure('key-mismatch'));
});

test("a signer does not count twice by negating the s of its certificate's signature", async () => {
  const order = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n;
  const [{ bytes }, ca] = alice.chain;
  bytes.set(fromBigInt(order - toBigInt(bytes.slice(-32)), 32), bytes.length - 32);
  const twin = { key: alice.key, chain: [parseCertificate(bytes), ca] };
  const result = await verifySign(await createSign(payload, { signers: [alice, twin, bob] }), { trust });
  expect(subjects(result)).toEqual(['CN=alice', 'CN=bob']);
});

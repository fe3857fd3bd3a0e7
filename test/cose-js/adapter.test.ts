import cose from 'cose-js';
import { describe, expect, test } from 'vitest';
import { decodeCbor, encodeCbor } from '../../src/cbor/index.js';
import { createSign, createSign1, verifySign, verifySign1 } from '../../src/cose/index.js';
import { toJwk } from '../../src/crypto/index.js';
import { withCertificates } from '../../src/entries/cose-js.js';
import { hex, utf8 } from '../helpers/bytes.js';
import { alter, certificates, forge, join, map, payload } from '../helpers/cose.js';
import { failure } from '../helpers/errors.js';
import { alice, bob, issue, stranger, trust } from '../helpers/parties.js';

const sign = withCertificates(cose);
const ES256 = { p: { alg: 'ES256' } };
const C5C = [25, certificates(...alice.chain)];
const buffer = Buffer.from(payload);
const message = await sign.create(ES256, buffer, alice);

test("an application's own key and headers are kept", async () => {
  const key = { d: Buffer.from(toJwk(alice.key).d, 'base64url') };
  const headers = { p: { alg: 'ES256', content_type: 0 }, u: { kid: '11' } };
  const created = await sign.create(headers, buffer, { key, chain: alice.chain }, { excludetag: true });
  expect(created[0]).toBe(0x84);
  expect(await verifySign1(created, { trust })).toMatchObject({
    protectedHeaders: map([1, -7], [3, 0], C5C),
    unprotectedHeaders: map([4, utf8('11')]),
  });
  expect(await sign.verify(created, { trust })).toStrictEqual(buffer);
  expect(headers).toEqual({ p: { alg: 'ES256', content_type: 0 }, u: { kid: '11' } });
});

test('plain byte arrays and strings become byte strings', async () => {
  const externalAAD = hex('0102');
  const created = await sign.create({ ...ES256, u: { IV: hex('03') } }, '21.5 °C', { ...alice, externalAAD });
  expect(decodeCbor(created).value.slice(1, 3)).toEqual([map([5, hex('03')]), payload]);
  await expect(sign.verify(created, { trust, externalAAD })).resolves.toEqual(buffer);
  await expect(cose.sign.verify(created, await sign.resolveVerifier(created, { trust, externalAAD }))).resolves.toEqual(
    buffer,
  );
  await expect(sign.verify(created, { trust })).rejects.toThrow(failure('signature-invalid'));
  await expect(sign.verify(created, { trust, externalAad: externalAAD })).rejects.toThrow(TypeError);
});

test('a signer in an array makes a COSE_Sign', async () => {
  const created = await sign.create({}, payload, [{ ...alice, ...ES256, u: { kid: '11' } }]);
  expect(decodeCbor(created).value[0]).toHaveLength(0);
  expect((await verifySign(created, { trust })).signers[0].signer.subject).toBe('CN=alice');
  await expect(sign.verify(created, { trust })).resolves.toEqual(buffer);
  await expect(cose.sign.verify(created, await sign.resolveVerifier(created, { trust }))).resolves.toEqual(buffer);
});

test('both ways to verify validate the path', async () => {
  const created = await sign.create(ES256, payload, stranger);
  await expect(sign.verify(created, { trust })).rejects.toThrow(failure('issuer-unknown'));
  await expect(sign.resolveVerifier(created, { trust })).rejects.toThrow(failure('issuer-unknown'));
  expect((await sign.resolveVerifier(message, { trust })).path.certificates).toHaveLength(2);
});

describe('create refuses', () => {
  test.each([
    ['a Map of buckets', map(['p', ES256.p]), alice, /plain object/],
    ['a Map as a bucket', { ...ES256, u: map([4, hex('07')]) }, alice, /headers.u/],
    ['an unprotected alg', { u: ES256.p }, alice, /protected/],
    ['a parameter that it also sets', { p: { ...ES256.p, c5c: buffer } }, alice, /c5c/],
    ['two signers', {}, [alice, bob], /one signer/],
    ['a thumbprint of no chain', ES256, { key: alice.key, send: 'thumbprint' }, /signer.chain/],
    ['an empty chain', ES256, { key: alice.key, chain: [] }, /signer.chain/],
    ['no key', ES256, {}, /signer.key/],
  ])('%s', async (_, headers, signer, text) => {
    await expect(sign.create(headers, payload, signer)).rejects.toThrow(
      expect.objectContaining({ name: 'TypeError', message: expect.stringMatching(text) }),
    );
  });

  test.each([
    ["a key that is not the chain's", ES256, { ...alice, key: bob.key }, 'key-mismatch'],
    ['an algorithm for another curve', { p: { alg: 'ES384' } }, alice, 'algorithm-unsupported'],
    ['an algorithm that cose-js lacks', { p: { alg: 'ESP256' } }, alice, 'algorithm-unsupported'],
    ['an unprotected crit', { ...ES256, u: { crit: [1] } }, alice, 'header-unprotected'],
    ['long external AAD', ES256, { ...alice, externalAAD: new Uint8Array(70_000) }, 'limit-exceeded'],
    ['a long protected bucket', { p: { ...ES256.p, kid: 'k'.repeat(16_000) } }, alice, 'limit-exceeded'],
  ])('%s', async (_, headers, signer, code) => {
    await expect(sign.create(headers, payload, signer)).rejects.toThrow(failure(code));
  });
});

describe('what cose-js accepts and must not', async () => {
  const verifier = await sign.resolveVerifier(message, { trust });
  const c5c = encodeCbor(map(C5C)).slice(1);
  const withBucket = (bucket) => alter(message, (fields) => fields.splice(0, 1, bucket));
  const padded = join(hex('00'), message.subarray(-64, -32), hex('00'), message.subarray(-32));

  test.each([
    ['a bucket re-encoded after signing', withBucket(join(hex('a2 01 3806'), c5c))],
    ['a second c5c in front of the signed one', withBucket(join(hex('a3 0126 1819 4100'), c5c))],
    ['a zero-padded signature', alter(message, (fields) => fields.splice(3, 1, padded))],
    ['an unknown critical header', await forge(alice.key, map([1, -7], [2, [99]], [99, 0], C5C))],
    ['an unprotected alg', await forge(alice.key, map(C5C), map([1, -7]))],
  ])('%s', async (_, input) => {
    await expect(cose.sign.verify(Buffer.from(input), verifier)).resolves.toEqual(buffer);
    await expect(sign.verify(input, { trust })).rejects.toThrow(expect.objectContaining({ name: 'CoseC509Error' }));
    await expect(sign.resolveVerifier(input, { trust })).rejects.toThrow(
      expect.objectContaining({ name: 'CoseC509Error' }),
    );
  });

  test('a swapped payload behind long external AAD', async () => {
    const externalAAD = Buffer.alloc(70_000);
    const key = { d: Buffer.from(toJwk(alice.key).d, 'base64url') };
    const headers = { p: { ...ES256.p, c5c: C5C[1].map((bytes) => Buffer.from(bytes)) } };
    const cut = await cose.sign.create(headers, buffer, { key, externalAAD });
    const swapped = Buffer.from(alter(cut, (fields) => fields.splice(2, 1, utf8('99'))));
    await expect(cose.sign.verify(swapped, { ...verifier, externalAAD })).resolves.toEqual(Buffer.from('99'));
    await expect(sign.verify(swapped, { trust, externalAAD })).rejects.toThrow(failure('signature-invalid'));
    await expect(sign.resolveVerifier(swapped, { trust, externalAAD })).rejects.toThrow(failure('limit-exceeded'));
  });
});

describe('good messages that cose-js cannot take', async () => {
  test.each([
    [
      'a non-shortest bucket',
      await forge(alice.key, join(hex('a2 01 3806'), encodeCbor(map(C5C)).slice(1))),
      'cbor-malformed',
    ],
    [
      'a long bucket',
      await createSign1(payload, { identity: alice, protectedHeaders: map([99, new Uint8Array(16_000)]) }),
      'limit-exceeded',
    ],
    [
      'EdDSA',
      await createSign1(payload, { identity: await issue('CN=e', { algorithm: 'Ed25519' }) }),
      'algorithm-unsupported',
    ],
    ['a CWT tag', join(hex('d83d'), message), 'message-wrong-type'],
    ['two signatures', await createSign(payload, { signers: [alice, bob] }), 'message-wrong-type'],
    ['a signature without kid', await createSign(payload, { signers: [alice] }), 'header-malformed'],
  ])('%s', async (_, input, code) => {
    await expect(sign.verify(input, { trust })).resolves.toEqual(buffer);
    await expect(sign.resolveVerifier(input, { trust })).rejects.toThrow(failure(code));
  });

  test('a detached payload', async () => {
    const input = await createSign1(payload, { identity: alice, detached: true });
    await expect(sign.verify(input, { trust, payload })).resolves.toEqual(buffer);
    await expect(sign.resolveVerifier(input, { trust, payload })).rejects.toThrow(TypeError);
  });
});

test('withCertificates wants the cose-js module', () => {
  expect(() => withCertificates(cose.sign)).toThrow(/cose-js module/);
});

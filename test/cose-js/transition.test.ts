import { generateKeyPairSync } from 'node:crypto';
import cose from 'cose-js';
import { describe, expect, test } from 'vitest';
import { withCertificates } from '../../src/entries/cose-js.js';
import {
  createCrl,
  createKnownCertificates,
  createSign,
  createSign1,
  createTrustStore,
  importPrivateKey,
  toJwk,
} from '../../src/entries/index.js';
import { hex } from '../helpers/bytes.js';
import { flip, payload } from '../helpers/cose.js';
import { failure } from '../helpers/errors.js';
import { alice, bob, expired, issue, knowing, stranger, trust } from '../helpers/parties.js';
import { createPki } from '../helpers/pki.js';

const sign = withCertificates(cose);
const buffer = Buffer.from(payload);
const ES256 = { p: { alg: 'ES256' }, u: { kid: '11' } };
const numbers = (jwk, names) => Object.fromEntries(names.map((name) => [name, Buffer.from(jwk[name], 'base64url')]));
const pointOf = ({ key }) => numbers(toJwk(key.publicKey), ['x', 'y']);
const secretOf = ({ key }) => numbers(toJwk(key), ['d']);
const raw = await cose.sign.create(ES256, buffer, { key: secretOf(alice) });
const certified = await createSign1(payload, { identity: alice });

const rsa = generateKeyPairSync('rsa', { modulusLength: 2048 });
const rsaJwk = rsa.privateKey.export({ format: 'jwk' });
const pem = rsa.publicKey.export({ type: 'spki', format: 'pem' });
const onCurve = (namedCurve) => {
  const jwk = generateKeyPairSync('ec', { namedCurve }).privateKey.export({ format: 'jwk' });
  return [numbers(jwk, ['d']), numbers(jwk, ['x', 'y'])];
};

test.each([
  ['ES256', ...onCurve('P-256')],
  ['ES384', ...onCurve('P-384')],
  ['ES512', ...onCurve('P-521')],
  ['PS256', numbers(rsaJwk, ['n', 'e', 'd', 'p', 'q', 'dp', 'dq', 'qi']), { ...numbers(rsaJwk, ['n']), e: 65537 }],
  ['RS256', rsa.privateKey, pem],
  ['RS384', rsa.privateKey.export({ type: 'pkcs8', format: 'pem' }), { key: pem }],
])('the calls of cose-js work unchanged with %s', async (alg, secret, key) => {
  const [headers, externalAAD] = [{ p: { alg } }, Buffer.from('aad')];
  const ours = await sign.create(headers, buffer, { key: secret, externalAAD });
  expect(cose.sign.verifySync(ours, { key, externalAAD })).toEqual(buffer);
  const theirs = await cose.sign.create(headers, buffer, { key: secret, externalAAD }, { excludetag: true });
  expect(await sign.verify(theirs, { key, externalAAD }, { defaultType: sign.Sign1Tag })).toStrictEqual(buffer);
  expect(sign.verifySync(theirs, { key, externalAAD })).toStrictEqual(buffer);
  expect(() => sign.verifySync(theirs, { key })).toThrow(failure('signature-invalid'));
});

test('without a chain, the message is the one that cose-js makes', async () => {
  expect(await sign.create(ES256, buffer, { key: secretOf(alice) })).toEqual(raw);
  expect(await sign.create(ES256, buffer, { key: alice.key })).toEqual(raw);
});

test("a COSE_Sign with cose-js's own empty bucket verifies by key", async () => {
  const message = await cose.sign.create({}, buffer, [{ ...ES256, key: secretOf(alice) }]);
  expect(sign.verifySync(message, { key: { ...pointOf(alice), kid: '11' } })).toEqual(buffer);
  expect(() => sign.verifySync(message, { key: { ...pointOf(bob), kid: '11' } })).toThrow(failure('signature-invalid'));
});

test('a key may be hex, a JWK or a PublicKey, but must be a key', () => {
  const { x, y } = pointOf(alice);
  for (const key of [{ x: x.toString('hex'), y: y.toString('hex') }, toJwk(alice.key.publicKey), alice.key.publicKey]) {
    expect(sign.verifySync(raw, { key })).toEqual(buffer);
  }
  expect(() => sign.verifySync(raw, { key: { x, y: flip(y) } })).toThrow(failure('key-invalid'));
  for (const key of [{ x }, {}, undefined]) expect(() => sign.verifySync(raw, { key })).toThrow(TypeError);
});

test('the guards hold without certificates', async () => {
  const key = secretOf(alice);
  const externalAAD = Buffer.alloc(70_000);
  await expect(sign.create(ES256, buffer, { key, externalAAD })).rejects.toThrow(failure('limit-exceeded'));
  await expect(sign.create({ ...ES256, u: { crit: [1] } }, buffer, { key })).rejects.toThrow(
    failure('header-unprotected'),
  );
  const exposed = await cose.sign.create({ u: ES256.p }, buffer, { key });
  await expect(sign.verify(exposed, { key: pointOf(alice) })).rejects.toThrow(failure('header-unprotected'));
  const lenient = { key: pointOf(alice), allowUnprotectedAlgorithm: true, algorithms: ['ES256'] };
  expect(await sign.verify(exposed, lenient)).toEqual(buffer);
});

describe.each([
  ['verify', sign.verify],
  ['verifySync', async (...given) => sign.verifySync(...given)],
])('%s never checks by key alone', (_, verify) => {
  const key = pointOf(alice);

  test('beside trust, both must hold', async () => {
    expect(await verify(certified, { trust, key })).toEqual(buffer);
    await expect(verify(raw, { trust, key })).rejects.toThrow(failure('certificate-unprotected'));
    const foreign = await createSign1(payload, { identity: stranger });
    await expect(verify(foreign, { trust, key: pointOf(stranger) })).rejects.toThrow(failure('issuer-unknown'));
    await expect(verify(certified, { trust, key: pointOf(bob) })).rejects.toThrow(failure('key-mismatch'));
  });

  test("the application's own signing key beside trust demands nothing", async () => {
    for (const own of [bob.key, secretOf(bob), rsa.privateKey]) {
      expect(await verify(certified, { trust, key: own })).toEqual(buffer);
    }
  });

  test.each([
    ['trust that is undefined', [{ key, trust: undefined }]],
    ['trust that is null', [{ key, trust: null }]],
    ['trust misspelt', [{ key, turst: trust }]],
    ['trust by another name', [{ key, trustStore: trust }]],
    ['trust in the third argument', [{ key }, { trust }]],
    ['trust by another name in the third argument', [{ key }, { trustStore: trust }]],
    ['external AAD in the third argument', [{ key }, { externalAAD: buffer }]],
    ['a name', [{ key, name: { subject: 'CN=alice' } }]],
    ['revocation', [{ key, revocation: 'require' }]],
  ])('for %s', async (_, given) => {
    await expect(verify(raw, ...given)).rejects.toThrow(TypeError);
  });

  test('nor skips a demand in the third argument', async () => {
    for (const demand of [{ name: { subject: 'CN=bob' } }, { externalAAD: buffer }, { revocation: 'require' }]) {
      await expect(verify(certified, { trust }, demand)).rejects.toThrow(/belongs in the verifier/);
    }
    const both = { trust, name: { subject: 'CN=alice' }, defaultType: 18 };
    expect(await verify(certified, both, both)).toEqual(buffer);
  });

  test('for inherited trust', async () => {
    await expect(verify(raw, Object.assign(Object.create({ trust }), { key }))).rejects.toThrow(
      failure('certificate-unprotected'),
    );
  });
});

describe('verifySync by trust', () => {
  test('gives the verdicts of verify', async () => {
    expect(sign.verifySync(await createSign(payload, { signers: [alice, bob] }), { trust })).toStrictEqual(buffer);
    expect(() => sign.verifySync(flip(certified), { trust })).toThrow(failure('signature-invalid'));
    const late = await createSign1(payload, { identity: expired });
    expect(() => sign.verifySync(late, { trust })).toThrow(failure('certificate-expired'));
    expect(() => sign.verifySync(certified, { trust, name: { subject: 'CN=bob' } })).toThrow(failure('name-mismatch'));
  });

  test('heeds a large CRL, even while another call is checking it', async () => {
    const pki = await createPki();
    const device = await issue('CN=lost', { issuer: pki.ca });
    const others = Array.from({ length: 5000 }, (_, i) => ({ serialNumber: (1n << 150n) + BigInt(i) }));
    const nextUpdate = new Date(Date.now() + 3_600_000);
    const crls = await createCrl({ issuer: pki.ca, revoked: [device.chain[0], ...others], number: 1, nextUpdate });
    const verifier = { trust: createTrustStore({ anchors: [pki.root.certificate], crls }) };
    const message = await createSign1(payload, { identity: device });
    const waiting = sign.verify(message, verifier);
    expect(() => sign.verifySync(message, verifier)).toThrow(failure('certificate-revoked'));
    await expect(waiting).rejects.toThrow(failure('certificate-revoked'));
  });

  test('works amid a burst that has gone to other threads', async () => {
    const verifier = { trust: knowing() };
    const burst = Array.from({ length: 20 }, () => sign.verify(certified, verifier));
    for (let i = 0; i < 20; i++) expect(sign.verifySync(certified, verifier)).toEqual(buffer);
    expect(await Promise.all(burst)).toEqual(burst.map(() => buffer));
  });

  test('finds what is at hand, and fetches nothing', async () => {
    const by = (form) => createSign1(payload, { identity: { ...alice, ...form } });
    const [thumbprint, kid] = [await by({ send: 'thumbprint' }), await by({ send: 'kid', kid: hex('07') })];
    const known = createKnownCertificates();
    await known.remember(alice.chain);
    expect(sign.verifySync(thumbprint, { trust, known })).toEqual(buffer);
    expect(sign.verifySync(thumbprint, { trust: knowing(...alice.chain, ...Array(100).fill(bob.chain[0])) })).toEqual(
      buffer,
    );
    expect(sign.verifySync(kid, { trust, kids: () => alice.chain })).toEqual(buffer);
    expect(() => sign.verifySync(kid, { trust, kids: async () => alice.chain })).toThrow(/cannot wait/);
    const linked = await by({ send: 'uri', uri: 'https://certs.example/a' });
    const fetch = () => expect.unreachable();
    expect(() => sign.verifySync(linked, { trust, fetch })).toThrow(failure('certificate-unknown'));
  });

  test('asks a hook, and never passes over one that it would have to wait for', () => {
    const asking = (checkRevocation) => () => sign.verifySync(certified, { trust, checkRevocation, require: 'any' });
    expect(asking(() => 'good')()).toEqual(buffer);
    expect(asking(() => 'revoked')).toThrow(failure('certificate-revoked'));
    expect(asking(async () => 'revoked')).toThrow(/cannot wait/);
    expect(asking(() => Promise.reject(new Error('down')))).toThrow(/cannot wait/);
  });
});

describe('a key that cannot be exported', async () => {
  const pair = await crypto.subtle.generateKey({ name: 'ECDSA', namedCurve: 'P-256' }, false, ['sign', 'verify']);
  const web = await issue('CN=web', { key: await importPrivateKey(pair) });
  const inHsm = { publicKey: alice.key.publicKey, sign: (data, algorithm) => alice.key.sign(data, algorithm) };
  const externalAAD = hex('0102');

  test.each([
    ['from WebCrypto', web],
    ['a bare CryptoKey', { ...web, key: pair.privateKey }],
    ['in an HSM', { ...alice, key: inHsm }],
  ])('%s signs what cose-js verifies', async (_, signer) => {
    for (const message of [
      await sign.create({ p: { content_type: 0, alg: 'ES256' }, u: ES256.u }, buffer, { ...signer, externalAAD }),
      await sign.create({}, buffer, [{ ...signer, ...ES256, externalAAD }]),
    ]) {
      expect(cose.sign.verifySync(message, await sign.resolveVerifier(message, { trust, externalAAD }))).toEqual(
        buffer,
      );
    }
  });

  test("writes cose-js's bytes, and is held to the certificate", async () => {
    const message = await sign.create(ES256, buffer, { key: inHsm }, { excludetag: true });
    expect(message.subarray(0, -64)).toEqual(raw.subarray(1, -64));
    await expect(sign.create(ES256, buffer, { ...bob, key: inHsm })).rejects.toThrow(failure('key-mismatch'));
  });
});

import { createPrivateKey, createSecretKey } from 'node:crypto';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { encodeCbor } from '../../src/cbor/index.js';
import {
  decodePrivateKey,
  decodePublicKey,
  defaultSignatureAlgorithm,
  deriveSecret,
  generateKey,
  keyAlgorithmOf,
  sign,
  toCoseKey,
  toJwk,
  toPkcs8,
} from '../../src/crypto/index.js';
import { WEIERSTRASS_CURVES } from '../../src/crypto/key-types.js';
import { der } from '../../src/der/index.js';
import { concatBytes, fromBigInt } from '../../src/support/bytes.js';
import { CoseC509Error } from '../../src/support/errors.js';
import { hex } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { scaled } from '../helpers/runs.js';
import { flipped, message, nodeKeys, pattern, plain, portable, verifies } from './support.js';

const keysOf = Object.fromEntries(
  ['P-256', 'P-384', 'P-521', 'Ed25519', 'Ed448', 'X25519', 'X448', 'RSA'].map((type) => [type, nodeKeys(type)]),
);
const jwkOf = (type) => keysOf[type].privateKey.export({ format: 'jwk' });
const field = (jwk, name) => plain(Buffer.from(jwk[name], 'base64url'));
const refusal = (input, code, cause, options) =>
  expect(decodePrivateKey(input, options)).rejects.toThrow(failure(code, cause));

/** Written from RFC 9053 section 7 and RFC 8230 section 4. */
function coseKeyOf(jwk) {
  const labels =
    jwk.kty === 'RSA' ? { n: -1, e: -2, d: -3, p: -4, q: -5, dp: -6, dq: -7, qi: -8 } : { x: -2, y: -3, d: -4 };
  const map = new Map([[1, { OKP: 1, EC: 2, RSA: 3 }[jwk.kty]]]);
  if (jwk.crv) map.set(-1, ['P-256', 'P-384', 'P-521', 'X25519', 'X448', 'Ed25519', 'Ed448'].indexOf(jwk.crv) + 1);
  for (const [name, label] of Object.entries(labels)) if (jwk[name]) map.set(label, field(jwk, name));
  return map;
}

describe.each(Object.entries(keysOf))('%s keys', (type, keys) => {
  const jwk = jwkOf(type);
  const publicJwk = keys.publicKey.export({ format: 'jwk' });

  it('are read from every form, and written as OpenSSL writes them', async () => {
    const traditional = type === 'RSA' ? ['pkcs1'] : type.startsWith('P-') ? ['sec1'] : [];
    const inputs = [keys.pkcs8, jwk, coseKeyOf(jwk), encodeCbor(coseKeyOf(jwk)), keys.privateKey, keys];
    for (const input of [
      ...inputs,
      ...traditional.map((form) => keys.privateKey.export({ type: form, format: 'der' })),
    ]) {
      const key = await decodePrivateKey(input);
      expect(key.publicKey.type).toBe(type);
      expect(await toPkcs8(key)).toStrictEqual(keys.pkcs8);
      expect(decodePublicKey(input).toSpki()).toStrictEqual(keys.spki);
    }
  });

  it('are written as JWK and COSE_Key', async () => {
    const key = await decodePrivateKey(keys.pkcs8);
    expect([toJwk(key), toJwk(key.publicKey)]).toEqual([jwk, publicJwk]);
    expect([toCoseKey(key), toCoseKey(key.publicKey)]).toEqual([coseKeyOf(jwk), coseKeyOf(publicJwk)]);
  });

  it('are named as public where a private key is wanted', async () => {
    const pkcs1 = type === 'RSA' ? [keys.publicKey.export({ type: 'pkcs1', format: 'der' })] : [];
    for (const input of [keys.spki, publicJwk, coseKeyOf(publicJwk), keys.publicKey, ...pkcs1]) {
      expect(decodePublicKey(input).toSpki()).toStrictEqual(keys.spki);
      await refusal(input, 'input-wrong-kind', /this is a public key/);
    }
  });

  it('share no memory with their input or their exports', async () => {
    for (const input of [Buffer.from(keys.pkcs8), coseKeyOf(jwk)]) {
      const key = await decodePrivateKey(input);
      const arrays = [...(input instanceof Map ? input.values() : [input]), ...toCoseKey(key).values()];
      for (const value of arrays) value.fill?.(0);
      expect(await toPkcs8(key)).toEqual(keys.pkcs8);
    }
  });

  it('keep their secret out of logs, JSON and clones', async () => {
    const key = await decodePrivateKey(keys.pkcs8);
    await (type.startsWith('X')
      ? deriveSecret(key, key.publicKey)
      : sign(key, defaultSignatureAlgorithm(key), message));
    const options = { depth: null, showHidden: true, getters: true, maxArrayLength: null };
    const shown = [inspect(key, options), JSON.stringify(key), inspect(structuredClone(key), options)].join();
    const secret = Buffer.from(field(jwk, 'd').subarray(1, 9));
    for (const spelling of [secret.join(','), secret.toString('hex'), jwk.d.slice(0, 12)]) {
      expect(shown.replace(/\s|"\d+":/g, '')).not.toContain(spelling);
    }
    expect(Reflect.ownKeys(key)).toEqual(['publicKey', 'algorithm']);
  });
});

describe('halves that do not match', () => {
  const other = nodeKeys('P-256');
  const mismatch = (input) => refusal(input, 'key-invalid', /does not match its public half/);

  it('are refused in PKCS#8, SEC 1, JWK and COSE_Key', async () => {
    const point = decodePublicKey(other.spki).bytes;
    const sec1 = keysOf['P-256'].privateKey.export({ type: 'sec1', format: 'der' });
    for (const bytes of [keysOf['P-256'].pkcs8, sec1]) await mismatch(concatBytes([bytes.subarray(0, -65), point]));
    for (const type of ['P-256', 'Ed25519', 'X448']) {
      const jwk = { ...jwkOf(type), d: nodeKeys(type).privateKey.export({ format: 'jwk' }).d };
      await mismatch(jwk);
      await mismatch(coseKeyOf(jwk));
    }
  });

  it('are refused in the second version of PKCS#8', async () => {
    const jwk = jwkOf('Ed25519');
    const fields = [
      der.integer(1),
      der.algorithm(keyAlgorithmOf('Ed25519')),
      der.octetString(der.octetString(field(jwk, 'd'))),
    ];
    const withPublic = (x) => der.sequence([...fields, hex('a000'), der.bitString(x, 0, 0x81)]);
    expect(toJwk(await decodePrivateKey(withPublic(field(jwk, 'x'))))).toEqual(jwk);
    await mismatch(withPublic(flipped(field(jwk, 'x'))));
  });

  it.each(['n', 'e', 'd', 'p', 'q', 'dp', 'dq', 'qi'])('are refused when %s of an RSA key is changed', async (name) => {
    const jwk = jwkOf('RSA');
    await mismatch({ ...jwk, [name]: Buffer.from(flipped(field(jwk, name), 1)).toString('base64url') });
  });

  it('are refused when the caller names another public key', async () => {
    await refusal(keysOf['P-256'].pkcs8, 'key-mismatch', /does not belong/, { publicKey: other.spki });
    await refusal({ privateKey: keysOf['P-256'].privateKey, publicKey: other.publicKey }, 'key-mismatch');
    await expect(decodePrivateKey(other.pkcs8, { publicKey: other.publicKey })).resolves.toHaveProperty('publicKey');
  });
});

describe.each(Object.entries(WEIERSTRASS_CURVES))('%s scalars', (curve, { order, length }) => {
  const sec1 = (d) =>
    der.sequence([der.integer(1), der.octetString(d), der.element(0xa0, [keyAlgorithmOf(curve).parameters])]);

  it('give the public key, however they are padded', async () => {
    const short = await decodePrivateKey(sec1(hex('02')));
    expect((await decodePrivateKey(sec1(fromBigInt(2n, length + 1)))).publicKey.equals(short.publicKey)).toBe(true);
    // (n - 2) G = -2 G, which also proves the order in the table.
    const negated = (await decodePrivateKey(sec1(fromBigInt(order - 2n)))).publicKey;
    expect(negated.bytes.subarray(0, length + 1)).toEqual(short.publicKey.bytes.subarray(0, length + 1));
    expect(negated.equals(short.publicKey)).toBe(false);
  });

  it('are refused out of range', async () => {
    for (const d of [0n, order, order << 8n]) await refusal(sec1(fromBigInt(d, length)), 'key-invalid');
  });
});

describe('JWK and COSE_Key', () => {
  const jwk = jwkOf('P-256');

  it('may give y as its sign, and a private key without its public half', async () => {
    const { publicKey } = await decodePrivateKey(jwk);
    const compressed = toCoseKey(publicKey, { compressPoint: true });
    expect(compressed.get(-3)).toBe(field(jwk, 'y')[31] % 2 === 1);
    expect(decodePublicKey(compressed).equals(publicKey)).toBe(true);
    expect(toJwk(await decodePrivateKey(coseKeyOf({ ...jwk, x: undefined, y: undefined })))).toEqual(jwk);
  });

  it('bind a key to their alg', async () => {
    for (const input of [{ ...jwk, alg: 'ES256' }, coseKeyOf(jwk).set(3, -9)]) {
      const key = await decodePrivateKey(input);
      expect(verifies(decodePublicKey(input), 'ESP256', await sign(key, 'ES256', message))).toBe(true);
      await expect(sign(key, 'ES384', message)).rejects.toThrow(failure('key-mismatch', /only for/));
      await expect(deriveSecret(key, key.publicKey)).rejects.toThrow(failure('key-mismatch', /only for/));
      expect(() => verifies(decodePublicKey(input), 'ES384', pattern(64))).toThrow(failure('key-mismatch'));
      expect(toJwk(key).alg).toBe('ES256');
    }
    const agreeing = await decodePrivateKey(coseKeyOf(jwk).set(3, -25));
    await expect(sign(agreeing, 'ES256', message)).rejects.toThrow(failure('key-mismatch'));
    expect(await deriveSecret(agreeing, agreeing.publicKey)).toHaveLength(32);
    expect(toCoseKey(agreeing).get(3)).toBe(-25);
  });

  it.each([
    [{ ...jwk, use: 'sig' }, true],
    [{ ...jwk, use: 'enc' }, false],
    [{ ...jwk, key_ops: ['sign'] }, true],
    [{ ...jwk, key_ops: ['deriveKey'] }, false],
    [coseKeyOf(jwk).set(4, [1, 2]), true],
    [coseKeyOf(jwk).set(4, [8]), false],
  ])('bind a private key to their operations (%#)', async (input, signs) => {
    const first = await decodePrivateKey(input);
    for (const key of [first, await decodePrivateKey(toJwk(first)), await decodePrivateKey(toCoseKey(first))]) {
      const results = await Promise.allSettled([sign(key, 'ES256', message), deriveSecret(key, key.publicKey)]);
      expect(results.map(({ reason }) => reason?.code)).toEqual(
        signs ? [undefined, 'key-mismatch'] : ['key-mismatch', undefined],
      );
    }
  });

  const publicJwk = { ...jwk, d: undefined };
  const outcomesOf = async (publicKey) => {
    const key = await decodePrivateKey(jwk);
    const signature = await sign(key, 'ES256', message);
    const verifying = async () => expect(verifies(publicKey, 'ES256', signature)).toBe(true);
    const results = await Promise.allSettled([verifying(), deriveSecret(key, publicKey)]);
    return results.map(({ status, reason }) => reason?.code ?? status);
  };

  it.each([
    [{ ...publicJwk, use: 'sig' }, true, false],
    [{ ...publicJwk, use: 'enc' }, false, true],
    [{ ...publicJwk, key_ops: ['verify'] }, true, false],
    [{ ...publicJwk, key_ops: [] }, false, true],
    [coseKeyOf(publicJwk).set(4, [2]), true, false],
    [coseKeyOf(publicJwk).set(4, []), false, true],
    [coseKeyOf(publicJwk).set(4, [2, 7]), true, true],
  ])('bind a public key to their operations (%#)', async (input, ...allowed) => {
    const first = decodePublicKey(input);
    for (const key of [first, decodePublicKey(toJwk(first)), decodePublicKey(toCoseKey(first))]) {
      expect(await outcomesOf(key)).toEqual(allowed.map((isAllowed) => (isAllowed ? 'fulfilled' : 'key-mismatch')));
    }
  });

  it('neither use nor free a public key that is for other operations', async () => {
    const key = decodePublicKey(coseKeyOf(publicJwk).set(4, [3]));
    expect(await outcomesOf(key)).toEqual(['key-mismatch', 'key-mismatch']);
    expect(() => toCoseKey(key)).toThrow(failure('not-convertible'));
  });

  it.each([
    [coseKeyOf(jwk).set(3, 'ES256'), 'algorithm-unsupported'],
    [{ ...jwkOf('RSA'), d: undefined }, 'key-invalid'],
    [{ kty: 'oct', k: 'AA' }, 'input-wrong-kind'],
    [new Map([[1, 4]]), 'input-wrong-kind'],
    [createSecretKey(pattern(16)), 'input-wrong-kind'],
    [{ ...jwk, crv: 'secp256k1' }, 'algorithm-unsupported'],
    [{ ...jwk, kty: 'OKP' }, 'algorithm-unsupported'],
    [coseKeyOf(jwk).set(1, 1), 'algorithm-unsupported'],
    [{ ...jwkOf('RSA'), oth: [] }, 'algorithm-unsupported'],
    [nodeKeys('secp256k1').pkcs8, 'algorithm-unsupported'],
    [{ ...jwkOf('RSA'), qi: undefined }, 'key-invalid'],
    [{ ...jwk, x: jwk.x.slice(4) }, 'key-invalid'],
    [{ ...jwk, d: '*' }, 'key-invalid'],
    [{ ...jwk, d: 7 }, 'key-invalid'],
    [coseKeyOf(jwk).set(-4, 'text'), 'key-invalid'],
    [new Map(), 'key-invalid'],
    [hex(''), 'input-unrecognized'],
    [hex('3000'), 'input-unrecognized'],
  ])('name what is wrong with a key (%#)', (input, code) => refusal(input, code));

  it('are not written for curves that they have no name for', async () => {
    const [brainpool, sm2] = [await generateKey('brainpoolP384r1'), await generateKey('SM2')];
    expect(toCoseKey(brainpool).get(-1)).toBe(258);
    expect(() => toJwk(brainpool)).toThrow(failure('not-convertible'));
    expect(() => toCoseKey(sm2)).toThrow(failure('not-convertible'));
  });
});

describe('encrypted PKCS#8', () => {
  const keys = keysOf['P-256'];
  const passphrase = 'påssword';
  const encrypted = (cipher) => keys.privateKey.export({ type: 'pkcs8', format: 'der', cipher, passphrase });

  it.each(['aes-128-cbc', 'aes-192-cbc', 'aes-256-cbc'])('opens %s with text or bytes', async (cipher) => {
    for (const given of [passphrase, Buffer.from(passphrase)]) {
      expect(await toPkcs8(await decodePrivateKey(encrypted(cipher), { passphrase: given }))).toEqual(keys.pkcs8);
    }
  });

  it('opens Triple DES on Node, and says how to convert it elsewhere', async () => {
    const result = decodePrivateKey(encrypted('des-ede3-cbc'), { passphrase }).then(toPkcs8);
    if (portable) await expect(result).rejects.toThrow(failure('algorithm-unsupported', /openssl pkcs8/));
    else expect(await result).toEqual(keys.pkcs8);
  });

  it('tells a missing passphrase from a wrong one', async () => {
    const bytes = encrypted('aes-256-cbc');
    await refusal(bytes, 'passphrase-required');
    await refusal(bytes, 'passphrase-wrong', /^((?!guess).)*$/, { passphrase: 'guess' });
    // A changed first block leaves the padding valid, as one wrong passphrase in 256 does.
    await refusal(flipped(plain(bytes), bytes.length - 144), 'passphrase-wrong', /./, { passphrase });
    expect(() => decodePublicKey(bytes)).toThrow(failure('input-wrong-kind', /encrypted/));
    await expect(decodePrivateKey(bytes, { passphrase: 7 })).rejects.toThrow(/^passphrase must be/);
  });

  it.each([
    ['1.2.840.113549.1.5.12', [2 ** 40], 'limit-exceeded'],
    ['1.2.840.113549.1.5.12', [0], 'key-invalid'],
    ['1.2.840.113549.1.5.12', [1, 7], 'key-invalid'],
    ['1.3.6.1.4.1.11591.4.11', [2 ** 30, 8, 1], 'limit-exceeded'],
    ['1.3.6.1.4.1.11591.4.11', [2 ** 14, 8, 1000], 'limit-exceeded'],
    ['1.3.6.1.4.1.11591.4.11', [1000, 8, 1], 'key-invalid'],
    ['1.3.6.1.4.1.11591.4.11', [2 ** 16, 1, 1], 'key-invalid'],
  ])('refuses %s with the costs %j before any work', async (oid, costs, code) => {
    const kdf = der.sequence([
      der.oid(oid),
      der.sequence([der.octetString(pattern(8)), ...costs.map((n) => der.integer(n))]),
    ]);
    const cipher = der.sequence([der.oid('2.16.840.1.101.3.4.1.2'), der.octetString(pattern(16))]);
    const scheme = der.sequence([der.oid('1.2.840.113549.1.5.13'), der.sequence([kdf, cipher])]);
    await refusal(der.sequence([scheme, der.octetString(pattern(32))]), code, /./, { passphrase });
  });

  it('is written so that OpenSSL opens it, and never under an empty passphrase', async () => {
    const key = await decodePrivateKey(keys.pkcs8);
    const bytes = Buffer.from(await toPkcs8(key, { passphrase }));
    expect(createPrivateKey({ key: bytes, type: 'pkcs8', format: 'der', passphrase }).equals(keys.privateKey)).toBe(
      true,
    );
    await expect(toPkcs8(key, { passphrase: '' })).rejects.toThrow(/must not be empty/);
  });
});

describe('damaged keys', () => {
  it('give a key or a CoseC509Error', async () => {
    const seeds = ['P-256', 'Ed25519', 'X448', 'RSA'].flatMap((type) => [
      keysOf[type].pkcs8,
      keysOf[type].spki,
      encodeCbor(coseKeyOf(jwkOf(type))),
    ]);
    const edits = fc.array(fc.tuple(fc.oneof(fc.nat(40), fc.nat(1200)), fc.nat(255)), { minLength: 1, maxLength: 3 });
    const property = fc.asyncProperty(fc.constantFrom(...seeds), edits, async (seed, changes) => {
      const bytes = seed.slice();
      for (const [index, value] of changes) bytes[index % bytes.length] = value;
      for (const result of await Promise.allSettled([
        decodePrivateKey(bytes),
        (async () => decodePublicKey(bytes))(),
      ])) {
        if (result.status === 'rejected') expect(result.reason).toBeInstanceOf(CoseC509Error);
      }
    });
    await fc.assert(property, { seed: 1, numRuns: scaled(1000) });
  });
});

import * as node from 'node:crypto';
import { describe, expect, it } from 'vitest';
import {
  createPublicKey,
  decodePrivateKey,
  decodePublicKey,
  defaultSignatureAlgorithm,
  generateKey,
  modulusLength,
  publicKeyFromRaw,
  schemeOf,
  sign,
  toJwk,
  toPkcs8,
  verify,
} from '../../src/crypto/index.js';
import { der } from '../../src/der/index.js';
import { concatBytes, fromBigInt, toBigInt } from '../../src/support/bytes.js';
import { hex } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { message, nodeKeys, plain, verifies } from './support.js';

const { RSA_PKCS1_PSS_PADDING, RSA_NO_PADDING } = node.constants;
const PSS = '1.2.840.113549.1.1.10';
const HASH_OIDS = { sha1: '1.3.14.3.2.26', sha256: '2.16.840.1.101.3.4.2.1', sha384: '2.16.840.1.101.3.4.2.2' };

function pssScheme(hash, maskHash, saltLength) {
  const identifier = (name) => der.sequence([der.oid(HASH_OIDS[name])]);
  const mask = der.sequence([der.oid('1.2.840.113549.1.1.8'), identifier(maskHash)]);
  const fields = [identifier(hash), mask, der.integer(saltLength)].map((field, i) => der.element(0xa0 + i, [field]));
  return schemeOf({ oid: PSS, parameters: der.sequence(fields) });
}

const signPss = (key, hash, saltLength) =>
  node.sign(hash, message, { key, padding: RSA_PKCS1_PSS_PADDING, saltLength });
const check = (key, scheme, signature) =>
  verify(key, scheme, message, signature, { encoding: 'der', allowWeakAlgorithms: true });
const rsaKey = (n, e) => publicKeyFromRaw('RSA', der.sequence([der.integer(n), der.integer(e)]));

const rsa = nodeKeys('RSA');
const publicKey = decodePublicKey(rsa.spki);
const modulus = toBigInt(Buffer.from(rsa.publicKey.export({ format: 'jwk' }).n, 'base64url'));

describe('RSASSA-PSS', () => {
  it.each([0, 20, 32, 222])('holds a signature to its %i bytes of salt', (saltLength) => {
    const signature = signPss(rsa.privateKey, 'sha256', saltLength);
    expect(check(publicKey, pssScheme('sha256', 'sha256', saltLength), signature)).toBe(true);
    expect(check(publicKey, pssScheme('sha256', 'sha256', 31), signature)).toBe(false);
    expect(check(publicKey, pssScheme('sha256', 'sha1', saltLength), signature)).toBe(false);
  });

  it('refuses a salt that the modulus cannot hold', () => {
    for (const saltLength of [223, 2 ** 40]) {
      const scheme = pssScheme('sha256', 'sha256', saltLength);
      expect(() => check(publicKey, scheme, new Uint8Array(256))).toThrow(failure('key-mismatch', /too small/));
    }
  });

  it('reads empty parameters as SHA-1, which is weak', () => {
    const input = [publicKey, schemeOf({ oid: PSS, parameters: hex('3000') })];
    const signature = signPss(rsa.privateKey, 'sha1', 20);
    expect(check(...input, signature)).toBe(true);
    expect(() => verify(...input, message, signature, { encoding: 'der' })).toThrow(failure('algorithm-weak'));
  });

  it.each([1025, 1026, 1031])('handles a modulus of %i bits, with a mask hash of its own', (bits) => {
    const options = { modulusLength: bits, hashAlgorithm: 'sha256', mgf1HashAlgorithm: 'sha1', saltLength: 9 };
    const keys = nodeKeys('RSA-PSS', options);
    const key = decodePublicKey(keys.spki);
    expect(modulusLength(key)).toBe(bits);
    for (let i = 0; i < 8; i++) {
      expect(check(key, pssScheme('sha256', 'sha1', 9), signPss(keys.privateKey, 'sha256', 9))).toBe(true);
    }
  });

  it('refuses a signature without its leading zero, or with the modulus added', () => {
    const keys = nodeKeys('RSA', { modulusLength: 1026 });
    const key = decodePublicKey(keys.spki);
    const n = toBigInt(Buffer.from(keys.publicKey.export({ format: 'jwk' }).n, 'base64url'));
    let signature = signPss(keys.privateKey, 'sha256', 32);
    while (signature[0] !== 0) signature = signPss(keys.privateKey, 'sha256', 32);
    const verdicts = [signature, signature.subarray(1), fromBigInt(toBigInt(signature) + n, 129)].map((candidate) =>
      verifies(key, 'PS256', candidate, { allowWeakAlgorithms: true }),
    );
    expect(verdicts).toEqual([true, false, false]);
  });
});

describe('keys that are only for PSS', () => {
  const restricted = nodeKeys('RSA-PSS', { hashAlgorithm: 'sha384', mgf1HashAlgorithm: 'sha384', saltLength: 40 });

  it('verify within their restrictions only', () => {
    const key = decodePublicKey(restricted.spki);
    expect(check(key, pssScheme('sha384', 'sha384', 50), signPss(restricted.privateKey, 'sha384', 50))).toBe(true);
    for (const scheme of [
      pssScheme('sha384', 'sha384', 39),
      pssScheme('sha384', 'sha256', 48),
      pssScheme('sha256', 'sha384', 48),
      schemeOf({ oid: '1.2.840.113549.1.1.12' }),
    ]) {
      expect(() => check(key, scheme, new Uint8Array(256))).toThrow(failure('key-mismatch', /restrictions/));
    }
  });

  it('sign within them, and keep them when exported', async () => {
    const key = await decodePrivateKey(restricted.pkcs8);
    expect(defaultSignatureAlgorithm(key)).toBe('PS384');
    const signature = await sign(key, 'PS384', message);
    expect(node.verify('sha384', message, { key: restricted.publicKey, saltLength: 48 }, signature)).toBe(true);
    await expect(sign(key, 'PS256', message)).rejects.toThrow(failure('key-mismatch'));
    expect(await toPkcs8(key)).toEqual(restricted.pkcs8);
    expect(() => toJwk(key)).toThrow(failure('not-convertible'));
  });

  it('take any PSS when they have no parameters, and one SHAKE when they name it', async () => {
    const any = createPublicKey({ oid: PSS }, publicKey.bytes);
    expect(verifies(any, 'PS256', signPss(rsa.privateKey, 'sha256', 32))).toBe(true);
    expect(() => verifies(any, 'RS256', new Uint8Array(256))).toThrow(failure('key-mismatch'));

    const shake = createPublicKey({ oid: '1.3.6.1.5.5.7.6.30' }, publicKey.bytes);
    const signature = await sign(await decodePrivateKey(rsa.pkcs8), 'PSS-SHAKE128', message);
    expect(check(shake, schemeOf(shake.algorithm), signature)).toBe(true);
    expect(() => verifies(shake, 'PS256', signature)).toThrow(failure('key-mismatch'));
  });
});

describe('RSASSA-PKCS1-v1_5', () => {
  it('accepts one encoding only', () => {
    const digest = plain(node.hash('sha256', message, 'buffer'));
    const info = (...parameters) =>
      der.sequence([der.sequence([der.oid(HASH_OIDS.sha256), ...parameters]), der.octetString(digest)]);
    const verdict = (tail, type = 1) => {
      const block = concatBytes([
        Uint8Array.of(0, type),
        new Uint8Array(253 - tail.length).fill(0xff),
        hex('00'),
        tail,
      ]);
      return verifies(publicKey, 'RS256', node.privateEncrypt({ key: rsa.privateKey, padding: RSA_NO_PADDING }, block));
    };
    expect(verdict(info(hex('0500')))).toBe(true);
    expect(verdict(info(hex('0500')), 2)).toBe(false);
    expect(verdict(info())).toBe(false);
    expect(verdict(info(hex('0401aa')))).toBe(false);
    expect(verdict(concatBytes([info(hex('0500')), hex('aaaa')]))).toBe(false);
  });
});

describe('RSA keys', () => {
  it.each([
    ['an exponent of 1', modulus, 1n],
    ['an even exponent', modulus, 65_536n],
    ['an exponent above 64 bits', modulus, 2n ** 64n + 1n],
    ['an even modulus', modulus + 1n, 3n],
    ['a tiny modulus', 3233n, 17n],
    ['a negative modulus', -modulus, 3n],
  ])('refuses %s', (_, n, e) => {
    expect(() => verifies(rsaKey(n, e), 'RS256', new Uint8Array(256))).toThrow(failure('key-invalid'));
  });

  it('bounds the modulus, at the size that the caller chooses', async () => {
    const huge = rsaKey(2n ** 16_391n + 1n, 3n);
    const signature = new Uint8Array(2049);
    expect(() => verifies(huge, 'RS256', signature)).toThrow(failure('limit-exceeded', /rsaModulusBits/));
    expect(verifies(huge, 'RS256', signature, { limits: { rsaModulusBits: 20_000 } })).toBe(false);
    const limits = { rsaModulusBits: 2047 };
    expect(() => decodePublicKey(rsa.spki, { limits })).toThrow(failure('limit-exceeded'));
    await expect(decodePrivateKey(rsa.pkcs8, { limits })).rejects.toThrow(failure('limit-exceeded'));
    await expect(generateKey('PS256', { limits })).rejects.toThrow(failure('limit-exceeded'));
  });

  it('signs with a small key only when allowed', async () => {
    const key = await decodePrivateKey(nodeKeys('RSA', { modulusLength: 1024 }).pkcs8);
    await expect(sign(key, 'RS256', message)).rejects.toThrow(failure('algorithm-weak'));
    expect(await sign(key, 'RS256', message, { allowWeakAlgorithms: true })).toHaveLength(128);
  });

  it('generates keys of the size asked for', async () => {
    const key = await generateKey('RS384', { modulusLength: 2048 });
    const imported = node.createPrivateKey({ key: Buffer.from(await toPkcs8(key)), type: 'pkcs8', format: 'der' });
    expect(imported.asymmetricKeyDetails).toEqual({ modulusLength: 2048, publicExponent: 65_537n });
    expect(defaultSignatureAlgorithm(key)).toBe('RS384');
  });
});

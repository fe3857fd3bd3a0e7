import * as node from 'node:crypto';
import { describe, expect, it, vi } from 'vitest';
import {
  decodePrivateKey,
  decodePublicKey,
  defaultSignatureAlgorithm,
  deriveSecret,
  generateEphemeralKey,
  publicKeyFromRaw,
  sign,
  toJwk,
  toPkcs8,
} from '../../src/crypto/index.js';
import { failure } from '../helpers/errors.js';
import { flipped, message, nodeKeys, pattern, portable, verifies } from './support.js';

const { subtle } = crypto;
const RSA = { modulusLength: 2048, publicExponent: Uint8Array.of(1, 0, 1) };
const ECDSA = { name: 'ECDSA', namedCurve: 'P-256' };

describe.each([true, false])('CryptoKeys (extractable: %s)', (extractable) => {
  it.each([
    [ECDSA, 'ES256'],
    [{ name: 'ECDSA', namedCurve: 'P-521' }, 'ES512'],
    [{ name: 'Ed25519' }, 'EdDSA'],
    [{ name: 'RSA-PSS', hash: 'SHA-384', ...RSA }, 'PS384'],
    [{ name: 'RSASSA-PKCS1-v1_5', hash: 'SHA-256', ...RSA }, 'RS256'],
  ])('sign (%#)', async (algorithm, name) => {
    const pair = await subtle.generateKey(algorithm, extractable, ['sign', 'verify']);
    const publicKey = decodePublicKey(new Uint8Array(await subtle.exportKey('spki', pair.publicKey)));
    for (const key of [await decodePrivateKey(pair), await decodePrivateKey(pair.privateKey, { publicKey })]) {
      expect(defaultSignatureAlgorithm(key)).toBe(name);
      expect(verifies(publicKey, name, await sign(key, name, message))).toBe(true);
      await expect(sign(key, 'PS512', message)).rejects.toThrow(failure('key-mismatch'));
      await expect(deriveSecret(key, publicKey)).rejects.toThrow(failure('key-mismatch'));
    }
  });

  it.each([
    [{ name: 'ECDH', namedCurve: 'P-384' }, 'P-384'],
    [{ name: 'X25519' }, 'X25519'],
  ])('agree on secrets (%#)', async (algorithm, curve) => {
    const key = await decodePrivateKey(await subtle.generateKey(algorithm, extractable, ['deriveBits']));
    const ephemeral = generateEphemeralKey(curve);
    expect(await deriveSecret(key, ephemeral.publicKey)).toStrictEqual(ephemeral.deriveSecret(key.publicKey));
    await expect(sign(key, 'ES384', message)).rejects.toThrow(failure('key-mismatch'));
  });

  it.each([
    [ECDSA, ['sign'], 'P-256'],
    [ECDSA, ['sign'], 'Ed25519'],
    [{ name: 'ECDH', namedCurve: 'P-256' }, ['deriveBits'], 'P-256'],
  ])("are refused with another key's public half (%#)", async (algorithm, usages, otherType) => {
    const { privateKey } = await subtle.generateKey(algorithm, extractable, usages);
    const options = { publicKey: nodeKeys(otherType).spki };
    await expect(decodePrivateKey(privateKey, options)).rejects.toThrow(failure('key-mismatch'));
  });
});

describe('a CryptoKey alone', () => {
  it('is never exported if it is not extractable', async () => {
    const key = await decodePrivateKey(await subtle.generateKey(ECDSA, false, ['sign']));
    await expect(toPkcs8(key)).rejects.toThrow(/cannot be exported/);
    expect(() => toJwk(key)).toThrow(/cannot be exported/);
  });

  it('tells its public half on Node only', async () => {
    const pair = await subtle.generateKey(ECDSA, false, ['sign']);
    if (portable) {
      await expect(decodePrivateKey(pair.privateKey)).rejects.toThrow(/publicKey option/);
      expect(() => decodePublicKey(pair.publicKey)).toThrow(/exportKey/);
    } else {
      expect((await decodePrivateKey(pair.privateKey)).publicKey.equals(decodePublicKey(pair.publicKey))).toBe(true);
    }
  });

  it('is named when it is public or symmetric', async () => {
    const { publicKey } = await subtle.generateKey(ECDSA, true, ['sign']);
    const symmetric = await subtle.generateKey({ name: 'AES-GCM', length: 128 }, true, ['encrypt']);
    for (const key of [publicKey, symmetric]) {
      await expect(decodePrivateKey(key)).rejects.toThrow(failure('input-wrong-kind'));
    }
  });
});

describe("a key of the caller's own", () => {
  const keys = nodeKeys('P-256');
  const publicKey = decodePublicKey(keys.spki);
  const signer = (key, dsaEncoding = 'ieee-p1363') => ({
    publicKey,
    sign: vi.fn(async (data) => node.sign('sha256', data, { key, dsaEncoding })),
  });

  it('signs, and is imported as it is', async () => {
    const key = signer(keys.privateKey);
    expect(await decodePrivateKey(key)).toBe(key);
    const signature = await sign(key, defaultSignatureAlgorithm(key), message);
    expect(Object.getPrototypeOf(signature)).toBe(Uint8Array.prototype);
    expect(verifies(publicKey, 'ES256', signature)).toBe(true);
    expect(key.sign.mock.calls).toEqual([[message, 'ES256']]);
  });

  it('is not asked for an algorithm that does not suit it', async () => {
    const key = signer(keys.privateKey);
    await expect(sign(key, 'ESP384', message)).rejects.toThrow(failure('key-mismatch'));
    expect(key.sign).not.toHaveBeenCalled();
  });

  it('has its signatures checked', async () => {
    await expect(sign(signer(keys.privateKey, 'der'), 'ES256', message)).rejects.toThrow(/64 bytes: r \|\| s, not DER/);
    await expect(sign(signer(nodeKeys('P-256').privateKey), 'ES256', message)).rejects.toThrow(failure('key-mismatch'));
    await expect(sign({ publicKey }, 'ES256', message)).rejects.toThrow(failure('key-mismatch', /no sign method/));
  });

  it('keeps its own errors', async () => {
    const error = new Error('token removed');
    await expect(sign({ publicKey, sign: () => Promise.reject(error) }, 'ES256', message)).rejects.toBe(error);
  });

  it('never sees a point off the curve', async () => {
    const key = { publicKey, deriveSecret: vi.fn(async () => pattern(32)) };
    const offCurve = publicKeyFromRaw('P-256', flipped(publicKey.bytes));
    await expect(deriveSecret(key, offCurve)).rejects.toThrow(failure('key-invalid'));
    expect(key.deriveSecret).not.toHaveBeenCalled();
    expect(await deriveSecret(key, publicKey)).toEqual(pattern(32));
    await expect(deriveSecret({ publicKey, deriveSecret: async () => pattern(65) }, publicKey)).rejects.toThrow(
      /32 bytes/,
    );
  });

  it('must have the shape of a PrivateKey', async () => {
    const misspelt = { ...signer(keys.privateKey), algorithm: 'es256' };
    for (const input of [undefined, 7, {}, { publicKey }, { publicKey: keys.spki, sign() {} }, misspelt]) {
      await expect(decodePrivateKey(input)).rejects.toThrow(TypeError);
    }
  });
});

import * as node from 'node:crypto';
import { describe, expect, it } from 'vitest';
import {
  coseSignatureAlgorithm,
  createPublicKey,
  decodePrivateKey,
  decodePublicKey,
  defaultSignatureAlgorithm,
  generateKey,
  identifierOf,
  SIGNATURE_ALGORITHMS,
  schemeOf,
  sign,
  signatureFromDer,
  signatureToDer,
  verify,
} from '../../src/crypto/index.js';
import { WEIERSTRASS_CURVES } from '../../src/crypto/key-types.js';
import { der } from '../../src/der/index.js';
import { concatBytes, fromBigInt, toBigInt } from '../../src/support/bytes.js';
import { hex } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { flipped, message, nodeKeys, pattern, plain, verifies } from './support.js';

const rsa = nodeKeys('RSA');
const p256 = nodeKeys('P-256');
const x509 = (oid, parameters) => schemeOf({ oid, parameters });

describe.each([
  ['ES256', -7, 'P-256', 'sha256'],
  ['ES384', -35, 'P-384', 'sha384'],
  ['ES512', -36, 'P-521', 'sha512'],
  ['ES512', -36, 'P-256', 'sha512'],
  ['ES256', -7, 'P-521', 'sha256'],
  ['ESP256', -9, 'P-256', 'sha256'],
  ['ESP384', -51, 'P-384', 'sha384'],
  ['ESP512', -52, 'P-521', 'sha512'],
  ['ESB256', -265, 'brainpoolP256r1', 'sha256'],
  ['ESB384', -267, 'brainpoolP384r1', 'sha384'],
  ['ESB512', -268, 'brainpoolP512r1', 'sha512'],
  ['EdDSA', -8, 'Ed25519', null],
  ['EdDSA', -8, 'Ed448', null],
  ['Ed25519', -19, 'Ed25519', null],
  ['Ed448', -53, 'Ed448', null],
  ['PS256', -37, 'RSA', 'sha256'],
  ['PS384', -38, 'RSA', 'sha384'],
  ['PS512', -39, 'RSA', 'sha512'],
  ['RS256', -257, 'RSA', 'sha256'],
  ['RS384', -258, 'RSA', 'sha384'],
  ['RS512', -259, 'RSA', 'sha512'],
])('%s (%i) with %s', (name, id, type, hash) => {
  const keys = type === 'RSA' ? rsa : nodeKeys(type);
  const publicKey = decodePublicKey(keys.spki);
  const options = name.startsWith('PS')
    ? { padding: node.constants.RSA_PKCS1_PSS_PADDING, saltLength: node.constants.RSA_PSS_SALTLEN_DIGEST }
    : { dsaEncoding: 'ieee-p1363' };
  const signature = plain(node.sign(hash, message, { key: keys.privateKey, ...options }));

  it('makes signatures that OpenSSL accepts', async () => {
    const ours = await sign(await decodePrivateKey(keys.pkcs8), name, message);
    expect(Object.getPrototypeOf(ours)).toBe(Uint8Array.prototype);
    expect(node.verify(hash, message, { key: keys.publicKey, ...options }, ours)).toBe(true);
  });

  it("accepts OpenSSL's signatures under the COSE and the X.509 identifier", () => {
    expect(verifies(publicKey, id, signature)).toBe(true);
    const encoded = node.sign(hash, message, { key: keys.privateKey, ...options, dsaEncoding: 'der' });
    expect(verify(publicKey, schemeOf(identifierOf(name, publicKey)), message, encoded, { encoding: 'der' })).toBe(
      true,
    );
  });

  it('gives false, and never throws, for wrong signatures of any length', () => {
    const { length } = signature;
    const padded = concatBytes([Uint8Array.of(0), signature]);
    const filled = [0, 0xff].map((byte) => new Uint8Array(length).fill(byte));
    for (const wrong of [
      flipped(signature),
      flipped(signature, 1),
      signature.subarray(1),
      padded,
      hex(''),
      ...filled,
    ]) {
      expect(verifies(publicKey, id, wrong)).toBe(false);
    }
    const { scheme } = coseSignatureAlgorithm(id);
    expect(verify(publicKey, scheme, flipped(message), signature, { encoding: 'fixed' })).toBe(false);
  });
});

describe('ECDSA', () => {
  const publicKey = decodePublicKey(p256.spki);
  const signWithNode = () => plain(node.sign('sha256', message, { key: p256.privateKey, dsaEncoding: 'ieee-p1363' }));

  it('accepts both the high and the low s', () => {
    const signature = signWithNode();
    const otherS = fromBigInt(WEIERSTRASS_CURVES['P-256'].order - toBigInt(signature.subarray(32)), 32);
    expect(verifies(publicKey, 'ES256', signature)).toBe(true);
    expect(verifies(publicKey, 'ES256', concatBytes([signature.subarray(0, 32), otherS]))).toBe(true);
  });

  it.each([0, 32])('keeps a leading zero at byte %i through DER', (index) => {
    let signature = signWithNode();
    while (signature[index] !== 0) signature = signWithNode();
    expect(verifies(publicKey, 'ES256', signature)).toBe(true);
    expect(node.verify('sha256', message, p256.publicKey, signatureToDer(signature))).toBe(true);
    expect(signatureFromDer(signatureToDer(signature))).toStrictEqual(signature);
  });

  it('refuses every spelling of a good signature but strict DER', () => {
    const signature = signWithNode();
    const [r, s] = [der.unsigned(signature.subarray(0, 32)), der.unsigned(signature.subarray(32))];
    const good = der.sequence([r, s]);
    expect(verifies(publicKey, 'ES256', good, { encoding: 'der' })).toBe(true);
    expect(verifies(publicKey, 'ES256', good)).toBe(false);
    for (const wrong of [
      signature,
      concatBytes([good, hex('00')]),
      concatBytes([hex('3081'), good.subarray(1)]),
      der.sequence([der.element(2, [hex('00'), r.subarray(2)]), s]),
      der.sequence([r, s, s]),
      der.sequence([der.unsigned(concatBytes([hex('01'), signature.subarray(0, 32)])), s]),
    ]) {
      expect(verifies(publicKey, 'ES256', wrong, { encoding: 'der' })).toBe(false);
    }
  });

  it('rounds the width of r and s up to that of a curve', () => {
    const widthFor = (length) =>
      signatureFromDer(der.sequence([der.integer(1), der.unsigned(pattern(length))])).length / 2;
    expect([1, 32, 33, 48, 49, 64, 65, 66].map(widthFor)).toEqual([32, 32, 48, 48, 64, 64, 66, 66]);
    expect(() => widthFor(67)).toThrow(failure('signature-invalid'));
    expect(() => signatureToDer(pattern(63))).toThrow(failure('signature-invalid'));
  });

  // Node's verify(null, ...) would hash a SHAKE digest again, with SHA-256.
  it('signs a SHAKE digest itself, not its SHA-256', () => {
    const digest = node.createHash('shake128', { outputLength: 32 }).update(message).digest();
    const signature = node.sign(null, digest, p256.privateKey);
    expect(verify(publicKey, x509('1.3.6.1.5.5.7.6.32'), message, signature, { encoding: 'der' })).toBe(false);
  });
});

describe('algorithms outside COSE', () => {
  it.each([
    ['ECDSA-SHAKE128', 'P-256', '1.3.6.1.5.5.7.6.32'],
    ['ECDSA-SHAKE256', 'brainpoolP384r1', '1.3.6.1.5.5.7.6.33'],
    ['ES256', 'FRP256v1', '1.2.840.10045.4.3.2'],
    ['SM2', 'sm2p256v1', '1.2.156.10197.1.501'],
    ['PSS-SHAKE128', 'RSA', '1.3.6.1.5.5.7.6.30'],
    ['PSS-SHAKE256', 'RSA', '1.3.6.1.5.5.7.6.31'],
  ])('%s with %s tells good signatures from bad', async (name, type, oid) => {
    const key = await (type === 'RSA' ? decodePrivateKey(rsa.pkcs8) : generateKey(type));
    expect(identifierOf(name, key.publicKey)).toEqual({ oid });
    const signature = await sign(key, name, message);
    const check = (data, candidate) => verify(key.publicKey, x509(oid), data, candidate, { encoding: 'fixed' });
    expect(check(message, signature)).toBe(true);
    expect(check(flipped(message), signature)).toBe(false);
    for (const wrong of [flipped(signature), signature.map(() => 0), signature.map(() => 0xff)]) {
      expect(check(message, wrong)).toBe(false);
    }
  });

  it('have no COSE identifier', () => {
    for (const name of ['SM2', -65535, 0, 'toString']) {
      expect(() => coseSignatureAlgorithm(name)).toThrow(failure('algorithm-unsupported'));
    }
  });
});

describe('X.509 identifiers', () => {
  it.each([
    ['1.3.6.1.5.5.7.6.36', undefined, /Unsigned/],
    ['1.2.840.113549.1.1.4', '0500', /1\.1\.4 is not supported/],
    ['1.3.101.112', '0500', /takes no parameters/],
    ['1.3.6.1.5.5.7.6.30', '0500', /takes no parameters/],
    ['1.2.840.10045.4.3.2', '020101', /takes no parameters/],
    ['1.2.840.113549.1.1.10', undefined, /needs parameters/],
    ['1.2.840.113549.1.1.10', '3005a303020102', /trailer field 2/],
    ['1.2.840.113549.1.1.10', '3005a2030201ff', /negative/],
  ])('refuses %s with parameters %s', (oid, parameters, cause) => {
    expect(() => x509(oid, parameters && hex(parameters))).toThrow(failure('algorithm-unsupported', cause));
  });

  it('writes RSA parameters as C509 9.13 lists them', () => {
    const encoded = (name) => der.algorithm(identifierOf(name, decodePublicKey(rsa.spki)));
    expect(encoded('RS256')).toEqual(hex('300d06092a864886f70d01010b0500'));
    expect(encoded('PS384')).toEqual(
      hex(`3041 06092a864886f70d01010a 3034 a00f300d06096086480165030402020500
        a11c301a06092a864886f70d010108300d06096086480165030402020500 a203020130`),
    );
  });
});

describe('keys and algorithms', () => {
  const ECDSA = ['ES256', 'ES384', 'ES512', 'ECDSA-SHAKE128', 'ECDSA-SHAKE256'];

  it.each([
    ['P-256', 'ES256', [...ECDSA, 'ESP256']],
    ['P-384', 'ES384', [...ECDSA, 'ESP384']],
    ['P-521', 'ES512', [...ECDSA, 'ESP512']],
    ['brainpoolP256r1', 'ESB256', [...ECDSA, 'ESB256']],
    ['FRP256v1', 'ES256', ECDSA],
    ['sm2p256v1', 'SM2', [...ECDSA, 'SM2']],
    ['Ed25519', 'EdDSA', ['EdDSA', 'Ed25519']],
    ['Ed448', 'EdDSA', ['EdDSA', 'Ed448']],
    ['RSA', 'PS256', ['PS256', 'PS384', 'PS512', 'RS256', 'RS384', 'RS512', 'PSS-SHAKE128', 'PSS-SHAKE256']],
  ])('%s signs with %s by default, and only with what suits it', async (type, usual, suitable) => {
    const key = await (type === 'RSA' ? decodePrivateKey(rsa.pkcs8) : generateKey(type));
    expect(defaultSignatureAlgorithm(key)).toBe(usual);
    for (const name of SIGNATURE_ALGORITHMS) {
      if (suitable.includes(name)) await expect(sign(key, name, message)).resolves.toBeInstanceOf(Uint8Array);
      else await expect(sign(key, name, message)).rejects.toThrow(failure('key-mismatch'));
    }
  });

  it('refuses to sign or verify with a key for agreement, or an unknown one', async () => {
    const key = await generateKey('X25519');
    expect(() => defaultSignatureAlgorithm(key)).toThrow(failure('key-mismatch'));
    await expect(key.sign(message, 'EdDSA')).rejects.toThrow(failure('key-mismatch'));
    for (const publicKey of [key.publicKey, createPublicKey({ oid: '2.16.840.1.101.3.4.3.17' }, pattern(1312))]) {
      expect(() => verifies(publicKey, 'EdDSA', pattern(64))).toThrow(failure('key-mismatch'));
    }
  });

  it('prefers the algorithm that a key was made for', async () => {
    expect(defaultSignatureAlgorithm(await generateKey('ESP384'))).toBe('ESP384');
    expect((await generateKey()).publicKey.type).toBe('P-256');
  });

  it("rejects a caller's mistakes with a TypeError", async () => {
    await expect(generateKey('es256')).rejects.toThrow(/^algorithm must be one of ES256, /);
    await expect(generateKey('PS256', { modulusLength: 1024 })).rejects.toThrow(/^modulusLength/);
    await expect(generateKey('ES256', { modulusLength: 2048 })).rejects.toThrow(/^modulusLength/);
    await expect(sign(await generateKey(), 'constructor', message)).rejects.toThrow(/^algorithm must be/);
    await expect(sign(generateKey(), 'ES256', message)).rejects.toThrow(/^key must be a PrivateKey/);
  });
});

describe('weak algorithms', () => {
  const dsa = nodeKeys('DSA', { modulusLength: 1024, divisorLength: 160 });

  it.each([
    ['ECDSA with SHA-1', p256, 'sha1', '1.2.840.10045.4.1'],
    ['RSA with SHA-1', rsa, 'sha1', '1.2.840.113549.1.1.5'],
    ['RSA with 2047 bits', nodeKeys('RSA', { modulusLength: 2047 }), 'sha256', '1.2.840.113549.1.1.11'],
    ['DSA with SHA-1', dsa, 'sha1', '1.2.840.10040.4.3'],
    ['DSA with SHA-256', dsa, 'sha256', '2.16.840.1.101.3.4.3.2'],
  ])('%s verifies only when allowed', (_, keys, hash, oid) => {
    const signature = plain(node.sign(hash, message, keys.privateKey));
    const check = (allowWeakAlgorithms, data = message) =>
      verify(decodePublicKey(keys.spki), x509(oid), data, signature, { encoding: 'der', allowWeakAlgorithms });
    for (const flag of [undefined, false, 'false']) expect(() => check(flag)).toThrow(failure('algorithm-weak'));
    expect(check(true)).toBe(true);
    expect(check(true, flipped(message))).toBe(false);
  });

  it('checks DSA keys and the range of r and s', async () => {
    const { algorithm, bytes } = decodePublicKey(dsa.spki);
    const check = (key, signature) =>
      verify(key, x509('1.2.840.10040.4.3'), message, signature, { encoding: 'der', allowWeakAlgorithms: true });
    const pair = (r, s) => der.sequence([der.integer(r), der.integer(s)]);
    expect(check(createPublicKey(algorithm, bytes), pair(1, 0))).toBe(false);
    expect(check(createPublicKey(algorithm, bytes), pair(0, 1))).toBe(false);
    for (const key of [
      createPublicKey({ oid: algorithm.oid }, bytes),
      createPublicKey(algorithm, der.integer(1)),
      createPublicKey(algorithm, flipped(bytes)),
    ]) {
      expect(() => check(key, pair(1, 1))).toThrow(failure('key-invalid'));
    }
    await expect(decodePrivateKey(dsa.pkcs8)).rejects.toThrow(failure('algorithm-unsupported', /only verify/));
  });
});

import { describe, expect, test } from 'vitest';
import {
  canSign,
  decodePrivateKey,
  defaultSignatureAlgorithm,
  generateKey,
  keyAlgorithmOf,
  keyTypeOf,
  modulusLength,
  sign,
  toPkcs8,
} from '../../src/crypto/index.js';
import { CURVE_NAMES, familyOf, ML_DSA_TYPES } from '../../src/crypto/key-types.js';
import { enableMlDsa } from '../../src/entries/ml-dsa.js';
import { hex } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import * as odd from '../helpers/odd-encodings.js';

enableMlDsa();

/** The family of each type, and the bytes of its signatures as its standard gives them. */
const TYPES = [
  ['P-256', 'weierstrass', 64],
  ['P-384', 'weierstrass', 96],
  ['P-521', 'weierstrass', 132],
  ['brainpoolP256r1', 'weierstrass', 64],
  ['brainpoolP384r1', 'weierstrass', 96],
  ['brainpoolP512r1', 'weierstrass', 128],
  ['FRP256v1', 'weierstrass', 64],
  ['sm2p256v1', 'weierstrass', 64],
  ['X25519', 'montgomery', undefined],
  ['X448', 'montgomery', undefined],
  ['Ed25519', 'edwards', 64],
  ['Ed448', 'edwards', 114],
  ['ML-DSA-44', 'ml-dsa', 2420],
  ['ML-DSA-65', 'ml-dsa', 3309],
  ['ML-DSA-87', 'ml-dsa', 4627],
  ['RSA', 'rsa', 256],
];

test('every type is listed here', () =>
  expect(TYPES.map(([type]) => type)).toEqual([...CURVE_NAMES, ...ML_DSA_TYPES, 'RSA']));

describe.each(TYPES)('%s', (type, family, length) => {
  test(`is served by the rows of ${family}`, async () => {
    expect([familyOf(type), keyTypeOf(keyAlgorithmOf(type)), canSign(type)]).toEqual([family, type, length > 0]);
    const made = await (type === 'RSA' ? decodePrivateKey(odd.rsa.key) : generateKey(type));
    const key = await decodePrivateKey(await toPkcs8(made), { publicKey: made.publicKey });
    const { publicKey } = key;
    expect(modulusLength(publicKey)).toBe(type === 'RSA' ? 2048 : undefined);
    if (length === undefined) return expect(() => defaultSignatureAlgorithm(key)).toThrow(failure('key-mismatch'));
    // The signature of a caller's own key is measured and verified by the public row.
    const held = { publicKey, sign: (...input) => key.sign(...input) };
    expect(await sign(held, defaultSignatureAlgorithm(key), hex('01'))).toHaveLength(length);
  });
});

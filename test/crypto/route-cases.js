import * as node from 'node:crypto';
import { ed25519 } from '@noble/curves/ed25519.js';
import { bytesToNumberLE, numberToBytesLE } from '@noble/curves/utils.js';
import { compressPoint, decodePublicKey, hash, keyAlgorithmOf } from '../../src/crypto/index.js';
import { WEIERSTRASS_CURVES } from '../../src/crypto/key-types.js';
import { ecdsa, eddsa, pkcs1, pss } from '../../src/crypto/schemes.js';
import { encodePss } from '../../src/crypto/software/rsa.js';
import { concatBytes, fromBigInt, fromHex, toBigInt } from '../../src/support/bytes.js';
import { flipped, message, nodeKeys, pattern, plain } from './support.js';

// Signatures on which implementations are known to differ. `expected` is a verdict or an error code.

const caseOf = (name, { algorithm, bytes }, scheme, signature, expected) => ({
  name,
  key: { algorithm, bytes },
  scheme,
  data: message,
  signature: plain(signature),
  expected,
});

function* spoilt(name, key, scheme, good) {
  yield caseOf(name, key, scheme, good, true);
  yield caseOf(`${name}, a bit flipped`, key, scheme, flipped(good, 5), false);
  yield caseOf(`${name}, short`, key, scheme, good.subarray(1), false);
  yield caseOf(`${name}, padded`, key, scheme, [0, ...good], false);
  yield caseOf(`${name}, empty`, key, scheme, [], false);
  for (const byte of [0, 0xff]) yield caseOf(`${name}, all ${byte}`, key, scheme, plain(good).fill(byte), false);
}

function* ecdsaCases(curve, hashName) {
  const { spki, privateKey } = nodeKeys(curve);
  const [name, key, scheme] = [`${curve} with ${hashName}`, decodePublicKey(spki), ecdsa(hashName)];
  const signWithNode = () =>
    node.sign(hashName.replace('-', ''), message, { key: privateKey, dsaEncoding: 'ieee-p1363' });
  const good = signWithNode();
  const { order, length } = WEIERSTRASS_CURVES[curve];
  const [r, s] = [good.subarray(0, length), good.subarray(length)].map(toBigInt);
  const pair = (...values) => concatBytes(values.map((value) => fromBigInt(value, length)));
  const withPoint = (bytes) => ({ algorithm: key.algorithm, bytes });
  yield* spoilt(name, key, scheme, good);
  yield caseOf(`${name}, the other s`, key, scheme, pair(r, order - s), true);
  // A leading zero changes the length of the DER that OpenSSL is given.
  for (const index of curve === 'P-256' || curve === 'P-521' ? [0, length] : []) {
    let signature = good;
    while (signature[index] !== 0) signature = signWithNode();
    yield caseOf(`${name}, a zero at ${index}`, key, scheme, signature, true);
  }
  yield caseOf(`${name}, s = 0`, key, scheme, pair(r, 0n), false);
  yield caseOf(`${name}, r = n`, key, scheme, pair(order, s), false);
  if (curve === 'P-521') {
    yield caseOf(`${name}, s + n`, key, scheme, pair(r, s + order), false);
    yield caseOf(`${name}, r + n`, key, scheme, pair(r + order, s), false);
  }
  yield caseOf(`${name}, compressed`, withPoint(compressPoint(curve, key.bytes)), scheme, good, true);
  yield caseOf(`${name}, off the curve`, withPoint(flipped(key.bytes)), scheme, good, 'key-invalid');
  yield caseOf(`${name}, off the curve, short`, withPoint(flipped(key.bytes)), scheme, [1], 'key-invalid');
  yield caseOf(`${name}, as EdDSA`, key, eddsa(), good, 'key-mismatch');
}

function* ed25519Cases() {
  const { Point } = ed25519;
  const { ORDER } = Point.Fn;
  const [a, r] = [1234567n, 7654321n];
  const orderTwo = Point.fromBytes(fromHex(`ec${'ff'.repeat(30)}7f`));
  const keyOf = (point) => ({ algorithm: keyAlgorithmOf('Ed25519'), bytes: point.toBytes() });
  const challenge = (R, A) => bytesToNumberLE(hash('SHA-512', concatBytes([R, A.toBytes(), message]))) % ORDER;
  const craft = (name, A, R, nonce, expected, extra = 0n) => {
    const s = ((nonce + challenge(R, A) * a) % ORDER) + extra;
    return caseOf(`Ed25519, ${name}`, keyOf(A), eddsa(), concatBytes([R, numberToBytesLE(s, 32)]), expected);
  };
  const [A, R] = [Point.BASE.multiply(a), Point.BASE.multiply(r)];
  yield* spoilt('Ed25519', keyOf(A), eddsa(), craft('', A, R.toBytes(), r).signature);
  yield craft('s + L', A, R.toBytes(), r, false, ORDER);
  yield craft('R of mixed order', A, R.add(orderTwo).toBytes(), r, false);
  yield craft('R the identity', A, Point.ZERO.toBytes(), 0n, false);
  yield craft('R of order 2', A, orderTwo.toBytes(), 0n, false);
  yield craft('R the identity, not reduced', A, fromHex(`ee${'ff'.repeat(30)}7f`), 0n, false);
  yield craft('R the identity, with x = -0', A, fromHex(`01${'00'.repeat(30)}80`), 0n, false);
  // Without the cofactor, a key of mixed order verifies just when the challenge cancels its small part.
  const mixed = A.add(orderTwo);
  for (let nonce = 1n; nonce <= 6n; nonce++) {
    const point = Point.BASE.multiply(nonce).toBytes();
    yield craft(`key of mixed order, nonce ${nonce}`, mixed, point, nonce, challenge(point, mixed) % 2n === 0n);
  }
  const trivial = concatBytes([R.toBytes(), numberToBytesLE(r, 32)]);
  yield caseOf('Ed25519, key the identity', keyOf(Point.ZERO), eddsa(), trivial, 'key-invalid');
  yield caseOf('Ed25519, key of order 2', keyOf(orderTwo), eddsa(), trivial, 'key-invalid');
}

function* rsaCases(modulusLength, publicExponent) {
  const { spki, privateKey } = nodeKeys('RSA', { modulusLength, publicExponent });
  const [name, key] = [`RSA-${modulusLength}`, decodePublicKey(spki)];
  const { n, bits } = key.material;
  const raw = (encoded) => node.privateEncrypt({ key: privateKey, padding: node.constants.RSA_NO_PADDING }, encoded);
  const signPss = (saltLength) =>
    node.sign('sha256', message, { key: privateKey, padding: node.constants.RSA_PKCS1_PSS_PADDING, saltLength });
  const good = node.sign('sha256', message, privateKey);
  yield* spoilt(`${name} PKCS#1`, key, pkcs1('SHA-256'), good);
  yield caseOf(`${name}, another hash`, key, pkcs1('SHA-384'), good, false);
  yield caseOf(`${name}, s = n`, key, pkcs1('SHA-256'), n, false);
  const unreduced = fromBigInt(toBigInt(good) + toBigInt(n));
  yield caseOf(`${name}, s + n`, key, pkcs1('SHA-256'), unreduced, false);
  const withoutNull = concatBytes([fromHex('302f300b06096086480165030402010420'), hash('SHA-256', message)]);
  yield caseOf(`${name}, no NULL`, key, pkcs1('SHA-256'), node.privateEncrypt(privateKey, withoutNull), false);
  yield* spoilt(`${name} PSS`, key, pss('SHA-256'), signPss(32));
  for (const signed of [0, 32, 100]) {
    for (const stated of [0, 32, 100]) {
      const scheme = pss('SHA-256', 'SHA-256', stated);
      yield caseOf(`${name}, salt of ${signed} as ${stated}`, key, scheme, signPss(signed), signed === stated);
    }
  }
  const otherMask = pss('SHA-256', 'SHA-512');
  const masked = raw(encodePss(hash, otherMask, bits, message, pattern(32)));
  yield caseOf(`${name}, another mask`, key, otherMask, masked, true);
  yield caseOf(`${name}, another mask used`, key, pss('SHA-256'), masked, false);
  yield caseOf(`${name}, another mask stated`, key, otherMask, signPss(32), false);
  yield caseOf(`${name}, SHA-1`, key, pkcs1('SHA-1'), node.sign('sha1', message, privateKey), 'algorithm-weak');
}

export function routeCases() {
  const ed448 = nodeKeys('Ed448');
  return [
    ...ecdsaCases('P-256', 'SHA-256'),
    ...ecdsaCases('P-256', 'SHA-224'),
    ...ecdsaCases('P-384', 'SHA-512'),
    ...ecdsaCases('P-521', 'SHA-256'),
    ...ecdsaCases('brainpoolP256r1', 'SHA-256'),
    ...ed25519Cases(),
    ...spoilt('Ed448', decodePublicKey(ed448.spki), eddsa(), node.sign(null, message, ed448.privateKey)),
    ...rsaCases(2048, 65537),
    ...rsaCases(2050, 0xffffffff),
  ];
}

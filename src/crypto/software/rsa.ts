import { der } from '../../der/index.js';
import { concatBytes, equalBytes, fromBigInt, toBigInt } from '../../support/bytes.js';
import { type Hasher, type HashName, hashLength, hashOid, isShake } from '../hash-names.js';
import type { RsaPublicMaterial } from '../primitives.js';
import type { PssScheme, SignatureScheme } from '../schemes.js';
import { modPow } from './modular.js';

/** MGF1 (RFC 8017 B.2.1), or a SHAKE by itself (RFC 8692 4.1.1). */
function generateMask(hash: Hasher, name: HashName, seed: Uint8Array, length: number): Uint8Array {
  if (isShake(name)) return hash(name, seed, length);
  const step = hashLength(name);
  const blocks = Array.from({ length: Math.ceil(length / step) }, (_, counter) =>
    hash(name, concatBytes([seed, fromBigInt(BigInt(counter), 4)]), step),
  );
  return concatBytes(blocks).subarray(0, length);
}

/** The bytes that EMSA-PSS leaves for zero padding. Negative when the modulus is too small for the scheme. */
export function pssPadding(scheme: PssScheme, bits: number): number {
  return Math.ceil((bits - 1) / 8) - hashLength(scheme.hash) - scheme.saltLength - 2;
}

/** EMSA-PSS-ENCODE (RFC 8017 9.1.1), as wide as the modulus. */
export function encodePss(
  hash: Hasher,
  scheme: PssScheme,
  bits: number,
  data: Uint8Array,
  salt: Uint8Array,
): Uint8Array {
  const length = hashLength(scheme.hash);
  const seed = hash(scheme.hash, concatBytes([new Uint8Array(8), hash(scheme.hash, data, length), salt]), length);
  const block = concatBytes([new Uint8Array(pssPadding(scheme, bits)), Uint8Array.of(1), salt]);
  const masked = generateMask(hash, scheme.maskHash, seed, block.length).map((byte, i) => byte ^ (block[i] ?? 0));
  const encoded = toBigInt(concatBytes([masked, seed, Uint8Array.of(0xbc)]));
  return fromBigInt(BigInt.asUintN(bits - 1, encoded), Math.ceil(bits / 8));
}

function recoverSalt(hash: Hasher, scheme: PssScheme, bits: number, encoded: Uint8Array): Uint8Array {
  const seedStart = encoded.length - 1 - hashLength(scheme.hash);
  const saltOffset = pssPadding(scheme, bits) + 1;
  const mask = generateMask(hash, scheme.maskHash, encoded.subarray(seedStart, -1), saltOffset + scheme.saltLength);
  return encoded.slice(seedStart - scheme.saltLength, seedStart).map((byte, i) => byte ^ (mask[saltOffset + i] ?? 0));
}

/** EMSA-PKCS1-v1_5-ENCODE (RFC 8017 9.2). Gives `undefined` when the modulus is too small. */
function encodePkcs1(hash: Hasher, name: HashName, length: number, data: Uint8Array): Uint8Array | undefined {
  const digestInfo = der.sequence([
    der.sequence([der.oid(hashOid(name)), der.nullValue()]),
    der.octetString(hash(name, data, hashLength(name))),
  ]);
  const padding = length - digestInfo.length - 3;
  if (padding < 8) return undefined;
  return concatBytes([Uint8Array.of(0, 1), new Uint8Array(padding).fill(0xff), Uint8Array.of(0), digestInfo]);
}

/** Both paddings are checked by encoding afresh and comparing, which leaves a forger nothing to hide bytes in. */
export function verifyRsa(
  hash: Hasher,
  key: RsaPublicMaterial,
  scheme: SignatureScheme,
  data: Uint8Array,
  signature: Uint8Array,
): boolean {
  const [s, n] = [toBigInt(signature), toBigInt(key.n)];
  if (s >= n || scheme.hash === undefined) return false;
  const encoded = fromBigInt(modPow(s, toBigInt(key.e), n), key.n.length);
  const expected =
    scheme.family === 'rsa-pss'
      ? encodePss(hash, scheme, key.bits, data, recoverSalt(hash, scheme, key.bits, encoded))
      : encodePkcs1(hash, scheme.hash, key.n.length, data);
  return expected !== undefined && equalBytes(expected, encoded);
}

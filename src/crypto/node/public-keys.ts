import { createPublicKey, ECDH, KeyObject, subtle, verify } from 'node:crypto';
import { Tag } from '../../der/index.js';
import { viewOf } from '../../support/bytes.js';
import { transientBytes } from '../../support/transient.js';
import { encodeSpki } from '../formats/spki.js';
import {
  type EdwardsCurve,
  familyOf,
  type KeyType,
  keyAlgorithmOf,
  type SigningFamily,
  type WeierstrassCurve,
} from '../key-types.js';
import type { Backend, ImportedKey, Point, RsaPublicMaterial, Verifier, VerifyingRow } from '../primitives.js';
import type { SignatureScheme } from '../schemes.js';
import { verifyRsa } from '../software/rsa.js';
import { hash } from './hashes.js';
import { loadCurves } from './noble.js';
import {
  base64url,
  hashOf,
  importOkp,
  isSoftwareCurve,
  isSoftwareScheme,
  OPENSSL_CURVES,
  withOptions,
} from './openssl.js';

const OPENSSL_MAX_MODULUS_BITS = 16_384;

/** Before 3.2, as in Node 20, OpenSSL builds its decoders anew for each key, which costs two signature checks. */
const HAS_SLOW_DECODERS = /^3\.[01]\./.test(process.versions.openssl);

export function decompressPoint(curve: WeierstrassCurve, point: Uint8Array): Uint8Array {
  const name = OPENSSL_CURVES[curve];
  if (name === undefined) return loadCurves().decompressPoint(curve, point);
  return viewOf(ECDH.convertKey(point, name) as Buffer); // Text comes back only when an encoding is named.
}

/** What comes before the point in a SubjectPublicKeyInfo, for each curve and form of point. */
const spkiHeads = new Map<string, Uint8Array>();

export function importSpki(curve: KeyType, point: Uint8Array): KeyObject {
  const form = `${curve} ${point.length}`;
  const head = spkiHeads.get(form) ?? encodeSpki(keyAlgorithmOf(curve), point).slice(0, -point.length);
  spkiHeads.set(form, head);
  return createPublicKey({ format: 'der', type: 'spki', key: Buffer.concat([head, point]) });
}

/** A JWK skips the decoders. On a Weierstrass curve it costs a scalar multiplication, which only P-256 does cheaply. */
function importPoint({ type, point }: Point<WeierstrassCurve>): KeyObject {
  if (type !== 'P-256' || !HAS_SLOW_DECODERS) return importSpki(type, point);
  const full = point[0] === 4 ? point : decompressPoint(type, point);
  const jwk = { kty: 'EC', crv: type, x: base64url(full, 1, 33), y: base64url(full, 33) };
  return createPublicKey({ format: 'jwk', key: jwk });
}

/** Writes `signature[start..end]` as a DER INTEGER, and gives the offset after it. */
function writeInteger(target: Uint8Array, offset: number, signature: Uint8Array, start: number, end: number): number {
  let from = start;
  while (from < end - 1 && signature[from] === 0) from++;
  let to = offset + 2 + ((signature[from] ?? 0) >> 7);
  while (from < end) target[to++] = signature[from++] ?? 0;
  target[offset] = Tag.integer;
  target[offset + 1] = to - offset - 2;
  return to;
}

/**
 * `signatureToDer` for the curves that OpenSSL has, without its allocations. Node can convert too, but to learn the
 * width it rebuilds each new key in OpenSSL's older form, which takes nearly as long as the check.
 */
function toDer(signature: Uint8Array): Uint8Array {
  const { length } = signature;
  const target = transientBytes(length + 9);
  const end = writeInteger(target, writeInteger(target, 3, signature, 0, length / 2), signature, length / 2, length);
  const start = end - 3 < 0x80 ? 1 : 0;
  target[1] = 0x81; // The long form of the length. With the short form, the tag takes its place.
  target[start] = Tag.sequence;
  target[2] = end - 3;
  return target.subarray(start, end);
}

/** `software` takes the schemes that Node lacks, and `encoded` gives a signature the form that OpenSSL reads. */
export function withKeyObject(
  imported: KeyObject,
  software?: Verifier,
  encoded = (signature: Uint8Array): Uint8Array => signature,
): ImportedKey {
  const keyFor = (scheme: SignatureScheme) => (scheme.family === 'ecdsa' ? imported : withOptions(imported, scheme));
  return {
    verify(scheme, data, signature) {
      if (software && isSoftwareScheme(scheme)) return software(scheme, data, signature);
      return verify(hashOf(scheme), data, keyFor(scheme), encoded(signature));
    },
    verifyAside(scheme, data, signature) {
      if (isSoftwareScheme(scheme)) return undefined;
      return new Promise((resolve) => {
        verify(hashOf(scheme), data, keyFor(scheme), encoded(signature), (error, isValid) =>
          resolve(error ? undefined : isValid),
        );
      });
    },
  };
}

const pointVerifier = ({ type, point }: Point<WeierstrassCurve>): Verifier =>
  loadCurves().createVerifier(hash, type, point);

const withPointObject = (key: Point<WeierstrassCurve>, imported: KeyObject): ImportedKey =>
  withKeyObject(imported, (...input) => pointVerifier(key)(...input), toDer);

const weierstrass: VerifyingRow<Point<WeierstrassCurve>> = {
  importKey: (key) =>
    isSoftwareCurve(key.type) ? { verify: pointVerifier(key) } : withPointObject(key, importPoint(key)),
};

const edwards: VerifyingRow<Point<EdwardsCurve>> = {
  importKey: ({ type, point }) => withKeyObject(importOkp(type, point)),
};

const rsa: VerifyingRow<RsaPublicMaterial> = {
  importKey(key) {
    const software: Verifier = (...input) => verifyRsa(hash, key, ...input);
    if (key.bits > OPENSSL_MAX_MODULUS_BITS) return { verify: software };
    const jwk = { kty: 'RSA', n: base64url(key.n), e: base64url(key.e) };
    return withKeyObject(createPublicKey({ format: 'jwk', key: jwk }), software);
  },
};

const ROWS: Readonly<Record<SigningFamily, VerifyingRow>> = { weierstrass, edwards, rsa };

export const importKey: Backend['importKey'] = (key) => ROWS[familyOf(key.type)].importKey(key);

/** Loading WebCrypto costs what it saves on dozens of keys, so a short command never does. */
let keysBeforeWebCrypto = 32;

/** WebCrypto skips both the decoders and the multiplication, and still refuses a point off the curve. */
export const loadKey: Backend['loadKey'] = (key) => {
  if (!HAS_SLOW_DECODERS || !key.type.startsWith('P-')) return undefined;
  if (keysBeforeWebCrypto > 0) {
    keysBeforeWebCrypto--;
    return undefined;
  }
  return subtle
    .importKey('raw', key.point, { name: 'ECDSA', namedCurve: key.type }, true, ['verify'])
    .then((imported) => withPointObject(key, KeyObject.from(imported)));
};

import { Buffer } from 'node:buffer';
import { importPublicKey } from '../certificate/index.js';
import { curveLength, type KeyInput, type PrivateKey, PublicKey, toJwk, toPkcs8 } from '../crypto/index.js';
import { fromBigInt, fromHex, isBytes, padStart, stripLeadingZeros, toBase64Url } from '../support/bytes.js';
import { CoseC509Error, unlessRefused } from '../support/errors.js';
import type { Limits } from '../support/limits.js';
import { copyToBuffer, isPlainObject, toBuffer } from './values.js';

/** The members of a JWK that cose-js reads, under the same names. */
const KEY_MEMBERS: readonly string[] = ['x', 'y', 'd', 'n', 'e', 'p', 'q', 'dp', 'dq', 'qi'];

const CURVES = ['P-256', 'P-384', 'P-521'] as const;

/** A key in the shape that cose-js wants for `algorithm`: Node's for RS*, and bare numbers for the others. */
export async function toCoseJsKey(key: PublicKey | PrivateKey, algorithm: string): Promise<Record<string, unknown>> {
  if (algorithm.startsWith('RS')) {
    if ('publicKey' in key) return { key: toBuffer(await toPkcs8(key)), format: 'der', type: 'pkcs8' };
    return { key: toBuffer(key.toSpki()), format: 'der', type: 'spki' };
  }
  const members = Object.entries(toJwk(key)).filter(([name]) => KEY_MEMBERS.includes(name));
  return Object.fromEntries(
    members.map(([name, value]) => [name, copyToBuffer(Buffer.from(String(value), 'base64url'))]),
  );
}

/** Whether it is this library's `PrivateKey`, or the application's own of that shape. */
export function isPrivateKey(key: unknown): key is PrivateKey {
  return typeof key === 'object' && key !== null && 'publicKey' in key && key.publicKey instanceof PublicKey;
}

/** Whether a `key` beside `trust` is the application's own, in an object that serves for signing too. */
export function isForSigning(key: unknown): boolean {
  if (typeof key === 'string' || isBytes(key)) return Buffer.from(key).includes('PRIVATE KEY-----');
  if (typeof key !== 'object' || key === null) return false;
  if ('key' in key) return ('type' in key && key.type === 'pkcs8') || isForSigning(key.key);
  return 'd' in key || isPrivateKey(key) || ('type' in key && key.type === 'private');
}

/** A number of a key, in the forms that elliptic and node-rsa read. */
function numberOf(key: object, name: string): Uint8Array {
  const value: unknown = Reflect.get(key, name);
  if (isBytes(value)) return stripLeadingZeros(value);
  if (typeof value === 'number' && Number.isSafeInteger(value) && value > 0) return fromBigInt(BigInt(value));
  if (typeof value === 'string' && /^[\da-f]+$/i.test(value)) {
    return stripLeadingZeros(fromHex(value.length % 2 === 0 ? value : `0${value}`));
  }
  throw new TypeError(`verifier.key.${name} must be a Buffer or hex`);
}

/** cose-js lets the message name the curve. Here the point does: it lies on one at most. */
function pointOf(x: Uint8Array, y: Uint8Array): PublicKey {
  for (const crv of CURVES) {
    const length = curveLength(crv);
    if (Math.max(x.length, y.length) > length) continue;
    const text = (coordinate: Uint8Array): string => toBase64Url(padStart(coordinate, length));
    const key = unlessRefused(() => importPublicKey({ kty: 'EC', crv, x: text(x), y: text(y) }));
    if (key) return key;
  }
  throw new CoseC509Error('key-invalid', `verifier.key is no point on ${CURVES.join(', ')}`);
}

/** The key of a cose-js verifier: `{ x, y }`, `{ n, e }` or Node's `{ key }`, or else what `importPublicKey` takes. */
export function fromCoseJsKey(key: KeyInput | string, limits: Limits): PublicKey {
  if (key instanceof PublicKey) return key;
  if (isPlainObject(key)) {
    const isJwk = 'kty' in key && typeof (Reflect.get(key, 'x') ?? Reflect.get(key, 'n')) === 'string';
    if (!isJwk && 'x' in key) return pointOf(numberOf(key, 'x'), numberOf(key, 'y'));
    if (!isJwk && 'n' in key) {
      const [n, e] = [toBase64Url(numberOf(key, 'n')), toBase64Url(numberOf(key, 'e'))];
      return importPublicKey({ kty: 'RSA', n, e }, { limits });
    }
    if ('key' in key) return importPublicKey(Reflect.get(key, 'key') as KeyInput, { limits });
    if (!('kty' in key || 'publicKey' in key)) throw new TypeError('verifier.key must have x and y, or n and e');
  }
  return importPublicKey(key, { limits });
}

import { Buffer } from 'node:buffer';
import {
  type KeyType,
  type PrivateKey,
  type PublicKey,
  type SignatureAlgorithm,
  toJwk,
  toPkcs8,
} from '../crypto/index.js';
import { isBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';

/** What cose-js can do. It takes the curve from `alg`, and never looks at the key's. */
const KEY_TYPES: Readonly<Partial<Record<string, KeyType>>> = {
  ES256: 'P-256',
  ES384: 'P-384',
  ES512: 'P-521',
  PS256: 'RSA',
  PS384: 'RSA',
  PS512: 'RSA',
  RS256: 'RSA',
  RS384: 'RSA',
  RS512: 'RSA',
} satisfies Partial<Record<SignatureAlgorithm, KeyType>>;

/** The members of a JWK that cose-js reads, under the same names. */
const KEY_MEMBERS: readonly string[] = ['x', 'y', 'd', 'n', 'e', 'p', 'q', 'dp', 'dq', 'qi'];

/**
 * Past about 16 KiB, the stream that cose-js encodes with cuts the Sig_structure short, and the payload is left
 * unsigned. This is a property of cose-js, and so not among the adjustable limits.
 */
const SIGNED_HEADER_BYTES = 16_000;

export function checkSignedSize(bytes: number): void {
  if (bytes <= SIGNED_HEADER_BYTES) return;
  const amount = `${bytes} bytes of protected headers and external AAD`;
  throw new CoseC509Error('limit-exceeded', `cose-js is not safe with ${amount} (at most ${SIGNED_HEADER_BYTES})`);
}

export function checkAlgorithm(algorithm: string, key: PublicKey): void {
  if (key.type !== undefined && KEY_TYPES[algorithm] === key.type) return;
  throw new CoseC509Error('algorithm-unsupported', `cose-js cannot do ${algorithm} with this ${key.type} key`);
}

export function toBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** A `Buffer` that shares no memory, with Node's pool or anything else. */
export function copyToBuffer(bytes: Uint8Array): Buffer {
  return toBuffer(new Uint8Array(bytes));
}

/** A deep copy for cose-js, which writes any byte array but a `Buffer` with tag 64. */
export function withBuffers(value: unknown): unknown {
  if (isBytes(value)) return copyToBuffer(value);
  if (Array.isArray(value)) return value.map(withBuffers);
  if (value instanceof Map) return new Map([...value].map(([key, item]) => [withBuffers(key), withBuffers(item)]));
  return isPlainObject(value) ? recordWithBuffers(value) : value;
}

export function recordWithBuffers(record: object): Record<string, unknown> {
  return Object.fromEntries(Object.entries(record).map(([name, item]) => [name, withBuffers(item)]));
}

export function isPlainObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null && [Object.prototype, null].includes(Object.getPrototypeOf(value));
}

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

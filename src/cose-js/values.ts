import { Buffer } from 'node:buffer';
import type { KeyType, PublicKey, SignatureAlgorithm } from '../crypto/index.js';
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

/** `key` is unknown for a signer that has neither a certificate nor a `PrivateKey`. */
export function checkAlgorithm(algorithm: string, key: PublicKey | undefined): asserts algorithm is SignatureAlgorithm {
  if (Object.hasOwn(KEY_TYPES, algorithm) && (key === undefined || KEY_TYPES[algorithm] === key.type)) return;
  const withKey = key ? ` with this ${key.type} key` : '';
  throw new CoseC509Error('algorithm-unsupported', `cose-js cannot do ${algorithm}${withKey}`);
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

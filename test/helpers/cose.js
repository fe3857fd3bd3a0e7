import { createHash } from 'node:crypto';
import { decodeCbor, encodeCbor } from '../../src/cbor/index.js';
import { sign } from '../../src/crypto/index.js';
import { resolveCertificateHeaders } from '../../src/headers/index.js';
import { utf8 } from './bytes.js';

export const payload = utf8('21.5 °C');
export const none = new Uint8Array(0);
export const map = (...entries) => new Map(entries);
export const join = (...parts) => new Uint8Array(Buffer.concat(parts));
export const digest = (name, bytes) => new Uint8Array(createHash(name).update(bytes).digest());

/** The value of a chain or bag parameter. */
export const certificates = (...list) => (list.length === 1 ? list[0].bytes : list.map(({ bytes }) => bytes));
/** The value of a c5t or x5t with SHA-256. */
export const thumbprint = (certificate) => [-16, digest('sha256', certificate.bytes)];

/** A COSE_Sign1 with any headers at all, signed properly. The protected bucket is a Map, or its bytes. */
export async function forge(key, protectedBucket, unprotected = map(), options = {}) {
  const { externalAad = none, algorithm = 'ES256', tag = 18 } = options;
  const bytes = protectedBucket instanceof Map ? encodeCbor(protectedBucket) : protectedBucket;
  const signature = await sign(key, algorithm, encodeCbor(['Signature1', bytes, externalAad, payload]), options);
  return encodeCbor({ tag, value: [bytes, unprotected, payload, signature] });
}

/** A tagged message after `change` has had its fields, as someone on the way might. */
export function alter(message, change) {
  const { tag, value } = decodeCbor(message);
  change(value);
  return encodeCbor({ tag, value });
}

/** A copy with the last bit of one byte flipped. */
export const flip = (bytes, index = bytes.length - 1) => bytes.map((byte, i) => (i === index ? byte ^ 1 : byte));

/** Resolves two lists of header entries, with a proof that holds for the party's key. */
export function resolveAs(party, covered, exposed, options) {
  const headers = { protectedHeaders: map(...covered), unprotectedHeaders: map(...exposed) };
  return resolveCertificateHeaders(headers, ({ publicKey }) => publicKey.equals(party.key.publicKey), options);
}

// Large inputs, written without the library and with little memory, so that the heap limit is the parser's to spend.

import { generateKey, issueCertificate, layoutOf, parseCertificate } from 'cose-c509';
import { A1_DER, A1_REENCODED } from '../../helpers/appendix-a.js';
import { hex } from '../../helpers/bytes.js';
import { cborHead, concat, derHead } from '../engine/structure.js';

const bytesOf = (part) => (typeof part === 'string' ? hex(part) : part);

/** Each part is bytes or hex. */
export const join = (...parts) => concat(...parts.map(bytesOf));
export const repeat = (part, count) =>
  Buffer.alloc(bytesOf(part).length * Math.floor(count), Buffer.from(bytesOf(part)));
export const numbered = (count, make) => Buffer.concat(Array.from({ length: count }, (_, n) => join(make(n))));
/** Three bytes that differ for each n, and are a sound INTEGER, OID or ASCII text. */
export const unique = (n) => [0x40 + (n >> 14), (n >> 7) & 0x7f, n & 0x7f];

export function der(tag, ...parts) {
  const content = join(...parts);
  return concat(derHead(tag, content.length), content);
}

export function bstr(...parts) {
  const content = join(...parts);
  return concat(cborHead(2, content.length), content);
}

export const array = (count, ...parts) => join(cborHead(4, Math.floor(count)), ...parts);
export const extension = (oid, value) => der(0x30, der(0x06, oid), der(0x04, value));

const fieldsOf = (bytes) =>
  Object.fromEntries(layoutOf(parseCertificate(bytes)).map((span) => [span.field, span.bytes]));
const { framing: _, signatureAlgorithm, signatureValue, ...TBS } = fieldsOf(A1_DER);

/** The certificate of A.1 with some fields replaced. */
export const x509With = (fields) =>
  der(0x30, der(0x30, ...Object.values({ ...TBS, ...fields })), signatureAlgorithm, signatureValue);
export const c509With = (fields) => join(...Object.values({ ...fieldsOf(A1_REENCODED), ...fields }));

export function crlWith(entries, extensions = '') {
  const tbs = der(0x30, '020101', signatureAlgorithm, TBS.issuer, TIME, der(0x30, entries), extensions);
  return der(0x30, tbs, signatureAlgorithm, signatureValue);
}
export const TIME = der(0x17, Buffer.from('250101000000Z'));

export const sign1With = (covered, exposed = 'a0') =>
  join('d284', bstr(covered), exposed, '40', bstr(repeat('01', 64)));

/** `{ key, chain }`, self-signed without an issuer. */
export async function issue(subject, issuer, options = {}) {
  const { key = await generateKey('ES256'), profile = issuer ? 'device' : 'root' } = options;
  return { key, chain: [await issueCertificate({ format: 'x509', ...options, profile, subject, key, issuer })] };
}

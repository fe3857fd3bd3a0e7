// Certificates of the size of the user's, which we can sign with and change. None of them is ever written out.

import {
  type Certificate,
  generateKey,
  type Identity,
  KEY_ALGORITHMS,
  type Limits,
  layoutOf,
  modulusLength,
  type PrivateKey,
  type PublicKey,
  parseCertificate,
  toC509,
  toJwk,
  toRawKey,
  toX509,
} from '../../entries/index.js';
import { Failure, ifReadable } from '../failure.js';
import type { Chain } from '../options/chain.js';

/** The first byte of a compressed point for an even y, then for an odd one: in SEC 1, and where C509 compressed it. */
const SEC1 = [0x02, 0x03] as const;
const COMPRESSED_BY_C509 = [0xfe, 0xfd] as const;
const UNCOMPRESSED = 0x04;
const EC_PUBLIC_KEY = '1.2.840.10045.2.1';

/** A key of the same type and size. */
export function standInKey(like: PublicKey, limits: Limits): Promise<PrivateKey> {
  if (like.type === 'RSA') return generateKey('PS256', { modulusLength: modulusLength(like), limits });
  const type = KEY_ALGORITHMS.find((name) => name === like.type);
  if (type !== undefined) return generateKey(type);
  throw new Failure(`no message can be made with a key of the algorithm ${like.algorithm.oid}`);
}

/** What differs between two keys of one type and size: the modulus, the point, or the key's plain bytes. */
const variablePart = (key: PublicKey): Uint8Array =>
  key.type === 'RSA' ? Buffer.from(toJwk(key).n ?? '', 'base64url') : isPoint(key) ? toRawKey(key) : key.bytes;

const isPoint = (key: PublicKey): boolean => key.algorithm.oid === EC_PUBLIC_KEY;

/** A copy of a certificate's bytes, with a view of its key's field. */
function opened(certificate: Certificate): { bytes: Buffer; keyField: Buffer } {
  const bytes = Buffer.from(certificate.bytes);
  const spans = layoutOf(certificate);
  const index = spans.findIndex(({ field }) => /^subjectPublicKey(Info)?$/.test(field));
  const start = spans.slice(0, index).reduce((sum, span) => sum + span.bytes.length, 0);
  return { bytes, keyField: bytes.subarray(start, start + (spans[index]?.bytes.length ?? 0)) };
}

/** Where the point starts, in a field that ends with it. */
function pointOffset(keyField: Buffer, point: Uint8Array): number {
  return keyField.indexOf(point.subarray(1, (point.length + 1) / 2)) - 1;
}

/** The chain with `key` written over its end entity's. That breaks the CA's signature, which no sender checks. */
export function standInIdentity([leaf, ...issuers]: Chain, key: PrivateKey, limits: Limits): Identity {
  const { bytes, keyField } = opened(leaf);
  const [own, other] = [variablePart(leaf.publicKey), variablePart(key.publicKey)];
  if (isPoint(leaf.publicKey)) {
    const point = keyField.subarray(pointOffset(keyField, own));
    const [form = UNCOMPRESSED] = point;
    point.set(other.subarray(0, point.length));
    if (form !== UNCOMPRESSED)
      point[0] = (form > UNCOMPRESSED ? COMPRESSED_BY_C509 : SEC1)[(other.at(-1) ?? 0) % 2] ?? 0;
  } else {
    keyField.set(other, keyField.indexOf(own));
    if (leaf.publicKey.type === 'RSA' && toJwk(leaf.publicKey).e !== toJwk(key.publicKey).e) {
      throw new Failure('no stand-in can be made for an RSA key whose exponent is not 65537');
    }
  }
  return { key, chain: [parseCertificate(bytes, { revision: leaf.revision, limits }), ...issuers] };
}

/** Natively signed C509 has no X.509 form. This is the X.509 with the same fields, and the point uncompressed as usual. */
function x509Like(certificate: Certificate, limits: Limits): Certificate {
  if (certificate.type !== 2) return toX509(certificate);
  const { bytes, keyField } = opened(certificate);
  bytes[bytes.indexOf(2)] = 3;
  if (isPoint(certificate.publicKey)) {
    const point = keyField.subarray(pointOffset(keyField, toRawKey(certificate.publicKey)));
    if (point[0] !== UNCOMPRESSED) point[0] = COMPRESSED_BY_C509[(point[0] ?? 0) % 2] ?? 0;
  }
  return toX509(parseCertificate(bytes, { revision: certificate.revision, limits }));
}

/** The chain in each format, where it has one. */
export function inBothFormats([leaf, ...issuers]: Chain, limits: Limits): Record<'c509' | 'x509', Chain | undefined> {
  const converted = (convert: (certificate: Certificate) => Certificate): Chain | undefined =>
    ifReadable(() => [convert(leaf), ...issuers.map(convert)]);
  return {
    c509: converted((certificate) => (certificate.format === 'c509' ? certificate : toC509(certificate))),
    x509: converted((certificate) => x509Like(certificate, limits)),
  };
}

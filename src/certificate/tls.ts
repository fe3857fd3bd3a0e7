import { decodeCbor, encodeCbor } from '../cbor/index.js';
import { decompressPoint, hash, isWeierstrass, publicKeyFromRaw } from '../crypto/index.js';
import { der, isOid, readDer } from '../der/index.js';
import { checkInteger } from '../support/arguments.js';
import { assertBytes, concatBytes, equalBytes, noBytes } from '../support/bytes.js';
import { CoseC509Error, unlessRefused } from '../support/errors.js';
import { checkLimit, type LimitOptions, resolveLimits } from '../support/limits.js';
import { assertCertificate, Certificate } from './certificate.js';
import { toC509, toX509 } from './convert.js';
import { malformed } from './failures.js';
import { layoutOf } from './layout.js';
import type { Name } from './names/name.js';
import { nameFromCbor, nameToCbor } from './names/name-c509.js';
import { readName, writeName } from './names/name-der.js';
import { toName } from './names/name-text.js';
import { checkRevision, DEFAULT_REVISION, REVISIONS, type Revision } from './revision.js';
import { TlsReader, tlsUint, tlsVector } from './tls-vectors.js';
import { decodeCertificate, wireBytes } from './wire.js';

// C509 in TLS (9.18, 3.7) and DANE (9.19), as bytes for another stack to send.

/** An extension of a TLS 1.3 CertificateEntry, such as an OCSP response. It is not interpreted. */
export interface TlsExtension {
  readonly type: number;
  readonly data: Uint8Array;
}

/** One CertificateEntry of a TLS Certificate message. */
export interface TlsCertificateEntry {
  readonly certificate: Certificate;
  /** TLS 1.2 has none. */
  readonly extensions: readonly TlsExtension[];
}

/** A Certificate message, whose certificates are not validated. */
export interface TlsCertificateMessage {
  /** certificate_request_context. It is empty from a server, and in TLS 1.2. */
  readonly context: Uint8Array;
  /** The sender's own certificate first. A client that has none sends an empty list. */
  readonly entries: readonly TlsCertificateEntry[];
}

/** Options for a TLS Certificate message. */
export interface TlsOptions {
  /** The version of TLS or DTLS. Default `'1.3'`. */
  readonly version?: '1.3' | '1.2';
  /** Default: each certificate's own when writing, and as its framing shows when reading. */
  readonly revision?: Revision;
}

function isTls13({ version = '1.3' }: TlsOptions): boolean {
  if (version !== '1.3' && version !== '1.2') throw new TypeError("version must be '1.3' or '1.2'");
  return version === '1.3';
}

/** RFC 8446 4.2. */
const hasRepeats = (extensions: readonly TlsExtension[]): boolean =>
  new Set(extensions.map(({ type }) => type)).size < extensions.length;

function writeExtension({ type, data }: TlsExtension): Uint8Array {
  assertBytes(data, "An extension's data");
  return concatBytes([tlsUint(2, checkInteger(type, "An extension's type", 0, 0xffff)), tlsVector(2, [data])]);
}

/**
 * The body of a Certificate handshake message, for when the C509 certificate type was negotiated. X.509 in `chain`
 * is re-encoded. `context` is TLS 1.3's certificate_request_context.
 */
export function encodeTlsCertificateMessage(
  chain: readonly (Certificate | TlsCertificateEntry)[],
  options: TlsOptions & LimitOptions & { readonly context?: Uint8Array } = {},
): Uint8Array {
  const { context = noBytes() } = options;
  const [tls13, revision] = [isTls13(options), checkRevision(options.revision)];
  if (!Array.isArray(chain)) throw new TypeError('chain must be an array of certificates');
  assertBytes(context, 'context');
  if (context.length > (tls13 ? 255 : 0)) throw new TypeError('context is for TLS 1.3, and has at most 255 bytes');
  const limits = resolveLimits(options.limits);
  checkLimit(limits, 'headerCertificates', chain.length, 'Certificates in a TLS message');
  const entries = chain.map((member: Certificate | TlsCertificateEntry) => {
    const { certificate, extensions } =
      member instanceof Certificate ? { certificate: member, extensions: [] } : member;
    assertCertificate(certificate, 'Each member of chain');
    if (extensions.length > 0 && (!tls13 || hasRepeats(extensions))) {
      throw new TypeError('extensions are for TLS 1.3, and must not hold the same type twice');
    }
    const bytes = wireBytes(toC509(certificate, { revision }));
    checkLimit(limits, 'certificateBytes', bytes.length, 'Bytes in a certificate');
    const data = tlsVector(3, [bytes]);
    return tls13 ? concatBytes([data, tlsVector(2, extensions.map(writeExtension))]) : data;
  });
  return concatBytes([tls13 ? tlsVector(1, [context]) : noBytes(), tlsVector(3, entries)]);
}

/** Reads the body of a Certificate handshake message whose certificate type is C509. */
export function decodeTlsCertificateMessage(
  body: Uint8Array,
  options: TlsOptions & LimitOptions = {},
): TlsCertificateMessage {
  assertBytes(body, 'body');
  const [tls13, revision, limits] = [isTls13(options), checkRevision(options.revision), resolveLimits(options.limits)];
  const what = 'The TLS Certificate message';
  const reader = new TlsReader(body, what);
  const context = new Uint8Array(tls13 ? reader.vector(1) : noBytes());
  let count = 0;
  const entries = reader.list(3, (list) => {
    checkLimit(limits, 'headerCertificates', ++count, 'Certificates in a TLS message');
    const certificate = decodeCertificate(list.vector(3), 'c509', limits, revision);
    const read = (item: TlsReader): TlsExtension => ({ type: item.uint(2), data: new Uint8Array(item.vector(2)) });
    const extensions = tls13 ? list.list(2, read) : [];
    return hasRepeats(extensions) ? malformed(what, 'has the same extension twice') : { certificate, extensions };
  });
  reader.expectEnd();
  return { context, entries };
}

/** Options of `encodeC509Name` and `decodeC509Name`. */
export interface C509NameOptions {
  /** The dotted OID of the c509Name attribute. The draft has not assigned one, so there is no default. */
  readonly oid: string;
}

function oidIn(options: C509NameOptions): string {
  if (!isOid(options?.oid)) throw new TypeError('oid must be the dotted OID of c509Name, which has no default');
  return options.oid;
}

/**
 * The DER DistinguishedName that names a C509 authority in `certificate_authorities` (3.7). A certificate gives its
 * subject exactly as it is encoded. A name is written as a natively signed certificate would have it.
 */
export function encodeC509Name(authority: Certificate | string | Name, options: C509NameOptions): Uint8Array {
  const type = oidIn(options);
  const issued = authority instanceof Certificate;
  const name = issued ? authority.fields.subject : toName(authority, 'authority');
  const received = issued && authority.format === 'c509' ? layoutOf(authority) : [];
  const cbor =
    received.find(({ field }) => field === 'subject')?.bytes ??
    encodeCbor(nameToCbor(name, 'subject', { revision: DEFAULT_REVISION, native: !issued }));
  return writeName([[{ type, value: der.octetString(cbor) }]]);
}

/** The C509 name inside a DER DistinguishedName, or `undefined` if that is an ordinary X.509 name. */
export function decodeC509Name(
  distinguishedName: Uint8Array,
  options: C509NameOptions & LimitOptions,
): Name | undefined {
  assertBytes(distinguishedName, 'distinguishedName');
  const [oid, limits, what] = [oidIn(options), resolveLimits(options.limits), 'c509Name'];
  checkLimit(limits, 'certificateBytes', distinguishedName.length, 'Bytes in a name');
  const attributes = readDer(new Uint8Array(distinguishedName), what, (reader) => readName(reader, what)).flat();
  const value = attributes.find(({ type }) => type === oid)?.value;
  if (value === undefined) return undefined;
  if (attributes.length > 1 || typeof value === 'string') {
    throw new CoseC509Error('name-malformed', 'A c509Name must be an OCTET STRING, and alone in its name');
  }
  const cbor = readDer(value, what, (reader) => reader.octetString(what), 'name-malformed');
  return nameFromCbor(decodeCbor(cbor, { limits, what }), what, { revision: DEFAULT_REVISION, native: false });
}

/** What a TLSA record covers: C509 certificate data, or RFC 6698's selectors 0 and 1. */
export type TlsaSelector = 'c509' | 'certificate' | 'spki';

/** Options of `tlsaAssociationData` and `matchesTlsa`. */
export interface TlsaOptions {
  /** Default `'c509'`. */
  readonly selector?: TlsaSelector;
  /** 0 for the content itself, 1 for its SHA-256 (default) and 2 for its SHA-512. */
  readonly matchingType?: 0 | 1 | 2;
  /** Default: the certificate's own. Draft-17 selects C509CertData with its byte string head, and draft-21 the array. */
  readonly revision?: Revision;
}

const SELECTORS: Readonly<Record<TlsaSelector, (certificate: Certificate, revision?: Revision) => Uint8Array>> = {
  c509(certificate, revision = certificate.revision ?? DEFAULT_REVISION) {
    const content = wireBytes(toC509(certificate, { revision }));
    return REVISIONS[revision].tlsaCertData ? encodeCbor(content) : content.slice();
  },
  certificate: (certificate) => toX509(certificate).bytes,
  spki({ type, publicKey }) {
    // A native certificate has no DER. Its key gets the form that every tool writes, so that one record fits both.
    const curve = publicKey.type;
    const expand = type === 2 && isWeierstrass(curve);
    return (expand ? publicKeyFromRaw(curve, decompressPoint(curve, publicKey.encoded)) : publicKey).toSpki();
  },
};

const isMatchingType = (type: number): type is 0 | 1 | 2 => type === 0 || type === 1 || type === 2;

/** The certificate association data of a TLSA record (RFC 6698 2.1.4). */
export function tlsaAssociationData(certificate: Certificate, options: TlsaOptions = {}): Uint8Array {
  assertCertificate(certificate, 'certificate');
  const { selector = 'c509', matchingType = 1 } = options;
  if (!Object.hasOwn(SELECTORS, selector)) throw new TypeError("selector must be 'c509', 'certificate' or 'spki'");
  if (!isMatchingType(matchingType)) throw new TypeError('matchingType must be 0, 1 or 2');
  const content = SELECTORS[selector](certificate, checkRevision(options.revision));
  return matchingType === 0 ? content : hash(matchingType === 1 ? 'SHA-256' : 'SHA-512', content);
}

/** The fields of a TLSA record that name a certificate, as DNS gives them. */
export interface TlsaRecord {
  readonly selector: number;
  readonly matchingType: number;
  readonly data: Uint8Array;
}

/**
 * Whether a TLSA record names this certificate, under either revision. One with an unknown selector or matching type
 * does not (RFC 6698 4.1). `c509Selector` is the number of the C509 selector, which the draft has not assigned.
 */
export function matchesTlsa(
  certificate: Certificate,
  record: TlsaRecord,
  options: { readonly c509Selector?: number } = {},
): boolean {
  assertCertificate(certificate, 'certificate');
  assertBytes(record?.data, 'record.data');
  const matchingType = checkInteger(record.matchingType, 'record.matchingType', 0, 255);
  const selectors: TlsaSelector[] = ['certificate', 'spki'];
  if (options.c509Selector !== undefined) {
    if (checkInteger(options.c509Selector, 'c509Selector', 0, 255) < 2)
      throw new TypeError('c509Selector must not be 0 or 1');
    selectors[options.c509Selector] = 'c509';
  }
  const selector = selectors[checkInteger(record.selector, 'record.selector', 0, 255)];
  if (selector === undefined || !isMatchingType(matchingType)) return false;
  return (['draft-17', 'draft-21'] as const).some((revision) =>
    unlessRefused(() =>
      equalBytes(tlsaAssociationData(certificate, { selector, matchingType, revision }), record.data),
    ),
  );
}

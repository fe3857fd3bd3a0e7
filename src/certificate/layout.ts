import { type CborItem, Major } from '../cbor/index.js';
import { constructed, type DerElement, DerReader, primitive, Tag } from '../der/index.js';
import { concatBytes } from '../support/bytes.js';
import { type Limits, resolveLimits } from '../support/limits.js';
import { ARRAY_HEAD, C509_FIELDS, scanC509 } from './c509.js';
import { assertCertificate, type Certificate } from './certificate.js';

/** One field of a certificate, as it is encoded. */
export interface FieldSpan {
  /** The field's name in its format's standard. */
  readonly field: string;
  readonly bytes: Uint8Array;
  /** For `extensions`: the bytes of each one, in order. */
  readonly parts?: readonly Uint8Array[];
}

/** For bytes that passed their caller's limits once, or that we wrote. */
export const TRUSTED_LIMITS: Limits = resolveLimits({ cborDepth: 1000, cborItems: Number.MAX_SAFE_INTEGER });

/** Each field of TBSCertificate, with its tag if it is optional. */
const TBS_FIELDS: readonly (readonly [field: string, tag?: number])[] = [
  ['version', constructed(0)],
  ['serialNumber'],
  ['signature'],
  ['issuer'],
  ['validity'],
  ['subject'],
  ['subjectPublicKeyInfo'],
  ['issuerUniqueID', primitive(1)],
  ['subjectUniqueID', primitive(2)],
  ['extensions', constructed(3)],
];

function x509Extensions({ content }: DerElement): Uint8Array[] {
  const reader = new DerReader(content);
  return reader.leniently(() => reader.list('extensions', (list) => list.element('extension').bytes, Tag.sequence, 0));
}

/** The fields of DER that has been parsed before. */
export function x509Layout(bytes: Uint8Array): FieldSpan[] {
  const parts = new DerReader(bytes).enter('certificate');
  const tbs = parts.leniently(() => parts.enter('tbsCertificate'));
  const spans: FieldSpan[] = [{ field: 'framing', bytes: tbs.since(0) }];
  for (const [field, tag] of TBS_FIELDS) {
    if (tag !== undefined && tbs.peek() !== tag) continue;
    const element = tbs.element(field);
    spans.push({ field, bytes: element.bytes, ...(field === 'extensions' && { parts: x509Extensions(element) }) });
  }
  for (const field of ['signatureAlgorithm', 'signatureValue'])
    spans.push({ field, bytes: parts.element(field).bytes });
  return spans;
}

function c509Span(field: string, item: CborItem): FieldSpan {
  if (field !== 'extensions') return { field, bytes: item.bytes };
  const pairs = item.entries().map(([id, value]) => concatBytes([id.bytes, value.bytes]));
  return { field, bytes: item.bytes, parts: item.major === Major.array ? pairs : [item.bytes] };
}

/** A certificate's bytes, cut into its fields in order. Array and SEQUENCE heads in front are named `framing`. */
export function layoutOf(certificate: Certificate): FieldSpan[] {
  assertCertificate(certificate, 'certificate');
  const { bytes } = certificate;
  if (certificate.format === 'x509') return x509Layout(bytes);
  const spans = scanC509(bytes, TRUSTED_LIMITS).map((item, n) => c509Span(C509_FIELDS[n] ?? '', item));
  return bytes[0] === ARRAY_HEAD ? [{ field: 'framing', bytes: bytes.subarray(0, 1) }, ...spans] : spans;
}

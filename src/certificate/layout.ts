import { constructed, type DerElement, DerReader, primitive } from '../der/index.js';
import { type Limits, resolveLimits } from '../limits.js';
import { ARRAY_HEAD, C509_FIELDS, scanC509 } from './c509.js';
import { assertCertificate, type Certificate } from './certificate.js';

/** One field of a certificate, as it is encoded. */
export interface FieldSpan {
  /** The field's name in its format's standard. */
  readonly field: string;
  readonly bytes: Uint8Array;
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

/** The fields of DER that has been parsed before. */
export function x509Layout(bytes: Uint8Array): FieldSpan[] {
  const parts = new DerReader(bytes).enter('certificate');
  const tbs = parts.enter('tbsCertificate');
  const spans: FieldSpan[] = [{ field: 'framing', bytes: tbs.since(0) }];
  const add = (field: string, element: DerElement): number => spans.push({ field, bytes: element.bytes });
  for (const [field, tag] of TBS_FIELDS) if (tag === undefined || tbs.peek() === tag) add(field, tbs.element(field));
  for (const field of ['signatureAlgorithm', 'signatureValue']) add(field, parts.element(field));
  return spans;
}

/** A certificate's bytes, cut into its fields in order. Array and SEQUENCE heads in front are named `framing`. */
export function layoutOf(certificate: Certificate): FieldSpan[] {
  assertCertificate(certificate, 'certificate');
  const { bytes } = certificate;
  if (certificate.format === 'x509') return x509Layout(bytes);
  const spans = scanC509(bytes, TRUSTED_LIMITS).map((item, n) => ({ field: C509_FIELDS[n] ?? '', bytes: item.bytes }));
  return bytes[0] === ARRAY_HEAD ? [{ field: 'framing', bytes: bytes.subarray(0, 1) }, ...spans] : spans;
}

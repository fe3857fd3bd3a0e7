import { DerReader } from '../../der/index.js';
import { type FieldSpan, TRUSTED_LIMITS } from '../layout.js';
import { REQUEST_FIELDS, scanRequest } from './c509.js';
import { assertRequest, type CertificateRequest } from './request.js';

/** The fields of DER that has been parsed before. */
export function pkcs10Layout(bytes: Uint8Array): FieldSpan[] {
  const parts = new DerReader(bytes).enter('request');
  const info = parts.leniently(() => parts.enter('certificationRequestInfo'));
  const take = (reader: DerReader, fields: readonly string[]): FieldSpan[] =>
    fields.flatMap((field) => (reader.done ? [] : { field, bytes: reader.element(field).bytes }));
  return [
    { field: 'framing', bytes: info.since(0) },
    ...take(info, ['version', 'subject', 'subjectPKInfo', 'attributes']),
    ...take(parts, ['signatureAlgorithm', 'signature']),
  ];
}

/** A request's bytes, cut into its fields in order. Array and SEQUENCE heads in front are named `framing`. */
export function layoutOfRequest(request: CertificateRequest): FieldSpan[] {
  assertRequest(request);
  const { bytes } = request;
  if (request.format === 'pkcs10') return pkcs10Layout(bytes);
  const { items, framed } = scanRequest(bytes, TRUSTED_LIMITS);
  const spans = items.map((item, n) => ({ field: REQUEST_FIELDS[n] ?? '', bytes: item.bytes }));
  return framed ? [{ field: 'framing', bytes: bytes.subarray(0, 1) }, ...spans] : spans;
}

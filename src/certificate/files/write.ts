import { type CborValue, encodeCbor } from '../../cbor/index.js';
import { concatBytes, toBase64 } from '../../support/bytes.js';
import { checkLimit, type LimitOptions, resolveLimits } from '../../support/limits.js';
import { oneOrMore } from '../cbor-shapes.js';
import { assertCertificate, Certificate } from '../certificate.js';
import { toX509 } from '../convert.js';
import { checkRevision, type Revision } from '../revision.js';
import { wireBytes } from '../wire.js';

export function listOfCertificates(certificates: Certificate | readonly Certificate[]): readonly Certificate[] {
  if (certificates instanceof Certificate) return [certificates];
  if (!Array.isArray(certificates) || certificates.length === 0) {
    throw new TypeError('certificates must be a Certificate, or an array of one or more');
  }
  for (const certificate of certificates) assertCertificate(certificate, 'Each member of certificates');
  return certificates;
}

/** Refuses to write a file that `parseCertificates` would refuse under the same limits. */
function checkReadable<T extends string | Uint8Array>(
  members: readonly Uint8Array[],
  options: LimitOptions,
  write: () => T,
): T {
  const limits = resolveLimits(options.limits);
  checkLimit(limits, 'fileCertificates', members.length, 'Certificates in the file');
  for (const { length } of members) checkLimit(limits, 'certificateBytes', length, 'Bytes in a certificate');
  const file = write();
  checkLimit(limits, 'fileBytes', file.length, 'Bytes in the file');
  return file;
}

/** COSE_C509 and COSE_X509: one byte string, or an array of two or more. */
export function coseCertificates(certificates: readonly Certificate[], revision: Revision | undefined): CborValue {
  return oneOrMore(certificates.map((certificate) => wireBytes(certificate, revision).slice()));
}

/** COSE_C509 (3.4) or COSE_X509 (RFC 9360) as bytes: the body behind a c5u or x5u. */
export function encodeCoseCertificates(
  certificates: Certificate | readonly Certificate[],
  options: { readonly revision?: Revision } & LimitOptions = {},
): Uint8Array {
  const revision = checkRevision(options.revision);
  const members = listOfCertificates(certificates).map((certificate) => wireBytes(certificate, revision));
  return checkReadable(members, options, () => encodeCbor(oneOrMore(members)));
}

/**
 * A binary file that `parseCertificates` reads back. One certificate is written bare. Several are COSE_C509, or
 * concatenated DER if all are X.509.
 */
export function encodeCertificates(
  certificates: Certificate | readonly Certificate[],
  options: LimitOptions,
): Uint8Array;
// Last, so that it can be given to `map`.
export function encodeCertificates(certificates: Certificate | readonly Certificate[]): Uint8Array;
export function encodeCertificates(
  certificates: Certificate | readonly Certificate[],
  options: LimitOptions = {},
): Uint8Array {
  const list = listOfCertificates(certificates);
  const bare = list.length === 1 || list.every(({ format }) => format === 'x509');
  const members = list.map((certificate) => wireBytes(certificate));
  return checkReadable(members, options, () => (bare ? concatBytes(members) : encodeCbor(members)));
}

/** One block in the strict form of RFC 7468. */
export function pemOf(label: string, bytes: Uint8Array): string {
  return `-----BEGIN ${label}-----\n${toBase64(bytes).replace(/.{1,64}/g, '$&\n')}-----END ${label}-----\n`;
}

/** X.509 in PEM, as other tools read it. Re-encoded C509 is converted back; natively signed C509 has no such form. */
export function toPem(certificates: Certificate | readonly Certificate[], options: LimitOptions): string;
// Last, so that it can be given to `map`.
export function toPem(certificates: Certificate | readonly Certificate[]): string;
export function toPem(certificates: Certificate | readonly Certificate[], options: LimitOptions = {}): string {
  const members = listOfCertificates(certificates).map((certificate) => toX509(certificate).encoded);
  return checkReadable(members, options, () => members.map((bytes) => pemOf('CERTIFICATE', bytes)).join(''));
}

import { toLatin1 } from '../support/bytes.js';
import { unlessRefused } from '../support/errors.js';
import { checkLimit, type Limits } from '../support/limits.js';
import { ARRAY_HEAD, decodeC509, unframe, withArrayHead } from './c509.js';
import { isAsConverted } from './c509-signature.js';
import type { Certificate, CertificateFormat } from './certificate.js';
import { restoreDer, toC509 } from './convert.js';
import { REVISIONS, type Revision } from './revision.js';
import { decodeX509 } from './x509.js';

// Certificates as protocols carry them. Results share memory with the certificate, and must not reach users uncopied.

/** Reads exactly one certificate with no container around it. The bytes are copied. */
export function decodeCertificate(
  bytes: Uint8Array,
  format: CertificateFormat,
  limits: Limits,
  revision?: Revision,
): Certificate {
  checkLimit(limits, 'certificateBytes', bytes.length, 'Bytes in a certificate');
  const own = new Uint8Array(bytes);
  return format === 'x509' ? decodeX509(own) : decodeC509(own, limits, revision);
}

/** `~C509Certificate`: the eleven items. */
export function c509Sequence(certificate: Certificate): Uint8Array {
  return unframe(certificate.encoded);
}

/** `C509Certificate`: the same items as an array. */
export function c509Array(certificate: Certificate): Uint8Array {
  const { encoded } = certificate;
  return encoded[0] === ARRAY_HEAD ? encoded : withArrayHead(encoded);
}

/** DER, or C509 as its revision puts it in C509CertData and hashes it for c5t. */
export function wireBytes(certificate: Certificate, revision = certificate.revision): Uint8Array {
  if (certificate.format === 'x509' || revision === undefined) return certificate.encoded;
  const converted = revision === certificate.revision ? certificate : toC509(certificate, { revision });
  return REVISIONS[revision].arrayFraming ? c509Array(converted) : c509Sequence(converted);
}

/** The same for every encoding of one certificate: either framing, either point compression, C509 or its DER. */
export function identityOf(certificate: Certificate): string {
  const { memo } = certificate;
  if (memo.identity === undefined) {
    // Other padding of the signature may be invalid, so it must not pass for a certificate that is already verified.
    const restores =
      certificate.type === 3 && isAsConverted(certificate.fields.signatureAlgorithm, certificate.encoding.signature);
    const der = restores ? unlessRefused(() => restoreDer(certificate).bytes) : undefined;
    memo.identity = toLatin1(der ?? unframe(certificate.encoded));
  }
  return memo.identity;
}

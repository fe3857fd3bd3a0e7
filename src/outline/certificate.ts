import { type Certificate, layoutOf, toC509, toX509 } from '../certificate/index.js';
import { sha256 } from '../crypto/hash.js';
import { toHex } from '../support/bytes.js';
import { unlessRefused } from '../support/errors.js';
import { extensionsRow } from './extensions.js';
import { publicKeyRow } from './key.js';
import { algorithmText, nameText } from './names.js';
import { inLayout, type Outline, row, sized } from './rows.js';
import { formatSerialNumber, hexLines, isoTime } from './text.js';

/** The notAfter that stands for no expiry (RFC 5280 4.1.2.5). */
const NO_EXPIRY = '9999-12-31T23:59:59Z';

export const typeText = (type: 2 | 3 | undefined): string => (type === 2 ? 'natively signed' : 're-encoded');

/** The row of each field, under its name in C509 and in X.509. */
function fieldRows(
  certificate: Certificate,
  extensionBytes: readonly Uint8Array[] | undefined,
): Record<string, Outline> {
  const publicKey = unlessRefused(() => certificate.publicKey);
  const serialNumber = row(`Serial number: ${formatSerialNumber(certificate.serialNumber)}`);
  const algorithm = row(`Signature algorithm: ${algorithmText(certificate.signatureAlgorithm)}`);
  const notBefore = row(`Not before: ${isoTime(certificate.notBefore)}`);
  const notAfter = row(`Not after: ${isoTime(certificate.notAfter).replace(NO_EXPIRY, 'no expiry')}`);
  const signature = row('Signature:', hexLines(certificate.signature));
  return {
    framing: row('Framing'),
    c509CertificateType: row(`Type: ${certificate.type} (${typeText(certificate.type)})`),
    version: row(`Version: ${certificate.version}`),
    certificateSerialNumber: serialNumber,
    serialNumber,
    issuerSignatureAlgorithm: algorithm,
    signature: algorithm,
    issuer: row(`Issuer: ${nameText(certificate.issuer)}`),
    validityNotBefore: notBefore,
    validityNotAfter: notAfter,
    validity: row('Validity:', [notBefore, notAfter]),
    subject: row(`Subject: ${nameText(certificate.subject)}`),
    subjectPublicKeyAlgorithm: row(
      `Public key algorithm: ${publicKey ? algorithmText(publicKey.algorithm) : 'unknown'}`,
    ),
    subjectPublicKey: publicKeyRow(publicKey),
    subjectPublicKeyInfo: publicKeyRow(publicKey),
    issuerUniqueID: row('Issuer unique identifier'),
    subjectUniqueID: row('Subject unique identifier'),
    extensions: extensionsRow(certificate.extensions, extensionBytes),
    signatureAlgorithm: row('Signature algorithm, repeated'),
    issuerSignatureValue: signature,
    signatureValue: signature,
  };
}

export function certificateOutline(certificate: Certificate): Outline {
  const { bytes, format, type, revision } = certificate;
  const layout = layoutOf(certificate);
  const rows = fieldRows(certificate, layout.find(({ field }) => field === 'extensions')?.parts);
  const converted = unlessRefused(() => (format === 'x509' ? toC509 : toX509)(certificate));
  const traits = [
    format === 'x509' ? 'X.509' : `${typeText(type)} C509, ${revision}`,
    converted && ` (${converted.bytes.length} bytes as ${format === 'x509' ? 'C509' : 'X.509'})`,
  ];
  const fields = [...inLayout(layout, rows), `SHA-256: ${toHex(sha256(bytes))}`];
  return sized(bytes.length, row(`Certificate: ${traits.join('')}`, fields));
}

import { type Certificate, type Limits, layoutOf, registeredName, toC509, toX509 } from '../../entries/index.js';
import { ifReadable } from '../failure.js';
import { extensionJson, extensionsRow, serialText } from './extensions.js';
import { publicKeyJson, publicKeyRow, sha256 } from './key.js';
import { algorithmText } from './names.js';
import { type Row, row, sized } from './rows.js';
import { hexLines, isoTime } from './text.js';
import { diagnoseFields, sizesJson, type View } from './view.js';

/** The notAfter that stands for no expiry (RFC 5280 4.1.2.5). */
export const NO_EXPIRY = new Date('9999-12-31T23:59:59Z');

export const typeText = (type: 2 | 3 | undefined): string => (type === 2 ? 'natively signed' : 're-encoded');

/** Such as `natively signed C509`. */
export function formatText({ format, type }: Pick<Certificate, 'type'> & { readonly format: string }): string {
  return format === 'c509' ? `${typeText(type)} C509` : format === 'x509' ? 'X.509' : 'PKCS#10';
}

export const nameText = (name: string): string => name || '(empty)';

export function expiryText({ notAfter }: Certificate): string {
  return notAfter.getTime() === NO_EXPIRY.getTime() ? 'no expiry' : isoTime(notAfter);
}

/** The row of each field, under its name in C509 and in X.509. */
function fieldRows(certificate: Certificate, extensionBytes: readonly Uint8Array[] | undefined): Record<string, Row> {
  const publicKey = ifReadable(() => certificate.publicKey);
  const serialNumber = row(`Serial number: ${serialText(certificate.serialNumber)}`);
  const algorithm = row(`Signature algorithm: ${algorithmText(certificate.signatureAlgorithm)}`);
  const notBefore = row(`Not before: ${isoTime(certificate.notBefore)}`);
  const notAfter = row(`Not after: ${expiryText(certificate)}`);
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

/** The size in the other format, where the certificate has one. */
function convertedSize(certificate: Certificate): number | undefined {
  return ifReadable(() => (certificate.format === 'x509' ? toC509 : toX509)(certificate).bytes.length);
}

/** What other commands say of a certificate in JSON. */
export function certificateSummary(certificate: Certificate): object {
  const { format, type, revision, serialNumber, subject, issuer } = certificate;
  const validity = { notBefore: isoTime(certificate.notBefore), notAfter: isoTime(certificate.notAfter) };
  return { format, type, revision, serialNumber, subject, issuer, ...validity, sha256: sha256(certificate.bytes) };
}

export function certificateView(certificate: Certificate, limits: Limits): View {
  const layout = layoutOf(certificate);
  const extensionBytes = layout.find(({ field }) => field === 'extensions')?.parts;
  const { bytes, format, revision, signatureAlgorithm } = certificate;
  return {
    row() {
      const rows = fieldRows(certificate, extensionBytes);
      const converted = convertedSize(certificate);
      const traits = [
        formatText(certificate),
        revision && `, ${revision}`,
        converted && ` (${converted} bytes as ${format === 'x509' ? 'C509' : 'X.509'})`,
      ];
      const fields = layout.map(({ field, bytes }) => sized(bytes.length, rows[field] ?? row(field)));
      return sized(bytes.length, row(`Certificate: ${traits.join('')}`, [...fields, `SHA-256: ${sha256(bytes)}`]));
    },
    json: () => ({
      ...certificateSummary(certificate),
      version: certificate.version,
      signatureAlgorithm: { name: registeredName(signatureAlgorithm), ...signatureAlgorithm },
      publicKey: ifReadable(() => publicKeyJson(certificate.publicKey)),
      extensions: certificate.extensions.map((extension, n) => extensionJson(extension, extensionBytes?.[n]?.length)),
      signature: certificate.signature,
      size: bytes.length,
      convertedSize: convertedSize(certificate),
      sizes: sizesJson(layout),
    }),
    ...(format === 'c509' && { diagnostic: () => [diagnoseFields(layout, limits)] }),
  };
}

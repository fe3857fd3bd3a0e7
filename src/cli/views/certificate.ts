import {
  type Certificate,
  type Limits,
  layoutOf,
  outlineOf,
  registeredName,
  toC509,
  toX509,
} from '../../entries/index.js';
import { ifReadable } from '../failure.js';
import { extensionJson } from './extensions.js';
import { publicKeyJson, sha256 } from './key.js';
import { isoTime } from './text.js';
import { diagnoseFields, sizesJson, type View } from './view.js';

/** The notAfter that stands for no expiry (RFC 5280 4.1.2.5). */
export const NO_EXPIRY = new Date('9999-12-31T23:59:59Z');

const typeText = (type: 2 | 3 | undefined): string => (type === 2 ? 'natively signed' : 're-encoded');

/** Such as `natively signed C509`. */
export function formatText({ format, type }: Pick<Certificate, 'type'> & { readonly format: string }): string {
  return format === 'c509' ? `${typeText(type)} C509` : format === 'x509' ? 'X.509' : 'PKCS#10';
}

export const nameText = (name: string): string => name || '(empty)';

export function expiryText({ notAfter }: Certificate): string {
  return notAfter.getTime() === NO_EXPIRY.getTime() ? 'no expiry' : isoTime(notAfter);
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
  const { bytes, format, signatureAlgorithm } = certificate;
  return {
    row: () => outlineOf(certificate),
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

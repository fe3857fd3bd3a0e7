import { Certificate } from '../certificate/index.js';
import { CertificateRequest, RequestTemplate } from '../certificate/request/index.js';
import { PublicKey } from '../crypto/public-key.js';
import { Crl } from '../path/crl/crl.js';
import { certificateOutline } from './certificate.js';
import { crlOutline } from './crl.js';
import { publicKeyRow } from './key.js';
import { requestOutline, templateOutline } from './request.js';
import type { Outline } from './rows.js';

export { formatGeneralName } from './names.js';
export type { Outline } from './rows.js';
export { formatSerialNumber } from './text.js';

/** Describes each field for people to read, as `c509 inspect` does. It verifies nothing, and shows no secret. */
export function outlineOf(item: Certificate | CertificateRequest | RequestTemplate | Crl | PublicKey): Outline {
  if (item instanceof Certificate) return certificateOutline(item);
  if (item instanceof CertificateRequest) return requestOutline(item);
  if (item instanceof RequestTemplate) return templateOutline(item);
  if (item instanceof Crl) return crlOutline(item);
  if (item instanceof PublicKey) return publicKeyRow(item);
  throw new TypeError('item must be a certificate, a request, a request template, a CRL or a public key');
}

import { encodeCbor } from '../cbor/index.js';
import { checkFlag } from '../support/arguments.js';
import { equalBytes } from '../support/bytes.js';
import { unlessRefused } from '../support/errors.js';
import { C509_FIELDS, type C509Form, decodeC509, encodeC509, frame, tbsItems, unframe } from './c509.js';
import { signatureToCbor, signatureValueOf } from './c509-signature.js';
import { assertCertificate, type Certificate } from './certificate.js';
import { notConvertible } from './failures.js';
import { TRUSTED_LIMITS, x509Layout } from './layout.js';
import { checkRevision, DEFAULT_REVISION, type Revision } from './revision.js';
import { decodeX509, writeSigned, writeTbs } from './x509.js';

/** Options of `toC509` and `toC509Request`. */
export interface ConvertOptions {
  /** Default: the certificate's own, or `'draft-17'` for X.509. */
  readonly revision?: Revision;
  /** Whether to halve an uncompressed curve point (3.2.1). Default: `true` for X.509, and no change for C509. */
  readonly compressPoint?: boolean;
}

/** Why a field that C509 has a place for may still not come back the same. */
const LOSSES: Readonly<Record<string, string>> = {
  validity: 'C509 restores UTCTime through 2049, GeneralizedTime after it, whole seconds in UTC, and no leap second',
  subjectPublicKeyInfo: 'C509 cannot hold this encoding of the key',
  issuerUniqueID: 'C509 has no such field',
  subjectUniqueID: 'C509 has no such field',
  extensions: 'the list is not DER: it is empty, writes out critical FALSE, or has a BOOLEAN or length in another form',
  signatureAlgorithm: 'it differs from the algorithm inside the certificate',
  signatureValue: 'it has unused bits',
};

/** The DER that a type 3 certificate stands for, and the part of it that is signed. */
export function restoreDer(certificate: Certificate): { tbs: Uint8Array; bytes: Uint8Array } {
  const { fields, encoding } = certificate;
  const tbs = writeTbs(fields, certificate.publicKey);
  const signature = signatureValueOf(fields.signatureAlgorithm, encoding.signature);
  return { tbs, bytes: writeSigned(tbs, fields.signatureAlgorithm, signature) };
}

function reencode(source: Certificate, original: Uint8Array, signature: Uint8Array, form: C509Form): Certificate {
  const bytes = encodeC509(tbsItems(source.fields, source.publicKey, form), signature, form.revision);
  const result = decodeC509(bytes, TRUSTED_LIMITS, form.revision);
  const restored = restoreDer(result).bytes;
  if (equalBytes(restored, original)) return result;
  const kept = x509Layout(restored);
  const lost = x509Layout(original).find(({ bytes }, n) => n > 0 && !equalBytes(bytes, kept[n]?.bytes ?? restored));
  const field = lost?.field ?? 'the certificate';
  return notConvertible(field, LOSSES[field] ?? 'it would not come back byte for byte');
}

/** The signature covers the items, so only the framing can change, and only if no item would. */
function reframe(certificate: Certificate, revision: Revision): Certificate {
  const { fields, encoding, publicKey } = certificate;
  const itemsIn = (target: Revision): Uint8Array[] =>
    tbsItems(fields, publicKey, { revision: target, native: true, compressPoint: false }).map(encodeCbor);
  const [before, after] = [itemsIn(encoding.revision ?? revision), itemsIn(revision)];
  const changed = before.findIndex((item, n) => !equalBytes(item, after[n] ?? item));
  if (changed >= 0)
    notConvertible(`${C509_FIELDS[changed]}`, `it is natively signed, and ${revision} encodes it otherwise`);
  return decodeC509(frame(unframe(encoding.bytes), revision), TRUSTED_LIMITS, revision);
}

/**
 * The C509 form of a certificate. X.509 is re-encoded so that `toX509` restores it byte for byte; if the format
 * cannot hold it, the error is `not-convertible` and names the field.
 *
 * @example
 * ```js
 * const x509 = await issueCertificate({ profile: 'root', subject: 'CN=Root', key: await generateKey(), format: 'x509' });
 * const c509 = toC509(x509, { revision: 'draft-21' });
 * console.log(c509.bytes.length < x509.bytes.length); // true
 * ```
 * @throws {CoseC509Error} `not-convertible` if the format or revision cannot hold a field.
 */
export function toC509(certificate: Certificate, options: ConvertOptions = {}): Certificate {
  assertCertificate(certificate, 'certificate');
  const { fields, encoding } = certificate;
  const revision = checkRevision(options.revision) ?? encoding.revision ?? DEFAULT_REVISION;
  const { compressPoint = encoding.type === undefined || fields.subjectKey.expand === true } = options;
  checkFlag(compressPoint, 'compressPoint');
  if (revision === encoding.revision && (encoding.type === 2 || options.compressPoint === undefined))
    return certificate;
  if (encoding.type === 2) return reframe(certificate, revision);

  const original = encoding.type === 3 ? restoreDer(certificate).bytes : encoding.bytes;
  const signature =
    encoding.type === 3
      ? encoding.signature
      : signatureToCbor(fields.signatureAlgorithm, encoding.signature, 'signatureValue');
  const attempt = (compress: boolean): Certificate =>
    reencode(certificate, original, signature, { revision, native: false, compressPoint: compress });
  // A point that is not on its curve comes back only if it is left uncompressed.
  return (compressPoint ? unlessRefused(() => attempt(true)) : undefined) ?? attempt(false);
}

/**
 * The X.509 certificate that a re-encoded C509 one stands for. A natively signed one has none.
 *
 * @example
 * ```js
 * const c509 = await issueCertificate({ profile: 'root', subject: 'CN=Root', key: await generateKey(), type: 3 });
 * console.log(toX509(c509).format); // x509
 * ```
 * @throws {CoseC509Error} `not-convertible` if it is natively signed.
 */
export function toX509(certificate: Certificate): Certificate {
  assertCertificate(certificate, 'certificate');
  if (certificate.format === 'x509') return certificate;
  if (certificate.type === 2) {
    notConvertible(
      'c509CertificateType',
      'a natively signed certificate has no X.509 form, as its signature covers the CBOR',
    );
  }
  return decodeX509(restoreDer(certificate).bytes);
}

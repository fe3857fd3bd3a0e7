import { type CborItem, type CborValue, encodeCbor, encodeSequence, Major, scanSequence } from '../cbor/index.js';
import type { PublicKey } from '../crypto/index.js';
import { END_OF_TIME } from '../der/index.js';
import { concatBytes, equalBytes, viewOf } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import type { Limits } from '../support/limits.js';
import { signatureFromCbor } from './c509-signature.js';
import { serialNumberOf, serialNumberToCbor, uintOf } from './cbor-shapes.js';
import { Certificate, type TbsFields } from './certificate.js';
import { extensionsFromCbor, extensionsToCbor } from './extensions/list-c509.js';
import { malformed, notConvertible } from './failures.js';
import { nameFromCbor, nameToCbor } from './names/name-c509.js';
import { SIGNATURE_ALGORITHMS } from './registries/algorithms.js';
import { type C509Context, REVISIONS, type Revision, revisionOfFraming } from './revision.js';
import { subjectKeyFromCbor, subjectKeyToCbor } from './subject-key.js';

// Certificates in CBOR (3.1).

export const C509_FIELDS = [
  'c509CertificateType',
  'certificateSerialNumber',
  'issuerSignatureAlgorithm',
  'issuer',
  'validityNotBefore',
  'validityNotAfter',
  'subject',
  'subjectPublicKeyAlgorithm',
  'subjectPublicKey',
  'extensions',
  'issuerSignatureValue',
] as const;

/** The head of an array of eleven items. */
export const ARRAY_HEAD = 0x80 | C509_FIELDS.length;

/** `~C509Certificate`, from either framing. */
export function unframe(bytes: Uint8Array): Uint8Array {
  return bytes[0] === ARRAY_HEAD ? viewOf(bytes, 1) : bytes;
}

export function withArrayHead(sequence: Uint8Array): Uint8Array {
  return concatBytes([Uint8Array.of(ARRAY_HEAD), sequence]);
}

export function frame(sequence: Uint8Array, revision: Revision): Uint8Array {
  return REVISIONS[revision].arrayFraming ? withArrayHead(sequence) : sequence;
}

/** The eleven items, from either framing. */
export function scanC509(bytes: Uint8Array, limits: Limits): CborItem[] {
  const items = scanSequence(unframe(bytes), { limits, what: 'C509 certificate' });
  const type = items[0]?.decode();
  // It starts like a certificate, but has no serial number.
  const [, suites, gX] = items;
  if (items.length < 9 && suites?.major !== Major.bytes && gX?.major === Major.bytes && gX.argument >= 32) {
    malformed('The input', 'looks like an EDHOC message_1, and is no certificate');
  }
  if (typeof type === 'number' && type !== 2 && type !== 3) {
    const hint =
      type === 0 || type === 1
        ? " It belongs to earlier formats: see 'cose-c509/legacy' and `c509 convert --from`."
        : '';
    throw new CoseC509Error('certificate-type-unsupported', `C509 certificate type ${type} is not supported.${hint}`);
  }
  if (items.length !== C509_FIELDS.length) {
    malformed('A C509 certificate', `must have ${C509_FIELDS.length} items, not ${items.length}`);
  }
  return items;
}

export function timeOf(value: CborValue, what: string): number {
  const seconds = uintOf(value, what);
  return seconds <= END_OF_TIME ? seconds : malformed(what, 'is after the year 9999');
}

/** The certificate keeps `bytes`. */
export function decodeC509(bytes: Uint8Array, limits: Limits, named?: Revision): Certificate {
  const items = scanC509(bytes, limits);
  const [type, serial, algorithm, issuer, from, until, name, keyAlgorithm, key, extensions, signatureValue] = items.map(
    (item) => item.decode(),
  );
  if (type !== 2 && type !== 3) malformed('c509CertificateType', 'must be an integer');
  const revision = named ?? revisionOfFraming(bytes[0] === ARRAY_HEAD);
  const notBefore = timeOf(from, 'validityNotBefore');
  const context = { revision, native: type === 2, notBefore };
  const subject = nameFromCbor(name, 'subject', context);
  const fields: TbsFields = {
    version: 3,
    serialNumber: serialNumberOf(serial, 'certificateSerialNumber'),
    signatureAlgorithm: SIGNATURE_ALGORITHMS.identifierFromCbor(algorithm, 'issuerSignatureAlgorithm'),
    issuer: issuer === null ? subject : nameFromCbor(issuer, 'issuer', context),
    notBefore,
    notAfter: until === null ? END_OF_TIME : timeOf(until, 'validityNotAfter'),
    subject,
    subjectKey: subjectKeyFromCbor(keyAlgorithm, key, context),
    extensions: extensionsFromCbor(extensions, context),
  };
  const signature = signatureFromCbor(fields.signatureAlgorithm, signatureValue, 'issuerSignatureValue');
  // The array head is not signed (3.1.12).
  const tbs = context.native ? viewOf(unframe(bytes), 0, items.at(-1)?.start) : undefined;
  return new Certificate(fields, { type, revision, bytes, tbs, signature });
}

export interface C509Form extends Pick<C509Context, 'revision' | 'native'> {
  readonly compressPoint: boolean;
}

/** The ten items of TBSCertificate. `publicKey` is that of `fields`, which the caller has at hand. */
export function tbsItems(fields: TbsFields, publicKey: PublicKey, form: C509Form): CborValue[] {
  if (fields.version !== 3) notConvertible('version', `C509 holds only version 3, not ${fields.version}`);
  const time = (seconds: number, what: string): number =>
    seconds < 0 ? notConvertible(what, 'it is before 1970') : seconds;
  const context = { revision: form.revision, native: form.native, notBefore: fields.notBefore };
  const issuer = nameToCbor(fields.issuer, 'issuer', context);
  const subject = nameToCbor(fields.subject, 'subject', context);
  return [
    form.native ? 2 : 3,
    serialNumberToCbor(fields.serialNumber, 'serialNumber'),
    SIGNATURE_ALGORITHMS.identifierToCbor(fields.signatureAlgorithm, form.revision),
    issuer === subject || equalBytes(encodeCbor(issuer), encodeCbor(subject)) ? null : issuer,
    time(fields.notBefore, 'notBefore'),
    fields.notAfter === END_OF_TIME ? null : time(fields.notAfter, 'notAfter'),
    subject,
    ...subjectKeyToCbor(publicKey, context, form.compressPoint),
    extensionsToCbor(fields.extensions, context),
  ];
}

export function encodeC509(tbs: readonly CborValue[], signature: Uint8Array, revision: Revision): Uint8Array {
  return frame(encodeSequence([...tbs, signature]), revision);
}

import { der, Tag } from '../../der/index.js';
import { noBytes } from '../../support/bytes.js';
import { checkUnpadded, isPair, signatureFromCbor, signatureToCbor, signatureValueOf } from '../c509-signature.js';
import { bytesOf, groupsOf, intOf, listOf, uintOf } from '../cbor-shapes.js';
import { malformed, notConvertible } from '../failures.js';
import { SIGNATURE_ALGORITHMS } from '../registries/algorithms.js';
import { TlsReader, tlsUint, tlsVector } from '../tls-vectors.js';
import type { Codec } from './codec.js';
import type { SignedCertificateTimestamp } from './values.js';

// The extensions of the web's PKI: Certificate Transparency, TLS features and the two that are bare flags.

export const flag: Codec<null> = {
  readDer: (reader, what) => reader.null(what),
  writeDer: () => der.nullValue(),
  fromCbor: (value, what) => (value === null ? null : malformed(what, 'must be null')),
  toCbor: () => null,
};

export const tlsFeatures: Codec<readonly number[]> = {
  readDer: (reader, what) => reader.list(what, (features) => features.uint(what), Tag.sequence, 0),
  writeDer: (features) => der.sequence(features.map((feature) => der.integer(feature))),
  fromCbor: (value, what) => listOf(value, what, 0).map((feature) => uintOf(feature, what)),
  toCbor: (features) => features,
};

const V1 = 0;
const LOG_ID_LENGTH = 32;

/** TLS's code for each signature algorithm of 9.13 that has one (RFC 8446 4.2.3). */
const SCT_ALGORITHMS = [
  { tls: 0x0201, c509: -256 },
  { tls: 0x0203, c509: -255 },
  { tls: 0x0403, c509: 0 },
  { tls: 0x0503, c509: 1 },
  { tls: 0x0603, c509: 2 },
  { tls: 0x0807, c509: 12 },
  { tls: 0x0808, c509: 13 },
  { tls: 0x0401, c509: 23 },
  { tls: 0x0501, c509: 24 },
  { tls: 0x0601, c509: 25 },
];

function readSct(bytes: Uint8Array, what: string): SignedCertificateTimestamp {
  const fields = new TlsReader(bytes, what);
  if (fields.uint(1) !== V1) malformed(what, 'has an SCT that is not version 1');
  const sct = {
    logId: fields.take(LOG_ID_LENGTH),
    timestamp: fields.uint(8),
    extensions: fields.vector(2),
    algorithm: fields.uint(2),
    signature: fields.vector(2),
  };
  fields.expectEnd();
  return checked(sct, what);
}

function checked(sct: SignedCertificateTimestamp, what: string): SignedCertificateTimestamp {
  if (sct.logId.length !== LOG_ID_LENGTH) malformed(what, `has a log ID that is not ${LOG_ID_LENGTH} bytes`);
  if (!Number.isSafeInteger(sct.timestamp) || sct.timestamp < 0) malformed(what, 'has a timestamp out of range');
  return sct;
}

function writeSct({ logId, timestamp, extensions, algorithm, signature }: SignedCertificateTimestamp): Uint8Array {
  const signed = [tlsUint(2, algorithm), tlsVector(2, [signature])];
  return tlsVector(2, [tlsUint(1, V1), logId, tlsUint(8, timestamp), tlsVector(2, [extensions]), ...signed]);
}

/** RFC 6962 3.3. In C509 a timestamp counts milliseconds from notBefore, and may be negative. */
export const signedCertificateTimestamps: Codec<readonly SignedCertificateTimestamp[]> = {
  readDer(reader, what) {
    const outer = new TlsReader(reader.octetString(what), what);
    const list = outer.list(2, (items) => readSct(items.vector(2), what));
    outer.expectEnd();
    return list;
  },
  writeDer: (list) => der.octetString(tlsVector(2, list.map(writeSct))),
  fromCbor: (value, what, { notBefore }) =>
    groupsOf(value, what, 4).map(([logId, offset, code, signature]) => {
      const row = SCT_ALGORITHMS.find(({ c509 }) => c509 === code);
      if (row === undefined) malformed(what, 'has a signature algorithm that TLS lacks');
      if (notBefore === undefined) malformed(what, 'has no notBefore to count from');
      const algorithm = SIGNATURE_ALGORITHMS.identifierFromCbor(code, what);
      const bytes = signatureFromCbor(algorithm, signature, what);
      if (isPair(algorithm)) checkUnpadded(bytes, what);
      const sct = {
        logId: bytesOf(logId, what),
        timestamp: notBefore * 1000 + intOf(offset, what),
        extensions: noBytes(),
        algorithm: row.tls,
        signature: signatureValueOf(algorithm, bytes),
      };
      return checked(sct, what);
    }),
  toCbor: (list, what, { notBefore }) =>
    list.flatMap((sct) => {
      const code = SCT_ALGORITHMS.find(({ tls }) => tls === sct.algorithm)?.c509;
      if (code === undefined || notBefore === undefined) notConvertible(what, 'an SCT has no compact form');
      const signature = signatureToCbor(SIGNATURE_ALGORITHMS.identifierFromCbor(code, what), sct.signature, what);
      return [sct.logId, sct.timestamp - notBefore * 1000, code, signature];
    }),
};

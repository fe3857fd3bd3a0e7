import type { PublicKey } from '../../crypto/index.js';
import { constructed, type DerReader, der, readDer } from '../../der/index.js';
import { isBytes } from '../../support/bytes.js';
import type { Limits } from '../../support/limits.js';
import { malformed } from '../failures.js';
import { readName, writeName } from '../names/name-der.js';
import { readSubjectKey, writeSubjectKey } from '../subject-key.js';
import { readSigned, writeSigned } from '../x509.js';
import { agreementHashOf, type DhSigStatic, readDhSigStatic, writeDhSigStatic } from './agreement.js';
import { readAttributes, writeAttribute } from './attributes.js';
import { CertificateRequest, type RequestFields } from './request.js';

// Requests in DER (RFC 2986 section 4).

const ATTRIBUTES_TAG = constructed(0);

function readInfo(info: DerReader, limits: Limits): Omit<RequestFields, 'signatureAlgorithm'> {
  // There is only one version, and tools have written 1 and 2 for its 0. Such a request cannot convert.
  if (info.uint('version') > 2) info.fail('version', 'is not 0');
  const subject = readName(info, 'subject');
  const subjectKey = readSubjectKey(info);
  if (!subjectKey.whole) info.fail('subjectPublicKey', 'has unused bits');
  // The field is required, but older tools leave it out when it is empty. Such a request cannot convert.
  const attributes = info.optional(ATTRIBUTES_TAG, (tag) => readAttributes(info, tag, limits)) ?? [];
  return { subject, subjectKey, attributes };
}

/** The request keeps `bytes`. */
export function decodePkcs10(bytes: Uint8Array, limits: Limits): CertificateRequest {
  const read = (reader: DerReader) => readSigned(reader, 'the request', (info) => readInfo(info, limits));
  const { content, tbs, algorithm, signature, whole } = readDer(bytes, 'the input', read, 'request-malformed');
  if (!whole) malformed('signature', 'has unused bits');
  const proof = agreementHashOf(algorithm) ? readDhSigStatic(signature) : signature;
  return new CertificateRequest(
    { ...content, signatureAlgorithm: algorithm },
    { type: undefined, revision: undefined, bytes, tbs, signature: proof },
  );
}

/** CertificationRequestInfo. The attributes keep their order, even where the requester did not sort the SET. */
export function writeInfo(fields: RequestFields, publicKey: PublicKey): Uint8Array {
  const attributes = der.element(ATTRIBUTES_TAG, fields.attributes.map(writeAttribute));
  return der.sequence([der.integer(0), writeName(fields.subject), writeSubjectKey(publicKey), attributes]);
}

/** `signature` is in its X.509 form. */
export function encodePkcs10(info: Uint8Array, fields: RequestFields, signature: Uint8Array | DhSigStatic): Uint8Array {
  return writeSigned(info, fields.signatureAlgorithm, isBytes(signature) ? signature : writeDhSigStatic(signature));
}

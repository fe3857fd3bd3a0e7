import { type CborItem, type CborValue, encodeCbor, isArray, scanSequence } from '../../cbor/index.js';
import type { PublicKey } from '../../crypto/index.js';
import { isBytes, viewOf } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import type { Limits } from '../../support/limits.js';
import { signatureFromCbor } from '../c509-signature.js';
import { malformed } from '../failures.js';
import { nameFromCbor, nameToCbor } from '../names/name-c509.js';
import { SIGNATURE_ALGORITHMS } from '../registries/algorithms.js';
import { type Revision, revisionOfFraming } from '../revision.js';
import { subjectKeyFromCbor, subjectKeyToCbor } from '../subject-key.js';
import { agreementHashOf, type DhSigStatic, dhSigStaticFromCbor, dhSigStaticToCbor } from './agreement.js';
import type { WriteContext } from './attribute-codec.js';
import { attributesFromCbor, attributesToCbor } from './attributes.js';
import { CertificateRequest, type RequestFields } from './request.js';

// Requests in CBOR (section 4).

export const REQUEST_FIELDS = [
  'c509CertificateRequestType',
  'subjectSignatureAlgorithm',
  'subject',
  'subjectPublicKeyAlgorithm',
  'subjectPublicKey',
  'attributes',
  'subjectSignatureValue',
] as const;

/** The head of an array of seven items, which both a request and a template are. */
const ARRAY_HEAD = 0x80 | REQUEST_FIELDS.length;

export interface SevenItems {
  readonly items: readonly CborItem[];
  /** The bytes that the items' offsets count in. */
  readonly sequence: Uint8Array;
  readonly framed: boolean;
}

/** The items of a request or template, from an array or a bare sequence. Their type must be one of `types`. */
export function scanItems(bytes: Uint8Array, what: string, types: readonly number[], limits: Limits): SevenItems {
  const framed = bytes[0] === ARRAY_HEAD;
  const sequence = framed ? viewOf(bytes, 1) : bytes;
  const items = scanSequence(sequence, { limits, what });
  const type = items[0]?.decode();
  if (typeof type === 'number' && !types.includes(type)) {
    throw new CoseC509Error('certificate-type-unsupported', `${what} type ${type} is not supported`);
  }
  if (typeof type !== 'number' || items.length !== REQUEST_FIELDS.length) {
    malformed(`A ${what}`, `must be an integer type and ${REQUEST_FIELDS.length - 1} more items`);
  }
  return { items, sequence, framed };
}

export function scanRequest(bytes: Uint8Array, limits: Limits): SevenItems {
  return scanItems(bytes, 'C509 request', [2, 3], limits);
}

/** Only draft-17 writes a statement's certificate inline. */
function hasInlineCertificate(attributes: CborValue): boolean {
  const isInline = (value: CborValue): boolean => isArray(value) && isArray(value[2]);
  return isArray(attributes) && attributes.some((type, n) => n % 2 === 0 && type === 2 && isInline(attributes[n + 1]));
}

/** The request keeps `bytes`. */
export function decodeC509Request(bytes: Uint8Array, limits: Limits, named?: Revision): CertificateRequest {
  const { items, sequence, framed } = scanRequest(bytes, limits);
  const [type, algorithm, subject, keyAlgorithm, key, attributes, proof] = items.map((item) => item.decode());
  const revision = named ?? revisionOfFraming(framed && !hasInlineCertificate(attributes));
  const context = { revision, native: type === 2, limits };
  const fields: RequestFields = {
    signatureAlgorithm: SIGNATURE_ALGORITHMS.identifierFromCbor(algorithm, 'subjectSignatureAlgorithm'),
    subject: nameFromCbor(subject, 'subject', context),
    subjectKey: subjectKeyFromCbor(keyAlgorithm, key, context),
    attributes: attributesFromCbor(attributes, context),
  };
  const signature = agreementHashOf(fields.signatureAlgorithm)
    ? dhSigStaticFromCbor(proof, context)
    : signatureFromCbor(fields.signatureAlgorithm, proof, 'subjectSignatureValue');
  // The array head is not signed (4.1).
  const tbs = context.native ? viewOf(sequence, 0, items.at(-1)?.start) : undefined;
  return new CertificateRequest(fields, { type: context.native ? 2 : 3, revision, bytes, tbs, signature });
}

/** The six items of TBSCertificateRequest. `publicKey` is that of `fields`, and `compress` is for it alone. */
export function requestItems(
  fields: RequestFields,
  publicKey: PublicKey,
  context: WriteContext,
  compress: boolean,
): CborValue[] {
  return [
    context.native ? 2 : 3,
    SIGNATURE_ALGORITHMS.identifierToCbor(fields.signatureAlgorithm, context.revision),
    nameToCbor(fields.subject, 'subject', context),
    ...subjectKeyToCbor(publicKey, context, compress),
    attributesToCbor(fields.attributes, context),
  ];
}

/** An array in both revisions: unlike a certificate, draft-17 never unwraps a request. */
export function encodeC509Request(
  tbs: readonly CborValue[],
  signature: Uint8Array | DhSigStatic,
  context: WriteContext,
): Uint8Array {
  return encodeCbor([...tbs, isBytes(signature) ? signature : dhSigStaticToCbor(signature, context)]);
}

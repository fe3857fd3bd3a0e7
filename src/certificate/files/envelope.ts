import { encodeHead, Major, scanSequence } from '../../cbor/index.js';
import { assertBytes, concatBytes } from '../../support/bytes.js';
import { TRUSTED_LIMITS } from '../layout.js';

// Stored files with a magic number (RFC 9277).

export const SELF_DESCRIBED_CBOR = 55799;
export const LABELED_SEQUENCE = 55800;

const FIRST_CONTENT_FORMAT_TAG = 0x63740101;
const LAST_CONTENT_FORMAT = 65024;

/** TN(ct) of RFC 9277 4.3, which keeps zero bytes out of the magic number. */
function tagOf(contentFormat: number): number {
  return FIRST_CONTENT_FORMAT_TAG + Math.floor(contentFormat / 255) * 256 + (contentFormat % 255);
}

export function isContentFormatTag(tag: number): boolean {
  return tag >= FIRST_CONTENT_FORMAT_TAG && tag <= tagOf(LAST_CONTENT_FORMAT);
}

/**
 * Puts one CBOR item, such as COSE_C509 or a C509PrivateKey, behind the magic number of RFC 9277 2.2. C509's
 * Content-Formats are not assigned yet, so the caller names one. Every reader here takes any envelope off.
 */
export function wrapInEnvelope(item: Uint8Array, options: { readonly contentFormat: number }): Uint8Array {
  assertBytes(item, 'item');
  const contentFormat = options?.contentFormat;
  if (!Number.isInteger(contentFormat) || contentFormat < 0 || contentFormat > LAST_CONTENT_FORMAT) {
    throw new TypeError(`contentFormat must be an integer from 0 to ${LAST_CONTENT_FORMAT}`);
  }
  if (scanSequence(item, { form: 'well-formed', limits: TRUSTED_LIMITS }).length !== 1) {
    throw new TypeError('item must be one CBOR item, such as encodeCoseCertificates gives');
  }
  return concatBytes([encodeHead(Major.tag, SELF_DESCRIBED_CBOR), encodeHead(Major.tag, tagOf(contentFormat)), item]);
}

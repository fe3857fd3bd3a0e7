import { encodeHead, encodeParts, Major, type Part } from '../cbor/index.js';
import { isOid } from '../der/index.js';
import { assertObject, checkChoice, checkFlag } from '../support/arguments.js';
import { compareBytes, isBytes } from '../support/bytes.js';
import { assertSignal, withDeadline } from '../support/deadline.js';
import { CoseC509Error } from '../support/errors.js';
import { checkCreated, type LimitOptions, resolveLimits } from '../support/limits.js';
import { optionNames, RESTRICTING } from '../support/option-names.js';
import { TIMESTAMP_HASHES, TimestampRequest } from '../timestamp/request.js';
import { decodeLayer, Timestamp } from './layer.js';
import {
  fieldsOf,
  type MessageInput,
  readBytes,
  readEnvelope,
  readLayers,
  SIGN,
  SIGN1,
  structureOf,
} from './message.js';

/** Sends a DER TimeStampReq to an authority, and gives its DER TimeStampResp. */
export type AskAuthority = (
  request: Uint8Array,
  context: { readonly signal: AbortSignal },
) => Promise<Uint8Array> | Uint8Array;

/** Options of `addTimestamp`. */
export interface AddTimestampOptions extends LimitOptions {
  /** The hash of the imprint. Default `'SHA-256'`. */
  readonly hash?: (typeof TIMESTAMP_HASHES)[number];
  /** The OID of the policy to ask for. Default: the authority's choice. */
  readonly policy?: string;
  /** Drop a token that the message has, and with it the proof of its earlier time. Default: refuse such a message. */
  readonly replace?: boolean;
  /** Ends the wait for the authority, as `limits.fetchTimeout` does. */
  readonly signal?: AbortSignal;
}

const checkNames = optionNames('addTimestamp', ['policy', 'limits'], {}, { ...RESTRICTING, timestamps: [] });

/**
 * Adds a token over the signature (RFC 9921 3.1) to a COSE_Sign1 or COSE_Sign. It checks that the token answers the
 * request and is signed as it should be, but only a verifier's `timestamps` judges who the authority is.
 */
export async function addTimestamp(
  message: MessageInput,
  ask: AskAuthority,
  options: AddTimestampOptions = {},
): Promise<Uint8Array> {
  if (typeof ask !== 'function') throw new TypeError('ask must be a function');
  assertObject(options, 'options');
  checkNames(options);
  const { policy, signal } = options;
  assertSignal(signal);
  if (policy !== undefined && !isOid(policy)) throw new TypeError('policy must be a dotted OID');
  const hash = checkChoice(options.hash, 'hash', TIMESTAMP_HASHES);
  const replaces = checkFlag(options.replace, 'replace');
  const limits = resolveLimits(options.limits);

  const envelope = readEnvelope(isBytes(message) ? new Uint8Array(message) : message, limits);
  const structure = structureOf(envelope) === SIGN ? SIGN : SIGN1;
  const fields = fieldsOf(envelope, structure);
  const [covered, exposed, payload, signatures = payload] = fields;
  if (structure === SIGN) readLayers(signatures, 'signatures', limits);
  else readBytes(signatures, 'signature');
  const label = Timestamp['3161-ctt'];
  const { protectedHeaders, unprotectedHeaders } = decodeLayer(fields, limits);
  if (protectedHeaders.has(label) || (unprotectedHeaders.has(label) && !replaces)) {
    throw new CoseC509Error('header-conflict', 'The message already has a timestamp, which only replace drops');
  }

  const request = new TimestampRequest(signatures.bytes, hash, policy);
  const response = await withDeadline(limits.fetchTimeout, signal, async (signal) => ask(request.bytes, { signal }));
  if (!isBytes(response)) throw new TypeError('ask must resolve to a Uint8Array');
  const token = request.tokenOf(response, limits);

  // Every other item stays as it was received.
  const kept = exposed.entries().filter(([key]) => key.decode() !== label);
  // Its place keeps a deterministic map deterministic.
  const place = kept.filter(([key]) => compareBytes(key.bytes, encodeParts([label])) < 0).length;
  const entries = kept
    .flat()
    .map<Part>(({ bytes }) => bytes)
    .toSpliced(2 * place, 0, label, [token]);
  const bucket = encodeParts([encodeHead(Major.map, kept.length + 1), ...entries]);
  checkCreated(limits, 'headerBytes', bucket.length, 'Bytes in the unprotected bucket');
  const heads = [...envelope.tags.map((tag) => encodeHead(Major.tag, tag)), encodeHead(Major.array, fields.length)];
  return encodeParts([...heads, covered.bytes, bucket, payload.bytes, signatures.bytes]);
}

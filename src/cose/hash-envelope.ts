import type { CborValue } from '../cbor/index.js';
import { hashLength } from '../crypto/index.js';
import { startHash } from '../crypto/streams.js';
import { describeLabel, type HeaderBuckets, type Label } from '../headers/index.js';
import { assertObject, checkChoice } from '../support/arguments.js';
import { equalBytes, noBytes, toHex } from '../support/bytes.js';
import { type ByteSource, type Feed, withChunks } from '../support/chunks.js';
import { assertSignal } from '../support/deadline.js';
import { CoseC509Error } from '../support/errors.js';
import { sign1Structure } from './crypto-input.js';
import { type TrustOrKeyOptions, trustOrKeyNames } from './either.js';
import { Common, HashEnvelope } from './layer.js';
import { copyContent, type MessageInput, malformed, readBytes } from './message.js';
import { type CreateSign1Options, Sign1Writer } from './sign1.js';
import { type CheckedSignature, Sign1Check, type WithSigner } from './sign1-check.js';
import { checkMediaType, type MediaType, typeCheck } from './typing.js';

const {
  'payload-hash-alg': HASH_ALG,
  'preimage-content-type': PREIMAGE_TYPE,
  'payload-location': LOCATION,
} = HashEnvelope;

// RFC 9054. SHA-1 and SHA-256/64 are for filters only.
const HASH_IDS = { 'SHA-256': -16, 'SHA-384': -43, 'SHA-512': -44, 'SHA-512/256': -17 } as const;
const HASHES = ['SHA-256', 'SHA-384', 'SHA-512', 'SHA-512/256'] as const;

/** The hash of an artefact in an envelope. */
export type EnvelopeHash = (typeof HASHES)[number];

/** Options of `createHashEnvelope`. `contentType` is the artefact's, and `detached` leaves out the hash. */
export interface CreateHashEnvelopeOptions extends CreateSign1Options {
  /** Default `'SHA-256'`. */
  readonly hash?: EnvelopeHash;
  /** Where the artefact can be had. */
  readonly location?: string;
  /** Ends the reading of the source. */
  readonly signal?: AbortSignal;
}

/** Options of `verifyHashEnvelope`. `contentType` is the artefact's, and `signal` also ends the reading of the source. */
export type VerifyHashEnvelopeOptions = TrustOrKeyOptions;

/** All that `verifyHashEnvelope` established. */
export interface VerifiedHashEnvelope extends CheckedSignature {
  /** The hash function. */
  readonly hash: EnvelopeHash;
  /** The hash of the source, which is the one that was signed. */
  readonly digest: Uint8Array;
  /** Bytes in the source. */
  readonly size: number;
  /** What the signer says that the artefact is. */
  readonly contentType: MediaType | undefined;
  /** Where the signer says that it can be had. It is never fetched, and is not escaped. */
  readonly location: string | undefined;
}

async function digestOf(feed: Feed, name: EnvelopeHash, signal: AbortSignal | undefined) {
  const state = startHash(name);
  let size = 0;
  await feed((chunk) => {
    state.update(chunk);
    size += chunk.length;
  }, signal);
  return { digest: state.finish(), size };
}

/** Why these buckets break RFC 9995 section 4, if they do. */
function misplacement({ protectedHeaders, unprotectedHeaders }: HeaderBuckets): string | undefined {
  if (protectedHeaders.has(Common['content type']) || unprotectedHeaders.has(Common['content type'])) {
    return 'A hash envelope must not have a content type (label 3): that of the artefact is label 259';
  }
  const exposed = Object.values(HashEnvelope).find((label) => unprotectedHeaders.has(label));
  return exposed === undefined ? undefined : `Label ${exposed} of a hash envelope must be protected`;
}

/** Signs the hash of an artefact of any size, as a COSE_Sign1 (RFC 9995). A stream is closed however the call ends. */
export function createHashEnvelope(source: ByteSource, options: CreateHashEnvelopeOptions): Promise<Uint8Array> {
  return withChunks(source, async (feed) => {
    assertObject(options, 'options');
    const { contentType, location, signal, protectedHeaders = new Map(), unprotectedHeaders = new Map() } = options;
    assertSignal(signal);
    const hash = checkChoice(options.hash, 'hash', HASHES);
    if (location !== undefined && typeof location !== 'string') throw new TypeError('location must be a string');
    if (!(protectedHeaders instanceof Map && unprotectedHeaders instanceof Map)) {
      throw new TypeError('protectedHeaders and unprotectedHeaders must be Maps');
    }
    const problem = misplacement({ protectedHeaders, unprotectedHeaders });
    if (problem) throw new TypeError(problem);
    if (Object.values(HashEnvelope).some((label) => protectedHeaders.has(label))) {
      throw new TypeError('Labels 258 to 260 are set by the options hash, contentType and location');
    }
    const headers = new Map<Label, CborValue>(protectedHeaders).set(HASH_ALG, HASH_IDS[hash]);
    if (contentType !== undefined) headers.set(PREIMAGE_TYPE, checkMediaType(contentType, 'contentType'));
    if (location !== undefined) headers.set(LOCATION, location);
    const writer = new Sign1Writer({ ...options, contentType: undefined, protectedHeaders: headers });
    writer.keepOptions();
    return writer.sign((await digestOf(feed, hash, signal)).digest);
  });
}

function readParameters(layer: HeaderBuckets): Pick<VerifiedHashEnvelope, 'hash' | 'contentType' | 'location'> {
  const { protectedHeaders, unprotectedHeaders } = layer;
  if (!protectedHeaders.has(HASH_ALG) && !unprotectedHeaders.has(HASH_ALG)) {
    throw new CoseC509Error('message-wrong-type', 'The message is no hash envelope: it lacks label 258');
  }
  const refuse = (cause: string): never => {
    throw new CoseC509Error('header-malformed', cause);
  };
  const problem = misplacement(layer);
  if (problem) refuse(problem);
  const [id, type, place] = [HASH_ALG, PREIMAGE_TYPE, LOCATION].map((label) => protectedHeaders.get(label));
  const hash = HASHES.find((name) => HASH_IDS[name] === id);
  if (hash === undefined) {
    throw new CoseC509Error('algorithm-unsupported', `The payload hash ${describeLabel(id)} is not supported`);
  }
  const isType = type === undefined || typeof type === 'string' || (typeof type === 'number' && type >= 0);
  return {
    hash,
    contentType: isType ? type : refuse('Label 259 must be a media type or a CoAP Content-Format'),
    location: place === undefined || typeof place === 'string' ? place : refuse('Label 260 must be text'),
  };
}

const checkNames = trustOrKeyNames(
  'verifyHashEnvelope',
  ['signal'],
  { payload: 'pass the artefact as source' },
  {
    hash: ['hashes', 'hashAlgorithm'],
    location: [],
  },
);

/**
 * Verifies a hash envelope (RFC 9995) as `verifySign1` does, and that `source` is the artefact whose hash was signed.
 * A stream is closed however the call ends.
 */
export function verifyHashEnvelope(
  message: MessageInput,
  source: ByteSource,
  options: VerifyHashEnvelopeOptions & Required<Pick<TrustOrKeyOptions, 'trust'>>,
): Promise<VerifiedHashEnvelope & WithSigner>;
export function verifyHashEnvelope(
  message: MessageInput,
  source: ByteSource,
  options: VerifyHashEnvelopeOptions,
): Promise<VerifiedHashEnvelope>;
export function verifyHashEnvelope(
  message: MessageInput,
  source: ByteSource,
  options: VerifyHashEnvelopeOptions,
): Promise<VerifiedHashEnvelope> {
  return withChunks(source, async (feed) => {
    assertObject(options, 'options');
    checkNames(options);
    const { signal } = options;
    assertSignal(signal);
    const check = new Sign1Check(message, options, Object.values(HashEnvelope));
    const { layer, fields, limits } = check;
    const parameters = readParameters(layer);
    typeCheck(options, PREIMAGE_TYPE)(layer.protectedHeaders);
    const signed = copyContent(fields[2], 'payload', limits);
    const length = hashLength(parameters.hash);
    if (signed && signed.length !== length)
      throw malformed(`A ${parameters.hash} hash has ${length} bytes, not ${signed.length}`);

    let payload = signed ?? noBytes();
    const toBeSigned = (): Uint8Array => sign1Structure(layer.protectedBytes, check.externalAad, [payload]).toBeSigned;
    const { verify } = check.open({ value: readBytes(fields[3], 'signature'), toBeSigned });
    // A forged envelope is refused before a stream is read. Bytes at hand are hashed before the caller can reuse them.
    const early = signed && !ArrayBuffer.isView(source) ? await verify() : undefined;
    const { digest, size } = await digestOf(feed, parameters.hash, signal);
    payload = signed ?? digest;
    const verified = early ?? (await verify());
    if (equalBytes(payload, digest)) return { ...verified, ...parameters, digest, size };
    const hashes = `its ${parameters.hash} is ${toHex(digest)}, not ${toHex(payload)}`;
    throw new CoseC509Error('payload-mismatch', `The artefact is not the one that was signed: ${hashes}`);
  });
}

import { type CborItem, type CborValue, encodeCbor, isInteger, isMap, Major, scanCbor } from '../cbor/index.js';
import {
  CRIT,
  checkCritical,
  criticalLabels,
  describeLabel,
  type HeaderBuckets,
  type HeaderMap,
  isLabel,
  type Label,
} from '../headers/index.js';
import { isBytes, noBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { checkLimit, type Limits } from '../support/limits.js';
import { type Fields, readBytes } from './message.js';

/** The common parameters of RFC 9052 3.1. */
export const Common = { alg: 1, crit: CRIT, 'content type': 3, kid: 4, IV: 5, 'Partial IV': 6 } as const;

const ALWAYS_PROCESSED: readonly CborValue[] = [Common.alg, Common.crit, Common['content type'], Common.kid];

/** The buckets of a message, a signature or a recipient. */
export interface Layer extends HeaderBuckets {
  /** The input to the cryptography: the bucket as received, or no bytes if it is empty (RFC 9052 4.4). */
  readonly protectedBytes: Uint8Array;
}

/** The option of calls that honour `crit`. */
export interface CriticalOption {
  /** Labels that the application processes itself, and so may be listed in `crit`. */
  readonly criticalHeaders?: readonly Label[];
}

/** Parameters of the application's own. */
export interface HeaderOptions {
  /** Added to the protected bucket. */
  readonly protectedHeaders?: ReadonlyMap<Label, CborValue>;
  /** Added to the unprotected bucket. */
  readonly unprotectedHeaders?: ReadonlyMap<Label, CborValue>;
  /** Protected labels to list in `crit`, so that a receiver that does not process them refuses the message. */
  readonly criticalHeaders?: readonly Label[];
}

/** The parameters of a whole message. */
export interface BodyOptions extends HeaderOptions {
  /** The media type or CoAP Content-Format of the content. It is protected. */
  readonly contentType?: string | number;
}

function headerError(cause: string): CoseC509Error {
  return new CoseC509Error('header-malformed', cause);
}

function readBucket(item: CborItem, bucket: string): HeaderMap {
  const map = item.major !== Major.map ? undefined : item.argument === 0 ? new Map() : item.decode();
  if (!isMap(map)) throw headerError(`The ${bucket} bucket must be a map`);
  for (const label of map.keys()) {
    if (!isInteger(label) && typeof label !== 'string') throw headerError('A label must be an integer or text');
  }
  return map;
}

const EMPTY_MAP = 0xa0;

/** A view of `Layer.protectedBytes` in the message. */
export function readProtected([item]: Fields, limits: Limits): Uint8Array {
  const bytes = readBytes(item, 'protected bucket');
  checkLimit(limits, 'headerBytes', bytes.length, 'Bytes in the protected bucket');
  return bytes.length === 1 && bytes[0] === EMPTY_MAP ? noBytes() : bytes;
}

/**
 * Decodes both buckets, and judges nothing else. The protected one is read from a copy, since its values are still in
 * use after a fetch, by when the caller may have reused its buffer.
 */
export function decodeLayer(
  fields: Fields,
  limits: Limits,
  protectedBytes: Uint8Array = readProtected(fields, limits).slice(),
): Layer {
  const [, unprotected] = fields;
  checkLimit(limits, 'headerBytes', unprotected.end - unprotected.start, 'Bytes in the unprotected bucket');
  const protectedHeaders =
    protectedBytes.length === 0
      ? new Map()
      : readBucket(scanCbor(protectedBytes, { form: 'well-formed', limits, what: 'protected bucket' }), 'protected');
  return { protectedBytes, protectedHeaders, unprotectedHeaders: readBucket(unprotected, 'unprotected') };
}

/** The rules of RFC 9052 section 3 that hold whoever reads the layer. */
function checkBuckets({ protectedHeaders, unprotectedHeaders }: HeaderBuckets): void {
  const has = (label: Label): boolean => protectedHeaders.has(label) || unprotectedHeaders.has(label);
  if (has(Common.IV) && has(Common['Partial IV'])) throw headerError('IV and Partial IV must not both be present');
  if (unprotectedHeaders.has(Common.crit)) throw new CoseC509Error('header-unprotected', 'crit must be protected');
  for (const label of unprotectedHeaders.keys()) {
    // A kid is only a hint, and published messages have one in each bucket. The protected one counts.
    if (protectedHeaders.has(label) && label !== Common.kid) {
      throw new CoseC509Error('header-conflict', `Label ${describeLabel(label)} is in both buckets`);
    }
  }
}

/** Refuses a layer that breaks RFC 9052 section 3, or has a critical parameter that nobody processes. */
export function acceptLayer(layer: HeaderBuckets, isProcessed: (label: CborValue) => boolean): void {
  checkBuckets(layer);
  checkCritical(
    layer.protectedHeaders,
    (label) => ALWAYS_PROCESSED.includes(label) || isProcessed(label),
    'process it, and list it in criticalHeaders',
  );
}

export function checkCriticalHeaders({ criticalHeaders = [] }: CriticalOption): readonly CborValue[] {
  if (Array.isArray(criticalHeaders) && criticalHeaders.every(isLabel)) return criticalHeaders;
  throw new TypeError('criticalHeaders must be an array of integers and strings');
}

export function parameterOf({ protectedHeaders, unprotectedHeaders }: HeaderBuckets, label: Label): CborValue {
  return protectedHeaders.has(label) ? protectedHeaders.get(label) : unprotectedHeaders.get(label);
}

/** `alg` must be authenticated (RFC 9052 3.1), and external data cannot be seen to hold it. */
export function algorithmOf(layer: HeaderBuckets, allowUnprotected = false): number {
  if (!layer.protectedHeaders.has(Common.alg)) {
    if (!layer.unprotectedHeaders.has(Common.alg)) throw headerError('alg is missing');
    if (!allowUnprotected) throw new CoseC509Error('header-unprotected', 'alg must be protected');
  }
  const alg = parameterOf(layer, Common.alg);
  if (typeof alg === 'number') return alg;
  // No text value is registered, so "ES256" must not be looked up as a name.
  if (!isInteger(alg) && typeof alg !== 'string') throw headerError('alg must be an integer or text');
  throw new CoseC509Error('algorithm-unsupported', `The algorithm ${describeLabel(alg)} is not supported`);
}

/** A layer ready to be written. */
export interface EncodedLayer {
  readonly protectedBytes: Uint8Array;
  /** The encoded map. */
  readonly unprotected: Uint8Array;
}

/** Collects the parameters of a new layer, and refuses any label twice. */
export class LayerBuilder {
  readonly protectedHeaders = new Map<CborValue, CborValue>();
  readonly unprotectedHeaders = new Map<CborValue, CborValue>();

  constructor(options: BodyOptions) {
    const { contentType } = options;
    this.add(options);
    if (checkCriticalHeaders(options).length > 0) this.protect(Common.crit, options.criticalHeaders);
    if (contentType === undefined) return;
    const valid =
      typeof contentType === 'string' ? /^[^\s/]+\/.*\S$/.test(contentType) : contentType >>> 0 === contentType;
    if (!valid) throw new TypeError('contentType must be a media type or a CoAP Content-Format');
    this.protect(Common['content type'], contentType);
  }

  add(buckets: Pick<HeaderOptions, 'protectedHeaders' | 'unprotectedHeaders'>): this {
    for (const name of ['protectedHeaders', 'unprotectedHeaders'] as const) {
      const bucket = buckets[name];
      if (bucket === undefined) continue;
      if (!(bucket instanceof Map)) throw new TypeError(`${name} must be a Map`);
      for (const [label, value] of bucket) this.#set(this[name], label, value);
    }
    return this;
  }

  protect(label: Label, value: CborValue): this {
    return this.#set(this.protectedHeaders, label, value);
  }

  expose(label: Label, value: CborValue): this {
    return this.#set(this.unprotectedHeaders, label, value);
  }

  encode(): EncodedLayer {
    try {
      checkBuckets(this);
      criticalLabels(this.protectedHeaders);
    } catch (error) {
      throw error instanceof CoseC509Error ? new TypeError(error.message) : error;
    }
    return {
      protectedBytes: this.protectedHeaders.size === 0 ? noBytes() : encodeCbor(this.protectedHeaders),
      unprotected: encodeCbor(this.unprotectedHeaders),
    };
  }

  #set(bucket: Map<CborValue, CborValue>, label: Label, value: CborValue): this {
    if (!isLabel(label)) throw new TypeError('A header label must be an integer or a string');
    if (this.protectedHeaders.has(label) || this.unprotectedHeaders.has(label)) {
      throw new TypeError(
        `Header ${describeLabel(label)} is set twice, by protectedHeaders, unprotectedHeaders or an option`,
      );
    }
    if (label === Common.kid && !isBytes(value)) throw new TypeError('kid (label 4) must be a Uint8Array');
    bucket.set(label, value);
    return this;
  }
}

import {
  type CborItem,
  type CborValue,
  expectBytes,
  isArray,
  isInteger,
  isMap,
  isTag,
  Major,
  scanCbor,
} from '../cbor/index.js';
import {
  CRIT,
  checkCritical,
  describeLabel,
  type HeaderBuckets,
  type HeaderMap,
  isLabel,
  type Label,
} from '../headers/index.js';
import { noBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { checkLimit, type Limits } from '../support/limits.js';
import { type Fields, type LayerItem, malformed, readBytes, readLayers } from './message.js';
import { CONTENT_TYPE, TYP, type TypeOptions } from './typing.js';

/** The common parameters of RFC 9052 3.1. */
export const Common = { alg: 1, crit: CRIT, 'content type': CONTENT_TYPE, kid: 4, IV: 5, 'Partial IV': 6 } as const;

/** The parameters of RFC 9995 section 3. */
export const HashEnvelope = { 'payload-hash-alg': 258, 'preimage-content-type': 259, 'payload-location': 260 } as const;

/** The parameters of RFC 9921 section 3: a token over the payload, and one over the signature. */
export const Timestamp = { '3161-ttc': 269, '3161-ctt': 270 } as const;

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

function headerError(cause: string): CoseC509Error {
  return new CoseC509Error('header-malformed', cause);
}

const EMPTY_MAP = 0xa0;

/** A view of `Layer.protectedBytes` in the message. */
export function readProtected([item]: Fields, limits: Limits): Uint8Array {
  if (item.major === Major.map) throw malformed('The protected bucket must be a byte string, wrapped around this map');
  const bytes = readBytes(item, 'protected bucket');
  checkLimit(limits, 'headerBytes', bytes.length, 'Bytes in the protected bucket');
  return bytes.length === 1 && bytes[0] === EMPTY_MAP ? noBytes() : bytes;
}

export function decodeBucket(bytes: Uint8Array, bucket: string, limits: Limits): HeaderMap {
  if (bytes.length === 0) return new Map();
  const item = scanCbor(bytes, { form: 'well-formed', limits, what: `${bucket} bucket` });
  const map = item.major === Major.map ? item.decode() : undefined;
  if (!isMap(map)) throw headerError(`The ${bucket} bucket must be a map`);
  for (const label of map.keys()) {
    if (!isInteger(label) && typeof label !== 'string') throw headerError('A label must be an integer or text');
  }
  return map;
}

/** Decodes both buckets, and judges nothing else. They are read from copies, so the caller may reuse the message. */
export function decodeLayer(
  fields: Fields,
  limits: Limits,
  protectedBytes: Uint8Array = readProtected(fields, limits).slice(),
): Layer {
  const [, unprotected] = fields;
  checkLimit(limits, 'headerBytes', unprotected.end - unprotected.start, 'Bytes in the unprotected bucket');
  const isEmpty = unprotected.major === Major.map && unprotected.argument === 0;
  return {
    protectedBytes,
    protectedHeaders: decodeBucket(protectedBytes, 'protected', limits),
    unprotectedHeaders: isEmpty ? new Map() : decodeBucket(unprotected.bytes.slice(), 'unprotected', limits),
  };
}

function countItems(value: CborValue): number {
  const children = isMap(value) ? [...value.keys(), ...value.values()] : isTag(value) ? [value.value] : value;
  return isArray(children) ? children.reduce<number>((sum, child) => sum + countItems(child), 1) : 1;
}

/** The signatures or recipients of a message. Their protected buckets share one allowance of items, as all are kept. */
export function decodeLayers(
  item: CborItem | undefined,
  what: 'signatures' | 'recipients',
  limits: Limits,
): (Layer & LayerItem)[] {
  let items = 0;
  return readLayers(item, what, limits).map((each) => {
    const layer = decodeLayer(each.fields, limits);
    items += countItems(layer.protectedHeaders);
    checkLimit(limits, 'cborItems', items, `Items in the protected buckets of the ${what}`);
    return { ...layer, ...each };
  });
}

/** The rules of RFC 9052 section 3 that hold whoever reads the layer. */
export function checkBuckets({ protectedHeaders, unprotectedHeaders }: HeaderBuckets): void {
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
  if (Array.isArray(criticalHeaders) && criticalHeaders.every(isLabel)) return [...criticalHeaders];
  throw new TypeError('criticalHeaders must be an array of integers and strings');
}

/** The labels that a reader lets be critical: the application's own, and a `typ` that it demands. */
export function processedLabels(options: CriticalOption & TypeOptions): readonly CborValue[] {
  const labels = checkCriticalHeaders(options);
  return options.typ === undefined ? labels : [...labels, TYP];
}

export function ivOf(
  layer: HeaderBuckets,
  content: { readonly name: string; readonly nonceLength: number },
): Uint8Array {
  const iv = expectBytes(parameterOf(layer, Common.IV), 'IV', 'header-malformed');
  if (iv.length === content.nonceLength) return iv;
  throw headerError(`${content.name} needs an IV of ${content.nonceLength} bytes`);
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

import { type CborValue, encodeCbor, encodeHead, isArray, isFloat, isMap, isTag, Major } from '../cbor/index.js';
import { compareBytes, concatBytes, equalBytes, isBytes } from '../support/bytes.js';
import { checkLimit, type Limits } from '../support/limits.js';

/** A claim as it is read: a `CborValue`, except that a float is a plain number. */
export type ClaimValue =
  | number
  | bigint
  | string
  | boolean
  | null
  | undefined
  | Uint8Array
  | readonly ClaimValue[]
  | ReadonlyMap<ClaimValue, ClaimValue>
  | { readonly tag: number; readonly value: ClaimValue };

export function toClaimValue(value: CborValue): ClaimValue {
  if (isFloat(value)) return value.float;
  if (isArray(value)) return value.map(toClaimValue);
  if (isMap(value)) return toClaimMap(value);
  return isTag(value) ? { tag: value.tag, value: toClaimValue(value.value) } : value;
}

export function toClaimMap(map: ReadonlyMap<CborValue, CborValue>): Map<ClaimValue, ClaimValue> {
  return new Map([...map].map(([key, item]) => [toClaimValue(key), toClaimValue(item)]));
}

export function isPlainObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && [Object.prototype, null].includes(Object.getPrototypeOf(value));
}

/** The tag of a time in seconds (RFC 8949 3.4.2). */
const EPOCH_TIME = 1;

/** A caller's value as CBOR. A plain object is a map with text keys, unless it is `{ tag, value }`. */
export function toCborValue(value: unknown, limits: Limits, depth = 1): CborValue {
  checkLimit(limits, 'cborDepth', depth, 'Nesting of claims');
  const convert = (item: unknown): CborValue => toCborValue(item, limits, depth + 1);
  if (typeof value === 'number') return Number.isSafeInteger(value) ? value + 0 : { float: value };
  if (typeof value === 'string' || typeof value === 'bigint' || typeof value === 'boolean') return value;
  if (value === null || value === undefined || isBytes(value)) return value;
  if (Array.isArray(value)) return Array.from(value, convert);
  if (value instanceof Map) return new Map([...value].map(([key, item]) => [convert(key), convert(item)]));
  if (value instanceof Date && !Number.isNaN(value.getTime())) {
    return { tag: EPOCH_TIME, value: convert(value.getTime() / 1000) };
  }
  if (!isPlainObject(value)) {
    throw new TypeError('A claim holds numbers, text, bytes, booleans, null, Dates, arrays, Maps and plain objects');
  }
  const { tag } = value;
  if (typeof tag === 'number' && tag >>> 0 === tag && 'value' in value && Object.keys(value).length === 2) {
    return { tag, value: convert(value.value) };
  }
  return convert(new Map(Object.entries(value).filter(([, item]) => item !== undefined)));
}

/** The bits of the half-precision float that is exactly `value`, if there is one. */
function halfOf(value: number): number | undefined {
  if (Number.isNaN(value)) return 0x7e00;
  const [sign, magnitude] = [value < 0 || Object.is(value, -0) ? 0x8000 : 0, Math.abs(value)];
  if (magnitude === Infinity) return sign | 0x7c00;
  for (let exponent = 0; exponent < 30; exponent++) {
    const significand = magnitude * 2 ** (24 - exponent);
    if (significand < 2048) return Number.isInteger(significand) ? sign | ((exponent << 10) + significand) : undefined;
  }
  return undefined;
}

/** The shortest form that keeps the value (RFC 8949 4.2.1). */
function encodeFloat(value: number): Uint8Array {
  const half = halfOf(value);
  if (half !== undefined) return Uint8Array.of(0xf9, half >> 8, half);
  const isSingle = Math.fround(value) === value;
  const bytes = new Uint8Array(isSingle ? 5 : 9).fill(isSingle ? 0xfa : 0xfb, 0, 1);
  new DataView(bytes.buffer)[isSingle ? 'setFloat32' : 'setFloat64'](1, value);
  return bytes;
}

/** `encodeCbor`, with floats, which only claims hold. */
export function encodeValue(value: CborValue): Uint8Array {
  if (isFloat(value)) return encodeFloat(value.float);
  if (isTag(value)) return concatBytes([encodeHead(Major.tag, value.tag), encodeValue(value.value)]);
  if (isArray(value)) return concatBytes([encodeHead(Major.array, value.length), ...value.map(encodeValue)]);
  if (!isMap(value)) return encodeCbor(value);
  const entries = [...value].map(([key, item]) => [encodeValue(key), encodeValue(item)] as const);
  return concatBytes([encodeHead(Major.map, value.size), ...entries.sort(([a], [b]) => compareBytes(a, b)).flat()]);
}

/** Whether two decoded values are the same, however each was encoded. */
export function isSameValue(a: CborValue, b: CborValue): boolean {
  return a === b || equalBytes(encodeValue(a), encodeValue(b));
}

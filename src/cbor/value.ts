/** The major types of RFC 8949 3.1. */
export const Major = { unsigned: 0, negative: 1, bytes: 2, text: 3, array: 4, map: 5, tag: 6, simple: 7 } as const;

/** A tagged CBOR item. Tags are never interpreted. */
export interface CborTag {
  readonly tag: number;
  readonly value: CborValue;
}

/** A decoded CBOR float, kept apart so that 1.0 is never taken for 1. Floats are not written. */
export interface CborFloat {
  readonly float: number;
}

/** A CBOR item. A decoded integer is a `number` when it is a safe integer, and a `bigint` otherwise. */
export type CborValue =
  | number
  | bigint
  | string
  | boolean
  | null
  | undefined
  | Uint8Array
  | readonly CborValue[]
  | ReadonlyMap<CborValue, CborValue>
  | CborTag
  | CborFloat;

export function isArray(value: CborValue): value is readonly CborValue[] {
  return Array.isArray(value);
}

export function isMap(value: CborValue): value is ReadonlyMap<CborValue, CborValue> {
  return value instanceof Map;
}

export function isTag(value: CborValue): value is CborTag {
  return typeof value === 'object' && value !== null && 'tag' in value;
}

export function isFloat(value: CborValue): value is CborFloat {
  return typeof value === 'object' && value !== null && 'float' in value;
}

export function isInteger(value: CborValue): value is number | bigint {
  return typeof value === 'number' || typeof value === 'bigint';
}

/** The form in which integers are decoded. */
export function narrowInteger(value: bigint): number | bigint {
  return Number.isSafeInteger(Number(value)) ? Number(value) : value;
}

import { compareBytes, isBytes } from './bytes.js';

const isPlain = (value: object): boolean => [Object.prototype, null].includes(Object.getPrototypeOf(value));

function copyOf(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (isBytes(value)) return new Uint8Array(value);
  if (Array.isArray(value)) return value.map(copyOf);
  if (value instanceof Date) return new Date(value);
  if (value instanceof Map) return new Map([...value].map(([key, item]) => [copyOf(key), copyOf(item)]));
  if (!isPlain(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, copyOf(item)]));
}

function isCopy(copy: unknown, value: unknown): boolean {
  if (copy === value) return true;
  if (typeof value !== 'object' || value === null || typeof copy !== 'object' || copy === null) return false;
  if (isBytes(value)) return isBytes(copy) && compareBytes(copy, value) === 0;
  if (Array.isArray(value)) {
    return Array.isArray(copy) && copy.length === value.length && copy.every((item, i) => isCopy(item, value[i]));
  }
  if (value instanceof Date) return copy instanceof Date && copy.getTime() === value.getTime();
  if (value instanceof Map) return copy instanceof Map && isCopy([...copy], [...value]);
  return isPlain(value) && isPlain(copy) && isCopy(Object.entries(copy), Object.entries(value));
}

const isSmall = (value: object): boolean =>
  Array.isArray(value) && value.length <= 16 && value.every((item) => typeof item === 'number');

const taken = new WeakMap<object, unknown>();

/**
 * An option as it is at this moment, for work that reads it later. Bytes, dates, lists, maps and plain objects are
 * copied, and functions and instances of classes are not. Calls with an unchanged value share one copy, so that a
 * thousand pending handshakes do not hold a thousand copies of a CRL. It must not be changed or handed out.
 */
export function snapshot<T>(value: T): T {
  if (typeof value !== 'object' || value === null) return value;
  // Remembering would cost more than the copy.
  if (isSmall(value)) return copyOf(value) as T;
  let copy = taken.get(value);
  if (!isCopy(copy, value)) {
    copy = copyOf(value);
    taken.set(value, copy);
  }
  return copy as T;
}

import { isBytes } from '../support/bytes.js';

/** Freezes plain data all the way down. JavaScript cannot freeze the bytes of a `Uint8Array`. */
export function deepFreeze<T>(value: T): T {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value) || Object.isFrozen(value)) return value;
  for (const member of Object.values(value)) deepFreeze(member);
  return Object.freeze(value);
}

const isPlain = (value: unknown): value is object =>
  Array.isArray(value) || (typeof value === 'object' && value?.constructor === Object);

function hasBytes(value: unknown): boolean {
  return isPlain(value) ? Object.values(value).some(hasBytes) : isBytes(value);
}

function copyOf(value: unknown): unknown {
  if (isBytes(value)) return new Uint8Array(value);
  if (Array.isArray(value)) return value.map(copyOf);
  if (!isPlain(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, member]) => [key, copyOf(member)]));
}

/** Our own data for a caller, frozen. If it holds bytes it is a copy, so nothing done to it can reach us. */
export function handOut<T>(value: T): T;
export function handOut(value: unknown): unknown {
  return deepFreeze(hasBytes(value) ? copyOf(value) : value);
}

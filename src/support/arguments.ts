import { isBytes } from './bytes.js';

// Checks of a caller's arguments. A mistake there is a TypeError that names the argument.

export function assertObject(value: unknown, name: string): void {
  if (typeof value !== 'object' || value === null) throw new TypeError(`${name} must be an object`);
}

/** Refuses `'false'` and its like, which would count as true. */
export function checkFlag(value: unknown, name: string, fallback = false): boolean {
  if (value === undefined) return fallback;
  if (typeof value !== 'boolean') throw new TypeError(`${name} must be a boolean`);
  return value;
}

/** The first of `choices` is the default. */
export function checkChoice<T extends string>(value: T | undefined, name: string, choices: readonly [T, ...T[]]): T {
  if (value === undefined) return choices[0];
  if (!choices.includes(value)) throw new TypeError(`${name} must be one of '${choices.join("', '")}'`);
  return value;
}

export function checkInteger(value: number, name: string, min: number, max: number): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  throw new TypeError(`${name} must be an integer from ${min} to ${max}`);
}

export function checkOptionalBytes(value: unknown, name: string): Uint8Array | undefined {
  if (value !== undefined && !isBytes(value)) throw new TypeError(`${name} must be a Uint8Array`);
  return value;
}

export function assertCallback(value: unknown, name: string): void {
  if (value !== undefined && typeof value !== 'function') throw new TypeError(`${name} must be a function`);
}

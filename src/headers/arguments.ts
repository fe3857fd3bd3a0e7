import { isBytes } from '../bytes.js';
import { Certificate } from '../certificate/index.js';

/** Certificates with the end entity first. */
export type Chain = readonly [Certificate, ...Certificate[]];

export function assertObject(value: unknown, name: string): void {
  if (typeof value !== 'object' || value === null) throw new TypeError(`${name} must be an object`);
}

export function isChain(value: unknown): value is Chain {
  return Array.isArray(value) && value.length > 0 && value.every((item) => item instanceof Certificate);
}

export function checkChain(value: unknown, name: string): Chain {
  if (!isChain(value)) throw new TypeError(`${name} must be an array of certificates, end entity first`);
  return value;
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

export function checkOptionalBytes(value: unknown, name: string): Uint8Array | undefined {
  if (value !== undefined && !isBytes(value)) throw new TypeError(`${name} must be a Uint8Array`);
  return value;
}

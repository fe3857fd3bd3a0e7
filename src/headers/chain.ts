import { Certificate } from '../certificate/index.js';

/** Certificates with the end entity first. */
export type Chain = readonly [Certificate, ...Certificate[]];

export function isChain(value: unknown): value is Chain {
  return Array.isArray(value) && value.length > 0 && value.every((item) => item instanceof Certificate);
}

export function checkChain(value: unknown, name: string): Chain {
  if (!isChain(value)) throw new TypeError(`${name} must be an array of certificates, end entity first`);
  return value;
}

/** A copy of what a caller's dictionary gave: a chain, several chains, or nothing. */
export function chainsIn(entry: unknown, name: string): Chain[] {
  if (isChain(entry)) return [[...entry]];
  const chains: readonly unknown[] = Array.isArray(entry) ? entry : entry ? [entry] : [];
  return chains.map((chain) => [...checkChain(chain, name)]);
}

import type { Certificate } from '../certificate/index.js';
import { assertBytes, equalBytes } from '../support/bytes.js';
import { type Chain, checkChain, isChain } from './chain.js';

/** A chain with the end entity first, several chains that share a kid, or nothing. */
export type KidEntry = readonly Certificate[] | readonly (readonly Certificate[])[] | undefined;

/**
 * The caller's dictionary from kid to chain. A `Map` is searched by the bytes of its keys, in linear time.
 * A function is called with an unverified kid. Whatever is found is still validated up to a trust anchor.
 */
export type KidDictionary = ReadonlyMap<Uint8Array, KidEntry> | ((kid: Uint8Array) => KidEntry | Promise<KidEntry>);

export function checkKids(kids: unknown): void {
  if (kids !== undefined && typeof kids !== 'function' && !(kids instanceof Map)) {
    throw new TypeError('kids must be a Map or a function');
  }
}

function chainsOf(entry: KidEntry): Chain[] {
  if (isChain(entry)) return [[...entry]];
  const chains: readonly unknown[] = Array.isArray(entry) ? entry : entry ? [entry] : [];
  return chains.map((chain) => [...checkChain(chain, 'An entry of kids')]);
}

/** A copy of every chain filed under `kid`, which need not be unique (RFC 9052 3.1). A `Map` is read at once. */
export function lookUpKid(kids: KidDictionary, kid: Uint8Array): Chain[] | Promise<Chain[]> {
  if (typeof kids === 'function') return Promise.resolve(kids(new Uint8Array(kid))).then(chainsOf);
  const chains: Chain[] = [];
  for (const [key, entry] of kids) {
    assertBytes(key, 'A key of kids');
    if (equalBytes(key, kid)) chains.push(...chainsOf(entry));
  }
  return chains;
}

import type { Certificate } from '../certificate/index.js';
import { assertBytes, equalBytes } from '../support/bytes.js';
import { isTimedByCaller, withDeadline } from '../support/deadline.js';
import { CoseC509Error } from '../support/errors.js';
import type { Limits } from '../support/limits.js';
import { mayWait } from '../support/tasks.js';
import { type Chain, chainsIn } from './chain.js';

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

const chainsOf = (entry: KidEntry): Chain[] => chainsIn(entry, 'An entry of kids');

async function askInTime(
  answer: KidEntry | Promise<KidEntry>,
  { lookupTimeout }: Limits,
  signal: AbortSignal | undefined,
): Promise<Chain[]> {
  if (answer === undefined || Array.isArray(answer)) return chainsOf(answer);
  const chains = Promise.resolve(answer).then(chainsOf);
  // With a signal that is aborted already, nobody else hears of its failure.
  chains.catch(() => {});
  const timedOut = (): CoseC509Error =>
    new CoseC509Error('timeout', `kids did not answer within limits.lookupTimeout (${lookupTimeout})`);
  return withDeadline(lookupTimeout, signal, () => chains, timedOut);
}

/** A copy of every chain filed under `kid`, which need not be unique (RFC 9052 3.1). A `Map` is read at once. */
export function lookUpKid(
  kids: KidDictionary,
  kid: Uint8Array,
  limits: Limits,
  signal: AbortSignal | undefined,
): Chain[] | Promise<Chain[]> {
  if (typeof kids === 'function') {
    const answer = kids(new Uint8Array(kid));
    if (!mayWait() && (answer === undefined || Array.isArray(answer))) return chainsOf(answer);
    return isTimedByCaller(kids) ? Promise.resolve(answer).then(chainsOf) : askInTime(answer, limits, signal);
  }
  const chains: Chain[] = [];
  for (const [key, entry] of kids) {
    assertBytes(key, 'A key of kids');
    if (equalBytes(key, kid)) chains.push(...chainsOf(entry));
  }
  return chains;
}

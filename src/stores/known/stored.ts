import { type CborValue, expectArray, expectBytes } from '../../cbor/index.js';
import type { Encoded } from '../../headers/known/known.js';
import { parseChain, recordOf } from '../../headers/known/record.js';
import { warn } from '../../support/callbacks.js';
import { CoseC509Error } from '../../support/errors.js';
import type { Limits } from '../../support/limits.js';

/** `[bytes, revision or null for X.509]` for each certificate, end entity first. */
export const encodeChain = (chain: readonly Encoded[]): CborValue =>
  chain.map(({ encoded, revision }) => [encoded, revision ?? null]);

export function decodeChain(value: CborValue): Encoded[] {
  return expectArray(value, 'the chain', 'store-corrupt').map((row) => {
    const [bytes, revision] = expectArray(row, 'a certificate', 'store-corrupt');
    const encoded = expectBytes(bytes, 'a certificate', 'store-corrupt');
    if (revision === null) return { format: 'x509', revision: undefined, encoded };
    if (revision === 'draft-17' || revision === 'draft-21') return { format: 'c509', revision, encoded };
    throw new CoseC509Error('store-corrupt', 'a certificate has an unknown revision');
  });
}

/** Whether what is stored under an id is that chain, in either form. */
export function isChainOf(id: string, stored: readonly Encoded[], limits: Limits): boolean {
  const chain = parseChain(stored, limits);
  return chain !== undefined && recordOf(chain, undefined, limits).id === id;
}

const WARNING_INTERVAL = 60_000;

/** Gives what one store throws for a write that fails. A verifier passes over that, so the operator is warned here. */
export function writeFailures(): (cause: unknown) => never {
  let nextWarning = 0;
  return (cause) => {
    const reason = cause instanceof Error ? cause.message : 'the write failed';
    const error = new CoseC509Error('store-unavailable', `A chain was not remembered: ${reason}`, { cause });
    if (performance.now() >= nextWarning) {
      nextWarning = performance.now() + WARNING_INTERVAL;
      warn(error);
    }
    throw error;
  };
}

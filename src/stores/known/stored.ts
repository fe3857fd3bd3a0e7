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

/** The writes of one store. A verifier passes over one that fails, so the operator is warned here. */
export class Writes {
  readonly #pending = new Map<string, Promise<void>>();
  #nextWarning = 0;

  /** At most one for each record at a time. */
  run(id: string, write: () => Promise<void>): Promise<void> {
    const pending =
      this.#pending.get(id) ??
      write()
        .catch((error: unknown) => this.#fail(error))
        .finally(() => this.#pending.delete(id));
    this.#pending.set(id, pending);
    return pending;
  }

  /** A write may start another, which removes what it has pushed out. */
  async settled(): Promise<void> {
    while (this.#pending.size > 0) await Promise.allSettled(this.#pending.values());
  }

  #fail(cause: unknown): never {
    const reason = cause instanceof Error ? cause.message : 'the write failed';
    const error = new CoseC509Error('store-unavailable', `A chain was not remembered: ${reason}`, { cause });
    if (performance.now() >= this.#nextWarning) {
      this.#nextWarning = performance.now() + WARNING_INTERVAL;
      warn(error);
    }
    throw error;
  }
}

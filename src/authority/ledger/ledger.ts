import { CoseC509Error } from '../../support/errors.js';

/** What is appended to a ledger. */
export interface LedgerEntry {
  /** What it is found by: distinct strings of printable ASCII, up to 200 characters each. */
  readonly keys: readonly string[];
  /** Anything that JSON holds. */
  readonly data: unknown;
}

/** An entry as a ledger gives it back. */
export interface LedgerRecord {
  /** A positive integer, greater than that of every entry appended before it. */
  readonly position: number;
  readonly data: unknown;
}

/**
 * All that an authority remembers: entries that are only ever appended. An entry is seen only once it is durable, and
 * from then on by every call of every process. No call takes longer for the entries under other keys.
 */
export interface Ledger {
  /** The newest entry under a key. */
  last(key: string): Promise<LedgerRecord | undefined>;
  /** The oldest `count` entries under a key whose positions are above `after`. Fewer mean that there are no more. */
  find(key: string, after: number, count: number): Promise<LedgerRecord[]>;
  /**
   * Appends the entry if the newest one under each key of `seen` is still at the position given, with 0 for none.
   * The check and the write are one step. Otherwise it resolves to `false`, and writes nothing.
   */
  append(entry: LedgerEntry, seen: ReadonlyMap<string, number>): Promise<boolean>;
  /** Waits for writes in progress. Later calls reject with `store-unavailable`. */
  close(): Promise<void>;
}

/** Whatever went wrong beneath a ledger, as one of our errors. `what` must hold no password. */
export function unavailable(what: string, cause: unknown): CoseC509Error {
  if (cause instanceof CoseC509Error) return cause;
  // A connection that failed at each of a host's addresses has a code, and no message.
  const reason = cause instanceof Error ? cause.message || Reflect.get(cause, 'code') : cause;
  return new CoseC509Error('store-unavailable', `${what} cannot be used: ${reason}`, { cause });
}

/** Options of the functions that open a ledger. */
export interface LedgerOptions {
  /** Makes the ledger if it is missing. That is otherwise an error, since an empty one would forget every revocation. */
  readonly create?: boolean;
}

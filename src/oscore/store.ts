/** Names one record. Keys can be used again after a record is gone; instances never are. */
export interface RecordId {
  /** What the record is looked up by. */
  readonly key: string;
  /** A random string. Nothing asked of one instance may touch another under the same key. */
  readonly instance: string;
}

/** A security context as a store holds it. */
export interface ContextRecord extends RecordId {
  /** Opaque, versioned and secret. It never changes. */
  readonly value: Uint8Array;
  /** From this time on the record is gone. A record without it stays until it is deleted. */
  readonly expires: Date | undefined;
  /** Whose share of a full store it takes, such as a device's. A record without one counts as an owner by itself. */
  readonly owner?: string | undefined;
  /**
   * It is no context, but part of a handshake that anyone may have begun, and it expires. Such records have room of
   * their own, and never push out a context.
   */
  readonly pending?: true | undefined;
}

/** A record that a full store has dropped before its time. */
export type EvictedRecord = Pick<ContextRecord, 'key' | 'instance' | 'owner'>;

/** One of an owner's records. */
export interface OwnedRecord extends RecordId {
  /** The name last given to `setPlace`, and when the record first got one, in milliseconds since 1970 by the store's clock. */
  readonly place?: { readonly name: string; readonly since: number } | undefined;
}

/**
 * What a store says of a request's sequence number. 'unknown': the replay window was lost in a crash, and the request
 * must be proved fresh. 'missing': the record is gone.
 */
export type ReplayVerdict = 'accepted' | 'replay' | 'unknown' | 'missing';

/** What a gateway adds to each call. A store may ignore it. */
export interface StoreCall {
  /** Aborted when nobody waits for the answer any more. */
  readonly signal: AbortSignal;
}

/**
 * Where contexts live. Each method is atomic among all who share the store, and rejects if it cannot be sure of its
 * answer. A store may lose a whole record, but must never set one back to an earlier state.
 */
export interface ContextStore {
  /**
   * Holds a free key for `id.instance` until `expires`, as a handshake does for its connection identifier. `owner` is
   * the unauthenticated peer, such as an address, that it is held for. A claim never pushes out a record.
   */
  claim(id: RecordId, expires: Date, owner?: string, call?: StoreCall): Promise<boolean>;
  /** Adds a record with sequence number 0 and an empty window. False if the key has a record or another's claim. */
  add(record: ContextRecord, call?: StoreCall): Promise<boolean>;
  /** The record under `key`. A claim is not a record. */
  get(key: string, call?: StoreCall): Promise<ContextRecord | undefined>;
  /** Removes this record or claim, if it is still there. */
  delete(id: RecordId, call?: StoreCall): Promise<void>;
  /** A number above all given before for this record, also before a crash. `undefined` if the record is gone. */
  nextSequenceNumber(id: RecordId, call?: StoreCall): Promise<number | undefined>;
  /**
   * Checks an authentic request against the replay window and marks it. If the window was lost and the request is
   * `fresh`, it is accepted and the window starts above it.
   */
  accept(id: RecordId, sequenceNumber: number, fresh: boolean, call?: StoreCall): Promise<ReplayVerdict>;
  /** Finishes pending writes and lets go of what the store holds. Later calls reject. */
  close(): Promise<void>;
  /**
   * For a store that can lose a window: at least 8 random bytes, which stay the same while this window is lost, and
   * are never given for another loss. A request that returns them as its Echo value is `fresh`.
   */
  challenge?(id: RecordId, call?: StoreCall): Promise<Uint8Array>;
  /**
   * Like `add`, in place of the record whose instance is `previous`, or of none. False if the key has anything else.
   * At no time does the key have neither.
   */
  replace?(record: ContextRecord, previous: string | undefined, call?: StoreCall): Promise<boolean>;
  /** For a store whose records outlast its claims: the keys of the records that start with `prefix`. */
  keys?(prefix: string, call?: StoreCall): Promise<readonly string[]>;
  /** The contexts of `owner` that expire, so that one server can cut a device off at all. */
  recordsOf?(owner: string, call?: StoreCall): Promise<OwnedRecord[]>;
  /**
   * Notes that the server called `name` has heard the message with this number, which is -1 for a handshake. False, with
   * nothing changed, if a higher one has been noted or the record is gone. It need not outlast a restart.
   */
  setPlace?(id: RecordId, sequenceNumber: number, name: string, call?: StoreCall): Promise<boolean>;
  /** Tells `listener` of each record that is pushed out to make room for one added here. The result stops that. */
  onEvicted?(listener: (record: EvictedRecord) => void): () => void;
}

const METHODS = ['claim', 'add', 'get', 'delete', 'nextSequenceNumber', 'accept'] as const;

export function assertStore(store: ContextStore): void {
  if (!METHODS.every((name) => typeof store?.[name] === 'function')) {
    throw new TypeError('store must be a ContextStore (is an await missing?)');
  }
}

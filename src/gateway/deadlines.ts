import type { ContextStore } from '../oscore/store.js';
import { abortError, startTimer } from '../support/deadline.js';
import { CoseC509Error } from '../support/errors.js';
import { without } from '../support/maps.js';
import { isOverdue } from '../support/supervision.js';
import type { Emit, StoreOperation, Wait } from './events.js';

/** The last argument of a hook. */
export interface HookCall {
  /** Aborted when the answer is no longer waited for. */
  readonly signal: AbortSignal;
}

/** Ends one piece of work. Unlike an `AbortController`, it is free unless somebody asks for the signal. */
export class Cancellation implements HookCall {
  #controller: AbortController | undefined;
  #listener: ((reason: CoseC509Error) => void) | undefined;

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    return this.#controller.signal;
  }

  readonly abort = (reason: CoseC509Error): void => {
    this.#controller ??= new AbortController();
    this.#controller.abort(reason);
    this.#listener?.(reason);
  };

  /** For `Deadlines`. The work waits for one thing at a time. */
  listen(listener: ((reason: CoseC509Error) => void) | undefined): void {
    this.#listener = listener;
    if (this.#controller?.signal.aborted) listener?.(abortError(this.#controller.signal));
  }
}

const CULPRITS: Readonly<Record<Wait, string>> = {
  handshake: 'a hook or key of the handshake',
  revalidation: 'authorize or checkRevocation',
  store: 'the store',
};

/** Ends each wait for the application's code that takes too long, or that outlasts its server or client. */
export class Deadlines {
  missed = 0;
  readonly #timeout: number;
  readonly #maxWaits: number;
  readonly #emit: Emit;
  #waits = new Map<Cancellation, Wait>();
  #closedBy: CoseC509Error | undefined;

  /** A call to the store outlives a request that is shed, so `maxWaits` bounds them, and the oldest goes. */
  constructor(timeout: number, maxWaits: number, emit: Emit) {
    this.#timeout = timeout;
    this.#maxWaits = maxWaits;
    this.#emit = emit;
  }

  /** Waits for `work` until `call` is aborted, which the deadline does too. A call to the store names its `operation`. */
  wait<Result>(during: Wait, work: Promise<Result>, call: Cancellation, operation?: StoreOperation): Promise<Result> {
    return new Promise((resolve, reject) => {
      const timer = startTimer(this.#timeout, () => this.#giveUp(call, during, `hookTimeout (${this.#timeout} ms)`));
      const after =
        <Value>(settle: (value: Value) => void) =>
        (value: Value): void => {
          clearTimeout(timer);
          this.#waits = without(this.#waits, call);
          call.listen(undefined);
          settle(value);
        };
      const fail = after<unknown>(reject);
      Promise.resolve(work).then(after(resolve), (error: unknown) => {
        const isAwaited = this.#waits.has(call);
        fail(error);
        if (isAwaited && operation !== undefined) this.onStoreFailure(operation, error, call);
      });
      this.#waits.set(call, during);
      call.listen(fail);
      // What is asked of the store after closing tidies up. It goes on, but nobody waits for it.
      if (this.#closedBy !== undefined) fail(this.#closedBy);
      if (this.#waits.size > this.#maxWaits) this.#giveUpOldest();
    });
  }

  /** Tells of it here, since many callers go on without the answer. A store's own deadline counts as ours. */
  readonly onStoreFailure = (operation: StoreOperation, cause: unknown, call?: Cancellation): void => {
    if (this.#closedBy !== undefined) return;
    const error =
      cause instanceof CoseC509Error ? cause : new CoseC509Error('store-unavailable', `${operation} failed`, { cause });
    if (isOverdue(error)) this.#miss('store', error, call);
    else this.#emit?.({ type: 'store-failed', operation, error });
  };

  close(error: CoseC509Error): void {
    this.#closedBy = error;
    for (const call of this.#waits.keys()) call.abort(error);
  }

  #giveUpOldest(): void {
    const [oldest] = this.#waits;
    if (oldest !== undefined) this.#giveUp(...oldest, `the time of ${this.#maxWaits} later calls`);
  }

  #giveUp(call: Cancellation, during: Wait, time: string): void {
    const code = during === 'store' ? 'store-unavailable' : 'timeout';
    this.#miss(during, new CoseC509Error(code, `${CULPRITS[during]} did not answer within ${time}`), call);
  }

  #miss(during: Wait, error: CoseC509Error, call: Cancellation | undefined): void {
    this.missed++;
    call?.abort(error);
    this.#emit?.({ type: 'timeout', during, error });
  }
}

/** The application's store, with a deadline on each call, and an event for each that fails. */
export function withDeadlines(store: ContextStore, deadlines: Deadlines): ContextStore {
  const timed = <Result>(operation: StoreOperation, work: (call: HookCall) => Promise<Result>): Promise<Result> => {
    const call = new Cancellation();
    try {
      return deadlines.wait('store', work(call), call, operation);
    } catch (error) {
      deadlines.onStoreFailure(operation, error, call);
      return Promise.reject(error);
    }
  };
  const { keys, challenge, recordsOf, setPlace, replace } = store;
  return {
    claim: (id, expires, owner) => timed('claim', (call) => store.claim(id, expires, owner, call)),
    add: (record) => timed('add', (call) => store.add(record, call)),
    get: (key) => timed('get', (call) => store.get(key, call)),
    delete: (id) => timed('delete', (call) => store.delete(id, call)),
    nextSequenceNumber: (id) => timed('nextSequenceNumber', (call) => store.nextSequenceNumber(id, call)),
    accept: (id, sequenceNumber, fresh) => timed('accept', (call) => store.accept(id, sequenceNumber, fresh, call)),
    challenge: challenge && ((id) => timed('challenge', (call) => challenge.call(store, id, call))),
    keys: keys && ((prefix) => timed('keys', (call) => keys.call(store, prefix, call))),
    recordsOf: recordsOf && ((owner) => timed('recordsOf', (call) => recordsOf.call(store, owner, call))),
    setPlace:
      setPlace && ((id, number, name) => timed('setPlace', (call) => setPlace.call(store, id, number, name, call))),
    replace: replace && ((record, previous) => timed('replace', (call) => replace.call(store, record, previous, call))),
    onEvicted: store.onEvicted?.bind(store),
    // It is the application's to close.
    close: async () => {},
  };
}

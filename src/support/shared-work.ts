import { abortError, onAbort } from './deadline.js';

interface Flight<Result> {
  readonly controller: AbortController;
  /** Not reactions to the work's promise, which would hold each waiter that has left for as long as the work hangs. */
  readonly waiters: Set<(outcome: Promise<Result>) => void>;
}

/** At most one piece of work in flight for each key. It is aborted when nobody waits for it any more. */
export class SharedWork<Key, Result> {
  readonly #flights = new Map<Key, Flight<Result>>();

  get size(): number {
    return this.#flights.size;
  }

  has(key: Key): boolean {
    return this.#flights.has(key);
  }

  /** Waits for the work under `key`, and starts it if there is none. `signal` ends this caller's wait alone. */
  join(key: Key, start: (abandoned: AbortSignal) => Promise<Result>, signal?: AbortSignal): Promise<Result> {
    return new Promise((resolve, reject) => {
      if (signal?.aborted) throw abortError(signal);
      const flight = this.#flights.get(key) ?? this.#start(key, start);
      const waiter = (outcome: Promise<Result>): void => {
        stopListening();
        outcome.then(resolve, reject);
      };
      flight.waiters.add(waiter);
      const stopListening = onAbort(signal, (error) => {
        reject(error);
        flight.waiters.delete(waiter);
        if (flight.waiters.size === 0 && this.#forget(key, flight)) flight.controller.abort();
      });
    });
  }

  #start(key: Key, start: (abandoned: AbortSignal) => Promise<Result>): Flight<Result> {
    const flight: Flight<Result> = { controller: new AbortController(), waiters: new Set() };
    const outcome = start(flight.controller.signal);
    const settle = (): void => {
      this.#forget(key, flight);
      for (const waiter of flight.waiters) waiter(outcome);
    };
    outcome.then(settle, settle);
    this.#flights.set(key, flight);
    return flight;
  }

  #forget(key: Key, flight: Flight<Result>): boolean {
    return this.#flights.get(key) === flight && this.#flights.delete(key);
  }
}

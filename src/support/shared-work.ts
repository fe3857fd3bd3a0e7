import { abortable, abortError } from './deadline.js';

interface Flight<Result> {
  readonly result: Promise<Result>;
  readonly controller: AbortController;
  waiting: number;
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
  async join(key: Key, start: (abandoned: AbortSignal) => Promise<Result>, signal?: AbortSignal): Promise<Result> {
    if (signal?.aborted) throw abortError(signal);
    const flight = this.#flights.get(key) ?? this.#start(key, start);
    flight.waiting++;
    try {
      return await abortable(flight.result, signal);
    } finally {
      if (--flight.waiting === 0 && this.#forget(key, flight)) flight.controller.abort();
    }
  }

  #start(key: Key, start: (abandoned: AbortSignal) => Promise<Result>): Flight<Result> {
    const controller = new AbortController();
    const result = start(controller.signal).finally(() => this.#forget(key, flight));
    const flight: Flight<Result> = { result, controller, waiting: 0 };
    this.#flights.set(key, flight);
    return flight;
  }

  #forget(key: Key, flight: Flight<Result>): boolean {
    return this.#flights.get(key) === flight && this.#flights.delete(key);
  }
}

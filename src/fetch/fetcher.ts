import { LRUCache } from 'lru-cache';
import type { Fetcher, FetchRequest } from '../headers/index.js';
import { abortable, abortError, assertSignal, withDeadline } from '../support/deadline.js';
import { CoseC509Error } from '../support/errors.js';
import { checkLimit, type LimitOptions, type Limits, resolveLimits } from '../support/limits.js';
import { type AllowedUris, createGate, type UriGate } from './allow.js';
import type { ParsedUri, Scheme } from './uri.js';

/** The options of every fetcher. */
export interface FetcherOptions extends LimitOptions {
  /** What may be fetched. It is required, because the URI comes from a peer that is not yet authenticated. */
  readonly allow: AllowedUris;
}

/** What a protocol is given for one fetch. */
export interface LoadContext {
  readonly format: FetchRequest['format'];
  /** Aborted at the deadline, or when nobody waits for the body any more. */
  readonly signal: AbortSignal;
  readonly limits: Limits;
  /** For the target of a redirect. */
  readonly gate: UriGate;
}

export interface Loaded {
  readonly body: Uint8Array;
  /** Seconds for which the body may be reused. */
  readonly maxAge: number;
}

/** A fetch in progress, with the number of callers that wait for it. */
interface Flight {
  readonly body: Promise<Uint8Array>;
  readonly controller: AbortController;
  waiting: number;
}

/** Up to `max` values, each for its own number of milliseconds. */
class Memory<Value extends object> {
  // To lru-cache, zero means "no bound", so zeros are handled here.
  readonly #entries: LRUCache<string, Value> | undefined;

  constructor(max: number) {
    this.#entries = max > 0 ? new LRUCache({ maxSize: max, sizeCalculation: () => 1, ttlResolution: 0 }) : undefined;
  }

  get(key: string): Value | undefined {
    return this.#entries?.get(key);
  }

  set(key: string, value: Value, ttl: number): void {
    if (ttl > 0) this.#entries?.set(key, value, { ttl });
  }
}

/** Puts around `load` what every fetcher needs: the allow list, a deadline, a cache, sharing, a cooldown and a cap. */
export function createFetcher(
  scheme: Scheme,
  options: FetcherOptions,
  load: (uri: ParsedUri, context: LoadContext) => Promise<Loaded>,
): Fetcher {
  const limits = resolveLimits(options?.limits);
  const gate = createGate(options?.allow, scheme, limits);
  const flights = new Map<string, Flight>();
  // Apart, so that a peer who names many bad URIs pushes out no body.
  const bodies = new Memory<Uint8Array>(limits.cachedFetches);
  const failures = new Memory<CoseC509Error>(limits.cachedFetches);

  async function fetchOnce(key: string, uri: ParsedUri, format: FetchRequest['format'], abandoned: AbortSignal) {
    try {
      const work = (signal: AbortSignal): Promise<Loaded> => load(uri, { format, signal, limits, gate });
      const { body, maxAge } = await withDeadline(limits.fetchTimeout, abandoned, work);
      checkLimit(limits, 'fetchBytes', body.length, 'Fetched body');
      bodies.set(key, body, Math.min(1000 * maxAge, limits.fetchMaxAge));
      return body;
    } catch (error) {
      if (error instanceof CoseC509Error && !abandoned.aborted) failures.set(key, error, limits.fetchCooldown);
      throw error;
    } finally {
      if (!abandoned.aborted) flights.delete(key);
    }
  }

  function startFlight(key: string, uri: ParsedUri, format: FetchRequest['format']): Flight {
    const cause = failures.get(key);
    if (cause !== undefined) {
      throw new CoseC509Error(cause.code, `${cause.message} (not tried again within limits.fetchCooldown)`, { cause });
    }
    checkLimit(limits, 'concurrentFetches', flights.size + 1, 'Fetches in flight');
    const controller = new AbortController();
    const flight = { body: fetchOnce(key, uri, format, controller.signal), controller, waiting: 0 };
    flights.set(key, flight);
    return flight;
  }

  return async (text, request) => {
    const { format = 'c509', signal } = request ?? {};
    if (typeof text !== 'string') throw new TypeError('uri must be a string');
    assertSignal(signal);
    const uri = gate(text);
    if (signal?.aborted) throw abortError(signal);
    const key = `${format} ${uri.href}`;
    const cached = bodies.get(key);
    if (cached !== undefined) return new Uint8Array(cached);

    const flight = flights.get(key) ?? startFlight(key, uri, format);
    flight.waiting++;
    try {
      return new Uint8Array(await abortable(flight.body, signal));
    } finally {
      if (--flight.waiting === 0 && flights.get(key) === flight) {
        flights.delete(key);
        flight.controller.abort();
      }
    }
  };
}

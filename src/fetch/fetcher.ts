import { type Fetcher, type FetchRequest, selfTimed } from '../headers/fetch.js';
import { abortError, assertSignal, onAbort, withDeadline } from '../support/deadline.js';
import { CoseC509Error } from '../support/errors.js';
import { checkLimit, type LimitOptions, type Limits, resolveLimits } from '../support/limits.js';
import { SharedWork } from '../support/shared-work.js';
import { BoundedTable } from '../support/table.js';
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

/** A fetch in progress. Its owner is the source, so that a silent one cannot hold every slot. */
interface Slot {
  readonly owner: string;
  readonly controller: AbortController;
}

interface Cached {
  readonly body: Uint8Array;
  /** Until when no thumbprint has it fetched again. It is kept with the body, so that no flood can push it out. */
  restsUntil: number;
}

/** Puts around `load` what every fetcher needs: the allow list, a deadline, a cache, sharing, a cooldown and a cap. */
export function createFetcher(
  scheme: Scheme,
  options: FetcherOptions,
  load: (uri: ParsedUri, context: LoadContext) => Promise<Loaded>,
): Fetcher {
  const limits = resolveLimits(options?.limits);
  const gate = createGate(options?.allow, scheme, limits);
  const flights = new SharedWork<string, Uint8Array>();
  const slots = new BoundedTable<Slot, Slot>({
    maxEntries: limits.concurrentFetches,
    onDrop({ controller }) {
      const cause = `its source holds most of limits.concurrentFetches (${limits.concurrentFetches})`;
      controller.abort(new CoseC509Error('limit-exceeded', `The fetch gave way to another: ${cause}`));
    },
  });
  // Apart, so that a peer who names many bad URIs pushes out no body.
  const bodies = new BoundedTable<string, Cached>({ maxEntries: limits.cachedFetches });
  const failures = new BoundedTable<string, CoseC509Error>({
    maxEntries: limits.cachedFetches,
    lifetime: limits.fetchCooldown,
  });

  /** With no slot free, a source gets its first at any other's cost, and more only from one that holds more. */
  function takeSlot(owner: string): Slot {
    const held = slots.heldBy({ owner });
    const mayEvict = [...slots.values()].some((slot) => held === 0 || slots.heldBy(slot) > held + 1);
    if (!mayEvict) checkLimit(limits, 'concurrentFetches', slots.size + 1, 'Fetches in flight');
    const slot = { owner, controller: new AbortController() };
    slots.set(slot, slot, { owner });
    return slot;
  }

  async function fetchOnce(key: string, uri: ParsedUri, format: FetchRequest['format'], abandoned: AbortSignal) {
    const cause = failures.get(key);
    if (cause !== undefined) {
      throw new CoseC509Error(cause.code, `${cause.message} (not tried again within limits.fetchCooldown)`, { cause });
    }
    const slot = takeSlot(`${uri.host} ${uri.port}`);
    // The old body serves everybody else until a new one has come.
    const stale = bodies.peek(key);
    if (stale !== undefined) stale.restsUntil = performance.now() + limits.fetchCooldown;
    const { owner, controller } = slot;
    onAbort(abandoned, (error) => {
      slots.delete(slot);
      controller.abort(error);
    });
    try {
      const work = (signal: AbortSignal): Promise<Loaded> => load(uri, { format, signal, limits, gate });
      const { body, maxAge } = await withDeadline(limits.fetchTimeout, controller.signal, work);
      checkLimit(limits, 'fetchBytes', body.length, 'Fetched body');
      bodies.set(
        key,
        { body, restsUntil: stale?.restsUntil ?? 0 },
        { owner, lifetime: Math.min(1000 * maxAge, limits.fetchMaxAge) },
      );
      return body;
    } catch (error) {
      if (error instanceof CoseC509Error && !controller.signal.aborted) failures.set(key, error, { owner });
      throw error;
    } finally {
      slots.delete(slot);
    }
  }

  const fetcher: Fetcher = async (text, request) => {
    const { format = 'c509', signal, isStale } = request ?? {};
    if (typeof text !== 'string') throw new TypeError('uri must be a string');
    assertSignal(signal);
    const uri = gate(text);
    if (signal?.aborted) throw abortError(signal);
    const key = `${format} ${uri.href}`;
    const start = (abandoned: AbortSignal): Promise<Uint8Array> => fetchOnce(key, uri, format, abandoned);
    const cached = bodies.get(key);
    if (cached !== undefined) {
      const mayRenew = flights.has(key) || performance.now() >= cached.restsUntil;
      if (!(mayRenew && isStale?.(new Uint8Array(cached.body)))) return new Uint8Array(cached.body);
    }
    return new Uint8Array(await flights.join(key, start, signal));
  };
  selfTimed.add(fetcher);
  return fetcher;
}

import { notify } from '../support/callbacks.js';
import type { CoapAddress, LinkAddress } from './exchange.js';

/**
 * What peers share: requests being served, separate responses that wait for an acknowledgement, observations, unfinished
 * transfers, the answers kept for duplicates, and what is known of each peer (proved address, rate, message IDs).
 * A gateway also has handshakes and security contexts.
 */
export type ShedResource =
  'request' | 'response' | 'observation' | 'upload' | 'download' | 'duplicate' | 'peer-state' | 'handshake' | 'context';

/** 'full' and 'rate-limit' refuse new work. 'evicted' and 'timeout' end what had been taken on. */
export type ShedReason = 'full' | 'rate-limit' | 'evicted' | 'timeout';

/** A server refused or dropped something to stay within its limits. */
export interface ShedEvent {
  readonly type: 'shed';
  readonly resource: ShedResource;
  readonly reason: ShedReason;
  /** Who lost by it. Unknown for 'duplicate' and 'peer-state', which have one event a second at most. */
  readonly remote: CoapAddress | undefined;
  /** The name under which an authenticated peer is charged. */
  readonly device: string | undefined;
}

/** What a server holds now, and what it has shed since it was made. */
export interface CoapStats {
  readonly held: Readonly<
    Record<'requests' | 'responses' | 'observations' | 'uploadBytes' | 'downloadBytes' | 'duplicateBytes', number>
  >;
  readonly shed: Readonly<Record<ShedResource, Readonly<Record<ShedReason, number>>>>;
}

type Gauge = keyof CoapStats['held'];

const EVENT_INTERVAL = 1000;

const noCounts = (): Record<ShedReason, number> => ({ full: 0, 'rate-limit': 0, evicted: 0, timeout: 0 });

/** Counts for all the tables of one server. */
export class Meter {
  readonly #onShed: ((event: ShedEvent) => void) | undefined;
  readonly #gauges: [Gauge, () => number][] = [];
  readonly #quietUntil = new Map<ShedResource, number>();
  readonly #counts = {
    request: noCounts(),
    response: noCounts(),
    observation: noCounts(),
    upload: noCounts(),
    download: noCounts(),
    duplicate: noCounts(),
    'peer-state': noCounts(),
    handshake: noCounts(),
    context: noCounts(),
  };

  constructor(onShed: ((event: ShedEvent) => void) | undefined) {
    this.#onShed = onShed;
  }

  /** Adds a table's holdings to the figure of that name. */
  watch(gauge: Gauge, read: () => number): void {
    this.#gauges.push([gauge, read]);
  }

  shed(resource: ShedResource, reason: ShedReason, loser?: Omit<LinkAddress, 'key'>): void {
    this.#counts[resource][reason]++;
    if (this.#onShed === undefined) return;
    if (loser === undefined) {
      // A full cache turns over with every request.
      const now = performance.now();
      if (now < (this.#quietUntil.get(resource) ?? 0)) return;
      this.#quietUntil.set(resource, now + EVENT_INTERVAL);
    }
    const device = loser?.owner.stranger ? undefined : loser?.owner.owner;
    notify(this.#onShed, { type: 'shed', resource, reason, remote: loser?.remote, device });
  }

  stats(): CoapStats {
    const held = { requests: 0, responses: 0, observations: 0, uploadBytes: 0, downloadBytes: 0, duplicateBytes: 0 };
    for (const [gauge, read] of this.#gauges) held[gauge] += read();
    return { held, shed: structuredClone(this.#counts) };
  }
}

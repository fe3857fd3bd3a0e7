import type { Source } from '../../coap/exchange.js';
import type { ContextStore, OwnedRecord } from '../../oscore/store.js';
import type { PeerContext } from '../peers/context.js';
import { Whereabouts } from '../peers/whereabouts.js';

/** Keeps track of where each device is: at which address, and of the servers that share a store, at which. */
export class Locator {
  readonly #store: ContextStore;
  readonly #instance: string | undefined;
  readonly #report: (error: unknown) => void;

  constructor(store: ContextStore, instance: string | undefined, report: (error: unknown) => void) {
    if (instance !== undefined && (typeof instance !== 'string' || instance === '')) {
      throw new TypeError("instance must be this server's name");
    }
    if (instance !== undefined && !(store.setPlace && store.recordsOf)) {
      throw new TypeError('instance needs a store that has setPlace and recordsOf');
    }
    this.#store = store;
    this.#instance = instance;
    this.#report = report;
  }

  /** Takes an authentic message that is no replay. It never rejects. */
  heard(context: PeerContext, source: Source, sequenceNumber: number): Promise<void> | undefined {
    const known = context.whereabouts;
    // Without a gap in the numbers, no other server can have heard the device in between.
    const isSettled = known?.isPlaced === true && sequenceNumber <= known.sequenceNumber + 1;
    if (this.#instance !== undefined && !isSettled) return this.#place(context, source, sequenceNumber, this.#instance);
    follow(context, source, sequenceNumber);
    return undefined;
  }

  /** The place of a device's newest context, so that a late datagram of an earlier one moves nothing. */
  async locate(id: string): Promise<string | undefined> {
    if (this.#instance === undefined) throw new TypeError('locate needs the option instance');
    let latest: OwnedRecord['place'];
    for (const { place } of (await this.#store.recordsOf?.(id)) ?? []) {
      if (place !== undefined && place.since >= (latest?.since ?? 0)) latest = place;
    }
    return latest?.name;
  }

  async #place(context: PeerContext, source: Source, sequenceNumber: number, instance: string): Promise<void> {
    try {
      // Another server has heard a later message.
      if (!(await this.#store.setPlace?.(context.oscore, sequenceNumber, instance))) return;
      follow(context, source, sequenceNumber).isPlaced = true;
    } catch (error) {
      // The request has been accepted, and is served all the same. The next one tries again.
      follow(context, source, sequenceNumber).isPlaced = false;
      this.#report(error);
    }
  }
}

function follow(context: PeerContext, source: Source, sequenceNumber: number): Whereabouts {
  context.whereabouts ??= new Whereabouts(source, sequenceNumber);
  context.whereabouts.follow(source, sequenceNumber);
  return context.whereabouts;
}

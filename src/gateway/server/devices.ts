import { setImmediate as nextTurn } from 'node:timers/promises';
import type { CoapAddress } from '../../coap/exchange.js';
import { assertObject, checkInteger } from '../../support/arguments.js';
import type { CoapPeer, GatewayPeer } from '../peer.js';
import type { PeerContext } from '../peers/context.js';
import type { ServerParts } from './parts.js';

/** What is known of a connected device besides who it is. */
export interface Presence {
  /** Where it last authenticated from. */
  readonly remote: CoapAddress;
  readonly lastSeen: Date;
  /** When its context ends at the latest. */
  readonly expires: Date;
  /** Its link can carry a request to it. */
  readonly callable: boolean;
}

/** A device that this process has heard, and whose context has not ended. */
export type ConnectedPeer<Peer = CoapPeer> = Peer & Presence;

/** One page of the devices. */
export interface PeersOptions {
  /** The last id of the page before. That device need not be connected any more. */
  readonly after?: string | undefined;
  /** Default: all. */
  readonly limit?: number | undefined;
}

/** Devices in the order of their ids. With `for await`, requests are served while the list is read. */
export type PeerList<Peer = CoapPeer> = Iterable<ConnectedPeer<Peer>> & AsyncIterable<ConnectedPeer<Peer>>;

/** A peer, or its `id`. */
export type PeerOrId = string | { readonly id: string };

/** Items between two turns of the event loop: a fraction of a millisecond, or several if each is parsed. */
const SLICE = 128;

export function idOf(peer: PeerOrId): string {
  const id: unknown = typeof peer === 'string' ? peer : peer?.id;
  if (typeof id !== 'string') throw new TypeError('peer must be a peer or its id');
  return id;
}

async function* paced<Item>(items: Iterable<Item>): AsyncGenerator<Item> {
  let count = 0;
  for (const item of items) {
    yield item;
    if (++count % SLICE === 0) await nextTurn();
  }
}

/** Finds, lists and cuts off the devices of a server. */
export class Devices {
  readonly #parts: ServerParts;

  constructor(parts: ServerParts) {
    this.#parts = parts;
  }

  /**
   * The context to call a device under. It is the newest, so that a late datagram from before a restart of the device
   * moves nothing. Once a call under it has failed, an older one that has been heard since takes its place.
   */
  contextOf(id: string): PeerContext | undefined {
    const { contexts, judge } = this.#parts;
    const now = Date.now();
    let best: PeerContext | undefined;
    for (const context of contexts.roster.contextsOf(id)) {
      const { lastPeer, whereabouts, expires } = context;
      if (lastPeer === undefined || whereabouts === undefined || now >= expires || judge.hasExpired(lastPeer)) continue;
      if (best === undefined || (context.began >= best.began ? !yields(context, best) : yields(best, context))) {
        best = context;
      }
    }
    return best;
  }

  find(id: string): ConnectedPeer<GatewayPeer> | undefined {
    const context = this.contextOf(id);
    if (context?.lastPeer === undefined || context.whereabouts === undefined) return undefined;
    const { remote, lastSeen, link } = context.whereabouts;
    const times = { lastSeen: new Date(lastSeen), expires: new Date(context.expires) };
    return Object.assign(context.lastPeer.view(), { remote: { ...remote }, callable: link !== undefined }, times);
  }

  list(options: PeersOptions): PeerList<GatewayPeer> {
    assertObject(options, 'options');
    const { after = '', limit = Number.MAX_SAFE_INTEGER } = options;
    if (typeof after !== 'string') throw new TypeError('after must be the id of a peer');
    checkInteger(limit, 'limit', 0, Number.MAX_SAFE_INTEGER);
    const read = (): Generator<ConnectedPeer<GatewayPeer>> => this.#page(after, limit);
    return { [Symbol.iterator]: read, [Symbol.asyncIterator]: () => paced(read()) };
  }

  async disconnect(filter: PeerOrId | ((peer: GatewayPeer) => boolean)): Promise<number> {
    const { contexts } = this.#parts;
    if (typeof filter !== 'function') return contexts.disconnectDevice(idOf(filter));
    // All are judged first, so that a filter that throws has ended nothing.
    const chosen: PeerContext[] = [];
    for await (const context of paced(contexts.roster.contexts())) {
      const verdict: unknown = context.lastPeer && filter(context.lastPeer.view());
      if (verdict instanceof Promise) throw new TypeError('filter must give its answer at once, not a promise');
      if (verdict) chosen.push(context);
    }
    let count = 0;
    const failures: unknown[] = [];
    for (let start = 0; start < chosen.length; start += SLICE) {
      const slice = chosen.slice(start, start + SLICE);
      count += slice.filter(({ hasEnded }) => !hasEnded).length;
      const deleted = contexts.disconnect(slice).catch((error: unknown) => void failures.push(error));
      // A store that is down would take its time over each slice, while the rest stayed connected.
      await (failures.length === 0 ? Promise.all([deleted, nextTurn()]) : nextTurn());
    }
    if (failures.length > 0) throw failures[0];
    return count;
  }

  *#page(after: string, limit: number): Generator<ConnectedPeer<GatewayPeer>> {
    let left = limit;
    for (const id of this.#parts.contexts.roster.ids(after)) {
      if (left === 0) return;
      const peer = this.find(id);
      if (peer === undefined) continue;
      left--;
      yield peer;
    }
  }
}

function yields({ whereabouts: newer }: PeerContext, { whereabouts: older }: PeerContext): boolean {
  return newer?.isSilent === true && older?.isSilent === false && older.lastSeen > newer.lastSeen;
}

import { LRUCache } from 'lru-cache';
import { uriOptions } from '../../coap/client/client.js';
import type { Exchange } from '../../coap/exchange.js';
import type { Settings } from '../../coap/settings.js';
import { hash } from '../../crypto/index.js';
import { identitiesOf, isCcsIdentity } from '../../edhoc/credential.js';
import type { ParsedUri } from '../../fetch/uri.js';
import { newRecordId } from '../../oscore/stored-context.js';
import type { PathOptions } from '../../path/index.js';
import { concatBytes, toHex } from '../../support/bytes.js';
import { abortable, abortError } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import type { Emit } from '../events.js';
import type { EdhocFlow, HandshakeOptions, Profile } from '../options.js';
import type { PeerContext, PeerContexts } from '../peers/contexts.js';
import { certificatePeer, type HeldPeer } from '../peers/peer.js';
import { Connection, type PendingHandshake } from './connection.js';
import { EdhocClient } from './edhoc.js';

/** What a client's handshakes have in common. */
export interface ConnectorOptions {
  readonly contexts: PeerContexts;
  readonly settings: Settings;
  readonly emit: Emit;
  readonly flow: EdhocFlow;
  readonly combined: boolean;
  readonly edhocPath: readonly string[];
  readonly nameOf: (host: string) => PathOptions['name'];
}

/** What one request needs of a connection. */
export interface Demand {
  readonly server: ParsedUri;
  readonly outer: Exchange;
  readonly signal: AbortSignal | undefined;
  readonly repeatable: boolean;
}

export interface Connected {
  readonly connection: Connection;
  readonly peer: HeldPeer;
}

/** A handshake in progress, with the number of requests that wait for it. */
interface Flight {
  readonly result: Promise<Connected>;
  readonly controller: AbortController;
  waiting: number;
}

const REMEMBERED_SERVERS = 10_000;
const ABANDONED = new CoseC509Error('aborted', 'no request waits for the handshake');

const sendsReference = (options: HandshakeOptions): boolean =>
  identitiesOf(options).some(({ send = 'chain' }) => send !== 'chain' && send !== 'bag');

/** Tells apart the contexts of identities that share a store, or that follow each other in one client. */
function fingerprintOf({ options }: Profile): string {
  const credentials = identitiesOf(options).map((each) => (isCcsIdentity(each) ? each.ccs : each.chain[0])?.encoded);
  return toHex(hash('SHA-256', concatBytes(credentials.filter((each) => each !== undefined))).subarray(0, 16));
}

/** Gives a client's requests a connection to their server: a kept one, a stored one, or that of one shared handshake. */
export class Connector {
  readonly #options: ConnectorOptions;
  readonly #connections = new WeakMap<PeerContext, Connection>();
  readonly #fingerprints = new WeakMap<Profile, string>();
  /** The servers that have refused a combined request. */
  readonly #sequential = new LRUCache<string, true>({ maxSize: REMEMBERED_SERVERS, sizeCalculation: () => 1 });
  readonly #flights = new Map<string, Flight>();

  constructor(options: ConnectorOptions) {
    this.#options = options;
  }

  /** The connection that there is already, if its server is still valid. */
  async existing(server: ParsedUri): Promise<Connected | undefined> {
    const { contexts, settings, nameOf } = this.#options;
    const key = this.#keyOf(server);
    const context = await contexts.find(key);
    // A context that a handshake has just stored has no connection yet.
    if (context === undefined || this.#flights.has(key)) return undefined;
    let connection = this.#connections.get(context);
    if (connection === undefined) {
      context.name = nameOf(server.host);
      connection = new Connection(contexts, context, settings);
      this.#connections.set(context, connection);
    }
    const peer = await contexts.validPeer(context);
    return peer && { connection, peer };
  }

  async connect(demand: Demand): Promise<Connected> {
    const key = this.#keyOf(demand.server);
    const existing = this.#flights.has(key) ? undefined : await abortable(this.existing(demand.server), demand.signal);
    if (existing !== undefined) return existing;
    const flight = this.#flights.get(key) ?? this.#startFlight(key, demand);
    flight.waiting++;
    try {
      return await abortable(flight.result, demand.signal);
    } finally {
      // The handshake belongs to no one request, and ends when the last has lost interest.
      if (--flight.waiting === 0) {
        this.#flights.delete(key);
        flight.controller.abort(ABANDONED);
      }
    }
  }

  close(error: CoseC509Error): void {
    for (const { controller } of this.#flights.values()) controller.abort(error);
  }

  #keyOf({ host, port }: ParsedUri): string {
    const { profile } = this.#options.contexts;
    const fingerprint = this.#fingerprints.get(profile) ?? fingerprintOf(profile);
    this.#fingerprints.set(profile, fingerprint);
    return `server:${fingerprint}:${host}:${port}`;
  }

  #startFlight(key: string, demand: Demand): Flight {
    const controller = new AbortController();
    const remote = { address: demand.server.host, port: demand.server.port };
    const onFailed = (error: unknown): void => {
      if (!(error instanceof CoseC509Error) || error.code === 'aborted') return;
      this.#options.emit?.({ type: 'handshake-failed', remote, error });
    };
    const result = this.#handshake(key, { ...demand, signal: controller.signal }, onFailed);
    result.catch(onFailed);
    const flight = { result, controller, waiting: 0 };
    this.#flights.set(key, flight);
    return flight;
  }

  async #handshake(key: string, demand: Demand, onFailed: PendingHandshake['onFailed']): Promise<Connected> {
    const { contexts, settings, emit, flow, combined, edhocPath, nameOf } = this.#options;
    const { profile, epoch, store } = contexts;
    const { server, signal } = demand;
    const name = nameOf(server.host);
    const target = uriOptions({ host: server.host, path: edhocPath, query: [] });
    const byReference = sendsReference(profile.options);
    // If the server does not know a credential, the request that came with it would have to be repeated.
    const combines = combined && !this.#sequential.has(key) && (demand.repeatable || !byReference);
    const edhoc = new EdhocClient(demand.outer, target, settings, signal);
    const { session, message3 } = await edhoc.run(flow, { ...profile.options, name }, combines);

    const stale = await store.get(key);
    if (stale !== undefined) await store.delete(stale);
    // Renewed a little early, so that no request is on its way when the server's lifetime is up.
    const { contextLifetime, requestTimeout } = settings.limits;
    const lifetime = contextLifetime - Math.min(contextLifetime / 10, requestTimeout);
    const context = await contexts.add(newRecordId(key), session, epoch, Math.ceil(lifetime));
    context.name = name;
    const peer = await contexts.validPeer(context);
    if (signal?.aborted) {
      contexts.drop(context);
      throw abortError(signal);
    }
    if (peer === undefined) throw new CoseC509Error('oscore-context-unknown', 'the context ended as it was made');

    const { method, suite, peerConnectionId } = session;
    const remote = { address: server.host, port: server.port };
    const onConfirmed = (): void =>
      emit?.({ type: 'handshake', remote, peer: certificatePeer(session.peer), flow, method, suite });
    const pending: PendingHandshake | undefined = message3 && {
      message3,
      byReference,
      deliver: (outer, signal) => new EdhocClient(outer, target, settings, signal).send(message3, peerConnectionId),
      onRefused: () => this.#sequential.set(key, true),
      onConfirmed,
      onFailed,
    };
    const connection = new Connection(contexts, context, settings, pending);
    this.#connections.set(context, connection);
    if (pending === undefined) onConfirmed();
    return { connection, peer };
  }
}

import { setMaxListeners } from 'node:events';
import { isDeepStrictEqual } from 'node:util';
import type { Call, Exchange, Source } from '../../coap/exchange.js';
import { uriOptions } from '../../coap/path.js';
import type { Settings } from '../../coap/settings.js';
import { hash } from '../../crypto/index.js';
import { type EdhocIdentity, isCcsIdentity } from '../../edhoc/credential.js';
import type { ParsedUri } from '../../fetch/uri.js';
import type { PathOptions } from '../../path/index.js';
import { concatBytes, toHex } from '../../support/bytes.js';
import { abortError, onAbort } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import { SharedWork } from '../../support/shared-work.js';
import { BoundedTable } from '../../support/table.js';
import { Cancellation } from '../deadlines.js';
import { shownPeer } from '../peer.js';
import { CcsPeer } from '../peers/ccs-peer.js';
import type { PeerContext } from '../peers/context.js';
import type { PeerContexts } from '../peers/contexts.js';
import type { HeldPeer } from '../peers/held-peer.js';
import type { Judge } from '../peers/judge.js';
import type { EdhocProfile } from '../profile.js';
import type { EdhocFlow } from '../wire.js';
import { Connection, type PendingHandshake } from './connection.js';
import type { Contacts } from './contacts.js';
import { EdhocClient, RemoteEdhoc } from './edhoc.js';
import { claimOf, type Lease, OwnIds, SERVER_PREFIX } from './own-ids.js';

type Name = PathOptions['name'];

/** What a client's handshakes have in common. */
export interface ConnectorOptions {
  readonly contexts: PeerContexts;
  readonly judge: Judge;
  readonly settings: Settings;
  readonly flow: EdhocFlow;
  readonly combined: boolean;
  readonly edhocPath: readonly string[];
  /** Where the name depends on the host. One name for all is in the profile. */
  readonly nameOf: ((host: string) => Name) | undefined;
  /** Of a client that can be called, or has a keep-alive. */
  readonly contacts: Contacts | undefined;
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

const REMEMBERED_SERVERS = 10_000;

function sendsReference(identity: EdhocIdentity): boolean {
  if (isCcsIdentity(identity)) return identity.send !== 'ccs' && identity.ccs.kid !== undefined;
  return ![undefined, 'chain', 'bag'].includes(identity.send);
}

/** Tells apart the contexts of identities that share a store, or that follow each other in one client. */
function fingerprintOf({ identities }: EdhocProfile): string {
  const credentials = identities.flatMap((own) => (isCcsIdentity(own) ? own.ccs : own.chain[0])?.encoded ?? []);
  return toHex(hash('SHA-256', concatBytes(credentials)).subarray(0, 16));
}

/** Gives a client's requests a connection to their server: a kept one, a stored one, or that of one shared handshake. */
export class Connector {
  readonly #options: ConnectorOptions;
  readonly #connections = new WeakMap<PeerContext, Connection>();
  /** The name that each verdict on a server has been found to include. */
  readonly #names = new WeakMap<HeldPeer, Name>();
  /** The servers that have refused a combined request. */
  readonly #sequential = new BoundedTable<string, true>({ maxEntries: REMEMBERED_SERVERS });
  readonly #flights = new SharedWork<string, Connected>();
  readonly #observations = new Set<Call>();
  readonly #lifetime = new AbortController();
  readonly #ids: OwnIds;
  #fingerprint: string;

  constructor(options: ConnectorOptions) {
    this.#options = options;
    this.#ids = new OwnIds(options.contexts, options.settings.limits);
    this.#fingerprint = fingerprintOf(options.judge.profile);
    setMaxListeners(0, this.#lifetime.signal);
  }

  /** The connection that there is already, if its server is still valid. */
  async existing(server: ParsedUri, signal: AbortSignal | undefined): Promise<Connected | undefined> {
    const { contexts } = this.#options;
    const context = contexts.held(this.#keyOf(server));
    const connection = context && this.#connections.get(context);
    if (connection === undefined) return undefined;
    const peer = await contexts.validPeer(connection.context, { signal });
    return peer && { connection, peer };
  }

  async connect(demand: Demand): Promise<Connected> {
    const { server, signal } = demand;
    const { contexts, nameOf, contacts } = this.#options;
    const name = nameOf?.(server.host);
    for (let isFirst = true; ; isFirst = false) {
      const connected = (await this.existing(server, signal)) ?? (await this.#establish(demand, name));
      const error = this.#isKnownAs(connected.peer, name) ? undefined : await this.#checkName(connected.peer, name);
      if (error === undefined) {
        contacts?.connected(server, connected.connection.context);
        return connected;
      }
      // The host may have passed to a server that has the name.
      contexts.end(connected.connection.context, 'invalid', error);
      if (!isFirst) throw error;
    }
  }

  /** For a request from the server: whether it has the name that `connect` would demand of it now. */
  async isStillNamed(server: ParsedUri, context: PeerContext, source: Source): Promise<boolean> {
    const { contexts, nameOf } = this.#options;
    if (nameOf === undefined) return true;
    const name = nameOf(server.host);
    const peer = await contexts.validPeer(context, source);
    const error = peer === undefined || this.#isKnownAs(peer, name) ? undefined : await this.#checkName(peer, name);
    if (error !== undefined) contexts.end(context, 'invalid', error);
    return !context.hasEnded;
  }

  /** Has an observation registered again when its context ends, or is no longer that of our identity. */
  follow(connection: Connection, server: ParsedUri, call: Call): void {
    const stopListening = connection.context.onEnd(() => call.renew?.());
    if (!this.isOfIdentity(connection, server)) call.renew?.();
    this.#observations.add(call);
    onAbort(call.signal, () => {
      stopListening();
      this.#observations.delete(call);
    });
  }

  isOfIdentity({ context }: Connection, server: ParsedUri): boolean {
    return context.oscore.key === this.#keyOf(server);
  }

  /** After an update. A server ends a context, with its observations, when the old certificate expires or is revoked. */
  followIdentity(): void {
    const before = this.#fingerprint;
    this.#fingerprint = fingerprintOf(this.#options.judge.profile);
    if (this.#fingerprint === before) return;
    for (const call of this.#observations) call.renew?.();
    this.#options.contacts?.greetAll();
  }

  close(error: CoseC509Error): void {
    this.#lifetime.abort(error);
  }

  #keyOf({ host, port }: ParsedUri): string {
    return `${SERVER_PREFIX}${this.#fingerprint}:${host}:${port}`;
  }

  #isKnownAs(peer: HeldPeer, name: Name): boolean {
    return name === undefined || isDeepStrictEqual(this.#names.get(peer), name);
  }

  /** The peer has just passed all else, so no hook is asked again. */
  async #checkName(peer: HeldPeer, name: Name): Promise<CoseC509Error | undefined> {
    // It has no names, and `authorize` has let it in.
    if (peer instanceof CcsPeer) return undefined;
    const { options } = this.#options.judge.profile;
    try {
      await peer.validate({ ...options, name, revocation: undefined, checkRevocation: undefined });
      this.#names.set(peer, name);
      return undefined;
    } catch (error) {
      if (error instanceof CoseC509Error) return error;
      throw error;
    }
  }

  /** The work belongs to no one request, and ends when the last has lost interest. */
  #establish(demand: Demand, name: Name): Promise<Connected> {
    const { contexts, settings } = this.#options;
    const establish = async (abandoned: AbortSignal): Promise<Connected> => {
      const context = await contexts.find(key);
      const peer = context && (await contexts.validPeer(context, { signal: abandoned }));
      if (context === undefined || peer === undefined) return this.#handshake({ ...demand, signal: abandoned }, name);
      const connection = this.#connections.get(context) ?? new Connection(contexts, context, settings);
      this.#connections.set(context, connection);
      return { connection, peer };
    };
    const key = this.#keyOf(demand.server);
    return this.#flights.join(key, establish, demand.signal);
  }

  async #handshake(demand: Demand, name: Name): Promise<Connected> {
    const call = new Cancellation();
    const listeners = [demand.signal, this.#lifetime.signal].map((signal) => onAbort(signal, call.abort));
    const lease = this.#ids.lease();
    try {
      return await this.#runHandshake(demand, name, call, lease);
    } catch (error) {
      lease.release();
      this.#failed(demand.server, error);
      throw error;
    } finally {
      for (const stopListening of listeners) stopListening();
    }
  }

  async #runHandshake(
    { server, outer, repeatable }: Demand,
    name: Name,
    call: Cancellation,
    lease: Lease,
  ): Promise<Connected> {
    const { contexts, judge, settings, flow, combined, edhocPath } = this.#options;
    const { profile, basis } = judge;
    const began = performance.now();
    const key = this.#keyOf(server);
    const target = uriOptions({ host: server.host, path: edhocPath, query: [] });
    const byReference = profile.identities.some(sendsReference);
    // If the server does not know a credential, the request that came with it would have to be repeated.
    const combines = combined && !this.#sequential.get(key) && (repeatable || !byReference);
    const edhoc = new EdhocClient(new RemoteEdhoc(outer, target, settings), judge.deadlines, call);
    const options = {
      ...profile.bind(call, judge.deadlines),
      name: name ?? profile.options.name,
      connectionId: lease.choose,
    };
    const { session, message3 } = await edhoc.run(flow, options, combines);

    await this.#vacate(key, call.signal).catch((error: unknown) => {
      session.destroy();
      throw error;
    });
    // Renewed a little early, so that no request is on its way when the server's lifetime is up.
    const { contextLifetime, requestTimeout } = settings.limits;
    const lifetime = contextLifetime - Math.min(contextLifetime / 10, requestTimeout);
    const context = await contexts.add({ key, instance: lease.instance }, session, basis, Math.ceil(lifetime));
    if (context.lastPeer !== undefined) this.#names.set(context.lastPeer, name);
    const peer = await this.#confirm(context, call.signal);

    const { method, suite, peerConnectionId } = session;
    const remote = { address: server.host, port: server.port };
    const onConfirmed = (): void =>
      judge.emit?.({
        type: 'handshake',
        remote,
        peer: shownPeer(session.peer),
        flow,
        method,
        suite,
        duration: performance.now() - began,
      });
    const pending: PendingHandshake | undefined = message3 && {
      message3,
      byReference,
      deliver: (outer, signal) => new RemoteEdhoc(outer, target, settings).send(message3, peerConnectionId, signal),
      onRefused: () => this.#sequential.set(key, true),
      onConfirmed,
      onFailed: (error) => this.#failed(server, error),
    };
    const connection = new Connection(contexts, context, settings, pending);
    this.#connections.set(context, connection);
    if (pending === undefined) onConfirmed();
    return { connection, peer };
  }

  /** A handshake that was abandoned must not remove the context of the one that took its place. */
  async #vacate(key: string, signal: AbortSignal): Promise<void> {
    const { store, ids } = this.#options.contexts;
    const stale = await store.get(key);
    if (signal.aborted) throw abortError(signal);
    if (stale === undefined) return;
    await store.delete(stale);
    const claim = claimOf(stale);
    if (claim !== undefined) ids.release(claim);
  }

  /** What is trusted may have changed during the handshake. A context without a connection must not stay. */
  async #confirm(context: PeerContext, signal: AbortSignal): Promise<HeldPeer> {
    const { contexts } = this.#options;
    try {
      const peer = await contexts.validPeer(context, { signal });
      if (signal.aborted) throw abortError(signal);
      if (peer === undefined) throw new CoseC509Error('oscore-context-unknown', 'the context ended as it was made');
      return peer;
    } catch (error) {
      if (!context.hasEnded) contexts.drop(context);
      throw error;
    }
  }

  #failed({ host, port }: ParsedUri, error: unknown): void {
    if (!(error instanceof CoseC509Error) || error.code === 'aborted') return;
    this.#options.judge.emit?.({ type: 'handshake-failed', remote: { address: host, port }, error });
  }
}

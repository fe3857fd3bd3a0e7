import type { LoadOptions } from '../../coap/server/admission.js';
import type { HandleOptions } from '../../coap/server/answering.js';
import { type CoapHandler, type CoapRequest, type HandlerOptions, HandlerRunner } from '../../coap/server/handler.js';
import {
  type CloseOptions,
  Listener,
  type ListeningAddress,
  type ListenOptions,
  type NodeCoapServer,
} from '../../coap/server/listener.js';
import { resolveSettings } from '../../coap/settings.js';
import { withInherited } from '../../edhoc/own-options.js';
import type { PathOptions } from '../../path/index.js';
import { checkChoice, checkFlag, checkInteger } from '../../support/arguments.js';
import { CoseC509Error } from '../../support/errors.js';
import { withGrace } from '../../support/time.js';
import { emitterFor } from '../events.js';
import {
  type GatewayOptions,
  type GatewayUpdate,
  gatewayOptionNames,
  type WithAnyIdentity,
  type WithCcs,
} from '../options.js';
import type { CoapPeer, GatewayPeer } from '../peer.js';
import { PeerContexts } from '../peers/contexts.js';
import { Judge } from '../peers/judge.js';
import { EdhocProfile } from '../profile.js';
import type { AuthenticatedResponse, ClientRequestOptions } from '../request.js';
import { SharedState } from '../sharing/shared-state.js';
import type { EdhocFlow } from '../wire.js';
import { Calls } from './calls.js';
import { type ConnectedPeer, Devices, idOf, type PeerList, type PeerOrId, type PeersOptions } from './devices.js';
import { type EnrolmentHandler, enrolmentOf } from './enrolment.js';
import { Locator } from './locator.js';
import type { ServerParts } from './parts.js';
import { Patrol } from './patrol.js';
import { Router } from './router.js';
import { type GatewayStats, Outcomes } from './stats.js';

/** A decrypted request from an authenticated peer. */
export interface AuthenticatedRequest<Peer = CoapPeer> extends CoapRequest {
  /** Who sent it. */
  readonly peer: Peer;
}

/** The options of `createServer`. */
export interface ServerOptions<Peer = CoapPeer>
  extends GatewayOptions<Peer>,
    HandlerOptions,
    LoadOptions,
    Pick<PathOptions, 'name'> {
  /** Answers each protected request, once. */
  readonly handler: CoapHandler<AuthenticatedRequest<Peer>>;
  /** From `estHandler`. It goes before `handler`, which then sees no peer that may only enrol or renew. */
  readonly enrolment?: EnrolmentHandler;
  /** Answers requests without OSCORE, which anyone may have sent. What it leaves unanswered gets a 4.01. */
  readonly publicHandler?: CoapHandler;
  /** The one message flow to offer. Default: both. */
  readonly flow?: EdhocFlow;
  /**
   * Demands Echo (RFC 9175) before every handshake and public request. Default false: only before handshakes, and only
   * while `limits.echoThreshold` of them are half open.
   */
  readonly verifyAddresses?: boolean;
  /** Keeps handshakes in `store` between their messages, so that each may reach another process. Default false. */
  readonly shareHandshakes?: boolean | undefined;
  /** Lists the EDHOC resource in /.well-known/core, after any links that `publicHandler` gives. Default true. */
  readonly discovery?: boolean;
  /** This server's name among those that share its store, such as a URL. It is what `locate` gives. */
  readonly instance?: string | undefined;
}

/** The options of `createServer` with `trustedCcs`, whose peers may have no certificate. */
export type CcsServerOptions = WithCcs<ServerOptions<GatewayPeer>>;

/** A CoAP server that authenticates its clients with EDHOC, and protects their requests with OSCORE. */
export interface Server<Peer = CoapPeer> {
  /** Opens a socket, which no other process of a cluster shares unless `exclusive` is false. Call it again for more. */
  listen(options?: ListenOptions): Promise<ListeningAddress>;
  /** Serves one CoAP datagram from any link, without a socket. Gives the datagram that answers it, if there is one. */
  handle(datagram: Uint8Array, options: HandleOptions): Promise<Uint8Array | undefined>;
  /** Takes over the EDHOC resource and all protected requests on a node-coap server, which keeps the others. */
  mount(server: NodeCoapServer): void;
  /** Replaces our identity, unless the new one has expired, or what we trust. Each peer is validated again before its next message. */
  update(changes: GatewayUpdate<Peer>): void;
  /** The link to the EDHOC resource (RFC 9668 section 6), for a resource directory or your own /.well-known/core. */
  readonly link: string;
  /** Handshakes that are waiting for a message, or being worked on. */
  readonly halfOpenHandshakes: number;
  /** Contexts that this process has in use. A store may hold more. */
  readonly contexts: number;
  /** The devices that this process has heard, and whose contexts have not ended. */
  peers(options?: PeersOptions): PeerList<Peer>;
  /** One of them. */
  peer(id: string): ConnectedPeer<Peer> | undefined;
  /** Ends a device's contexts, or those whose peers `filter` picks, with their observations. Gives their number. */
  disconnect(filter: PeerOrId | ((peer: Peer) => boolean)): Promise<number>;
  /** Calls a connected device under its context, at the address that it last authenticated from. Nothing is queued. */
  request(peer: PeerOrId, path: string, options?: ClientRequestOptions): Promise<AuthenticatedResponse<Peer>>;
  /** The `instance` that can call a device, among the servers that share the store. */
  locate(peer: PeerOrId): Promise<string | undefined>;
  /** What the server holds now, and what it has done and shed so far. */
  stats(): GatewayStats;
  /** Lets requests in progress finish, ends observations, closes its sockets and leaves node-coap servers. */
  close(options?: CloseOptions): Promise<void>;
}

const ROLES = { forward: ['responder'], reverse: ['initiator'] } as const;

const checkNames = gatewayOptionNames('createServer', {
  verifyAddresses: ['requireEcho'],
  rateLimit: [],
  enrolment: ['enrollment'],
});

function rolesOf(flow: EdhocFlow | undefined): EdhocProfile['roles'] {
  if (flow === undefined) return [...ROLES.forward, ...ROLES.reverse];
  return ROLES[checkChoice(flow, 'flow', ['forward', 'reverse'])];
}

class Gateway implements Server<GatewayPeer> {
  readonly #parts: ServerParts;
  readonly #router: Router;
  readonly #listener: Listener;
  readonly #devices: Devices;
  readonly #calls: Calls;
  readonly #patrol: Patrol;

  constructor(options: CcsServerOptions) {
    if (typeof options.handler !== 'function') throw new TypeError('handler must be a function');
    const shares = checkFlag(options.shareHandshakes, 'shareHandshakes');
    if (shares && options.store === undefined) throw new TypeError('shareHandshakes needs the store to share them in');
    const emit = emitterFor(options.onEvent);
    const settings = resolveSettings(options, emit);
    const { limits } = settings;
    const runner = new HandlerRunner(options);
    const { report } = runner;
    const enrolment = enrolmentOf(options);
    const grace = enrolment?.grace ?? 0;
    const judged = grace === 0 ? options : { ...withInherited(options), time: withGrace(options.time, grace) };
    const profile = new EdhocProfile(judged, rolesOf(options.flow));
    const judge = new Judge(profile, { limits, hookTimeout: options.hookTimeout, grace, emit, report });
    const contexts = new PeerContexts(options.store, judge, settings);
    const shared = shares ? new SharedState(contexts.store, limits) : undefined;
    const locator = new Locator(contexts.store, options.instance, report);
    this.#parts = { contexts, judge, shared, locator, settings, emit, report, outcomes: new Outcomes() };
    this.#devices = new Devices(this.#parts);
    this.#calls = new Calls(this.#parts, this.#devices);
    const sharing = options.instance === undefined ? 'observed' : 'all';
    this.#patrol = new Patrol(this.#parts, options.store === undefined ? 'none' : sharing);
    this.#router = new Router(this.#parts, runner, options, enrolment);
    this.#listener = new Listener(settings, this.#router.route, report, options);
    judge.start();
  }

  get link(): string {
    return this.#router.link;
  }

  get halfOpenHandshakes(): number {
    return this.#router.edhoc.halfOpen;
  }

  get contexts(): number {
    return this.#parts.contexts.size;
  }

  peers(options: PeersOptions = {}): PeerList<GatewayPeer> {
    return this.#devices.list(options);
  }

  peer(id: string): ConnectedPeer<GatewayPeer> | undefined {
    return this.#devices.find(idOf(id));
  }

  disconnect(filter: PeerOrId | ((peer: GatewayPeer) => boolean)): Promise<number> {
    return this.#devices.disconnect(filter);
  }

  async request(
    peer: PeerOrId,
    path: string,
    options: ClientRequestOptions = {},
  ): Promise<AuthenticatedResponse<GatewayPeer>> {
    return this.#calls.request(idOf(peer), path, options);
  }

  async locate(peer: PeerOrId): Promise<string | undefined> {
    return this.#parts.locator.locate(idOf(peer));
  }

  stats(): GatewayStats {
    const { settings, judge, contexts, outcomes } = this.#parts;
    const { held, shed } = settings.meter.stats();
    const own = {
      handshakes: this.halfOpenHandshakes,
      queuedHandshakes: this.#router.edhoc.waiting,
      contexts: this.contexts,
      calls: this.#calls.size,
    };
    const now = { held: { ...held, ...own }, shed, timeouts: judge.deadlines.missed, peers: contexts.roster.size };
    return outcomes.stats(now, settings.limits);
  }

  listen(options?: ListenOptions): Promise<ListeningAddress> {
    // The messages of one handshake must reach one process.
    return this.#listener.listen(options, true);
  }

  handle(datagram: Uint8Array, options: HandleOptions): Promise<Uint8Array | undefined> {
    return this.#listener.handle(datagram, options);
  }

  mount(server: NodeCoapServer): void {
    this.#listener.mount(server, this.#router.claims);
  }

  update(changes: GatewayUpdate<GatewayPeer>): void {
    this.#parts.judge.update(changes);
    this.#patrol.wake();
    if (changes.trustedCcs !== undefined) void this.#parts.contexts.reviewCcs();
  }

  async close(options?: CloseOptions): Promise<void> {
    if (options?.grace !== undefined) checkInteger(options.grace, 'grace', 0, Number.MAX_SAFE_INTEGER);
    const error = new CoseC509Error('aborted', 'the server was closed');
    this.#router.drain();
    this.#patrol.close();
    await this.#listener.close(options);
    await this.#calls.close(error);
    this.#parts.judge.close(error);
    this.#router.close();
    await this.#parts.contexts.close();
  }
}

// First, so that options of type `any` give peers with certificates.
/**
 * Makes a server that may have a CCS itself, and whose peers have certificates.
 *
 * @example
 * ```js
 * const handler = ({ peer }) => ({ payload: `hello, ${peer.certificate.subject}` });
 * const server = createServer({ identity: gateway, trust, handler });
 * const { uri } = await server.listen({ port: 0 });
 * await server.close();
 * ```
 * @throws {TypeError} If an option is missing, of the wrong type, or a misspelt demand.
 */
export function createServer(options: WithAnyIdentity<ServerOptions> & { readonly trustedCcs?: undefined }): Server;
/** Makes a server whose handler sees only requests from peers that are among `trustedCcs`, or lead to `trust`. */
export function createServer(options: CcsServerOptions): Server<GatewayPeer>;
/** Makes a server whose handler sees only requests from peers whose certificates lead to `trust`. */
export function createServer(options: ServerOptions): Server;
export function createServer(given: CcsServerOptions | WithAnyIdentity<ServerOptions>): Server | Server<GatewayPeer> {
  // Without `trustedCcs`, no callback is ever shown a peer that has no certificate.
  const options = given as CcsServerOptions;
  checkNames(options);
  return new Gateway(options);
}

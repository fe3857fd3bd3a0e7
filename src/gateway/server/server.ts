import { BlockwiseServer } from '../../coap/blockwise/server.js';
import { AddressVerifier } from '../../coap/echo.js';
import { hasOption, isProtected, type Reply, type Source } from '../../coap/exchange.js';
import {
  type CoapHandler,
  type CoapRequest,
  type CoapResponseInit,
  type HandlerOptions,
  HandlerRunner,
  textOptions,
} from '../../coap/server/handler.js';
import {
  type CloseOptions,
  Listener,
  type ListeningAddress,
  type ListenOptions,
  type NodeCoapServer,
} from '../../coap/server/listener.js';
import { parsePath } from '../../coap/server/server.js';
import { resolveSettings } from '../../coap/settings.js';
import { type CoapMessage, codes, formatCode, optionNumbers, withoutOptions } from '../../coap-message/message.js';
import { methodOf } from '../../coap-message/methods.js';
import type { PathOptions } from '../../path/index.js';
import { assertCallback, assertObject, checkChoice, checkFlag } from '../../support/arguments.js';
import { CORE_PATH, edhocLink, formatLink, type Link, withLink } from '../discovery/discovery.js';
import { emitterFor } from '../events.js';
import { type EdhocFlow, type GatewayOptions, type GatewayUpdate, Profile } from '../options.js';
import { PeerContexts } from '../peers/contexts.js';
import type { CoapPeer } from '../peers/peer.js';
import { CID_EDHOC_FORMAT, DEFAULT_EDHOC_PATH, EDHOC_FORMAT } from '../wire.js';
import { EdhocServer, type ServerParts, startsHandshake } from './edhoc.js';
import { OscoreServer } from './oscore.js';

/** A decrypted request from an authenticated peer. */
export interface AuthenticatedRequest extends CoapRequest {
  /** Who sent it. */
  readonly peer: CoapPeer;
}

/** The options of `createServer`. */
export interface ServerOptions extends GatewayOptions, HandlerOptions, Pick<PathOptions, 'name'> {
  /** Answers each protected request, once. */
  readonly handler: CoapHandler<AuthenticatedRequest>;
  /** Answers requests without OSCORE, which anyone may have sent. What it leaves unanswered gets a 4.01. */
  readonly publicHandler?: CoapHandler;
  /** The one message flow to offer. Default: both. */
  readonly flow?: EdhocFlow;
  /**
   * Demands Echo (RFC 9175) before every handshake and public request. Default false: only before handshakes, and only
   * while `limits.echoThreshold` of them are half open.
   */
  readonly verifyAddresses?: boolean;
  /** Lists the EDHOC resource in /.well-known/core, after any links that `publicHandler` gives. Default true. */
  readonly discovery?: boolean;
}

/** A CoAP server that authenticates its clients with EDHOC, and protects their requests with OSCORE. */
export interface Server {
  /** Opens a socket. Call it again to listen on several. */
  listen(options?: ListenOptions): Promise<ListeningAddress>;
  /** Takes over the EDHOC resource and all protected requests on a node-coap server, which keeps the others. */
  mount(server: NodeCoapServer): void;
  /** Replaces our identity, or what we trust. Each peer is validated again before its next message. */
  update(changes: GatewayUpdate): void;
  /** The link to the EDHOC resource (RFC 9668 section 6), for a resource directory or your own /.well-known/core. */
  readonly link: string;
  /** Handshakes that are waiting for a message, or being worked on. */
  readonly halfOpenHandshakes: number;
  /** Contexts that this process has in use. A store may hold more. */
  readonly contexts: number;
  /** Lets requests in progress finish, ends observations, closes its sockets and leaves node-coap servers. */
  close(options?: CloseOptions): Promise<void>;
}

const ROLES = { forward: ['responder'], reverse: ['initiator'] } as const;

const needsOscore = (request: CoapMessage): boolean => isProtected(request) || hasOption(request, optionNumbers.edhoc);

function hasPath(request: CoapMessage, path: readonly string[]): boolean {
  const segments = textOptions(request, optionNumbers.uriPath);
  return segments.length === path.length && segments.every((segment, index) => segment === path[index]);
}

/** Routes each request to OSCORE, to the EDHOC resource or to the public handler. */
class Gateway implements Server {
  readonly #parts: ServerParts;
  readonly #runner: HandlerRunner;
  /** Without the `criticalOptions`, which only the user's handlers act on. */
  readonly #edhocRunner: HandlerRunner;
  readonly #publicHandler: CoapHandler | undefined;
  readonly #edhocPath: readonly string[];
  readonly #corePath: readonly string[] | undefined;
  readonly #alwaysVerify: boolean;
  readonly #verifier: AddressVerifier;
  // Apart from each other and from the inner blocks, so that strangers cannot push out a peer's transfer.
  readonly #outerBlocks: BlockwiseServer;
  readonly #publicBlocks: BlockwiseServer;
  readonly #edhoc: EdhocServer;
  readonly #oscore: OscoreServer;
  readonly #listener: Listener;
  #link: Link;

  constructor(options: ServerOptions) {
    const { handler, publicHandler, flow } = options;
    if (typeof handler !== 'function') throw new TypeError('handler must be a function');
    assertCallback(publicHandler, 'publicHandler');
    const settings = resolveSettings(options);
    const { limits } = settings;
    const emit = emitterFor(options.onEvent);
    const roles =
      flow === undefined
        ? [...ROLES.forward, ...ROLES.reverse]
        : ROLES[checkChoice(flow, 'flow', ['forward', 'reverse'])];
    const profile = new Profile(options, roles);
    this.#runner = new HandlerRunner(options);
    this.#edhocRunner = new HandlerRunner({ onError: options.onError });
    this.#publicHandler = publicHandler;
    this.#edhocPath = parsePath(options.edhocPath ?? DEFAULT_EDHOC_PATH, 'edhocPath');
    this.#corePath = checkFlag(options.discovery, 'discovery', true) ? parsePath(CORE_PATH, 'path') : undefined;
    this.#link = edhocLink(this.#edhocPath, profile);
    this.#alwaysVerify = checkFlag(options.verifyAddresses, 'verifyAddresses');
    this.#verifier = new AddressVerifier(settings);
    this.#outerBlocks = new BlockwiseServer(settings, { maxRequestBytes: limits.oscoreMessageBytes, throttles: false });
    this.#publicBlocks = new BlockwiseServer(settings);
    const { report } = this.#runner;
    this.#parts = { contexts: new PeerContexts(options.store, profile, limits, emit), limits, emit, report };
    this.#edhoc = new EdhocServer(this.#parts);
    this.#oscore = new OscoreServer(this.#parts, settings, this.#edhoc, async (request, source, peer) =>
      this.#logged(await this.#runner.run(handler, request, source, { peer }), request, source, peer),
    );
    this.#listener = new Listener(settings, (request, source) => this.#route(request, source), report);
  }

  get link(): string {
    return formatLink(this.#link);
  }

  get halfOpenHandshakes(): number {
    return this.#edhoc.halfOpen;
  }

  get contexts(): number {
    return this.#parts.contexts.size;
  }

  listen(options?: ListenOptions): Promise<ListeningAddress> {
    return this.#listener.listen(options);
  }

  mount(server: NodeCoapServer): void {
    this.#listener.mount(server, (request) => needsOscore(request) || hasPath(request, this.#edhocPath));
  }

  update(changes: GatewayUpdate): void {
    const { contexts } = this.#parts;
    contexts.update(changes);
    this.#link = edhocLink(this.#edhocPath, contexts.profile);
  }

  async close(options?: CloseOptions): Promise<void> {
    await this.#listener.close(options);
    this.#edhoc.close();
    this.#oscore.close();
    for (const cache of [this.#outerBlocks, this.#publicBlocks, this.#verifier]) cache.clear();
    await this.#parts.contexts.close();
  }

  async #route(request: CoapMessage, source: Source): Promise<Reply | undefined> {
    if (needsOscore(request)) {
      return this.#outerBlocks.respond(request, source, (whole) => this.#oscore.answer(whole, source));
    }
    const challenge = this.#alwaysVerify ? this.#challenge(request, source) : undefined;
    if (challenge !== undefined) return challenge;
    if (hasPath(request, this.#edhocPath)) {
      return this.#outerBlocks.respond(request, source, (whole) =>
        this.#edhocRunner.run((parsed) => this.#answerEdhoc(parsed, whole, source), whole, source, {}),
      );
    }
    const isDiscovery = this.#corePath !== undefined && request.code === codes.get && hasPath(request, this.#corePath);
    const handler: CoapHandler = async (parsed) => {
      const response = await this.#publicHandler?.(parsed);
      return isDiscovery ? withLink(response, this.#link, parsed.query) : (response ?? { code: '4.01' });
    };
    const answer = async (whole: CoapMessage): Promise<Reply> =>
      this.#logged(await this.#runner.run(handler, whole, source, {}), whole, source, undefined);
    if (this.#publicHandler !== undefined || isDiscovery) return this.#publicBlocks.respond(request, source, answer);
    // No body is put together for a request that is bound to be refused.
    return answer(withoutOptions(request, optionNumbers.block1, optionNumbers.block2));
  }

  async #answerEdhoc(request: CoapRequest, message: CoapMessage, source: Source): Promise<CoapResponseInit> {
    // Some clients leave the Content-Format out.
    const { method, payload, contentFormat = CID_EDHOC_FORMAT, accept = EDHOC_FORMAT } = request;
    if (method !== 'POST') return { code: '4.05' };
    if (contentFormat !== CID_EDHOC_FORMAT && payload.length > 0) return { code: '4.15' };
    if (accept !== EDHOC_FORMAT) return { code: '4.06' };
    const isBusy = startsHandshake(payload) && this.#edhoc.halfOpen >= this.#parts.limits.echoThreshold;
    const challenge = isBusy ? this.#challenge(message, source) : undefined;
    const reply = challenge ?? (await this.#edhoc.answer(payload, source.remote));
    return { ...reply, code: formatCode(reply.code) };
  }

  #challenge(request: CoapMessage, source: Source): CoapMessage | undefined {
    const challenge = this.#verifier.challenge(request, source);
    if (challenge !== undefined) this.#parts.emit?.({ type: 'challenge', remote: source.remote });
    return challenge;
  }

  #logged(reply: Reply, request: CoapMessage, { remote }: Source, peer: CoapPeer | undefined): Reply {
    this.#parts.emit?.({
      type: 'response',
      remote,
      peer,
      method: methodOf(request.code),
      path: textOptions(request, optionNumbers.uriPath),
      code: formatCode(reply.code),
    });
    return reply;
  }
}

/** Makes a server whose handler sees only requests from peers whose certificates lead to `trust`. */
export function createServer(options: ServerOptions): Server {
  assertObject(options, 'options');
  return new Gateway(options);
}

import { AskingTransport, type DatagramExchange } from '../../coap/client/asking.js';
import { ClientCore, type CoapRequestOptions, type CoapResponse } from '../../coap/client/client.js';
import { UdpTransport } from '../../coap/client/transport.js';
import { parsePath } from '../../coap/path.js';
import type { LoadOptions } from '../../coap/server/admission.js';
import type { CoapHandler, HandlerOptions } from '../../coap/server/handler.js';
import { resolveSettings } from '../../coap/settings.js';
import { isSafe } from '../../coap-message/methods.js';
import { withInherited } from '../../edhoc/own-options.js';
import type { ParsedUri } from '../../fetch/uri.js';
import type { PathOptions } from '../../path/index.js';
import { checkChoice, checkFlag, checkInteger } from '../../support/arguments.js';
import { warn } from '../../support/callbacks.js';
import { CoseC509Error } from '../../support/errors.js';
import { snapshot } from '../../support/snapshot.js';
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
import { type AuthenticatedResponse, type ClientRequestOptions, requestOptionNames } from '../request.js';
import type { AuthenticatedRequest } from '../server/server.js';
import { DEFAULT_EDHOC_PATH, type EdhocFlow } from '../wire.js';
import { Answering } from './answering.js';
import { Connector } from './connector.js';
import { Contacts } from './contacts.js';
import { Operation } from './operation.js';
import { type ClientSelf, SELF } from './self.js';

type Name = NonNullable<PathOptions['name']>;

/** The options of `createClient`. */
export interface ClientOptions<Peer = CoapPeer> extends GatewayOptions<Peer>, HandlerOptions, LoadOptions {
  /**
   * The name that the server's certificate must have, or a function that gives it for the host of a URI. Without it,
   * any certificate that leads to `trust` will do, another device's included.
   */
  readonly name?: Name | ((host: string) => Name);
  /** Default 'forward', which shows our identity only to an authenticated server. */
  readonly flow?: EdhocFlow;
  /** Carries each datagram and gives its answer, in place of UDP. */
  readonly exchange?: DatagramExchange | undefined;
  /** Sends message_3 with the first request where it fits, which saves a round trip (RFC 9668). Default true. */
  readonly combined?: boolean;
  /** Answers the protected requests of servers that we have spoken to. With `keepAlive` too, the process stays alive. */
  readonly handler?: CoapHandler<AuthenticatedRequest<Peer>> | undefined;
  /**
   * Milliseconds without a request to a server after which one is made for its own sake. That holds a NAT open, tells
   * the server our address, and replaces a context that has ended. Default: none is made.
   */
  readonly keepAlive?: number | undefined;
}

/** The options of `createClient` with `trustedCcs`, whose servers may have no certificate. */
export type CcsClientOptions = WithCcs<ClientOptions<GatewayPeer>>;

/** A CoAP client that authenticates each server with EDHOC, and protects every request with OSCORE. */
export interface Client<Peer = CoapPeer> {
  /** Runs EDHOC if need be, then sends the request. It rejects only if no authentic response comes. */
  request(uri: string | URL, options?: ClientRequestOptions): Promise<AuthenticatedResponse<Peer>>;
  /** Gives the resource's state now and after each change, until the server ends that or the loop is left. */
  observe(
    uri: string | URL,
    options?: CoapRequestOptions,
  ): AsyncGenerator<AuthenticatedResponse<Peer>, void, undefined>;
  /** Replaces our identity, which takes new handshakes, or what we trust, by which each server is validated again. */
  update(changes: GatewayUpdate<Peer>): void;
  /** Ends what is in progress with an `aborted` error, and closes the sockets. */
  close(): Promise<void>;
  /** @internal */
  readonly [SELF]?: ClientSelf;
}

const checkNames = gatewayOptionNames('createClient');

const checkRequestNames = requestOptionNames('request');
const checkObserveNames = requestOptionNames('observe');

function nameLookUp(name: (host: string) => Name): (host: string) => Name {
  return (host) => {
    const found = name(host);
    if (found === undefined || found === null) throw new TypeError('name must give a name for every host');
    return snapshot(found);
  };
}

// First, so that options of type `any` give peers with certificates.
/**
 * Makes a client that may have a CCS itself, and whose servers have certificates.
 *
 * @example
 * ```js
 * const server = createServer({ identity: gateway, trust, handler: () => ({ payload: 'hello' }) });
 * const { uri } = await server.listen({ port: 0 });
 * const client = createClient({ identity, trust, name: { subject: 'CN=gateway,O=Example' } });
 * const response = await client.request(`${uri}/hello`);
 * console.log(new TextDecoder().decode(response.payload)); // hello
 * await client.close();
 * await server.close();
 * ```
 * @throws {TypeError} If an option is missing, of the wrong type, or a misspelt demand. Network and peer faults reject
 *   `request`.
 */
export function createClient(options: WithAnyIdentity<ClientOptions> & { readonly trustedCcs?: undefined }): Client;
/** Makes a client that talks only to servers that are among `trustedCcs`, or lead to `trust`. */
export function createClient(options: CcsClientOptions): Client<GatewayPeer>;
/** Makes a client that talks only to servers whose certificates lead to `trust`. It keeps one context for each. */
export function createClient(options: ClientOptions): Client;
export function createClient(options: CcsClientOptions | WithAnyIdentity<ClientOptions>): Client | Client<GatewayPeer> {
  // Without `trustedCcs`, no caller is ever shown a peer that has no certificate.
  return clientOf(options as CcsClientOptions);
}

function clientOf(options: CcsClientOptions): Client<GatewayPeer> {
  checkNames(options);
  const { name, ...given } = withInherited(options);
  const emit = emitterFor(options.onEvent);
  const settings = resolveSettings(options);
  const { limits } = settings;
  const { exchange, handler } = options;
  // As a flag it belongs to an HTTP agent, whose options may share the object.
  const keepAlive = typeof options.keepAlive === 'boolean' ? undefined : options.keepAlive;
  if (keepAlive !== undefined) checkInteger(keepAlive, 'keepAlive', 1, Number.MAX_SAFE_INTEGER);
  if (exchange !== undefined && handler !== undefined) {
    throw new TypeError('handler needs a socket: exchange brings only the answers to our own requests');
  }
  const flow = checkChoice(options.flow, 'flow', ['forward', 'reverse']);
  const combined = checkFlag(options.combined, 'combined', true);
  const edhocPath = parsePath(options.edhocPath ?? DEFAULT_EDHOC_PATH, 'edhocPath');
  const role = flow === 'forward' ? 'initiator' : 'responder';
  const demands = name === undefined ? [] : ['name'];
  const profile = new EdhocProfile({ ...given, name: typeof name === 'function' ? undefined : name }, [role], demands);
  const judge = new Judge(profile, { limits, hookTimeout: options.hookTimeout, emit, report: warn });
  const contexts = new PeerContexts(options.store, judge, settings);
  const nameOf = typeof name === 'function' ? nameLookUp(name) : undefined;
  const greet = ({ href }: ParsedUri): Promise<unknown> =>
    core.request(new URL(`/${edhocPath.map(encodeURIComponent).join('/')}`, href), {}, operationFor({}).protect);
  const contacts = (handler ?? keepAlive) === undefined ? undefined : new Contacts(keepAlive, greet);
  const connector = new Connector({ contexts, judge, settings, flow, combined, edhocPath, nameOf, contacts });
  const parts = { contexts, judge, settings, emit };
  const answering =
    handler === undefined
      ? undefined
      : contacts && new Answering(handler, { ...given, keepAlive }, parts, contacts, connector);
  const transport =
    exchange === undefined ? new UdpTransport(settings, answering) : new AskingTransport(exchange, settings);
  const core: ClientCore = new ClientCore(settings, transport);
  const operationFor = (init: ClientRequestOptions): Operation =>
    new Operation(connector, settings, checkFlag(init.repeatable, 'repeatable', isSafe(init.method ?? 'GET')));
  const closing = new AbortController();
  judge.start();

  return {
    [SELF]: { profile: () => judge.profile, closed: closing.signal },
    async request(uri, init = {}) {
      checkRequestNames(init);
      const operation = operationFor(init);
      return operation.withPeer(await core.request(uri, init, operation.protect));
    },
    observe(uri, init = {}) {
      try {
        checkObserveNames(init);
        const operation = operationFor(init);
        return withPeers(core.observe(uri, init, operation.protect), operation);
      } catch (error) {
        return failing(error);
      }
    },
    update(changes) {
      judge.update(changes);
      if (changes.trustedCcs !== undefined) void contexts.reviewCcs();
      connector.followIdentity();
    },
    async close() {
      const error = new CoseC509Error('aborted', 'the client was closed');
      closing.abort(error);
      contacts?.close();
      connector.close(error);
      judge.close(error);
      await core.close();
      answering?.close();
      await contexts.close();
    },
  };
}

type Responses = AsyncGenerator<AuthenticatedResponse<GatewayPeer>, void, undefined>;

async function* withPeers(responses: AsyncIterable<CoapResponse>, operation: Operation): Responses {
  for await (const response of responses) yield operation.withPeer(response);
}

/** A mistake in the arguments of `observe` rejects its first step, like any other failure. */
async function* failing(error: unknown): Responses {
  yield await Promise.reject(error);
}

import { readBlock } from '../../coap/blockwise/block.js';
import { ClientCore, type CoapRequestOptions, type CoapResponse, type Protection } from '../../coap/client/client.js';
import { answerEcho } from '../../coap/echo.js';
import type { Call, Exchange, Reply } from '../../coap/exchange.js';
import { parsePath } from '../../coap/server/server.js';
import { resolveSettings } from '../../coap/settings.js';
import { type CoapMessage, getUintOption, optionNumbers } from '../../coap-message/message.js';
import { isSafe } from '../../coap-message/methods.js';
import type { ParsedUri } from '../../fetch/uri.js';
import type { PathOptions } from '../../path/index.js';
import { assertObject, checkChoice, checkFlag } from '../../support/arguments.js';
import { CoseC509Error } from '../../support/errors.js';
import { emitterFor } from '../events.js';
import { type EdhocFlow, type GatewayOptions, type GatewayUpdate, Profile } from '../options.js';
import { PeerContexts } from '../peers/contexts.js';
import type { CoapPeer } from '../peers/peer.js';
import { DEFAULT_EDHOC_PATH } from '../wire.js';
import { Interruption } from './connection.js';
import { type Connected, Connector } from './connector.js';

type Name = NonNullable<PathOptions['name']>;

/** The options of `createClient`. */
export interface ClientOptions extends GatewayOptions {
  /**
   * The name that the server's certificate must have, or a function that gives it for the host of a URI. Without it,
   * any certificate that leads to `trust` will do, another device's included.
   */
  readonly name?: Name | ((host: string) => Name);
  /** Default 'forward', which shows our identity only to an authenticated server. */
  readonly flow?: EdhocFlow;
  /** Sends message_3 with the first request where it fits, which saves a round trip (RFC 9668). Default true. */
  readonly combined?: boolean;
}

/** What to send under OSCORE, and how long to wait. The time includes any handshake. */
export interface ClientRequestOptions extends CoapRequestOptions {
  /**
   * Whether the request may be sent again when the server has lost its state, and nothing proves that it was not
   * carried out. Default: true for GET and FETCH, false for the methods that change something.
   */
  readonly repeatable?: boolean;
}

/** A decrypted response from an authenticated server. */
export interface AuthenticatedResponse extends CoapResponse {
  /** Who sent it. */
  readonly peer: CoapPeer;
}

/** A CoAP client that authenticates each server with EDHOC, and protects every request with OSCORE. */
export interface Client {
  /** Runs EDHOC if need be, then sends the request. It rejects only if no authentic response comes. */
  request(uri: string | URL, options?: ClientRequestOptions): Promise<AuthenticatedResponse>;
  /** Gives the resource's state now and after each change, until the server ends that or the loop is left. */
  observe(uri: string | URL, options?: CoapRequestOptions): AsyncGenerator<AuthenticatedResponse, void, undefined>;
  /** Replaces our identity, which takes new handshakes, or what we trust, by which each server is validated again. */
  update(changes: GatewayUpdate): void;
  /** Ends what is in progress with an `aborted` error, and closes the sockets. */
  close(): Promise<void>;
}

/** The first context may be lost, and the combined request of the second refused. */
const ATTEMPTS = 3;

/** One call of `request` or `observe`, over as many blocks and contexts as it takes. */
class Operation {
  readonly #connector: Connector;
  readonly #repeatable: boolean;
  /** Where the latest response came from. */
  #answered: Connected | undefined;

  constructor(connector: Connector, options: ClientRequestOptions) {
    assertObject(options, 'options');
    this.#connector = connector;
    this.#repeatable = checkFlag(options.repeatable, 'repeatable', isSafe(options.method ?? 'GET'));
  }

  readonly protect: Protection = (outer, server) => (request, call) => this.#send(request, call, outer, server);

  withPeer(response: CoapResponse): AuthenticatedResponse {
    if (this.#answered === undefined) throw new CoseC509Error('response-unprotected', 'the response has no context');
    return { ...response, peer: this.#answered.peer.view() };
  }

  async #send(request: CoapMessage, call: Call, outer: Exchange, server: ParsedUri): Promise<Reply> {
    // Nothing is carried out before the last block of a request.
    const block = readBlock(request, optionNumbers.block1);
    const repeatable = this.#repeatable || (typeof block === 'object' && block.more);
    const isCancellation = getUintOption(request, optionNumbers.observe) === 1;
    for (let attempt = 1; ; attempt++) {
      const connected = await (isCancellation
        ? this.#connector.existing(server)
        : this.#connector.connect({ server, outer, signal: call.signal, repeatable }));
      if (connected === undefined) throw new CoseC509Error('oscore-context-unknown', 'the context has ended');
      this.#checkContinuation(request, connected);
      const { connection } = connected;
      const exchange: Exchange = (request, call) => connection.send({ request, call, outer, repeatable });
      try {
        const reply = await answerEcho(exchange, connection.echo)(request, call);
        this.#answered = connected;
        return reply;
      } catch (thrown) {
        if (!(thrown instanceof Interruption)) throw thrown;
        const { error, wasSent } = thrown;
        if (wasSent && !repeatable) throw notRepeated(error);
        if (attempt === ATTEMPTS) throw error;
      }
    }
  }

  /** The rest of a response must come from the same server, and asking for it must not run the request again. */
  #checkContinuation(request: CoapMessage, { connection, peer }: Connected): void {
    const before = this.#answered;
    if (before === undefined || before.connection === connection) return;
    const block = readBlock(request, optionNumbers.block2);
    if (typeof block !== 'object' || block.num === 0) return;
    if (this.#repeatable && before.peer.encoded === peer.encoded) return;
    throw new CoseC509Error('transfer-failed', 'the context ended between two blocks of the response');
  }
}

function notRepeated(cause: CoseC509Error): CoseC509Error {
  const reason = 'Nothing proves that the request was not carried out, so it is not sent again (see repeatable)';
  return new CoseC509Error(cause.code, `${cause.message}. ${reason}`, { cause });
}

function nameLookUp(name: ClientOptions['name']): (host: string) => PathOptions['name'] {
  if (typeof name !== 'function') return () => name;
  return (host) => {
    const found = name(host);
    if (found === undefined || found === null) throw new TypeError('name must give a name for every host');
    return found;
  };
}

/** Makes a client that talks only to servers whose certificates lead to `trust`. It keeps one context for each. */
export function createClient(options: ClientOptions): Client {
  assertObject(options, 'options');
  const { name } = options;
  const settings = resolveSettings(options);
  const emit = emitterFor(options.onEvent);
  const flow = checkChoice(options.flow, 'flow', ['forward', 'reverse']);
  const given = { ...options, name: typeof name === 'function' ? undefined : name };
  const profile = new Profile(given, [flow === 'forward' ? 'initiator' : 'responder']);
  const contexts = new PeerContexts(options.store, profile, settings.limits, emit);
  const connector = new Connector({
    contexts,
    settings,
    emit,
    flow,
    combined: checkFlag(options.combined, 'combined', true),
    edhocPath: parsePath(options.edhocPath ?? DEFAULT_EDHOC_PATH, 'edhocPath'),
    nameOf: nameLookUp(name),
  });
  const core = new ClientCore(settings);

  return {
    async request(uri, init = {}) {
      const operation = new Operation(connector, init);
      return operation.withPeer(await core.request(uri, init, operation.protect));
    },
    async *observe(uri, init = {}) {
      const operation = new Operation(connector, init);
      for await (const response of core.observe(uri, init, operation.protect)) yield operation.withPeer(response);
    },
    update(changes) {
      contexts.update(changes);
    },
    async close() {
      connector.close(new CoseC509Error('aborted', 'the client was closed'));
      await core.close();
      await contexts.close();
    },
  };
}

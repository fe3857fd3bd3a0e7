import { createSocket } from 'node:dgram';
import { isIPv6 } from 'node:net';
import {
  Agent,
  type CoapRequestParams,
  type IncomingMessage,
  ObserveReadStream,
  OutgoingMessage,
  parameters,
} from 'coap';
import { addressKey, type CoapAddress, hasOption } from '../coap/exchange.js';
import { checkCriticalOptions } from '../coap/options.js';
import { fromPacket, type Packet, toPacket } from '../coap/server/node-coap.js';
import { readBlock } from '../coap-message/block.js';
import { type CoapMessage, optionNumbers, uintOption, withOptions } from '../coap-message/message.js';
import { methodOf } from '../coap-message/methods.js';
import { type Client, type ClientOptions, createClient } from '../gateway/client/client.js';
import { type GatewayUpdate, gatewayOptionNames, type WithAnyIdentity, type WithCcs } from '../gateway/options.js';
import type { CoapPeer, GatewayPeer } from '../gateway/peer.js';
import type { AuthenticatedResponse, ClientRequestOptions } from '../gateway/request.js';
import { CoseC509Error } from '../support/errors.js';
import { addressInfo, incoming, ownOptions } from './messages.js';

/** The options of `createAgent`: those of `createClient`. */
export interface AgentOptions<Peer = CoapPeer> extends ClientOptions<Peer> {
  /** Numbers of the critical options that the application acts on. A response with any other is refused. */
  readonly criticalOptions?: readonly number[] | undefined;
}

/** The options of `createAgent` with `trustedCcs`, whose servers may have no certificate. */
export type CcsAgentOptions = WithCcs<AgentOptions<GatewayPeer>>;

/** An agent for `coap.request`, whose every request is protected. */
export interface ProtectedAgent<Peer = CoapPeer> extends Agent {
  /** Replaces our identity, or what we trust, as on a client. */
  update(changes: GatewayUpdate<Peer>): void;
}

type Responses = AsyncIterable<AuthenticatedResponse<GatewayPeer>>;

const { observe, block2, proxyUri, proxyScheme } = optionNumbers;
const REGISTER: readonly unknown[] = [true, 0, '0'];
const DEREGISTER: readonly unknown[] = [1, '1'];

const checkNames = gatewayOptionNames('createAgent');

function toMessage({ code, options, payload }: AuthenticatedResponse<GatewayPeer>): CoapMessage {
  return { code: (Number(code[0]) << 5) | Number(code.slice(2)), options, payload };
}

/** Runs the application's listeners outside our promises, so that what they throw is theirs, as with node-coap. */
function deliver(emit: () => void): Promise<void> {
  return new Promise((resolve) =>
    process.nextTick(() => {
      resolve();
      emit();
    }),
  );
}

/** A demand that cannot be met under OSCORE is refused, and never sent without it. */
function checkRequest(message: CoapMessage, { multicast }: CoapRequestParams): void {
  if (multicast) throw new TypeError('a protected request cannot go to a multicast group');
  if (hasOption(message, proxyUri) || hasOption(message, proxyScheme)) {
    throw new TypeError('a protected request cannot go through a forward proxy');
  }
  const block = readBlock(message, block2);
  if (typeof block === 'object' && block.num > 0)
    throw new TypeError('Block2 cannot pick a block: responses come whole');
}

class OscoreAgent extends Agent implements ProtectedAgent<GatewayPeer> {
  readonly #client: Client<GatewayPeer>;
  readonly #criticalOptions: readonly number[];
  readonly #open = new Map<OutgoingMessage, AbortController>();
  readonly #aborted = new WeakSet<OutgoingMessage>();

  constructor(client: Client<GatewayPeer>, criticalOptions: readonly number[]) {
    // node-coap's part of the agent gets a closed socket, so that nothing can leave by it.
    super({ socket: createSocket('udp4').close() });
    this.#client = client;
    this.#criticalOptions = criticalOptions;
  }

  override request(given: CoapRequestParams): OutgoingMessage {
    const url = { ...given };
    let isSent = false;
    const req = new OutgoingMessage({}, (_, packet) => {
      if (!isSent && !packet.reset && !this.#aborted.has(req)) void this.#send(req, packet);
      isSent = true;
    });
    req.url = url;
    req.statusCode = url.method ?? 'GET';
    this.urlPropertyToPacketOption(url, req, 'pathname', 'Uri-Path', '/');
    this.urlPropertyToPacketOption(url, req, 'query', 'Uri-Query', '&');
    for (const [name, value] of Object.entries(url.options ?? url.headers ?? {})) req.setOption(name, value);
    const named = { 'Proxy-Uri': url.proxyUri, Accept: url.accept, 'Content-Format': url.contentFormat };
    for (const [name, value] of Object.entries(named))
      if (value !== undefined && value !== null) req.setOption(name, value);
    return req;
  }

  override abort(req: OutgoingMessage): void {
    this.#aborted.add(req);
    this.#open.get(req)?.abort();
  }

  override close(done?: (error?: Error) => void): this {
    for (const req of this.#open.keys()) this.abort(req);
    const finish = (error?: Error) =>
      deliver(() => {
        this.emit('close');
        done?.(error);
      });
    this.#client.close().then(() => finish(), finish);
    return this;
  }

  update(changes: GatewayUpdate<GatewayPeer>): void {
    this.#client.update(changes);
  }

  async #send(req: OutgoingMessage, packet: Packet): Promise<void> {
    const { url } = req;
    const controller = new AbortController();
    const { signal } = controller;
    if (DEREGISTER.includes(url.observe)) this.#endObservation(url);
    this.#open.set(req, controller);
    try {
      const message = fromPacket(packet);
      checkRequest(message, url);
      const method = methodOf(message.code);
      if (method === undefined) throw new TypeError('method must be a CoAP method such as GET');
      const server = serverOf(url);
      const uri = `coap://${addressKey(server)}`;
      const init: ClientRequestOptions = {
        method,
        payload: message.payload,
        options: ownOptions(message),
        criticalOptions: this.#criticalOptions,
        signal,
      };
      if (REGISTER.includes(url.observe)) return await this.#observe(req, this.#client.observe(uri, init), server);
      const response = await this.#client.request(uri, init);
      await this.#respond(req, incoming(toMessage(response), server, response.peer));
    } catch (error) {
      if (!signal.aborted) await deliver(() => fail(req, error));
    } finally {
      this.#open.delete(req);
    }
  }

  async #observe(req: OutgoingMessage, responses: Responses, server: CoapAddress): Promise<void> {
    let stream: ObserveReadStream | undefined;
    let count = 0;
    try {
      for await (const response of responses) {
        const { peer, code, ok } = response;
        const message = toMessage(response);
        if (stream === undefined && code === '4.04') return await this.#respond(req, incoming(message, server, peer));
        // OSCORE has put the states in order, and its Observe values say nothing. node-coap drops what does not count up.
        const isState = hasOption(message, observe) || (stream !== undefined && ok);
        const packet = toPacket(isState ? withOptions(message, uintOption(observe, ++count % 2 ** 24)) : message);
        const open = stream;
        if (open === undefined) {
          stream = new ObserveReadStream(packet, addressInfo(server), addressInfo({ address: '0.0.0.0', port: 0 }));
          await this.#respond(
            req,
            Object.assign(
              stream.on('close', () => this.abort(req)),
              { peer },
            ),
          );
        } else if (ok) {
          await deliver(() => this.#aborted.has(req) || Object.assign(open, { peer }).append(packet, false));
        } else {
          Object.assign(open, { peer, code, payload: packet.payload });
        }
      }
    } catch (error) {
      if (stream === undefined) throw error;
      const open = stream;
      const failure = () => (open.listenerCount('error') > 0 ? open.emit('error', error) : fail(req, error));
      if (!this.#aborted.has(req)) await deliver(failure);
    } finally {
      stream?.push(null);
    }
  }

  #respond(req: OutgoingMessage, res: IncomingMessage): Promise<void> {
    req.response = res;
    return deliver(() => this.#aborted.has(req) || req.emit('response', res));
  }

  /** A node-coap application may cancel an observation by the token that it chose. */
  #endObservation(url: CoapRequestParams): void {
    const isAt = (other: CoapRequestParams): boolean => addressKey(serverOf(other)) === addressKey(serverOf(url));
    for (const req of this.#open.keys())
      if (url.token && req.url.token?.equals(url.token) && isAt(req.url)) this.abort(req);
  }
}

function serverOf({ hostname, host, port }: CoapRequestParams): CoapAddress {
  const address = hostname ?? host ?? '127.0.0.1';
  // Anything else would be read as another part of the URI.
  if (!isIPv6(address) && /[/?#@:]/.test(address)) throw new TypeError('hostname must be a name or an address');
  return { address, port: port ?? parameters.coapPort };
}

function fail(req: OutgoingMessage, error: unknown): void {
  const isTimeout = error instanceof CoseC509Error && error.code === 'timeout';
  const isHeard = isTimeout && req.emit('timeout', error);
  if (!isHeard || req.listenerCount('error') > 0) req.emit('error', error);
}

/** Makes an agent for node-coap's `request` that talks only to authenticated servers, and gives `res.peer`. */
export function createAgent(
  options: WithAnyIdentity<AgentOptions> & { readonly trustedCcs?: undefined },
): ProtectedAgent;
/** The same for servers that are among `trustedCcs`, or lead to `trust`. */
export function createAgent(options: CcsAgentOptions): ProtectedAgent<GatewayPeer>;
export function createAgent(options: CcsAgentOptions | WithAnyIdentity<AgentOptions>): ProtectedAgent<GatewayPeer> {
  checkNames(options);
  const criticalOptions = checkCriticalOptions(options.criticalOptions);
  // Without `trustedCcs`, no hook is ever shown a peer that has no certificate.
  return new OscoreAgent(createClient(options as CcsAgentOptions), criticalOptions);
}

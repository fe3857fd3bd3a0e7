import { type CoapMessage, isRequestCode, isResponseCode } from '../../coap-message/message.js';
import { networkError } from '../../fetch/network-error.js';
import { checkFlag, checkInteger } from '../../support/arguments.js';
import { CoseC509Error } from '../../support/errors.js';
import { addressKey, type CoapAddress, isProtected, type LinkAddress, type RequestLayer } from '../exchange.js';
import type { Settings } from '../settings.js';
import type { Endpoint, Link } from '../udp/endpoint.js';
import { closeSocket, enlargeReceiveBuffer, linkAddressOf, linkOver, openSocket, resolveHost } from '../udp/sockets.js';
import { DATAGRAMS_IN_A_TURN, inStep } from '../udp/turn.js';
import { Admission, type LoadOptions } from './admission.js';
import { AnsweringLink, type HandleOptions } from './answering.js';
import { Dispatcher, type ServerCore } from './dispatcher.js';
import { type NodeCoapServer, sharedSocketOf } from './node-coap.js';

/** Where a server listens. */
export interface ListenOptions {
  /** An address or a name. Default `'127.0.0.1'`; `'::'` or `'0.0.0.0'` opens the server to the network. */
  readonly host?: string;
  /** Default 5683. With 0, a free port is taken. */
  readonly port?: number;
  /**
   * Under `node:cluster`, whether a worker binds a socket of its own. On a shared one, the datagrams of one client reach
   * several workers. Default: true for `createServer`, false for `createPlainServer`.
   */
  readonly exclusive?: boolean;
}

/** Where a server has come to listen. */
export interface ListeningAddress extends CoapAddress {
  /** Such as `coap://127.0.0.1:5683`. */
  readonly uri: string;
}

/** How a server stops. */
export interface CloseOptions {
  /** Milliseconds that requests in progress get to finish. Default 2000. */
  readonly grace?: number;
}

export type { NodeCoapServer };

/** Puts one layer on links: sockets of its own, node-coap servers, or any other. */
export class Listener {
  readonly #core: ServerCore;
  readonly #attachments: { dispatcher: Dispatcher; detach(): Promise<void> | void }[] = [];
  #answering: AnsweringLink | undefined;
  #closing: Promise<void> | undefined;

  constructor(settings: Settings, layer: RequestLayer, onError: (error: unknown) => void, options: LoadOptions = {}) {
    this.#core = { settings, layer, onError, admission: new Admission(settings, options, onError) };
  }

  async listen(options: ListenOptions = {}, isExclusiveByDefault = false): Promise<ListeningAddress> {
    if (typeof options !== 'object') throw new TypeError('listen takes an object such as { port: 5683 }');
    const { host = '127.0.0.1', port = 5683 } = options;
    if (typeof host !== 'string' || host === '') throw new TypeError('host must be an address or a name');
    checkInteger(port, 'port', 0, 0xffff);
    const exclusive = checkFlag(options.exclusive, 'exclusive', isExclusiveByDefault);
    this.#assertOpen();
    const address = await resolveHost(host);

    let { onError } = this.#core;
    const socket = openSocket(address, (cause) => onError(cause));
    try {
      await new Promise<void>((resolve, reject) => {
        onError = (cause) => reject(networkError(`listen on ${addressKey({ address, port })}`, cause));
        socket.bind({ port, address, exclusive }, resolve);
      });
      if (this.#closing !== undefined) throw new CoseC509Error('aborted', 'the server was closed');
    } catch (error) {
      await closeSocket(socket);
      throw error;
    }
    onError = (cause) => this.#core.onError(networkError('receive', cause));
    enlargeReceiveBuffer(socket);
    const endpoint = this.attach(linkOver(socket), () => closeSocket(socket));
    const atOnce = (bytes: Uint8Array, from: LinkAddress): boolean => endpoint.receive(bytes, from);
    // Requests that go in step are all pending at once, which must not be what fills the table.
    const goInStep = this.#core.settings.limits.pendingRequests >= 8 * DATAGRAMS_IN_A_TURN;
    const receive = goInStep ? inStep(atOnce) : atOnce;
    socket.on('message', (bytes, from) => receive(bytes, linkAddressOf(from)));
    const bound = socket.address();
    return { address: bound.address, port: bound.port, uri: `coap://${addressKey(bound)}` };
  }

  /**
   * Takes the requests that `claims` picks before node-coap parses them, and answers on its socket. Its `request`
   * event would be too late: by then it has refused or garbled what OSCORE and Block1 need.
   */
  mount(server: NodeCoapServer, claims: (request: CoapMessage) => boolean): void {
    const socket = sharedSocketOf(server);
    // Other responses may be for an agent that uses the same socket.
    const isOurs = (message: CoapMessage): boolean => {
      if (isResponseCode(message.code)) return !requester.idle && isProtected(message);
      return socket.isSeized || (isRequestCode(message.code) && claims(message));
    };
    const { endpoint, requester } = this.#attach(linkOver(socket), () => leave());
    const leave = socket.intercept((bytes, from) => endpoint.receive(bytes, linkAddressOf(from), isOurs));
  }

  /** Serves on `link` until the server closes, and then calls `detach`. Give what arrives to the result's `receive`. */
  attach(link: Link, detach: () => Promise<void> | void): Endpoint {
    return this.#attach(link, detach).endpoint;
  }

  /** Gives the answer to a datagram that came by a link of the application's own. */
  async handle(datagram: Uint8Array, options: HandleOptions): Promise<Uint8Array | undefined> {
    if (this.#closing !== undefined) throw new CoseC509Error('aborted', 'the server was closed');
    this.#answering ??= new AnsweringLink((link) => this.#attach(link, () => {}));
    return this.#answering.handle(datagram, options);
  }

  #attach(link: Link, detach: () => Promise<void> | void): Dispatcher {
    this.#assertOpen();
    const dispatcher = new Dispatcher(link, this.#attachments.length, this.#core);
    const { endpoint } = dispatcher;
    this.#attachments.push({ dispatcher, detach });
    this.#core.settings.meter.watch('duplicateBytes', () => endpoint.duplicates.bytes);
    return dispatcher;
  }

  async close({ grace = 2000 }: CloseOptions = {}): Promise<void> {
    checkInteger(grace, 'grace', 0, Number.MAX_SAFE_INTEGER);
    this.#closing ??= this.#closeAll(grace);
    return this.#closing;
  }

  async #closeAll(grace: number): Promise<void> {
    await Promise.all(this.#attachments.map(({ dispatcher, detach }) => dispatcher.close(grace).then(detach)));
    this.#core.admission.clear();
  }

  #assertOpen(): void {
    if (this.#closing !== undefined) throw new TypeError('the server has been closed');
  }
}

import { type CoapMessage, isRequestCode } from '../../coap-message/message.js';
import { networkError } from '../../fetch/network-error.js';
import { checkInteger } from '../../support/arguments.js';
import { CoseC509Error } from '../../support/errors.js';
import { addressKey, type CoapAddress, type RequestLayer } from '../exchange.js';
import type { Settings } from '../settings.js';
import type { DatagramSocket } from '../udp/endpoint.js';
import { closeSocket, enlargeReceiveBuffer, openSocket, resolveHost } from '../udp/sockets.js';
import { Dispatcher } from './dispatcher.js';

/** Where a server listens. */
export interface ListenOptions {
  /** An address or a name. Default `'127.0.0.1'`; `'::'` or `'0.0.0.0'` opens the server to the network. */
  readonly host?: string;
  /** Default 5683. With 0, a free port is taken. */
  readonly port?: number;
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

/** A server from node-coap's `createServer`. The type is structural, so node-coap need not be installed. */
export interface NodeCoapServer {
  readonly _middlewares: unknown[];
  readonly _sock: unknown;
}

interface NodeCoapDatagram {
  readonly raw: Uint8Array;
  readonly rsinfo: CoapAddress;
}

function canSend(socket: unknown): socket is DatagramSocket {
  return typeof socket === 'object' && socket !== null && 'send' in socket && typeof socket.send === 'function';
}

/** Puts one layer on sockets of its own, on node-coap servers, or both. */
export class Listener {
  readonly #settings: Settings;
  readonly #layer: RequestLayer;
  readonly #onError: (error: unknown) => void;
  readonly #attachments: { dispatcher: Dispatcher; detach(): Promise<void> | void }[] = [];
  #closing: Promise<void> | undefined;

  constructor(settings: Settings, layer: RequestLayer, onError: (error: unknown) => void) {
    this.#settings = settings;
    this.#layer = layer;
    this.#onError = onError;
  }

  async listen(options: ListenOptions = {}): Promise<ListeningAddress> {
    if (typeof options !== 'object') throw new TypeError('listen takes an object such as { port: 5683 }');
    const { host = '127.0.0.1', port = 5683 } = options;
    if (typeof host !== 'string' || host === '') throw new TypeError('host must be an address or a name');
    checkInteger(port, 'port', 0, 0xffff);
    this.#assertOpen();
    const address = await resolveHost(host);

    let onError = this.#onError;
    const socket = openSocket(address, (cause) => onError(cause));
    try {
      await new Promise<void>((resolve, reject) => {
        onError = (cause) => reject(networkError(`listen on ${addressKey({ address, port })}`, cause));
        socket.bind(port, address, resolve);
      });
      if (this.#closing !== undefined) throw new CoseC509Error('aborted', 'the server was closed');
    } catch (error) {
      await closeSocket(socket);
      throw error;
    }
    onError = (cause) => this.#onError(networkError('receive', cause));
    enlargeReceiveBuffer(socket);
    const { endpoint } = this.#attach(socket, () => closeSocket(socket));
    socket.on('message', (bytes, from) => endpoint.receive(bytes, from));
    const bound = socket.address();
    return { address: bound.address, port: bound.port, uri: `coap://${addressKey(bound)}` };
  }

  /**
   * Takes the requests that `claims` picks before node-coap parses them, and answers on its socket. Its `request`
   * event would be too late: by then it has refused or garbled what OSCORE and Block1 need.
   */
  mount(server: NodeCoapServer, claims: (request: CoapMessage) => boolean): void {
    if (!Array.isArray(server?._middlewares)) throw new TypeError("server must come from node-coap's createServer");
    this.#assertOpen();
    const socket: DatagramSocket = {
      send(...parameters) {
        if (!canSend(server._sock)) throw new Error('the node-coap server is not listening');
        server._sock.send(...parameters);
      },
    };
    const isOurs = (message: CoapMessage): boolean => isRequestCode(message.code) && claims(message);
    const middleware = ({ raw, rsinfo }: NodeCoapDatagram, next: (error: null) => void): void => {
      if (!endpoint.receive(raw, rsinfo, isOurs)) next(null);
    };
    const { endpoint } = this.#attach(socket, () => {
      const index = server._middlewares.indexOf(middleware);
      if (index >= 0) server._middlewares.splice(index, 1);
    });
    server._middlewares.unshift(middleware);
  }

  async close({ grace = 2000 }: CloseOptions = {}): Promise<void> {
    checkInteger(grace, 'grace', 0, Number.MAX_SAFE_INTEGER);
    this.#closing ??= this.#closeAll(grace);
    return this.#closing;
  }

  async #closeAll(grace: number): Promise<void> {
    await Promise.all(this.#attachments.map(({ dispatcher, detach }) => dispatcher.close(grace).then(detach)));
  }

  #attach(socket: DatagramSocket, detach: () => Promise<void> | void): Dispatcher {
    const dispatcher = new Dispatcher(socket, this.#settings, this.#layer, this.#onError);
    this.#attachments.push({ dispatcher, detach });
    return dispatcher;
  }

  #assertOpen(): void {
    if (this.#closing !== undefined) throw new TypeError('the server has been closed');
  }
}

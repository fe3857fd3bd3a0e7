import type { Socket } from 'node:dgram';
import { isIPv6 } from 'node:net';
import { readBlock } from '../../coap-message/block.js';
import { type CoapMessage, codes, optionNumbers } from '../../coap-message/message.js';
import { networkError } from '../../fetch/network-error.js';
import type { ParsedUri } from '../../fetch/uri.js';
import { abortable, startTimer, type Timer } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import { BoundedTable } from '../../support/table.js';
import { answerEcho, type EchoMemory } from '../echo.js';
import { type Exchange, isProtected, type LinkAddress } from '../exchange.js';
import type { Settings } from '../settings.js';
import type { Link } from '../udp/endpoint.js';
import { MESSAGE_IDS } from '../udp/message-ids.js';
import { closeSocket, isMulticast, linkAddressOf, linkOver, openSocket, resolveHost } from '../udp/sockets.js';
import { Requester } from './requester.js';

interface Port {
  readonly socket: Socket;
  readonly requester: Requester;
  retirement?: Timer;
}

interface Route extends EchoMemory {
  readonly to: LinkAddress;
}

const MAX_ROUTES = 4096;
/** A name is resolved again after this many milliseconds. */
const ROUTE_LIFETIME = 60_000;

/** How a client reaches servers. UDP is one way; a `Requester` on any other link makes another. */
export interface ClientTransport {
  /** The way to a server for one operation. */
  connect(uri: ParsedUri, signal: AbortSignal | undefined): Promise<Exchange>;
  close(error: CoseC509Error): Promise<void>;
}

/** Whoever serves requests on a client's sockets. */
export interface Host {
  /** Whether its sockets keep the process alive. */
  readonly holdsProcess: boolean;
  /** Serves on `link` until `detach`, and gives the way to send the client's own requests over it. */
  attach(link: Link): Requester;
  detach(requester: Requester): void;
  /** `address` is the link's name for where the server of `uri` is. */
  resolved(uri: ParsedUri, address: string): void;
  /** A port has closed, so a server that knows only that one cannot reach us. */
  moved(): void;
}

/** A client's sockets, opened on first use. By themselves they keep the process alive only while a response is expected. */
export class UdpTransport implements ClientTransport {
  readonly #settings: Settings;
  readonly #routes = new BoundedTable<string, Promise<Route>>({ maxEntries: MAX_ROUTES, lifetime: ROUTE_LIFETIME });
  /** The port that new operations use, by whether it is for IPv6. */
  readonly #current = new Map<boolean, Port>();
  readonly #open = new Set<Port>();
  readonly #host: Host | undefined;
  #closedBy: CoseC509Error | undefined;

  constructor(settings: Settings, host?: Host) {
    this.#host = host;
    this.#settings = settings;
  }

  /** An operation stays on one port, as its blocks must, unless it runs out of message IDs and can do without. */
  async connect(uri: ParsedUri, signal: AbortSignal | undefined): Promise<Exchange> {
    const route = await abortable(this.#routeTo(uri.host, uri.port), signal);
    if (this.#closedBy !== undefined) throw this.#closedBy;
    const { to } = route;
    this.#host?.resolved(uri, to.key);
    let { requester } = this.#portFor(to.remote.address);
    let hasMoved = false;
    let mayMove = true;
    return answerEcho((request, call) => {
      // A download that starts over after a move has shown that the server minds.
      if (hasMoved && !isProtected(request) && !isLaterBlock(request, optionNumbers.block2)) mayMove = false;
      // An observation is known by its port and token.
      if (mayMove && call.token === undefined && requester.endpoint.outbox.isRunningOut(to) && suitsAnyPort(request)) {
        if (this.#closedBy !== undefined) return Promise.reject(this.#closedBy);
        ({ requester } = this.#portFor(to.remote.address, requester));
        hasMoved = true;
      }
      return requester.exchange(to, request, call);
    }, route);
  }

  async close(error: CoseC509Error): Promise<void> {
    this.#closedBy = error;
    this.#routes.clear();
    await Promise.all([...this.#open].map((port) => this.#closePort(port, error)));
  }

  /** Concurrent requests share one lookup, and so stay in order. */
  #routeTo(host: string, port: number): Promise<Route> {
    if (this.#closedBy !== undefined) throw this.#closedBy;
    const name = `${host} ${port}`;
    const known = this.#routes.get(name);
    if (known !== undefined) return known;
    const route = resolveHost(host).then((address) => {
      if (!isMulticast(address)) return { to: linkAddressOf({ address, port }) };
      throw new CoseC509Error('network-failed', `${host} is a multicast address, which is not supported`);
    });
    this.#routes.set(name, route);
    route.catch(() => this.#routes.delete(name));
    return route;
  }

  #portFor(address: string, spent?: Requester): Port {
    const ipv6 = isIPv6(address);
    const current = this.#current.get(ipv6);
    if (current !== undefined && this.#open.has(current)) {
      if (current.requester !== spent && current.requester.requests < MESSAGE_IDS / 2) return current;
      // A new port has its own message IDs. Staying would limit a client to 265 requests a second.
      this.#retire(current);
    }
    const socket = openSocket(address, (cause) => {
      // Not at once: the error may come out of the very call that sends a request.
      queueMicrotask(() => this.#closePort(port, networkError('use a UDP socket', cause)));
    });
    if (!this.#host?.holdsProcess) socket.unref();
    const link = linkOver(socket);
    const port: Port = { socket, requester: this.#host?.attach(link) ?? new Requester(link, this.#settings) };
    socket.on('message', (bytes, from) => port.requester.endpoint.receive(bytes, linkAddressOf(from)));
    this.#current.set(ipv6, port);
    this.#open.add(port);
    return port;
  }

  /** Closes a port once the operations that began on it have gone quiet. */
  #retire(port: Port): void {
    const { requests } = port.requester;
    port.retirement = startTimer(this.#settings.limits.requestTimeout, () => {
      if (!port.requester.idle || port.requester.requests > requests) this.#retire(port);
      else
        void this.#closePort(port, new CoseC509Error('timeout', 'the operation was idle for too long')).then(() =>
          this.#host?.moved(),
        );
    }).unref();
  }

  async #closePort(port: Port, error: CoseC509Error): Promise<void> {
    if (!this.#open.delete(port)) return;
    clearTimeout(port.retirement);
    port.requester.close(error);
    this.#host?.detach(port.requester);
    await closeSocket(port.socket);
  }
}

function isLaterBlock(request: CoapMessage, number: number): boolean {
  const block = readBlock(request, number);
  return typeof block === 'object' && block.num > 0;
}

/** Blocks inside OSCORE belong to the context, and a server needs no state for a block of a GET (RFC 7959 2.4). */
function suitsAnyPort(request: CoapMessage): boolean {
  if (!isProtected(request)) return request.code === codes.get;
  return !isLaterBlock(request, optionNumbers.block1) && !isLaterBlock(request, optionNumbers.block2);
}

import type { Socket } from 'node:dgram';
import { isIPv6 } from 'node:net';
import { networkError } from '../../fetch/network-error.js';
import type { ParsedUri } from '../../fetch/uri.js';
import { abortable, startTimer, type Timer } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import { ExpiringCache } from '../cache.js';
import { answerEcho, type EchoMemory } from '../echo.js';
import type { Exchange } from '../exchange.js';
import type { Settings } from '../settings.js';
import { MESSAGE_IDS } from '../udp/message-ids.js';
import { closeSocket, isMulticast, openSocket, resolveHost } from '../udp/sockets.js';
import { Requester } from './requester.js';

interface Port {
  readonly socket: Socket;
  readonly requester: Requester;
  retirement?: Timer;
}

interface Route extends EchoMemory {
  readonly address: string;
}

const ROUTE_CACHE_BYTES = 1024 * 1024;
/** A name is resolved again after this many milliseconds. */
const ROUTE_LIFETIME = 60_000;

/** A client's sockets, opened on first use. They keep the process alive only while a response is expected. */
export class ClientTransport {
  readonly #settings: Settings;
  readonly #routes = new ExpiringCache<Promise<Route>>(ROUTE_CACHE_BYTES, ROUTE_LIFETIME);
  /** The port that new operations use, by whether it is for IPv6. */
  readonly #current = new Map<boolean, Port>();
  readonly #open = new Set<Port>();
  #closedBy: CoseC509Error | undefined;

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  /** The way to a server for one operation. All its messages go between the same two ports, as blocks must. */
  async connect({ host, port }: ParsedUri, signal: AbortSignal | undefined): Promise<Exchange> {
    const route = await abortable(this.#routeTo(host, port), signal);
    if (this.#closedBy !== undefined) throw this.#closedBy;
    const remote = { address: route.address, port };
    const { requester } = this.#portFor(route.address);
    return answerEcho((request, call) => requester.exchange(remote, request, call), route);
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
      if (!isMulticast(address)) return { address };
      throw new CoseC509Error('network-failed', `${host} is a multicast address, which is not supported`);
    });
    this.#routes.set(name, route, 0);
    route.catch(() => this.#routes.delete(name));
    return route;
  }

  #portFor(address: string): Port {
    const ipv6 = isIPv6(address);
    const current = this.#current.get(ipv6);
    if (current !== undefined && this.#open.has(current)) {
      if (current.requester.requests < MESSAGE_IDS / 2) return current;
      // A new port has its own message IDs. Staying would limit a client to 265 requests a second.
      this.#retire(current);
    }
    const socket = openSocket(address, (cause) => {
      // Not at once: the error may come out of the very call that sends a request.
      queueMicrotask(() => this.#closePort(port, networkError('use a UDP socket', cause)));
    }).unref();
    const port: Port = { socket, requester: new Requester(socket, this.#settings) };
    socket.on('message', (bytes, from) => port.requester.endpoint.receive(bytes, from));
    this.#current.set(ipv6, port);
    this.#open.add(port);
    return port;
  }

  /** Closes a port once the operations that began on it have gone quiet. */
  #retire(port: Port): void {
    const { requests } = port.requester;
    port.retirement = startTimer(this.#settings.limits.requestTimeout, () => {
      if (!port.requester.idle || port.requester.requests > requests) this.#retire(port);
      else void this.#closePort(port, new CoseC509Error('timeout', 'the operation was idle for too long'));
    }).unref();
  }

  async #closePort(port: Port, error: CoseC509Error): Promise<void> {
    if (!this.#open.delete(port)) return;
    clearTimeout(port.retirement);
    port.requester.close(error);
    await closeSocket(port.socket);
  }
}

import { Agent, type ClientRequest } from 'node:http';
import { connect, isIP, type Socket } from 'node:net';
import { type ConnectionOptions, connect as connectTls } from 'node:tls';
import { startTimer, type Timer } from '../../support/deadline.js';

export type TlsOptions = Pick<ConnectionOptions, 'secureContext' | 'servername'>;

/** Under the 5 seconds of Node and Apache, so that it is rarely the server that closes a connection as we use it. */
const IDLE_TIMEOUT = 4000;
/** Milliseconds by which we stay under a server's own timeout, if it names one. */
const MARGIN = 1000;
const MAX_IDLE = 256;

interface Idle {
  readonly socket: Socket;
  readonly expires: number;
  readonly bytesRead: number;
}

/** Bytes that nobody asked for would be taken for the next device's reply. */
const isUsable = ({ socket, expires, bytesRead }: Idle): boolean =>
  socket.writable && socket.bytesRead === bytesRead && performance.now() < expires;

/**
 * The kept connections to one origin. Node's own agent serves any number of origins, and spends a third of an exchange
 * on copying options to tell which.
 */
export class Connections extends Agent {
  readonly #origin: URL;
  readonly #tls: TlsOptions;
  /** The most recently used is last. */
  #idle: Idle[] = [];
  #idleTimeout = IDLE_TIMEOUT;
  #sweep: Timer | undefined;
  #session: Buffer | undefined;
  #isRetired = false;

  constructor(origin: URL, tls: TlsOptions) {
    super({ keepAlive: true });
    this.#origin = origin;
    this.#tls = tls;
  }

  /** How Node asks an agent for a socket. */
  addRequest(request: ClientRequest): void {
    let idle = this.#idle.pop();
    for (; idle !== undefined && !isUsable(idle); idle = this.#idle.pop()) idle.socket.destroy();
    request.reusedSocket = idle !== undefined;
    request.onSocket(idle?.socket ?? this.#open());
  }

  /** Takes the Keep-Alive header of a reply. */
  heed(keepAlive: unknown): void {
    const seconds = Number(/^timeout=(\d+)/.exec(String(keepAlive))?.[1] ?? Infinity);
    this.#idleTimeout = Math.min(1000 * seconds - MARGIN, IDLE_TIMEOUT);
  }

  /** Closes those that are idle, and each of the others once its exchange is over. */
  retire(): void {
    this.#isRetired = true;
    clearTimeout(this.#sweep);
    for (const { socket } of this.#idle.splice(0)) socket.destroy();
  }

  #open(): Socket {
    const { protocol, hostname, port } = this.#origin;
    const host = hostname.replace(/^\[|\]$/g, '');
    const socket =
      protocol === 'https:' ? this.#openTls(host, Number(port || 443)) : connect({ host, port: Number(port || 80) });
    // An exchange hears of errors itself, and its deadline keeps the process alive.
    socket.on('error', () => {}).on('free', () => this.#keep(socket));
    return socket.setNoDelay().unref();
  }

  #openTls(host: string, port: number): Socket {
    const servername = isIP(host) === 0 ? host : undefined;
    return connectTls({ host, port, servername, session: this.#session, ...this.#tls })
      .on('session', (session: Buffer) => {
        this.#session = session;
      })
      .on('error', () => {
        this.#session = undefined;
      });
  }

  #keep(socket: Socket): void {
    if (this.#isRetired || this.#idle.length >= MAX_IDLE) return void socket.destroy();
    this.#idle.push({ socket, expires: performance.now() + this.#idleTimeout, bytesRead: socket.bytesRead });
    this.#sweepLater();
  }

  #sweepLater(): void {
    this.#sweep ??= startTimer(MARGIN, () => {
      for (const idle of this.#idle) if (!isUsable(idle)) idle.socket.destroy();
      this.#idle = this.#idle.filter(({ socket }) => !socket.destroyed);
      this.#sweep = undefined;
      if (this.#idle.length > 0) this.#sweepLater();
    }).unref();
  }
}

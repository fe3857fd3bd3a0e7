import { connect, isIP, type Socket } from 'node:net';
import { type ConnectionOptions, connect as connectTls } from 'node:tls';
import { networkError } from '../../fetch/network-error.js';
import type { HttpReply, ReplyReader } from './reply.js';

export type TlsOptions = Pick<ConnectionOptions, 'secureContext' | 'servername'>;

/** Where connections go, and the TLS session that the next may resume. */
export interface Origin {
  readonly url: URL;
  readonly tls: TlsOptions;
  session?: Buffer | undefined;
}

/** One request on its way. Exactly one of the two methods is called. */
export interface Exchange {
  readonly reader: ReplyReader;
  onReply(reply: HttpReply): void;
  onError(error: unknown): void;
}

/** Each read is done with before the next, so all connections share this. */
const buffer = Buffer.allocUnsafeSlow(64 * 1024);

/** A connection that carries one exchange at a time. The deadline of that keeps the process alive, and not the socket. */
export class Connection {
  readonly #origin: Origin;
  readonly #socket: Socket;
  #exchange: Exchange | undefined;

  constructor(origin: Origin) {
    this.#origin = origin;
    this.#socket = this.#open()
      .on('error', (cause) => this.#break(cause))
      .on('end', () => this.#read((reader) => reader.end()))
      .on('end', () => this.#break(new Error('it closed the connection')))
      .setNoDelay()
      .unref();
  }

  get isOpen(): boolean {
    return !this.#socket.destroyed;
  }

  send(request: Uint8Array, exchange: Exchange): void {
    this.#exchange = exchange;
    this.#socket.write(request);
  }

  /** An exchange in progress hears no more. */
  close(): void {
    this.#exchange = undefined;
    this.#socket.destroy();
  }

  #open(): Socket {
    const origin = this.#origin;
    const { protocol, hostname, port } = origin.url;
    const host = hostname.replace(/^\[|\]$/g, '');
    const callback = (length: number): boolean => {
      this.#read((reader) => reader.push(buffer.toString('latin1', 0, length)));
      return true;
    };
    const options = { host, port: Number(port || (protocol === 'https:' ? 443 : 80)), onread: { buffer, callback } };
    if (protocol !== 'https:') return connect(options);
    const servername = isIP(host) === 0 ? host : undefined;
    // Said outright, so that NODE_TLS_REJECT_UNAUTHORIZED cannot switch the check off.
    const tls = { servername, session: origin.session, ...origin.tls, rejectUnauthorized: true };
    return connectTls({ ...options, ...tls }).on('session', (session) => {
      origin.session = session;
    });
  }

  #read(step: (reader: ReplyReader) => HttpReply | undefined): void {
    const exchange = this.#exchange;
    try {
      // Bytes that nobody asked for would be taken for the next device's reply.
      if (exchange === undefined) this.close();
      else this.#deliver(exchange, step(exchange.reader));
    } catch (error) {
      this.close();
      exchange?.onError(error);
    }
  }

  #deliver(exchange: Exchange, reply: HttpReply | undefined): void {
    if (reply === undefined) return;
    this.#exchange = undefined;
    // A server that answers before it has the whole request may take the rest for another.
    if (!exchange.reader.isPersistent || this.#socket.writableLength > 0) this.close();
    exchange.onReply(reply);
  }

  #break(cause: Error): void {
    const exchange = this.#exchange;
    this.close();
    if (exchange === undefined) return;
    this.#origin.session = undefined;
    const action = exchange.reader.hasBegun ? 'read the whole reply of' : 'reach';
    exchange.onError(networkError(`${action} ${this.#origin.url.origin}`, cause));
  }
}

import { type ClientRequest, request as httpRequest, type IncomingHttpHeaders, type IncomingMessage } from 'node:http';
import { endOfTurn } from '../../coap/udp/turn.js';
import { networkError } from '../../fetch/network-error.js';
import { onAbort, startTimer } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import { Connections, type TlsOptions } from './connections.js';

export interface HttpRequest {
  readonly method: string;
  readonly target: string;
  /** Names and values in turn, without Host. */
  readonly headers: readonly string[];
  readonly body?: Uint8Array | undefined;
}

export interface HttpReply {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly body: Uint8Array;
}

export interface HttpBounds {
  /** Milliseconds for the whole exchange. */
  readonly timeout: number;
  readonly maxReplyBytes: number;
}

/** A signal costs a tenth of a quick exchange to make, so only a slower exchange asks for it. */
const QUICK = 100;

/** Reads a message's body, or rejects with `limit-exceeded`. */
export function readBody(message: IncomingMessage, maxBytes: number, declared: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const refuse = (): void => reject(new CoseC509Error('limit-exceeded', `the body is larger than ${maxBytes} bytes`));
    const chunks: Buffer[] = [];
    let size = 0;
    message.on('error', (error) => reject(networkError('read the whole body', error)));
    if (declared > maxBytes) return refuse();
    message.on('data', (chunk: Buffer) => {
      size += chunk.length;
      if (size > maxBytes) refuse();
      else chunks.push(chunk);
    });
    message.on('end', () => resolve(Buffer.concat(chunks)));
  });
}

/** One origin, over connections that are kept alive. It follows no redirect, and uses no proxy. */
export class HttpClient {
  readonly #origin: URL;
  readonly #connections: Connections;
  readonly #bounds: HttpBounds;

  constructor(origin: URL, bounds: HttpBounds, tls: TlsOptions = {}) {
    this.#origin = origin;
    this.#connections = new Connections(origin, tls);
    this.#bounds = bounds;
  }

  /** Rejects with `timeout`, `network-failed`, `limit-exceeded`, or the reason of the caller's signal. */
  send(request: HttpRequest, caller: { readonly signal: AbortSignal }): Promise<HttpReply> {
    const { timeout, maxReplyBytes } = this.#bounds;
    return new Promise((resolve, reject) => {
      let outgoing: ClientRequest | undefined;
      let stopListening: (() => void) | undefined;
      let isOver = false;
      const finish = (): void => {
        isOver = true;
        clearTimeout(timer);
        stopListening?.();
      };
      const fail = (error: unknown): void => {
        if (isOver) return;
        outgoing?.destroy();
        finish();
        reject(error);
      };
      const onReply = (reply: IncomingMessage): void => {
        const { statusCode: status = 0, headers } = reply;
        this.#connections.heed(headers['keep-alive']);
        // These two give the length of a body that they do not have.
        const declared = request.method === 'HEAD' || status === 304 ? 0 : Number(headers['content-length']);
        readBody(reply, maxReplyBytes, declared).then((body) => {
          finish();
          endOfTurn().then(() => resolve({ status, headers, body }));
        }, fail);
      };
      const attempt = (): void => {
        const sent = this.#open(request);
        outgoing = sent;
        sent.on('response', onReply).on('error', (error) => {
          // A kept connection may have been closed meanwhile. Nothing shows whether the request ran, so only a safe one
          // goes again.
          const isSafe = request.method === 'GET' || request.method === 'HEAD';
          const wasStale = sent.reusedSocket && Reflect.get(error, 'code') === 'ECONNRESET';
          if (!isOver && isSafe && wasStale && ++repeats === 1) attempt();
          else fail(networkError(`reach ${this.#origin.origin}`, error));
        });
        sent.on('upgrade', (_, socket) => {
          socket.destroy();
          fail(new CoseC509Error('transfer-failed', `${this.#origin.origin} switched to another protocol`));
        });
        sent.end(request.body);
      };
      const late = (): void => fail(new CoseC509Error('timeout', `${this.#origin.origin} took over ${timeout} ms`));
      let repeats = 0;
      attempt();
      let timer = startTimer(Math.min(QUICK, timeout), () => {
        timer = startTimer(Math.max(timeout - QUICK, 0), late);
        stopListening = onAbort(caller.signal, fail);
      });
    });
  }

  /** Closes its connections once the exchanges in flight are over. */
  retire(): void {
    this.#connections.retire();
  }

  #open({ method, target, headers, body }: HttpRequest): ClientRequest {
    const all = ['Host', this.#origin.host, ...headers];
    if (body !== undefined) all.push('Content-Length', String(body.length));
    // Node takes the headers as a list too, and then builds no table of them.
    const options: object = { agent: this.#connections, method, path: target, headers: all };
    return httpRequest(options);
  }
}

// The client of node:http, and undici's too, would add a quarter to the cost of each forwarded request.

import { validateHeaderValue } from 'node:http';
import { endOfTurn } from '../../coap/udp/turn.js';
import { onAbort, startTimer } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import { Connection, type Origin, type TlsOptions } from './connection.js';
import { IdleConnections } from './idle.js';
import { type HttpReply, ReplyReader } from './reply.js';

export interface HttpRequest {
  readonly method: string;
  readonly target: string;
  /** Names and values in turn, without Host. The names must be tokens. */
  readonly headers: readonly string[];
  readonly body?: Uint8Array | undefined;
}

export interface HttpBounds {
  /** Milliseconds for the whole exchange. */
  readonly timeout: number;
  readonly maxReplyBytes: number;
}

/** A signal costs a tenth of a quick exchange to make, so only a slower exchange asks for it. */
const QUICK = 100;

/** RFC 9112 sections 3 and 5. Callers encode all that a peer has chosen, and these checks stand behind that. */
function encodeRequest({ method, target, headers, body }: HttpRequest, host: string): Buffer {
  if (!/^\/[!-~]*$/.test(target)) throw new TypeError('the target of a request must be a percent-encoded path');
  let head = `${method} ${target} HTTP/1.1\r\nHost: ${host}\r\nConnection: keep-alive\r\n`;
  for (let index = 0; index < headers.length; index += 2) {
    const [name, value] = [headers[index] ?? '', headers[index + 1] ?? ''];
    validateHeaderValue(name, value);
    head += `${name}: ${value}\r\n`;
  }
  if (body === undefined) return Buffer.from(`${head}\r\n`, 'latin1');
  return Buffer.concat([Buffer.from(`${head}Content-Length: ${body.length}\r\n\r\n`, 'latin1'), body]);
}

/** One origin, over connections that are kept alive. It follows no redirect, and uses no proxy. */
export class HttpClient {
  readonly #origin: Origin;
  readonly #bounds: HttpBounds;
  readonly #idle = new IdleConnections();

  constructor(url: URL, bounds: HttpBounds, tls: TlsOptions = {}) {
    this.#origin = { url, tls };
    this.#bounds = bounds;
  }

  /** Rejects with `timeout`, `network-failed`, `transfer-failed`, `limit-exceeded`, or as the caller's signal says. */
  send(request: HttpRequest, caller: { readonly signal: AbortSignal }): Promise<HttpReply> {
    const { timeout, maxReplyBytes } = this.#bounds;
    const { url } = this.#origin;
    return new Promise((resolve, reject) => {
      const bytes = encodeRequest(request, url.host);
      let connection: Connection;
      let stopListening: (() => void) | undefined;
      const finish = (): void => {
        clearTimeout(timer);
        stopListening?.();
      };
      const fail = (error: unknown): void => {
        connection.close();
        finish();
        reject(error);
      };
      const attempt = (kept?: Connection): void => {
        const reader = new ReplyReader(request.method, maxReplyBytes);
        connection = kept ?? new Connection(this.#origin);
        connection.send(bytes, {
          reader,
          onReply: (reply) => {
            finish();
            this.#idle.keep(connection, reply.headers['keep-alive']);
            void endOfTurn().then(() => resolve(reply));
          },
          onError: (error) => {
            // A kept connection may have been closed meanwhile. Nothing shows whether the request ran, so only a safe
            // one goes again.
            const isSafe = request.method === 'GET' || request.method === 'HEAD';
            if (isSafe && kept !== undefined && !reader.hasBegun) attempt();
            else fail(error);
          },
        });
      };
      const late = (): void => fail(new CoseC509Error('timeout', `${url.origin} took over ${timeout} ms`));
      attempt(this.#idle.take());
      let timer = startTimer(Math.min(QUICK, timeout), () => {
        timer = startTimer(Math.max(timeout - QUICK, 0), late);
        stopListening = onAbort(caller.signal, fail);
      });
    });
  }

  /** Closes its connections once the exchanges in flight are over. */
  retire(): void {
    this.#idle.close();
  }
}

import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { createServer as createTlsServer, Server as TlsServer } from 'node:https';
import { networkError } from '../../fetch/network-error.js';
import { startTimer } from '../../support/deadline.js';
import type { AdminSecrets } from '../generation.js';
import { decodeTarget } from '../http/targets.js';
import { aboutError, addressOf, type Log } from '../log.js';
import { type Answer, refusal } from './answer.js';
import { answerPeers, type Fleet } from './peers.js';
import { TokenGuard } from './token.js';

/** What the listener shows. */
export interface Administered {
  /** `undefined` while the service starts or drains. */
  fleet(): Fleet | undefined;
  metrics(): Promise<Answer>;
  /** Why devices should be sent to another instance, if they should. */
  trouble(): Promise<string | undefined>;
}

/** A caller that sends slowly holds its connection no longer than this. */
const TIMEOUTS = { headersTimeout: 10_000, requestTimeout: 60_000, connectionsCheckingInterval: 5000 };

const plain = (status: number, text: string): Answer => ({
  status,
  headers: { 'Content-Type': 'text/plain; charset=utf-8' },
  body: `${text}\n`,
});

/** The HTTP side of the service. */
export class AdminListener {
  readonly #server: Server;
  readonly #service: Administered;
  readonly #log: Log;
  readonly #inProgress = new Set<Promise<unknown>>();
  #guard: TokenGuard;

  constructor({ token, tls }: AdminSecrets, service: Administered, log: Log) {
    const serve = (request: IncomingMessage, response: ServerResponse): void => this.#serve(request, response);
    this.#server = tls ? createTlsServer({ ...tls, ...TIMEOUTS }, serve) : createServer(TIMEOUTS, serve);
    this.#service = service;
    this.#log = log;
    this.#guard = new TokenGuard(token);
  }

  /** Resolves to its URL. */
  async listen(host: string, port: number): Promise<string> {
    await once(this.#server.listen({ host, port, exclusive: true }), 'listening').catch((error) => {
      throw networkError(`listen on ${addressOf({ address: host, port })}`, error);
    });
    this.#server.on('error', (error) => this.#log.sample('error', 'error', aboutError(error)));
    const bound = this.#server.address();
    const where = addressOf(typeof bound === 'object' && bound !== null ? bound : { address: host, port });
    return `${this.#server instanceof TlsServer ? 'https' : 'http'}://${where}`;
  }

  update({ token, tls }: AdminSecrets): void {
    if (!this.#guard.isFor(token)) this.#guard = new TokenGuard(token);
    if (tls !== undefined && this.#server instanceof TlsServer) this.#server.setSecureContext(tls);
  }

  /** Waits for the requests in progress, for `grace` milliseconds at most. */
  async drain(grace: number): Promise<void> {
    await new Promise<void>((resolve) => {
      const timer = startTimer(grace, resolve);
      void Promise.all(this.#inProgress).then(() => resolve(clearTimeout(timer)));
    });
  }

  close(): void {
    this.#server.close();
    this.#server.closeAllConnections();
  }

  #serve(request: IncomingMessage, response: ServerResponse): void {
    const gone = new AbortController();
    const closed = new Promise((resolve) => response.once('close', resolve)).then(() => {
      this.#inProgress.delete(closed);
      gone.abort();
    });
    this.#inProgress.add(closed);
    const send = ({ status, reason, headers, body = '' }: Answer): void => {
      const length = status === 204 || status === 304 ? {} : { 'Content-Length': Buffer.byteLength(body) };
      // A device's bytes must not be taken for a page.
      response.writeHead(status, reason, { 'X-Content-Type-Options': 'nosniff', ...length, ...headers }).end(body);
    };
    this.#answer(request, gone.signal)
      .then(send)
      .catch((error) => {
        this.#log.sample('error', 'error', aboutError(error));
        if (response.headersSent) response.destroy();
        else send(refusal(500, 'internal', 'see the log'));
      });
  }

  async #answer(request: IncomingMessage, signal: AbortSignal): Promise<Answer> {
    const target = decodeTarget(request.url ?? '');
    if (target === undefined) return refusal(400, 'bad-request', 'the path must be percent-encoded UTF-8');
    const [first, ...path] = target.path;
    if (path.length === 0 && (request.method === 'GET' || request.method === 'HEAD')) {
      if (first === 'metrics') return this.#service.metrics();
      if (first === 'healthz') return plain(200, 'ok');
      if (first === 'readyz') {
        const trouble = await this.#service.trouble();
        return plain(trouble === undefined ? 200 : 503, trouble ?? 'ready');
      }
    }
    const token = /^Bearer +(\S+)$/i.exec(request.headers.authorization ?? '')?.[1] ?? '';
    const remote = request.socket.remoteAddress;
    const verdict = this.#guard.judge(token, remote ?? '');
    if (verdict !== 'right') {
      this.#log.sample('warn', 'admin-refused', { remote });
      if (verdict === 'later')
        return refusal(429, 'too-many-requests', 'too many wrong tokens were tried', { 'Retry-After': '1' });
      return refusal(401, 'unauthorized', 'give the admin token as Authorization: Bearer', {
        'WWW-Authenticate': 'Bearer',
      });
    }
    if (first !== 'peers') return refusal(404, 'not-found', 'the routes are /peers, /metrics, /healthz and /readyz');
    const fleet = this.#service.fleet();
    if (fleet === undefined)
      return refusal(503, 'unavailable', 'the service is starting or draining', { 'Retry-After': '1' });
    return answerPeers(fleet, { request, path, query: target.query, signal });
  }
}

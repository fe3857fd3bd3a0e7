import {
  type CoapMessage,
  codes,
  getUintOption,
  isRequestCode,
  optionNumbers,
  uintOption,
  withOptions,
} from '../../coap-message/message.js';
import { toLatin1 } from '../../support/bytes.js';
import { startTimer } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import { isEchoChallenge } from '../echo.js';
import {
  type CoapAddress,
  hasOption,
  isProtected,
  type Reply,
  type RequestLayer,
  type Source,
  statusReply,
} from '../exchange.js';
import type { Settings } from '../settings.js';
import { type DatagramSocket, Endpoint, type Incoming } from '../udp/endpoint.js';

const OVER = new CoseC509Error('aborted', 'the exchange is over');
/** Max-Age says when to try again (RFC 7252 5.9.3.4). */
const UNAVAILABLE = statusReply(codes.serviceUnavailable, undefined, uintOption(optionNumbers.maxAge, 5));

/** A request without OSCORE, which anyone can forge, never names a protected observation. */
function observerId({ key, message, token }: Incoming): string {
  return `${key} ${isProtected(message)} ${toLatin1(token)}`;
}

/** One request, from its arrival to the end of its response or observation. */
class Job implements Source {
  readonly remote: CoapAddress;
  readonly key: string;
  readonly token: Uint8Array;
  readonly observable: boolean;
  /** The client has lost interest, so nothing more is sent. */
  cancelled = false;
  stopSending: (() => void) | undefined;
  #controller: AbortController | undefined;
  #ended = false;

  constructor({ remote, key, token }: Incoming, observable: boolean) {
    this.remote = remote;
    this.key = key;
    this.token = token;
    this.observable = observable;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#ended) this.#controller.abort(OVER);
    return this.#controller.signal;
  }

  /** Tells the handler to stop. An observer still gets a last notification. */
  end(): void {
    this.#ended = true;
    this.#controller?.abort(OVER);
  }

  cancel(): void {
    this.cancelled = true;
    this.stopSending?.();
    this.end();
  }
}

/** The server's side of one socket: piggybacked and separate responses, and observers (RFC 7252 5.2, RFC 7641 4). */
export class Dispatcher {
  readonly endpoint: Endpoint;
  readonly #settings: Settings;
  readonly #layer: RequestLayer;
  readonly #onError: (error: unknown) => void;
  readonly #jobs = new Set<Job>();
  readonly #observers = new Map<string, Job>();
  #running = 0;
  #observing = 0;
  #unacknowledged = 0;
  #lastSequence = 0;
  #closing = false;
  #onIdle = (): void => {};

  constructor(socket: DatagramSocket, settings: Settings, layer: RequestLayer, onError: (error: unknown) => void) {
    this.endpoint = new Endpoint(socket, settings, (incoming) => this.#receive(incoming));
    this.#settings = settings;
    this.#layer = layer;
    this.#onError = onError;
  }

  /** Refuses new requests, ends observations, and gives the work in hand `grace` milliseconds. */
  async close(grace: number): Promise<void> {
    this.#closing = true;
    for (const job of this.#observers.values()) job.end();
    if (this.#jobs.size > 0) {
      await new Promise<void>((resolve) => {
        const timer = startTimer(grace, resolve);
        this.#onIdle = () => resolve(clearTimeout(timer));
      });
    }
    for (const job of this.#jobs) job.cancel();
    this.endpoint.close(OVER);
  }

  #receive(incoming: Incoming): void {
    const { limits } = this.#settings;
    if (!isRequestCode(incoming.message.code)) {
      if (incoming.type === 'CON') incoming.reject();
      incoming.release();
    } else if (this.#closing || this.#running >= limits.pendingRequests) {
      this.#answerAtOnce(incoming, UNAVAILABLE);
      incoming.release();
    } else {
      void this.#serve(incoming);
    }
  }

  async #serve(incoming: Incoming): Promise<void> {
    const observe = getUintOption(incoming.message, optionNumbers.observe);
    const id = observe === undefined ? '' : observerId(incoming);
    const hasRoom = this.#observing - (this.#observers.has(id) ? 1 : 0) < this.#settings.limits.observations;
    const job = new Job(incoming, observe === 0 && hasRoom);
    this.#jobs.add(job);
    if (job.observable) this.#observing++;
    try {
      const { reply, isAcknowledged } = await this.#run(incoming, job);
      // Under OSCORE, only a request that was verified may replace an observation (RFC 8613 4.1.3.5).
      if (reply !== undefined && isProtected(reply) === isProtected(incoming.message))
        this.#observers.get(id)?.cancel();
      const notifications = job.observable ? reply?.notifications : undefined;
      if (notifications !== undefined) this.#observers.set(id, job);
      const delivery = this.#answer(incoming, job, reply && this.#numbered(reply), isAcknowledged);
      incoming.release(reply);
      if ((await delivery) && notifications !== undefined) await this.#notifyAll(job, notifications);
    } catch (error) {
      incoming.release();
      if (!job.cancelled) this.#onError(error);
    } finally {
      job.end();
      if (this.#observers.get(id) === job) this.#observers.delete(id);
      if (job.observable) this.#observing--;
      this.#jobs.delete(job);
      if (this.#jobs.size === 0) this.#onIdle();
    }
  }

  /** Gets the response. If that takes long, the request is acknowledged before the client would send it again. */
  async #run(incoming: Incoming, job: Job): Promise<{ reply: Reply | undefined; isAcknowledged: boolean }> {
    let isAcknowledged = false;
    const timer = startTimer(this.#settings.timing.ackTimeout / 2, () => {
      isAcknowledged = incoming.type === 'CON';
      incoming.acknowledge();
    });
    job.stopSending = () => clearTimeout(timer);
    this.#running++;
    try {
      const reply = await this.#layer(incoming.message, job);
      return { reply, isAcknowledged };
    } catch (error) {
      if (!job.cancelled) this.#onError(error);
      return { reply: statusReply(codes.internalServerError), isAcknowledged };
    } finally {
      this.#running--;
      clearTimeout(timer);
    }
  }

  /** Sends the response, and tells whether the client may have it. */
  #answer(
    incoming: Incoming,
    job: Job,
    reply: CoapMessage | undefined,
    isAcknowledged: boolean,
  ): Promise<boolean> | boolean {
    if (job.cancelled) return false;
    // A non-confirmable request with a bad option is rejected, not answered (RFC 7252 5.4.1).
    if (reply === undefined || (incoming.type === 'NON' && reply.code === codes.badOption)) {
      if (!isAcknowledged) incoming.reject();
      return false;
    }
    if (!isAcknowledged) {
      this.#answerAtOnce(incoming, reply);
    } else if (isEchoChallenge(reply) || this.#unacknowledged >= this.#settings.limits.pendingRequests) {
      // Retransmitting a challenge would amplify (RFC 9175 2.4), and silent clients must not use up our memory.
      this.endpoint.outbox.sendOnce(job.remote, job.token, reply);
    } else {
      this.#unacknowledged++;
      return this.#confirm(job, reply).finally(() => this.#unacknowledged--);
    }
    return true;
  }

  #answerAtOnce(incoming: Incoming, response: CoapMessage): void {
    if (incoming.type === 'CON') incoming.acknowledge(response);
    else this.endpoint.outbox.sendOnce(incoming.remote, incoming.token, response);
  }

  /** Each notification is confirmable, and the next is asked for when it has arrived, so none piles up here. */
  async #notifyAll(job: Job, notifications: AsyncIterable<CoapMessage>): Promise<void> {
    const expiry = startTimer(this.#settings.limits.observationLifetime, () => job.end()).unref();
    if (this.#closing) job.end();
    try {
      for await (const notification of notifications) {
        if (job.cancelled || !(await this.#confirm(job, this.#numbered(notification)))) return;
        if (!hasOption(notification, optionNumbers.observe)) return;
        expiry.refresh();
      }
    } finally {
      clearTimeout(expiry);
    }
  }

  #confirm(job: Job, message: CoapMessage): Promise<boolean> {
    return new Promise((resolve) => {
      const finish = (isDelivered: boolean): void => {
        clearTimeout(deadline);
        stop();
        if (!isDelivered) job.end();
        resolve(isDelivered);
      };
      const stop = this.endpoint.outbox.confirm({
        remote: job.remote,
        token: job.token,
        message,
        onAcknowledged: () => finish(true),
        onFailed: () => finish(false),
      });
      job.stopSending = () => finish(false);
      // It may wait behind other messages to a client that has gone.
      const deadline = startTimer(this.#settings.limits.exchangeLifetime, job.stopSending);
    });
  }

  /** Fills in the Observe option from a clock, so that numbers also rise across registrations (RFC 7641 4.4). */
  #numbered(response: CoapMessage): CoapMessage {
    if (!hasOption(response, optionNumbers.observe)) return response;
    this.#lastSequence = Math.max(this.#lastSequence + 1, Math.floor(performance.now()));
    return withOptions(response, uintOption(optionNumbers.observe, this.#lastSequence % 2 ** 24));
  }
}

import {
  type CoapMessage,
  codes,
  getUintOption,
  isSuccessCode,
  optionNumbers,
  uintOption,
  withOptions,
} from '../../coap-message/message.js';
import { noBytes } from '../../support/bytes.js';
import { startTimer } from '../../support/deadline.js';
import { without } from '../../support/maps.js';
import { Requester } from '../client/requester.js';
import { isEchoChallenge } from '../echo.js';
import {
  hasDiagnostic,
  hasOption,
  isProtected,
  type Reply,
  type RequestLayer,
  statusReply,
  unavailable,
} from '../exchange.js';
import type { Settings } from '../settings.js';
import { encodeDatagram } from '../udp/datagram.js';
import { AMPLIFICATION } from '../udp/duplicates.js';
import type { Endpoint, Incoming, Link } from '../udp/endpoint.js';
import type { Admission } from './admission.js';
import { Job, OVER } from './job.js';

/** What the links of one server share. */
export interface ServerCore {
  readonly settings: Settings;
  readonly admission: Admission;
  readonly layer: RequestLayer;
  readonly onError: (error: unknown) => void;
}

interface Outcome {
  readonly reply: Reply | undefined;
  readonly isAcknowledged: boolean;
}

/** The server's side of one link: piggybacked and separate responses, and observers (RFC 7252 5.2, RFC 7641 4). */
export class Dispatcher {
  readonly endpoint: Endpoint;
  /** For requests in the other direction. */
  readonly requester: Requester;
  readonly #core: ServerCore;
  readonly #index: number;
  #jobs = new Map<Job, Job>();
  #lastSequence = 0;
  #closing = false;
  #onIdle: () => unknown = () => {};

  /** `index` tells this link from the server's others. */
  constructor(link: Link, index: number, core: ServerCore) {
    this.requester = new Requester(link, core.settings, (incoming) => this.receive(incoming));
    this.endpoint = this.requester.endpoint;
    this.#index = index;
    this.#core = core;
  }

  /** Refuses new requests, ends observations, and gives the work in hand `grace` milliseconds. */
  async close(grace: number): Promise<void> {
    this.#closing = true;
    for (const job of this.#jobs.keys()) if (job.isObserver) job.end();
    if (!this.#isIdle) {
      await new Promise<void>((resolve) => {
        const timer = startTimer(grace, resolve);
        this.#onIdle = () => this.#isIdle && resolve(clearTimeout(timer));
        // A turn later, since the next block of a transfer may follow.
        this.requester.onIdle = () => setImmediate(this.#onIdle);
      });
    }
    for (const job of this.#jobs.keys()) job.cancel();
    this.requester.close(OVER);
  }

  get #isIdle(): boolean {
    return this.#jobs.size === 0 && this.requester.idle;
  }

  /** Takes a request that is known to be no duplicate. */
  receive(incoming: Incoming): void {
    const job = new Job(incoming, this.#core.admission, this.requester, this.#index);
    if (!this.#closing && this.#core.admission.enter(job)) return void this.#serve(incoming, job);
    this.#answer(incoming, job, unavailable(), false);
    incoming.release(job.owner);
  }

  async #serve(incoming: Incoming, job: Job): Promise<void> {
    const { admission, onError } = this.#core;
    let id: string | undefined;
    this.#jobs.set(job, job);
    try {
      const outcome = await this.#run(incoming, job);
      const { isAcknowledged } = outcome;
      const reply = job.isLaterBlock ? this.#laterBlock(job, outcome.reply) : outcome.reply;
      const isAboutObserving = hasOption(job.request, optionNumbers.observe) && !job.isLaterBlock;
      // Under OSCORE, only a request that was verified may replace an observation (RFC 8613 4.1.3.5).
      if (reply && isAboutObserving && isProtected(reply) === isProtected(job.request)) {
        id = job.observerId;
        admission.cancelObserver(id);
        job.isObserver = reply.notifications !== undefined;
        if (job.isObserver) admission.addObserver(id, job);
      }
      const delivery = this.#answer(incoming, job, reply && this.#numbered(trimmed(reply, incoming)), isAcknowledged);
      incoming.release(job.owner, reply);
      if ((delivery === true || (await delivery)) && job.isObserver)
        await this.#notifyAll(job, reply?.notifications ?? []);
    } catch (error) {
      incoming.release(job.owner);
      if (!job.isCancelled) onError(error);
    } finally {
      job.end();
      admission.release(job, id);
      this.#jobs = without(this.#jobs, job);
      if (this.#jobs.size === 0) this.#onIdle();
    }
  }

  /** node-coap repeats Observe and the token for each block, and drops a state whose last block has no newer number. */
  #laterBlock(job: Job, reply: Reply | undefined): Reply | undefined {
    if (reply === undefined || !isSuccessCode(reply.code) || isProtected(job.request)) return reply;
    const isObserving =
      getUintOption(job.request, optionNumbers.observe) === 0 && this.#core.admission.hasObserver(job.observerId);
    return isObserving ? withOptions(reply, uintOption(optionNumbers.observe, 0)) : reply;
  }

  /** Gets the response. If that takes long, the request is acknowledged before the client would send it again. */
  #run(incoming: Incoming, job: Job): Promise<Outcome> {
    const { settings, admission, layer, onError } = this.#core;
    return new Promise((resolve) => {
      let isAcknowledged = false;
      const timer = startTimer(settings.timing.ackTimeout / 2, () => {
        if (incoming.hasOneAnswer) return;
        isAcknowledged = incoming.type === 'CON';
        incoming.acknowledge();
      });
      const finish = (reply: Reply | undefined): void => {
        job.abandon = undefined;
        clearTimeout(timer);
        admission.leave(job);
        resolve({ reply, isAcknowledged });
      };
      job.stopSending = () => clearTimeout(timer);
      job.abandon = () => finish(unavailable());
      layer(job.request, job).then(finish, (error: unknown) => {
        if (job.isOver && error === job.signal.reason) return finish(unavailable());
        if (!job.isCancelled) onError(error);
        finish(statusReply(codes.internalServerError));
      });
    });
  }

  /** Sends the response, and tells whether the client may have it. */
  #answer(
    incoming: Incoming,
    job: Job,
    reply: CoapMessage | undefined,
    isAcknowledged: boolean,
  ): Promise<boolean> | boolean {
    if (job.isCancelled) return false;
    // A non-confirmable request with a bad option is rejected, not answered (RFC 7252 5.4.1).
    if (reply === undefined || (incoming.type === 'NON' && reply.code === codes.badOption)) {
      if (!isAcknowledged) incoming.reject();
      return false;
    }
    if (isAcknowledged) {
      // Retransmitting a challenge would amplify (RFC 9175 2.4).
      const confirms = job.isObserver
        ? job.confirms
        : !isEchoChallenge(reply) && this.#core.admission.holdResponse(job);
      if (confirms) return this.#confirm(job, reply);
    }
    if (incoming.hasOneAnswer || (incoming.type === 'CON' && !isAcknowledged)) incoming.acknowledge(reply);
    else this.#sendOnce(job, reply);
    return true;
  }

  /** A Reset ends an observation whichever kind of notification it rejects (RFC 7641 4.5). */
  #sendOnce(job: Job, message: CoapMessage): void {
    const onReset = job.isObserver && !job.isOver ? () => job.cancel() : undefined;
    const stopListening = this.endpoint.outbox.sendOnce(job, job.token, message, onReset);
    if (stopListening !== undefined) job.signal.addEventListener('abort', stopListening);
  }

  /** Each notification is confirmable, and the next is asked for when it has arrived, so none piles up here. */
  async #notifyAll(job: Job, notifications: AsyncIterable<CoapMessage> | []): Promise<void> {
    const { limits, meter } = this.#core.settings;
    const expiry = startTimer(limits.observationLifetime, () => {
      if (!job.isOver) meter.shed('observation', 'timeout', job);
      job.end();
    }).unref();
    if (this.#closing) job.end();
    try {
      for await (const notification of notifications) {
        if (job.isCancelled) return;
        const isLast = !hasOption(notification, optionNumbers.observe);
        if (job.confirms && !(await this.#confirm(job, this.#numbered(notification)))) return;
        if (isLast && !job.confirms) this.#sendOnce(job, notification);
        if (isLast) return;
        expiry.refresh();
      }
    } finally {
      clearTimeout(expiry);
    }
  }

  /** Gives false if the client has gone, and true if it has acknowledged or we have stopped asking it to. */
  #confirm(job: Job, message: CoapMessage): Promise<boolean> {
    return new Promise((resolve) => {
      const finish = (goesOn: boolean): void => {
        clearTimeout(deadline);
        stop();
        if (!goesOn) job.end();
        resolve(goesOn);
      };
      const stop = this.endpoint.outbox.confirm({
        to: job,
        token: job.token,
        message,
        onAcknowledged: () => finish(true),
        onFailed: () => finish(false),
      });
      job.stopSending = () => finish(!job.isCancelled);
      // It may wait behind other messages to a client that has gone.
      const deadline = startTimer(this.#core.settings.limits.exchangeLifetime, () => finish(false));
    });
  }

  /** Fills in the Observe option from a clock, so that numbers also rise across registrations (RFC 7641 4.4). */
  #numbered(response: CoapMessage): CoapMessage {
    if (!hasOption(response, optionNumbers.observe)) return response;
    this.#lastSequence = Math.max(this.#lastSequence + 1, Math.floor(performance.now()));
    return withOptions(response, uintOption(optionNumbers.observe, this.#lastSequence % 2 ** 24));
  }
}

/** Leaves out the words of a refusal if they would make a stray message worth forging. */
function trimmed(reply: CoapMessage, incoming: Incoming): CoapMessage {
  if (reply.code < codes.badRequest) return reply;
  // An unprotected answer to a protected request is OSCORE's own, unless it is an EDHOC error with its Content-Format.
  const isOscoreError = isProtected(incoming.message) && !hasOption(reply, optionNumbers.contentFormat);
  if (!isOscoreError && !hasDiagnostic(reply)) return reply;
  const isSmall = encodeDatagram({ ...incoming, message: reply }).length <= AMPLIFICATION * incoming.length;
  return isSmall ? reply : { ...reply, payload: noBytes() };
}

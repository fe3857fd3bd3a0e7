import {
  type CoapMessage,
  codes,
  getUintOption,
  isResponseCode,
  isSuccessCode,
  optionNumbers,
} from '../../coap-message/message.js';
import { toLatin1 } from '../../support/bytes.js';
import { abortError, onAbort, startTimer } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import { addressKey, type Call, type CoapAddress, hasOption, type Reply } from '../exchange.js';
import type { Settings } from '../settings.js';
import { newToken } from '../token.js';
import { type DatagramSocket, Endpoint, type Incoming } from '../udp/endpoint.js';
import { NotificationQueue } from './notification-queue.js';

/** Whoever expects messages with one token. */
interface Waiter {
  /** Whether a separate message is for this request. */
  accepts(response: CoapMessage): boolean;
  readonly rejects: Call['rejects'];
  deliver(response: CoapMessage): void;
  fail(error: CoseC509Error): void;
}

/** The client's side of one socket: matches responses and notifications to requests (RFC 7252 5.3.2). */
export class Requester {
  readonly endpoint: Endpoint;
  /** Requests made so far. */
  requests = 0;
  readonly #timeout: number;
  readonly #waiters = new Map<string, Waiter>();
  #closedBy: CoseC509Error | undefined;

  constructor(socket: DatagramSocket, settings: Settings) {
    this.endpoint = new Endpoint(socket, settings, (incoming) => this.#receive(incoming));
    this.#timeout = settings.limits.requestTimeout;
  }

  get idle(): boolean {
    return this.#waiters.size === 0;
  }

  exchange(remote: CoapAddress, request: CoapMessage, call: Call): Promise<Reply> {
    return new Promise((resolve, reject) => {
      if (this.#closedBy !== undefined) throw this.#closedBy;
      if (call.signal?.aborted) throw abortError(call.signal);
      const observe = getUintOption(request, optionNumbers.observe);
      const token = (observe === undefined ? undefined : call.token) ?? newToken();
      const key = addressKey(remote);
      const id = key + toLatin1(token);
      let notifications: NotificationQueue | undefined;

      const stopWaiting = (): void => {
        clearTimeout(timer);
        stopSending();
      };
      const finish = (): void => {
        stopWaiting();
        stopListening();
        if (this.#waiters.get(id) === waiter) this.#waiters.delete(id);
      };
      const waiter: Waiter = {
        accepts: (response) => {
          // A notification that crosses a deregistration is not its response, and must not end its retransmission.
          if (observe === 1 && hasOption(response, optionNumbers.observe)) return false;
          return notifications !== undefined || (call.accepts?.(response) ?? true);
        },
        rejects: call.rejects,
        deliver: (response) => {
          const continues = observe === 0 && isSuccessCode(response.code) && hasOption(response, optionNumbers.observe);
          if (continues) stopWaiting();
          else finish();
          if (notifications !== undefined) return notifications.push(response, !continues);
          if (continues) notifications = new NotificationQueue(response);
          resolve(notifications ? { ...response, notifications } : response);
        },
        fail: (error) => {
          finish();
          reject(error);
          notifications?.end(call.signal?.aborted ? undefined : error);
        },
      };

      const stopSending = this.endpoint.outbox.confirm({
        remote,
        token,
        message: request,
        onAcknowledged: (answer) => (answer.code === codes.empty ? call.onPending?.() : waiter.deliver(answer)),
        onFailed: waiter.fail,
        onRetransmit: call.onRetransmit,
      });
      const timer = startTimer(this.#timeout, () => {
        waiter.fail(
          new CoseC509Error('timeout', `no response from ${key} in limits.requestTimeout (${this.#timeout})`),
        );
      });
      this.requests++;
      this.#waiters.set(id, waiter);
      // A trace listener may have aborted the signal by now, and `finish` needs this variable.
      let stopListening = (): void => {};
      stopListening = onAbort(call.signal, waiter.fail);
    });
  }

  close(error: CoseC509Error): void {
    this.#closedBy = error;
    this.endpoint.close(error);
    for (const waiter of this.#waiters.values()) waiter.fail(error);
  }

  #receive(incoming: Incoming): void {
    const { message, key, token } = incoming;
    const waiter = isResponseCode(message.code) ? this.#waiters.get(key + toLatin1(token)) : undefined;
    if (waiter === undefined || waiter.rejects?.(message)) incoming.reject();
    else incoming.acknowledge();
    incoming.release();
    if (waiter?.accepts(message)) waiter.deliver(message);
  }
}

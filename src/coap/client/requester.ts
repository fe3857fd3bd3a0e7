import {
  type CoapMessage,
  codes,
  getUintOption,
  isRequestCode,
  isResponseCode,
  isSuccessCode,
  optionNumbers,
} from '../../coap-message/message.js';
import { toLatin1 } from '../../support/bytes.js';
import { abortError, onAbort, startTimer } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import { without } from '../../support/maps.js';
import { type Call, hasOption, isProtected, type LinkAddress, type Reply } from '../exchange.js';
import type { Settings } from '../settings.js';
import { newToken } from '../token.js';
import { Endpoint, type Incoming, type Link } from '../udp/endpoint.js';
import { NotificationQueue } from './notification-queue.js';

/** Whoever expects messages with one token. */
interface Waiter {
  /** Whether a separate message is for this request. */
  accepts(response: CoapMessage): boolean;
  readonly rejects: Call['rejects'];
  /** OSCORE tells its duplicates. By message ID, a forger who guessed the next would have the real one dropped. */
  readonly isProtectedObserver: boolean;
  deliver(response: CoapMessage): void;
  fail(error: CoseC509Error): void;
}

const waiterId = ({ key }: LinkAddress, token: Uint8Array): string => `${key.length} ${key}${toLatin1(token)}`;

/** The client's side of one link: matches responses and notifications to requests (RFC 7252 5.3.2). */
export class Requester {
  readonly endpoint: Endpoint;
  /** Requests made so far. */
  requests = 0;
  onIdle: (() => void) | undefined;
  readonly #timeout: number;
  readonly #serves: boolean;
  #waiters = new Map<string, Waiter>();
  #closedBy: CoseC509Error | undefined;

  /** With `onRequest`, the link serves too. Both roles then draw on the same message IDs. */
  constructor(link: Link, settings: Settings, onRequest?: (incoming: Incoming) => void) {
    this.endpoint = new Endpoint(link, settings, (incoming) =>
      onRequest && isRequestCode(incoming.message.code) ? onRequest(incoming) : this.#receive(incoming),
    );
    this.#serves = onRequest !== undefined;
    this.#timeout = settings.limits.requestTimeout;
  }

  get idle(): boolean {
    return this.#waiters.size === 0;
  }

  exchange(to: LinkAddress, request: CoapMessage, call: Call): Promise<Reply> {
    return new Promise((resolve, reject) => {
      if (this.#closedBy !== undefined) throw this.#closedBy;
      if (call.signal?.aborted) throw abortError(call.signal);
      const observe = getUintOption(request, optionNumbers.observe);
      const token = (observe === undefined ? call.transferToken : call.token) ?? newToken();
      const id = waiterId(to, token);
      let notifications: NotificationQueue | undefined;

      const stopWaiting = (): void => {
        clearTimeout(timer);
        stopSending();
      };
      const finish = (): void => {
        stopWaiting();
        stopListening();
        if (this.#waiters.get(id) === waiter) this.#waiters = without(this.#waiters, id);
        if (this.idle) this.onIdle?.();
      };
      const waiter: Waiter = {
        accepts: (response) => {
          // A notification that crosses a deregistration is not its response, and must not end its retransmission.
          if (observe === 1 && hasOption(response, optionNumbers.observe)) return false;
          return notifications !== undefined || (call.accepts?.(response) ?? true);
        },
        rejects: call.rejects,
        isProtectedObserver: observe === 0 && isProtected(request),
        deliver: (response) => {
          // Anyone can forge what is outside OSCORE, so only the layer that verifies may end the stream (RFC 8613 8.4.2).
          if (notifications !== undefined && isProtected(request)) return notifications.push(response, false);
          const continues = observe === 0 && isSuccessCode(response.code) && hasOption(response, optionNumbers.observe);
          if (continues) stopWaiting();
          else finish();
          if (notifications !== undefined) return notifications.push(response, !continues);
          if (continues) notifications = new NotificationQueue(response, isProtected(request));
          resolve(notifications ? { ...response, notifications } : response);
        },
        fail: (error) => {
          finish();
          reject(error);
          notifications?.end(call.signal?.aborted ? undefined : error);
        },
      };

      const onTimeout = (): void => {
        const reason = `no response from ${to.key} in limits.requestTimeout (${this.#timeout})`;
        waiter.fail(new CoseC509Error('timeout', reason));
      };
      let timer = startTimer(this.#timeout, onTimeout);
      const stopSending = this.endpoint.outbox.confirm({
        to,
        token,
        message: request,
        onAcknowledged: (answer) => (answer.code === codes.empty ? call.onPending?.() : waiter.deliver(answer)),
        onFailed: waiter.fail,
        onRetransmit: call.onRetransmit,
        // The server is not to blame for that time.
        onDelayed: (milliseconds) => {
          clearTimeout(timer);
          timer = startTimer(milliseconds + this.#timeout, onTimeout);
        },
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
    const { message, from, token } = incoming;
    const waiter = isResponseCode(message.code) ? this.#waiters.get(waiterId(from, token)) : undefined;
    if (waiter !== undefined && !waiter.rejects?.(message)) incoming.acknowledge();
    // A server that has asked nothing stays silent where it may, so that strays are not worth forging.
    else if (incoming.type === 'CON' || !this.#serves || waiter !== undefined) incoming.reject();
    incoming.release(waiter?.isProtectedObserver === false ? from.owner : undefined);
    if (waiter?.accepts(message)) waiter.deliver(message);
  }
}

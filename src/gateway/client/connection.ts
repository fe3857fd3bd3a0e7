import { fitsOneMessage } from '../../coap/blockwise/block.js';
import { type EchoMemory, isEchoChallenge } from '../../coap/echo.js';
import { type Call, type Exchange, hasOption, isProtected, type Reply } from '../../coap/exchange.js';
import type { Settings } from '../../coap/settings.js';
import { readBlock } from '../../coap-message/block.js';
import {
  type CoapMessage,
  codes,
  formatCode,
  getOption,
  getUintOption,
  isSuccessCode,
  optionNumbers,
} from '../../coap-message/message.js';
import { EdhocPeerError, parseErrorMessage } from '../../edhoc/errors.js';
import { readOption } from '../../oscore/option.js';
import type { ProtectedRequest } from '../../oscore/protection.js';
import { abortable } from '../../support/deadline.js';
import { CoseC509Error, unlessRefused } from '../../support/errors.js';
import type { PeerContext } from '../peers/context.js';
import type { PeerContexts } from '../peers/contexts.js';
import { SendWindow } from '../peers/send-window.js';
import { COMBINED_UNSUPPORTED, combine, isVerdict, wasForgotten } from '../wire.js';

/** A failure that a new handshake may get past. */
export class Interruption {
  readonly error: CoseC509Error;
  /** The request has left, and no authentic answer says what became of it. */
  readonly wasSent: boolean;

  constructor(error: CoseC509Error, wasSent: boolean) {
    this.error = error;
    this.wasSent = wasSent;
  }
}

/** The rest of a handshake whose message_3 goes with the first request (RFC 9668 3.2). */
export interface PendingHandshake {
  readonly message3: Uint8Array;
  /** Our credential went by reference, so the server's refusal may only mean that it does not know it. */
  readonly byReference: boolean;
  /** Sends message_3 in a request of its own. */
  deliver(outer: Exchange, signal: AbortSignal | undefined): Promise<unknown>;
  /** The server would not take message_3 in a combined request. */
  onRefused(): void;
  onConfirmed(): void;
  onFailed(error: unknown): void;
}

/** One request, or one block of it. */
export interface Attempt {
  readonly request: CoapMessage;
  readonly call: Call;
  /** Carries protected messages to the server. */
  readonly outer: Exchange;
  /** It does no harm if it is carried out twice. */
  readonly repeatable: boolean;
  /** It registers an observation again, under a token that others on the path have seen. */
  readonly isRenewal: boolean;
}

/** A promise that others resolve. Only the first call counts. */
function latch(): { readonly reached: Promise<void>; release(): void } {
  let release = (): void => {};
  const reached = new Promise<void>((resolve) => {
    release = resolve;
  });
  return { reached, release };
}

/** The time from the first request until the server shows that it has the context, or fails to. */
class Opening {
  readonly handshake: PendingHandshake;
  /** message_3 has reached the server. */
  readonly arrival = latch();
  readonly outcome = latch();
  isUnderWay = false;
  /** The server has refused message_3 in a combined request, and may yet take one by itself. */
  wasRefused = false;

  constructor(handshake: PendingHandshake) {
    this.handshake = handshake;
  }
}

/** A client's context with one server. */
export class Connection {
  readonly context: PeerContext;
  /** Inner Echo values stay within their context (RFC 9175 2.3). */
  readonly echo: EchoMemory = {};
  readonly #contexts: PeerContexts;
  readonly #settings: Settings;
  readonly #window = new SendWindow();
  #opening: Opening | undefined;
  /** What requests that waited for a failed opening are to throw. */
  #failure: unknown;

  constructor(contexts: PeerContexts, context: PeerContext, settings: Settings, pending?: PendingHandshake) {
    this.context = context;
    this.#contexts = contexts;
    this.#settings = settings;
    this.#opening = pending && new Opening(pending);
  }

  /** Throws an `Interruption` if the context turns out to be gone. */
  async send(attempt: Attempt): Promise<Reply> {
    const opening = this.#opening;
    const isFirst = opening?.isUnderWay === false;
    if (isFirst) opening.isUnderWay = true;
    else if (opening) await abortable(opening.arrival.reached, attempt.call.signal);
    if (this.#failure !== undefined) throw this.#failure;

    const leave = await this.#window.enter(attempt.call.signal);
    let mayBeCopy = false;
    let isPending = false;
    try {
      const sent = await this.#protect(attempt);
      const call: Call = {
        ...attempt.call,
        onRetransmit: () => {
          mayBeCopy = true;
        },
        onPending: () => {
          mayBeCopy = true;
          isPending = true;
          leave();
        },
        // An observation keeps its token, so an old notification, or a forged one, may cross this request.
        accepts:
          attempt.call.token &&
          ((response) => (canBeVerified(response) ? sent.expects(response) : isPending || !attempt.isRenewal)),
      };
      const reply = await (isFirst
        ? this.#sendFirst(opening, sent.message, { ...attempt, call })
        : this.#sendLater(opening, sent.message, attempt.outer, call));
      const response = this.#unprotect(sent, reply);
      this.#conclude()?.onConfirmed();
      this.#checkWindow(reply, response, attempt, mayBeCopy);
      const { notifications } = reply;
      if (notifications === undefined || !hasOption(response, optionNumbers.observe)) return response;
      return { ...response, notifications: this.#unprotectEach(notifications, sent, attempt.call) };
    } catch (error) {
      if (isFirst) this.#failOpening(error, attempt.call);
      throw error;
    } finally {
      leave();
    }
  }

  async #protect({ request, call: { signal } }: Attempt): Promise<ProtectedRequest> {
    try {
      const protecting = this.context.oscore.protectRequest(request);
      return await (signal === undefined ? protecting : abortable(protecting, signal));
    } catch (error) {
      if (!(error instanceof CoseC509Error)) throw error;
      if (error.code !== 'oscore-context-unknown' && error.code !== 'oscore-sequence-exhausted') throw error;
      this.#contexts.end(this.context, error.code === 'oscore-context-unknown' ? 'lost' : 'expired');
      throw new Interruption(error, false);
    }
  }

  async #sendFirst(opening: Opening, message: CoapMessage, attempt: Attempt): Promise<Reply> {
    const { request, outer, call, repeatable } = attempt;
    const { handshake } = opening;
    const combined = combine(handshake.message3, message);
    const block = readBlock(request, optionNumbers.block1);
    const isFirstBlock = typeof block !== 'object' || block.num === 0;
    // In outer blocks it would save no round trip (RFC 9668 3.2.2).
    const isCombined = isFirstBlock && fitsOneMessage(combined, this.#settings.blockSize);
    let reply: Reply | undefined;
    try {
      if (isCombined) reply = await this.#sendCombined(opening, combined, attempt);
      if (reply !== undefined && isFinal(reply)) return reply;
      await handshake.deliver(outer, call.signal);
    } catch (error) {
      if (!isRefusal(error)) throw error;
      // The server had taken message_3 after all, so its answer was to the request itself.
      if (!repeatable && reply !== undefined && reply.code !== codes.badOption && wasForgotten(error)) return reply;
      // A refusal of a combined request has error code 1 whatever its cause, and the server's own words.
      if (!(opening.wasRefused && repeatable) && !mayPassSequentially(error, handshake)) throw error;
      if (!wasForgotten(error)) handshake.onRefused();
      throw new Interruption(error, isCombined);
    }
    this.#conclude()?.onConfirmed();
    return outer(message, call);
  }

  /** Unless the answer is final, the server may still be waiting for message_3. */
  async #sendCombined(opening: Opening, combined: CoapMessage, { outer, call }: Attempt): Promise<Reply | undefined> {
    const onPending = (): void => {
      call.onPending?.();
      opening.arrival.release();
    };
    const reply = await outer(combined, { ...call, onPending }).catch((error: unknown) => {
      // Such as a Reset.
      if (isRefusal(error) && !call.signal?.aborted) return undefined;
      throw error;
    });
    if (reply !== undefined && isFinal(reply)) return reply;
    const error = reply && unlessRefused(() => parseErrorMessage(reply.payload, this.#settings));
    if (reply !== undefined && error !== undefined && isVerdict(reply, error)) throw error;
    opening.wasRefused = true;
    if (!wasForgotten(error)) opening.handshake.onRefused();
    if (error !== undefined) throw error;
    // The same ciphertext follows, which a server can accept only once.
    call.onRetransmit?.();
    return reply;
  }

  async #sendLater(opening: Opening | undefined, message: CoapMessage, outer: Exchange, call: Call): Promise<Reply> {
    const reply = await outer(message, call);
    if (opening === undefined || isProtected(reply)) return reply;
    // The server may still have been checking message_3. The same ciphertext can be accepted only once.
    await abortable(opening.outcome.reached, call.signal);
    if (this.#failure !== undefined) return reply;
    call.onRetransmit?.();
    return outer(message, call);
  }

  #unprotect(sent: ProtectedRequest, reply: CoapMessage): CoapMessage {
    if (isProtected(reply)) return sent.unprotectResponse(reply);
    const answer = `the server answered a protected request with an unprotected ${formatCode(reply.code)}`;
    // 4.00 is the answer of a server that has given our identifier to another context (RFC 8613 8.2).
    if (reply.code !== codes.unauthorized && reply.code !== codes.badRequest) {
      throw new CoseC509Error('response-unprotected', answer);
    }
    this.#contexts.end(this.context, 'lost');
    throw new Interruption(
      new CoseC509Error('oscore-context-unknown', `${answer}, as if it had lost the context`),
      true,
    );
  }

  async *#unprotectEach(
    notifications: AsyncIterable<CoapMessage>,
    sent: ProtectedRequest,
    call: Call,
  ): AsyncIterable<CoapMessage> {
    for await (const notification of notifications) {
      // A server without the context can only say so unprotected. A new registration shows whether that was true.
      if (!isProtected(notification) && !isSuccessCode(notification.code)) call.renew?.();
      const response = verified(sent, notification);
      if (response === undefined || (await this.#contexts.validPeer(this.context, call)) === undefined) continue;
      yield response;
      if (!hasOption(response, optionNumbers.observe)) return;
    }
  }

  /**
   * A challenge with a Partial IV comes from a server that has lost its replay window (RFC 8613 B.1.2), and so cannot
   * tell whether it carried out an earlier copy. One under the request's nonce shows that it did not.
   * A second challenge, as after a second crash, is no answer for the caller either.
   */
  #checkWindow(reply: CoapMessage, response: CoapMessage, attempt: Attempt, mayBeCopy: boolean): void {
    if (!isEchoChallenge(response) || readOption(reply).partialIv === undefined) return;
    if (!(mayBeCopy && !attempt.repeatable) && !hasOption(attempt.request, optionNumbers.echo)) return;
    this.echo.echo = getOption(response, optionNumbers.echo)?.slice();
    throw new Interruption(new CoseC509Error('oscore-replay', 'the server restarted during the request'), mayBeCopy);
  }

  /** Ends the opening. Gives its handshake, unless it had ended before. */
  #conclude(): PendingHandshake | undefined {
    const opening = this.#opening;
    this.#opening = undefined;
    opening?.arrival.release();
    opening?.outcome.release();
    return opening?.handshake;
  }

  #failOpening(thrown: unknown, { signal }: Call): void {
    const wasRefused = this.#opening?.wasRefused;
    const handshake = this.#conclude();
    if (handshake === undefined) return;
    const error = thrown instanceof Interruption ? thrown.error : thrown;
    // One caller's deadline is no reason for the others to fail.
    const mayPass = thrown instanceof Interruption || signal?.aborted || wasRefused;
    this.#failure = mayPass && error instanceof CoseC509Error ? new Interruption(error, false) : error;
    this.#contexts.drop(this.context);
    handshake.onFailed(error);
  }
}

/** A replay, a forgery or an unprotected error does not cancel an observation (RFC 8613 8.4.2). */
function verified(sent: ProtectedRequest, notification: CoapMessage): CoapMessage | undefined {
  try {
    return sent.unprotectResponse(notification);
  } catch (error) {
    if (error instanceof CoseC509Error) return undefined;
    throw error;
  }
}

const canBeVerified = (response: CoapMessage): boolean =>
  isProtected(response) && !hasOption(response, optionNumbers.block2);

/** A server that asks for a pause has not refused the combined form, and must not be sent more at once. */
const isFinal = (reply: CoapMessage): boolean =>
  isProtected(reply) ||
  (reply.code === codes.serviceUnavailable && Boolean(getUintOption(reply, optionNumbers.maxAge)));

const isRefusal = (error: unknown): error is CoseC509Error =>
  error instanceof CoseC509Error && error.code !== 'timeout' && error.code !== 'aborted';

/** Whether a server's error is known to be one that a new, sequential handshake can get past. */
function mayPassSequentially(error: CoseC509Error, { byReference }: PendingHandshake): boolean {
  if (!(error instanceof EdhocPeerError)) return false;
  return byReference || wasForgotten(error) || error.diagnostic === COMBINED_UNSUPPORTED;
}

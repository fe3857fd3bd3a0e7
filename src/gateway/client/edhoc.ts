import type { Exchange } from '../../coap/exchange.js';
import type { Settings } from '../../coap/settings.js';
import {
  type CoapMessage,
  type CoapOption,
  codes,
  formatCode,
  getUintOption,
  isSuccessCode,
  optionNumbers,
  uintOption,
} from '../../coap-message/message.js';
import { EdhocPeerError, errorMessageFor, isUnknownCredential, parseErrorMessage } from '../../edhoc/errors.js';
import { addPrefix } from '../../edhoc/identifiers.js';
import { initiate } from '../../edhoc/initiator.js';
import { decodeMessage1 } from '../../edhoc/messages.js';
import { respond } from '../../edhoc/responder.js';
import { optionsForRetry } from '../../edhoc/retry.js';
import type { EdhocSession } from '../../edhoc/session.js';
import { noBytes } from '../../support/bytes.js';
import { withDeadline } from '../../support/deadline.js';
import { CoseC509Error, type ErrorCode } from '../../support/errors.js';
import { checkLimit } from '../../support/limits.js';
import type { Cancellation, Deadlines } from '../deadlines.js';
import type { HandshakeOptions } from '../profile.js';
import { assertOscoreIds, CID_EDHOC_FORMAT, type EdhocFlow, UNKNOWN_HANDSHAKE } from '../wire.js';
import { backOff } from './back-off.js';

/** A handshake that the client has finished. */
export interface Finished {
  readonly session: EdhocSession;
  /** Set if it is left for a combined request to deliver. */
  readonly message3?: Uint8Array;
}

/** Our error messages for these tell the server what to change, so one more try may succeed (RFC 9528 6.3, 6.4). */
const SERVER_MAY_ADAPT: readonly ErrorCode[] = ['edhoc-suite-unsupported', 'edhoc-method-unsupported'];

/** A server's EDHOC resource. */
export class RemoteEdhoc {
  readonly #exchange: Exchange;
  readonly #target: readonly CoapOption[];
  readonly settings: Settings;

  /** `target` holds the options that name it. */
  constructor(exchange: Exchange, target: readonly CoapOption[], settings: Settings) {
    this.#exchange = exchange;
    this.#target = target;
    this.settings = settings;
  }

  /** Sends a message to the handshake that the server knows as `connectionId`, or message_1. Gives the answer. */
  send(message: Uint8Array, connectionId: Uint8Array | undefined, signal?: AbortSignal): Promise<Uint8Array> {
    return this.post(addPrefix(message, connectionId), signal);
  }

  async post(payload: Uint8Array, signal: AbortSignal | undefined): Promise<Uint8Array> {
    const format = payload.length > 0 ? [uintOption(optionNumbers.contentFormat, CID_EDHOC_FORMAT)] : [];
    const reply = await this.#insist({ code: codes.post, options: [...this.#target, ...format], payload }, signal);
    const error = parseErrorMessage(reply.payload, this.settings);
    if (error !== undefined) throw error;
    if (isSuccessCode(reply.code)) return reply.payload;
    throw new CoseC509Error('network-failed', `the server's EDHOC resource answered with ${formatCode(reply.code)}`);
  }

  /** A busy server has not read the message. Anyone can forge its Max-Age, so that only ever shortens our own wait. */
  async #insist(request: CoapMessage, signal: AbortSignal | undefined): Promise<CoapMessage> {
    const { timing } = this.settings;
    for (let failures = 0; ; failures++) {
      const reply = await this.#exchange(request, { signal });
      const maxAge = getUintOption(reply, optionNumbers.maxAge);
      if (reply.code !== codes.serviceUnavailable || !maxAge || failures === timing.maxRetransmit) return reply;
      await backOff(timing, failures, signal, 1000 * maxAge);
    }
  }
}

/** The client's side of one handshake over CoAP, in both flows (RFC 9528 A.2). */
export class EdhocClient {
  readonly #resource: RemoteEdhoc;
  readonly #deadlines: Deadlines;
  readonly #call: Cancellation;

  constructor(resource: RemoteEdhoc, deadlines: Deadlines, call: Cancellation) {
    this.#resource = resource;
    this.#deadlines = deadlines;
    this.#call = call;
  }

  /** Runs a handshake, and another for each error that says how to do better. Each cause is tried again once. */
  async run(flow: EdhocFlow, first: HandshakeOptions, leavesMessage3: boolean): Promise<Finished> {
    const tried = new Set<string>();
    for (let options = first; ; ) {
      try {
        return await (flow === 'forward' ? this.#forward(options, leavesMessage3) : this.#reverse(options));
      } catch (error) {
        if (!(error instanceof CoseC509Error)) throw error;
        const changed = optionsForRetry(options, error);
        const wasForgotten = error instanceof EdhocPeerError && error.diagnostic === UNKNOWN_HANDSHAKE;
        if (changed !== undefined) options = changed;
        else if (
          tried.has(error.code) ||
          !(wasForgotten || SERVER_MAY_ADAPT.includes(error.code) || isUnknownCredential(error))
        )
          throw error;
        else tried.add(error.code);
      }
    }
  }

  async #forward(options: HandshakeOptions, leavesMessage3: boolean): Promise<Finished> {
    const initiator = await this.#step(initiate(options));
    let session: EdhocSession | undefined;
    try {
      const message2 = await this.#send(initiator.message1, undefined);
      const serverId = (): Uint8Array | undefined => initiator.peerConnectionId;
      const finished = await this.#check(serverId, initiator.finish(message2).then(checked));
      ({ session } = finished);
      if (leavesMessage3 && !options.message4) return finished;
      const message4 = await this.#send(finished.message3, serverId());
      if (options.message4) await this.#check(serverId, initiator.confirm(message4));
      return { session };
    } catch (error) {
      initiator.abort();
      session?.destroy();
      throw error;
    }
  }

  async #reverse(options: HandshakeOptions): Promise<Finished> {
    const { limits } = this.#resource.settings;
    const message1 = await this.#resource.post(noBytes(), this.#call.signal);
    checkLimit(limits, 'edhocMessageBytes', message1.length, 'bytes in message_1');
    const { connectionId } = decodeMessage1(message1, limits);
    const serverId = (): Uint8Array => connectionId;
    const responder = await this.#check(serverId, respond(message1, options));
    let session: EdhocSession | undefined;
    try {
      const message3 = await this.#send(responder.message2, connectionId);
      const finished = await this.#check(serverId, responder.finish(message3).then(checked));
      ({ session } = finished);
      if (finished.message4 !== undefined) await this.#send(finished.message4, connectionId);
      return { session };
    } catch (error) {
      responder.abort();
      session?.destroy();
      throw error;
    }
  }

  #send(message: Uint8Array, connectionId: Uint8Array | undefined): Promise<Uint8Array> {
    return this.#resource.send(message, connectionId, this.#call.signal);
  }

  #step<Result>(work: Promise<Result>): Promise<Result> {
    return this.#deadlines.wait('handshake', work, this.#call);
  }

  /** Waits for a step of ours. If it fails the server is told, so that it can let go of the handshake. */
  async #check<Result>(serverId: () => Uint8Array | undefined, step: Promise<Result>): Promise<Result> {
    try {
      return await this.#step(step);
    } catch (error) {
      const message = errorMessageFor(error);
      const id = serverId();
      if (message !== undefined && id !== undefined) {
        // Time for one retransmission. Our own error is what the caller needs, however this goes.
        const patience = 2 * this.#resource.settings.timing.ackTimeout;
        await withDeadline(patience, this.#call.signal, (signal) => this.#resource.send(message, id, signal)).catch(
          () => {},
        );
      }
      throw error;
    }
  }
}

function checked<Result extends Finished>(result: Result): Result {
  assertOscoreIds(result.session);
  return result;
}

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
import { errorMessageFor, isUnknownCredential, parseErrorMessage } from '../../edhoc/errors.js';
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
import { assertOscoreIds, CID_EDHOC_FORMAT, type EdhocFlow, wasForgotten } from '../wire.js';
import { backOff } from './back-off.js';

/** A handshake that the client has finished. */
export interface Finished {
  readonly session: EdhocSession;
  /** Set if it is left for a combined request to deliver. */
  readonly message3?: Uint8Array;
}

/** Our error messages for these tell the server what to change, so one more try may succeed (RFC 9528 6.3, 6.4). */
const SERVER_MAY_ADAPT: readonly ErrorCode[] = ['edhoc-suite-unsupported', 'edhoc-method-unsupported'];

const mayAdapt = (error: unknown): boolean =>
  error instanceof CoseC509Error && (SERVER_MAY_ADAPT.includes(error.code) || isUnknownCredential(error));

/** Milliseconds that an error message of ours holds back the error itself. Some servers never acknowledge one. */
const NOTICE_TIME = 200;
/** Handshakes that may fail for one cause, if nothing shows that our error messages arrive. */
const UNHEARD_TRIES = 3;

/** A server's EDHOC resource. */
export class RemoteEdhoc {
  readonly #exchange: Exchange;
  readonly #target: readonly CoapOption[];
  readonly settings: Settings;
  /** Milliseconds that the latest answer took. */
  roundTrip = 0;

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
      const start = performance.now();
      const reply = await this.#exchange(request, { signal });
      this.roundTrip = performance.now() - start;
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
  /** The errors whose message the server has not acknowledged. */
  readonly #unheard = new Set<unknown>();

  constructor(resource: RemoteEdhoc, deadlines: Deadlines, call: Cancellation) {
    this.#resource = resource;
    this.#deadlines = deadlines;
    this.#call = call;
  }

  /** Runs a handshake, and another for each error that says how to do better. A cause that persists is final. */
  async run(flow: EdhocFlow, first: HandshakeOptions, leavesMessage3: boolean): Promise<Finished> {
    const tried = new Map<string, number>();
    for (let options = first; ; ) {
      try {
        return await (flow === 'forward' ? this.#forward(options, leavesMessage3) : this.#reverse(options));
      } catch (error) {
        if (!(error instanceof CoseC509Error)) throw error;
        const changed = optionsForRetry(options, error);
        if (changed !== undefined) {
          options = changed;
          continue;
        }
        const tries = (tried.get(error.code) ?? 0) + 1;
        const most = this.#unheard.has(error) ? UNHEARD_TRIES : 2;
        // A device with a fixed identifier may have the one that we happened to pick.
        const mayPass = wasForgotten(error) || mayAdapt(error) || error.code === 'edhoc-connection-id';
        if (tries >= most || !mayPass) throw error;
        tried.set(error.code, tries);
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
        const { settings, roundTrip } = this.#resource;
        // Only a further handshake needs the server to have heard. Our own error is what the caller needs.
        const patience = Math.min(NOTICE_TIME + (mayAdapt(error) ? 2 * roundTrip : 0), 2 * settings.timing.ackTimeout);
        await withDeadline(patience, this.#call.signal, (signal) => this.#resource.send(message, id, signal)).catch(
          (failure: unknown) =>
            failure instanceof CoseC509Error && failure.code === 'timeout' && this.#unheard.add(error),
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

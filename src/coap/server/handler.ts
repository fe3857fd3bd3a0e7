import {
  type CoapMessage,
  type CoapOption,
  codes,
  getUintOption,
  isSuccessCode,
  optionNumbers,
  withOptions,
} from '../../coap-message/message.js';
import { type CoapMethod, isSafe, methodOf } from '../../coap-message/methods.js';
import { assertCallback } from '../../support/arguments.js';
import { isBytes, noBytes } from '../../support/bytes.js';
import { notify, warn } from '../../support/callbacks.js';
import { type CoapAddress, type Reply, type ReplyBody, type Source, statusReply, unavailable } from '../exchange.js';
import { checkCriticalOptions, copyOptions, optionalUint, screenRequest } from '../options.js';
import { textOptions } from '../path.js';
import { MAX_DATAGRAM_BYTES } from '../settings.js';
import { type CoapResponseInit, formatOf, type RangedBody, toResponse } from './response.js';

/** A request as a handler gets it: whole, and once. */
export interface CoapRequest {
  readonly method: CoapMethod;
  /** The segments of the path, such as `['certs', 'device']`. They come from the peer, and may hold any text. */
  readonly path: readonly string[];
  /** The arguments of the query, such as `['unit=C']`. */
  readonly query: readonly string[];
  readonly payload: Uint8Array;
  readonly contentFormat: number | undefined;
  /** The Content-Format that the client wants. */
  readonly accept: number | undefined;
  /** Every option, as on the wire. */
  readonly options: readonly CoapOption[];
  /** Where the datagram claims to come from. */
  readonly remote: CoapAddress;
  /** The client wants to observe the resource, and will be sent the response's `notifications`. */
  readonly observe: boolean;
  /** Aborted when the exchange or observation is over, or the server has stopped waiting for the handler. */
  readonly signal: AbortSignal;
}

/** Answers requests. `undefined` gives a 4.04, so handlers can be chained with `??`. An exception gives a 5.00. */
export type CoapHandler<Request extends CoapRequest = CoapRequest> = (
  request: Request,
) => CoapResponseInit | undefined | Promise<CoapResponseInit | undefined>;

/** On a public handler: tells by its options whether a request could be for it, so that no other body is collected. */
export const SERVES = Symbol('serves');
export type SelectiveHandler = CoapHandler & { readonly [SERVES]?: (request: CoapMessage) => boolean };

/** The options of a server that concern its handler. */
export interface HandlerOptions {
  /** Numbers of the critical options that the handler acts on, such as 1 for If-Match. Any other gets a 4.02. */
  readonly criticalOptions?: readonly number[];
  /** Hears what a handler throws, and socket errors. The peer learns nothing of them. Default: a process warning. */
  readonly onError?: (error: unknown) => void;
}

const OBSERVE: CoapOption = { number: optionNumbers.observe, value: noBytes() };

/** The response to a request with a critical option that nobody acts on. */
export function optionRefusal(number: number): CoapMessage {
  const isForProxy = number === optionNumbers.proxyUri || number === optionNumbers.proxyScheme;
  return isForProxy
    ? statusReply(codes.proxyingNotSupported)
    : statusReply(codes.badOption, `Unrecognized option ${number}`);
}

/** Stands between whole messages and the user's handlers. */
export class HandlerRunner {
  /** Passes an error to the user's `onError`. It never throws. */
  readonly report: (error: unknown) => void;
  readonly #criticalOptions: readonly number[];

  constructor({ criticalOptions, onError = warn }: HandlerOptions) {
    assertCallback(onError, 'onError');
    this.#criticalOptions = checkCriticalOptions(criticalOptions);
    this.report = (error) => notify(onError, error);
  }

  /** Runs `handler` on the request, with the members of `extra` added. It never rejects. */
  async run<Extra extends object>(
    handler: CoapHandler<CoapRequest & Extra>,
    received: CoapMessage,
    source: Source,
    extra: Extra,
  ): Promise<Reply> {
    const message = screenRequest(received, this.#criticalOptions);
    if (typeof message === 'number') return optionRefusal(message);
    const method = methodOf(message.code);
    if (method === undefined) return statusReply(codes.methodNotAllowed);

    const refusal = source.isOver ? unavailable() : source.weigh(received);
    if (refusal !== undefined) return refusal;

    const observe = isSafe(method) && getUintOption(message, optionNumbers.observe) === 0 && source.mayObserve();
    try {
      const answer = handler(Object.assign(new ReceivedRequest(method, message, source, observe), extra));
      const init = isThenable(answer) ? await source.wait(answer) : answer;
      if (init === undefined) return statusReply(codes.notFound);
      const reply = this.#toReply(init, message);
      if (!observe || init.notifications === undefined || !isSuccessCode(reply.code)) return reply;
      const states = init.notifications[Symbol.asyncIterator]();
      const first = { format: formatOf(init), mayNameFormat: init.code === '2.03' };
      return {
        ...reply,
        ...withOptions(reply, OBSERVE),
        notifications: this.#notifications(states, message, source, first),
      };
    } catch (error) {
      return this.#failure(error, source);
    }
  }

  async *#notifications(
    states: AsyncIterator<CoapResponseInit>,
    request: CoapMessage,
    source: Source,
    { format, mayNameFormat }: { format: number | undefined; mayNameFormat: boolean },
  ): AsyncIterable<Reply> {
    // Only an error code can tell the client that no more will come (RFC 7641 3.2).
    let last: Reply = statusReply(codes.serviceUnavailable);
    try {
      while (!source.isOver) {
        const state = await source.wait(Promise.resolve(states.next()));
        if (state.done) break;
        const reply = this.#toReply(state.value, request);
        // The format of an observation cannot change (RFC 7641 4.2). A 2.03 need not have named it.
        if (mayNameFormat) format ??= formatOf(state.value);
        if (!isSuccessCode(reply.code) || (formatOf(state.value) ?? format) !== format) {
          last = isSuccessCode(reply.code) ? statusReply(codes.notAcceptable) : reply;
          break;
        }
        yield { ...reply, ...withOptions(reply, OBSERVE, ...optionalUint('contentFormat', format, 0xffff)) };
      }
    } catch (error) {
      if (!isAbort(error, source)) last = this.#failure(error, source);
    } finally {
      // Not awaited: a generator that ignores the signal returns only at its next state.
      Promise.resolve(states.return?.()).catch((error) => this.#failure(error, source));
    }
    yield last;
  }

  #toReply(init: CoapResponseInit, request: CoapMessage): Reply {
    const { message, body } = toResponse(init, request);
    return body === undefined ? message : { ...message, body: this.#guarded(body) };
  }

  #guarded({ size, read }: RangedBody): ReplyBody {
    return {
      size,
      read: async (offset, length, source) => {
        try {
          const context = {
            get signal() {
              return source.signal;
            },
          };
          const bytes = await source.waitInTime(Promise.resolve(read(offset, length, context)));
          if (bytes === undefined) return undefined;
          if (isBytes(bytes) && bytes.length === length) return new Uint8Array(bytes);
          throw new TypeError(`body.read must give the ${length} bytes that it is asked for, or undefined`);
        } catch (error) {
          return this.#failure(error, source);
        }
      },
    };
  }

  #failure(error: unknown, source: Source): CoapMessage {
    if (isAbort(error, source)) return unavailable();
    this.report(error);
    return statusReply(codes.internalServerError);
  }
}

function isAbort(error: unknown, source: Source): boolean {
  if (!source.isOver) return false;
  const { reason } = source.signal;
  return error === reason || (error instanceof Error && error.cause === reason);
}

function isThenable<Result>(value: Result | PromiseLike<Result>): value is PromiseLike<Result> {
  return typeof value === 'object' && value !== null && 'then' in value && typeof value.then === 'function';
}

/** The handler's own: nothing in it is shared with the message, which the layers read again afterwards. */
class ReceivedRequest implements CoapRequest {
  readonly method: CoapMethod;
  readonly path: readonly string[];
  readonly query: readonly string[];
  readonly payload: Uint8Array;
  readonly contentFormat: number | undefined;
  readonly accept: number | undefined;
  readonly options: readonly CoapOption[];
  readonly remote: CoapAddress;
  readonly observe: boolean;
  declare readonly signal: AbortSignal;
  readonly #source: Source;

  /** An own property, so that a spread copies it. A getter in a literal would be made anew for each request. */
  static readonly #signal: PropertyDescriptor = {
    enumerable: true,
    get(this: ReceivedRequest) {
      return this.#source.signal;
    },
  };

  constructor(method: CoapMethod, message: CoapMessage, source: Source, observe: boolean) {
    this.method = method;
    this.path = textOptions(message, optionNumbers.uriPath);
    this.query = textOptions(message, optionNumbers.uriQuery);
    // A longer one was put together for this request alone.
    this.payload = message.payload.length > MAX_DATAGRAM_BYTES ? message.payload : new Uint8Array(message.payload);
    this.contentFormat = getUintOption(message, optionNumbers.contentFormat);
    this.accept = getUintOption(message, optionNumbers.accept);
    this.options = copyOptions(message.options);
    this.remote = source.remote;
    this.observe = observe;
    this.#source = source;
    Object.defineProperty(this, 'signal', ReceivedRequest.#signal);
  }
}

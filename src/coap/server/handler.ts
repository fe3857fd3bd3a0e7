import {
  type CoapMessage,
  type CoapOption,
  codes,
  getOptions,
  getUintOption,
  isSuccessCode,
  optionNumbers,
  withOptions,
} from '../../coap-message/message.js';
import { type CoapMethod, isSafe, methodOf } from '../../coap-message/methods.js';
import { assertCallback } from '../../support/arguments.js';
import { equalBytes, isBytes, noBytes } from '../../support/bytes.js';
import { notify, warn } from '../../support/callbacks.js';
import { abortable } from '../../support/deadline.js';
import { type CoapAddress, type Reply, type Source, statusReply } from '../exchange.js';
import { buildMessage, type CoapContent, checkCriticalOptions, optionalUint, screenRequest } from '../options.js';
import { textOptions } from '../path.js';

export { textOptions };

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

/** A response, or one notification, as a handler gives it. */
export interface CoapResponseInit extends CoapContent {
  /** Such as `'4.03'`. Default: `'2.05'` for GET and FETCH, `'2.02'` for DELETE, otherwise `'2.04'`. */
  readonly code?: string;
  /** Seconds for which the response may be reused. Without it, clients assume 60. */
  readonly maxAge?: number;
  /** 1 to 8 bytes that name this version. The payload is then not copied, and must not be changed. */
  readonly etag?: Uint8Array;
  /** Later states for an observer. Each is asked for once the one before has arrived. */
  readonly notifications?: AsyncIterable<CoapResponseInit>;
}

/** Answers requests. `undefined` gives a 4.04, so handlers can be chained with `??`. An exception gives a 5.00. */
export type CoapHandler<Request extends CoapRequest = CoapRequest> = (
  request: Request,
) => CoapResponseInit | undefined | Promise<CoapResponseInit | undefined>;

/** The options of a server that concern its handler. */
export interface HandlerOptions {
  /** Numbers of the critical options that the handler acts on, such as 1 for If-Match. Any other gets a 4.02. */
  readonly criticalOptions?: readonly number[];
  /** Hears what a handler throws, and socket errors. The peer learns nothing of them. Default: a process warning. */
  readonly onError?: (error: unknown) => void;
}

const OBSERVE: CoapOption = { number: optionNumbers.observe, value: noBytes() };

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
    if (message === optionNumbers.proxyUri || message === optionNumbers.proxyScheme) {
      return statusReply(codes.proxyingNotSupported);
    }
    if (typeof message === 'number') return statusReply(codes.badOption, `Unrecognized option ${message}`);
    const method = methodOf(message.code);
    if (method === undefined) return statusReply(codes.methodNotAllowed);

    const request = new ReceivedRequest(method, message, source);
    try {
      const init = await handler(Object.assign(request, extra));
      if (init === undefined) return statusReply(codes.notFound);
      const response = toMessage(init, request);
      if (!request.observe || init.notifications === undefined || !isSuccessCode(response.code)) return response;
      const states = init.notifications[Symbol.asyncIterator]();
      return { ...withOptions(response, OBSERVE), notifications: this.#notifications(states, request, init) };
    } catch (error) {
      return this.#failure(error, request);
    }
  }

  async *#notifications(
    states: AsyncIterator<CoapResponseInit>,
    request: CoapRequest,
    first: CoapResponseInit,
  ): AsyncIterable<CoapMessage> {
    let format = formatOf(first);
    // Only an error code can tell the client that no more will come (RFC 7641 3.2).
    let last = statusReply(codes.serviceUnavailable);
    try {
      while (!request.signal.aborted) {
        const state = await abortable(states.next(), request.signal);
        if (state.done) break;
        const response = toMessage(state.value, request);
        // The format of an observation cannot change (RFC 7641 4.2). A 2.03 need not have named it.
        if (first.code === '2.03') format ??= formatOf(state.value);
        if (!isSuccessCode(response.code) || (formatOf(state.value) ?? format) !== format) {
          last = isSuccessCode(response.code) ? statusReply(codes.notAcceptable) : response;
          break;
        }
        yield withOptions(response, OBSERVE, ...optionalUint('contentFormat', format, 0xffff));
      }
    } catch (error) {
      last = this.#failure(error, request);
    } finally {
      // Not awaited: a generator that ignores the signal returns only at its next state.
      Promise.resolve(states.return?.()).catch((error) => this.#failure(error, request));
    }
    yield last;
  }

  #failure(error: unknown, { signal }: CoapRequest): CoapMessage {
    const isAbort = error === signal.reason || (error instanceof Error && error.cause === signal.reason);
    if (signal.aborted && isAbort) return statusReply(codes.serviceUnavailable);
    this.report(error);
    return statusReply(codes.internalServerError);
  }
}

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

  constructor(method: CoapMethod, message: CoapMessage, source: Source) {
    this.method = method;
    this.path = textOptions(message, optionNumbers.uriPath);
    this.query = textOptions(message, optionNumbers.uriQuery);
    this.payload = message.payload;
    this.contentFormat = getUintOption(message, optionNumbers.contentFormat);
    this.accept = getUintOption(message, optionNumbers.accept);
    this.options = message.options;
    this.remote = source.remote;
    this.observe = source.observable && isSafe(method) && getUintOption(message, optionNumbers.observe) === 0;
    this.#source = source;
    Object.defineProperty(this, 'signal', ReceivedRequest.#signal);
  }
}

function formatOf({ contentFormat, options = [] }: CoapResponseInit): number | undefined {
  return contentFormat ?? getUintOption({ options }, optionNumbers.contentFormat);
}

function toMessage(init: CoapResponseInit, request: CoapRequest): CoapMessage {
  if (typeof init !== 'object' || init === null || isBytes(init)) {
    throw new TypeError('a handler must give an object such as { payload }, or undefined');
  }
  const { etag } = init;
  const options = optionalUint('maxAge', init.maxAge, 0xffffffff);
  if (etag !== undefined) {
    if (!isBytes(etag) || etag.length < 1 || etag.length > 8) throw new TypeError('etag must be 1 to 8 bytes');
    options.push({ number: optionNumbers.etag, value: etag });
  }
  const response = buildMessage(responseCode(init.code, request.method), init, options);
  if (response.code !== codes.content || !isSafe(request.method)) return response;

  // RFC 7252 5.10.4 and 5.10.6.2.
  if (request.accept !== undefined && request.accept !== (formatOf(init) ?? request.accept)) {
    return statusReply(codes.notAcceptable);
  }
  const isHeld = etag !== undefined && getOptions(request, optionNumbers.etag).some((held) => equalBytes(held, etag));
  return isHeld ? { code: codes.valid, options, payload: noBytes() } : response;
}

function responseCode(code: string | undefined, method: CoapMethod): number {
  if (code === undefined) return isSafe(method) ? codes.content : method === 'DELETE' ? codes.deleted : codes.changed;
  if (typeof code !== 'string' || !/^[245]\.([0-2]\d|3[01])$/.test(code)) {
    throw new TypeError("code must be a response code such as '2.05'");
  }
  return (Number(code[0]) << 5) | Number(code.slice(2));
}

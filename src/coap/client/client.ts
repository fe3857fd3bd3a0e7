import { setMaxListeners } from 'node:events';
import {
  type CoapMessage,
  type CoapOption,
  formatCode,
  getOption,
  getUintOption,
  isSuccessCode,
  optionNumbers,
} from '../../coap-message/message.js';
import { type CoapMethod, codeOfMethod, isSafe } from '../../coap-message/methods.js';
import { type ParsedUri, parseUri } from '../../fetch/uri.js';
import { assertCallback, checkInteger } from '../../support/arguments.js';
import { assertSignal, delay, withDeadline } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import { checkLimit, type LimitOptions, type Limits, resolveLimits } from '../../support/limits.js';
import { type BackOff, BlockwiseClient, type CoapProgress } from '../blockwise/client.js';
import { type Exchange, maxAgeOf } from '../exchange.js';
import {
  buildMessage,
  type CoapContent,
  checkCriticalOptions,
  optionalUint,
  screenEach,
  screenResponse,
} from '../options.js';
import { uriOptions } from '../path.js';
import { type CoapTransportOptions, resolveSettings, type Settings } from '../settings.js';
import { observe } from './observe.js';
import { type ClientTransport, UdpTransport } from './transport.js';

/** What to send, and how long to wait. */
export interface CoapRequestOptions extends CoapContent, LimitOptions {
  /** Default `'GET'`. */
  readonly method?: CoapMethod;
  /** The Content-Format to ask for. */
  readonly accept?: number;
  /** Numbers of the critical options that the caller acts on. A response with any other is refused. */
  readonly criticalOptions?: readonly number[];
  /** Milliseconds for the whole request, or for each registration of an observation. */
  readonly timeout?: number;
  /** Ends the request or observation with an `aborted` error. */
  readonly signal?: AbortSignal;
  /** Called after each block of a body that takes several. */
  readonly onProgress?: (progress: CoapProgress) => void;
}

/** A whole response, whatever its code. */
export interface CoapResponse {
  /** Such as `'2.05'` or `'4.04'`. */
  readonly code: string;
  /** The code is 2.xx. */
  readonly ok: boolean;
  readonly payload: Uint8Array;
  readonly contentFormat: number | undefined;
  /** Seconds for which the response is fresh. */
  readonly maxAge: number;
  readonly etag: Uint8Array | undefined;
  /** Every option but those of block-wise transfer, as on the wire. */
  readonly options: readonly CoapOption[];
}

/** A CoAP client without security. */
export interface PlainClient {
  /** Sends a confirmable request. It rejects only if no whole response comes: a 4.04 is a response. */
  request(uri: string | URL, options?: CoapRequestOptions): Promise<CoapResponse>;
  /** Gives the resource's state now and after each change, until the server ends that or the loop is left. */
  observe(uri: string | URL, options?: CoapRequestOptions): AsyncGenerator<CoapResponse, void, undefined>;
  /** Ends what is in progress with an `aborted` error, and closes the sockets. */
  close(): Promise<void>;
}

/** Lays security over `outer`, which carries messages of any size to the server of `uri`, for one operation. */
export type Protection = (outer: Exchange, uri: ParsedUri) => Exchange;

/** A checked request, which shares nothing with what the caller gave. */
interface Operation extends Pick<CoapRequestOptions, 'timeout' | 'signal' | 'onProgress'> {
  readonly uri: ParsedUri;
  readonly request: CoapMessage;
  readonly limits: Limits;
  readonly criticalOptions: readonly number[];
}

/** From URIs and options to messages and back. Plain and protected clients differ only in their `Protection`. */
export class ClientCore {
  readonly #settings: Settings;
  readonly #transport: ClientTransport;
  readonly #inner = new BlockwiseClient();
  readonly #outer = new BlockwiseClient();
  readonly #lifetime = new AbortController();
  #latest: { readonly text: string; readonly uri: ParsedUri } | undefined;

  constructor(settings: Settings, transport: ClientTransport = new UdpTransport(settings)) {
    this.#settings = settings;
    this.#transport = transport;
    setMaxListeners(0, this.#lifetime.signal);
  }

  /** `wire` carries single messages in place of the transport. */
  async request(
    uri: string | URL,
    options: CoapRequestOptions = {},
    protect?: Protection,
    wire?: Exchange,
  ): Promise<CoapResponse> {
    const operation = this.#prepare(uri, options);
    const send = (signal?: AbortSignal) => this.#exchangeFor(operation, protect, wire)(operation.request, { signal });
    const { timeout, signal } = operation;
    return toResponse(await (timeout === undefined ? send(signal) : withDeadline(timeout, signal, send)), operation);
  }

  /** The arguments are read now. A mistake in them shows at the first `next`, as it would for a generator. */
  observe(
    uri: string | URL,
    options: CoapRequestOptions = {},
    protect?: Protection,
  ): AsyncGenerator<CoapResponse, void, undefined> {
    try {
      const operation = this.#prepare(uri, options);
      if (!isSafe(options.method ?? 'GET')) throw new TypeError('method must be GET or FETCH to observe');
      return this.#observe(() => operation, protect);
    } catch (error) {
      return this.#observe(() => {
        throw error;
      }, protect);
    }
  }

  close(): Promise<void> {
    const error = new CoseC509Error('aborted', 'the client was closed');
    this.#lifetime.abort(error);
    return this.#transport.close(error);
  }

  async *#observe(
    prepared: () => Operation,
    protect: Protection | undefined,
  ): AsyncGenerator<CoapResponse, void, undefined> {
    const operation = prepared();
    const responses = observe(this.#exchangeFor(operation, protect), operation.request, {
      signal: this.#untilClosed(operation.signal),
      timeout: operation.timeout,
      ackTimeout: this.#settings.timing.ackTimeout,
      backOff: protect && this.#backOff,
    });
    for await (const response of responses) yield toResponse(response, operation);
  }

  #untilClosed(signal: AbortSignal | undefined): AbortSignal {
    return signal === undefined ? this.#lifetime.signal : AbortSignal.any([signal, this.#lifetime.signal]);
  }

  /** A little longer than asked, so that clients which were refused together do not come back together. */
  readonly #backOff: BackOff = (seconds, signal) =>
    delay(1000 * Math.max(seconds, 1) * (1 + Math.random() / 4), this.#untilClosed(signal));

  #prepare(target: string | URL, options: CoapRequestOptions): Operation {
    if (typeof target !== 'string' && !(target instanceof URL)) throw new TypeError('uri must be a string or a URL');
    const uri = this.#parse(String(target));
    assertSignal(options.signal);
    assertCallback(options.onProgress, 'onProgress');
    if (options.timeout !== undefined) checkInteger(options.timeout, 'timeout', 0, Number.MAX_SAFE_INTEGER);
    const own = [...uriOptions(uri), ...optionalUint('accept', options.accept, 0xffff)];
    const request = buildMessage(codeOfMethod(options.method ?? 'GET'), options, own);
    const limits = resolveLimits(options.limits, this.#settings.limits);
    checkLimit(limits, 'bodyBytes', request.payload.length, 'request body');
    const { timeout, signal, onProgress } = options;
    return {
      uri,
      request,
      timeout,
      signal,
      onProgress,
      limits,
      criticalOptions: checkCriticalOptions(options.criticalOptions),
    };
  }

  /** A client mostly asks for the same URI again, so the latest is kept. */
  #parse(text: string): ParsedUri {
    if (this.#latest?.text !== text) {
      this.#latest = { text, uri: parseUri(text, 'coap', (message) => new TypeError(`uri: ${message}`)) };
    }
    return this.#latest.uri;
  }

  /** Carries whole messages for one operation. */
  #exchangeFor(
    { uri, onProgress, limits, criticalOptions }: Operation,
    protect: Protection | undefined,
    given?: Exchange,
  ): Exchange {
    const { blockSize } = this.#settings;
    const inner = {
      blockSize,
      maxBytes: limits.bodyBytes,
      limitName: 'bodyBytes',
      onProgress,
      backOff: protect && this.#backOff,
    };
    let wire: Exchange | undefined;
    return async (request, call) => {
      wire ??= screenEach(given ?? (await this.#transport.connect(uri, call.signal)), criticalOptions);
      const exchange = protect ? screenEach(protect(this.#outerBlocks(wire), uri), criticalOptions) : wire;
      return this.#inner.send(exchange, request, call, inner);
    };
  }

  #outerBlocks(wire: Exchange): Exchange {
    const { blockSize, limits } = this.#settings;
    // Outer blocks are not authenticated until the last has come, so they get less room (RFC 8613 4.1.3.4.2).
    const outer = { blockSize, maxBytes: limits.oscoreMessageBytes, limitName: 'oscoreMessageBytes' };
    return (request, call) => this.#outer.send(wire, request, call, outer);
  }
}

function toResponse(received: CoapMessage, { criticalOptions }: Operation): CoapResponse {
  const message = screenResponse(received, criticalOptions);
  return {
    code: formatCode(message.code),
    ok: isSuccessCode(message.code),
    payload: message.payload,
    contentFormat: getUintOption(message, optionNumbers.contentFormat),
    maxAge: maxAgeOf(message),
    etag: getOption(message, optionNumbers.etag),
    options: message.options,
  };
}

/** Makes a CoAP client that neither authenticates nor encrypts. For that, use `createClient`. */
export function createPlainClient(options: CoapTransportOptions = {}): PlainClient {
  const core = new ClientCore(resolveSettings(options));
  return {
    request: (uri, init) => core.request(uri, init),
    observe: (uri, init) => core.observe(uri, init),
    close: () => core.close(),
  };
}

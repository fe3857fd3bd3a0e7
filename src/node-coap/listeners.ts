// From a handler's request to node-coap's `(req, res)`, and back.

import type { EventEmitter } from 'node:events';
import { ObserveWriteStream, OutgoingMessage } from 'coap';
import { screenResponse } from '../coap/options.js';
import type { CoapRequest } from '../coap/server/handler.js';
import { fromPacket, type Packet } from '../coap/server/node-coap.js';
import type { CoapResponseInit } from '../coap/server/response.js';
import { getUintOption, optionNumbers, withoutOptions } from '../coap-message/message.js';
import { codeOfMethod, isSafe } from '../coap-message/methods.js';
import type { GatewayPeer } from '../gateway/peer.js';
import { incoming, ownOptions } from './messages.js';

/** How many states, and how many bytes besides the latest, wait for an observer that lags. */
const MAX_STATES = 64;
const MAX_BYTES = 64 * 1024;

/** OSCORE cannot protect a Reset. */
const IN_PLACE_OF_RESET: CoapResponseInit = { code: '5.03' };

function toInit(packet: Packet, code: string | number): CoapResponseInit {
  if (packet.reset) return IN_PLACE_OF_RESET;
  const given = fromPacket({ ...packet, code: '2.05' });
  // An elective option of the wrong form, such as a long ETag, is left out, as its receiver would do.
  const numbers = given.options.map(({ number }) => number);
  const message = screenResponse(given, numbers);
  return {
    code: String(code).replace(/^(\d)(\d\d)$/, '$1.$2'),
    payload: message.payload,
    contentFormat: getUintOption(message, optionNumbers.contentFormat),
    options: ownOptions(withoutOptions(message, optionNumbers.contentFormat)),
  };
}

/** What a listener has written and the client has not been sent. The oldest states give way (RFC 7641 4.5.2). */
class States {
  readonly #waiting: CoapResponseInit[] = [];
  #failure: { readonly error: unknown } | undefined;
  #hasEnded = false;
  #wake = (): void => {};

  get isEmpty(): boolean {
    return this.#waiting.length === 0;
  }

  /** A mistake in the state goes to the reader, because the writer may be a timer with nobody to catch it. */
  add(state: () => CoapResponseInit): void {
    if (this.#hasEnded) return;
    const waiting = this.#waiting;
    try {
      waiting.push(state());
    } catch (error) {
      this.fail(error);
    }
    const older = (): number => waiting.slice(0, -1).reduce((sum, { payload }) => sum + (payload?.length ?? 0), 0);
    while (waiting.length > MAX_STATES || older() > MAX_BYTES) waiting.shift();
    this.#wake();
  }

  fail(error: unknown): void {
    if (!this.#hasEnded) this.#failure = { error };
    this.end();
  }

  end(): void {
    this.#hasEnded = true;
    this.#wake();
  }

  async next(): Promise<CoapResponseInit | undefined> {
    while (this.#waiting.length === 0 && !this.#hasEnded) {
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
    if (this.#waiting.length === 0 && this.#failure !== undefined) throw this.#failure.error;
    return this.#waiting.shift();
  }

  async *[Symbol.asyncIterator](): AsyncIterator<CoapResponseInit> {
    for (let state = await this.next(); state !== undefined; state = await this.next()) yield state;
  }
}

/** Gives requests to the `request` listeners of a node-coap server, whenever those were added. */
export class Listeners {
  readonly #app: EventEmitter;
  /** How to end each observation. */
  readonly #observers = new Set<() => void>();

  constructor(app: EventEmitter) {
    this.#app = app;
  }

  async answer(request: CoapRequest, peer: GatewayPeer | undefined): Promise<CoapResponseInit | undefined> {
    const { method, options, payload, remote } = request;
    const message = { code: codeOfMethod(method), options, payload };
    const req = incoming(isSafe(method) ? message : withoutOptions(message, optionNumbers.observe), remote, peer);
    const states = new States();
    // A listener that sees Observe may write without end, so it gets a stream even where there is no room to observe.
    const stream = req.headers.Observe === 0 ? this.#stream(states, request.signal) : undefined;
    const res = stream ?? singleResponse(states);
    res.statusCode = '2.05';
    res.on('error', (error: unknown) => states.fail(error));
    if (!this.#app.emit('request', req, res)) return undefined;

    const first = (await states.next()) ?? IN_PLACE_OF_RESET;
    const isObserved = request.observe && stream !== undefined && !(stream.writableEnded && states.isEmpty);
    return isObserved ? { ...first, notifications: states } : first;
  }

  endObservations(): void {
    for (const end of this.#observers) end();
  }

  #stream(states: States, signal: AbortSignal): ObserveWriteStream {
    const res = new ObserveWriteStream({}, (_, packet) => {
      states.add(() => toInit(packet, res.code || res.statusCode));
      if (packet.reset) end();
    });
    // Listeners stop their timers on `finish`, as they do when node-coap loses an observer.
    const end = (): void => {
      this.#observers.delete(end);
      states.end();
      if (!res.writableEnded) res.end();
    };
    this.#observers.add(end);
    signal.addEventListener('abort', end);
    return res.on('close', end);
  }
}

function singleResponse(states: States): OutgoingMessage {
  return new OutgoingMessage({}, (_, packet) => {
    states.add(() => toInit(packet, packet.code ?? ''));
    states.end();
  });
}

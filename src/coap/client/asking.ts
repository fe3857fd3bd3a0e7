import { randomInt } from 'node:crypto';
import { type CoapMessage, codes, isResponseCode } from '../../coap-message/message.js';
import { networkError } from '../../fetch/network-error.js';
import type { ParsedUri } from '../../fetch/uri.js';
import { assertCallback } from '../../support/arguments.js';
import { equalBytes, isBytes } from '../../support/bytes.js';
import { delay, onAbort, withDeadline } from '../../support/deadline.js';
import { CoseC509Error, unlessRefused } from '../../support/errors.js';
import { answerEcho } from '../echo.js';
import { addressKey, type Call, type CoapAddress, type Exchange } from '../exchange.js';
import type { Settings } from '../settings.js';
import { newToken } from '../token.js';
import { type Datagram, decodeDatagram, encodeDatagram } from '../udp/datagram.js';
import { traceDatagram } from '../udp/endpoint.js';
import { MESSAGE_IDS } from '../udp/message-ids.js';
import type { ClientTransport } from './transport.js';

/** What a link is told with each datagram. */
export interface ExchangeCall {
  /** The server, as `coap://HOST:PORT`. */
  readonly uri: string;
  /** Aborted when the answer is no longer waited for. */
  readonly signal: AbortSignal;
}

/** Carries one datagram to a server, and gives the datagram that answers it, or `undefined` if none came. */
export type DatagramExchange = (
  datagram: Uint8Array,
  call: ExchangeCall,
) => Uint8Array | undefined | Promise<Uint8Array | undefined>;

/** A client on a link that has one answer for each datagram. No name is resolved, and no socket opened. */
export class AskingTransport implements ClientTransport {
  readonly #exchange: DatagramExchange;
  readonly #settings: Settings;
  readonly #open = new Set<AbortController>();
  #messageId = randomInt(MESSAGE_IDS);
  #closedBy: CoseC509Error | undefined;

  constructor(exchange: DatagramExchange, settings: Settings) {
    assertCallback(exchange, 'exchange');
    this.#exchange = exchange;
    this.#settings = settings;
  }

  async connect({ host, port }: ParsedUri): Promise<Exchange> {
    const remote = Object.freeze({ address: host, port });
    return answerEcho((request, call) => this.#request(remote, request, call));
  }

  async close(error: CoseC509Error): Promise<void> {
    this.#closedBy = error;
    for (const controller of this.#open) controller.abort(error);
  }

  async #request(remote: CoapAddress, message: CoapMessage, call: Call): Promise<CoapMessage> {
    if (this.#closedBy !== undefined) throw this.#closedBy;
    const { requestTimeout } = this.#settings.limits;
    this.#messageId = (this.#messageId + 1) % MESSAGE_IDS;
    const request: Datagram = {
      type: 'CON',
      messageId: this.#messageId,
      token: call.token ?? call.transferToken ?? newToken(),
      message,
    };
    const late = (): CoseC509Error =>
      new CoseC509Error(
        'timeout',
        `no response from ${addressKey(remote)} in limits.requestTimeout (${requestTimeout})`,
      );
    const controller = new AbortController();
    const stopListening = onAbort(call.signal, (error) => controller.abort(error));
    this.#open.add(controller);
    try {
      const insist = (signal: AbortSignal): Promise<CoapMessage> => this.#insist(remote, request, call, signal);
      return await withDeadline(requestTimeout, controller.signal, insist, late);
    } finally {
      stopListening();
      this.#open.delete(controller);
    }
  }

  /** Only the link knows when a datagram is lost, so no copy follows one whose answer may still come. */
  async #insist(remote: CoapAddress, request: Datagram, call: Call, signal: AbortSignal): Promise<CoapMessage> {
    const { ackTimeout, ackRandomFactor, maxRetransmit } = this.#settings.timing;
    const bytes = encodeDatagram(request);
    let pause = ackTimeout * (1 + Math.random() * (ackRandomFactor - 1));
    for (let count = 0; ; count++, pause *= 2) {
      const due = performance.now() + pause;
      traceDatagram(this.#settings, 'sent', bytes, remote, count > 0);
      const response = this.#responseTo(request, await this.#carry(bytes, remote, signal), remote);
      if (response !== undefined) return response;
      if (count === maxRetransmit) {
        throw new CoseC509Error('timeout', `${addressKey(remote)} did not answer any of ${count + 1} transmissions`);
      }
      await delay(Math.max(due - performance.now(), 0), signal);
      call.onRetransmit?.();
    }
  }

  async #carry(bytes: Uint8Array, remote: CoapAddress, signal: AbortSignal): Promise<Uint8Array | undefined> {
    const exchange = this.#exchange;
    let answer: unknown;
    try {
      answer = await exchange(new Uint8Array(bytes), { uri: `coap://${addressKey(remote)}`, signal });
    } catch (cause) {
      throw networkError(`send to ${addressKey(remote)}`, cause);
    }
    if (answer === undefined || isBytes(answer)) return answer && new Uint8Array(answer);
    throw new TypeError('exchange must give a Uint8Array or undefined');
  }

  /** What is damaged, or belongs to another request, counts as lost. */
  #responseTo(request: Datagram, bytes: Uint8Array | undefined, remote: CoapAddress): CoapMessage | undefined {
    const answer = bytes && unlessRefused(() => decodeDatagram(bytes));
    if (bytes === undefined || answer === undefined) return undefined;
    traceDatagram(this.#settings, 'received', bytes, remote, false);
    const { type, messageId, token, message } = answer;
    if (type === 'ACK' || type === 'RST') {
      if (messageId !== request.messageId) return undefined;
      if (message.code === codes.empty) {
        const did =
          type === 'RST' ? 'rejected the message with a Reset' : 'will answer separately, which exchange must wait for';
        throw new CoseC509Error('network-failed', `${addressKey(remote)} ${did}`);
      }
    }
    return type !== 'RST' && isResponseCode(message.code) && equalBytes(token, request.token) ? message : undefined;
  }
}

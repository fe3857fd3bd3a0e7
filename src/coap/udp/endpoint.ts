import { type CoapMessage, formatCode } from '../../coap-message/message.js';
import { toLatin1 } from '../../support/bytes.js';
import { notify } from '../../support/callbacks.js';
import { CoseC509Error } from '../../support/errors.js';
import { ExpiringCache } from '../cache.js';
import { isEchoChallenge } from '../echo.js';
import { addressKey, type CoapAddress } from '../exchange.js';
import type { Settings } from '../settings.js';
import { confirmableId, type Datagram, decodeDatagram, emptyDatagram, encodeDatagram } from './datagram.js';
import { Outbox, type Transmit } from './outbox.js';

/** What an endpoint needs of a UDP socket. */
export interface DatagramSocket {
  send(bytes: Uint8Array, port: number, address: string, callback: (error: Error | null) => void): void;
}

/** A confirmable or non-confirmable message that has not been seen before. */
export interface Incoming extends Datagram {
  readonly remote: CoapAddress;
  /** The remote address and port as one string. */
  readonly key: string;
  /** Acknowledges a confirmable message, with or without a response. Its duplicates get the same answer. */
  acknowledge(response?: CoapMessage): void;
  reject(): void;
  /** Ends the work on it, which gave `response`. Until then it is known as a duplicate however full the cache is. */
  release(response?: CoapMessage): void;
}

/** The CoAP message layer on one socket (RFC 7252 4). It throws for no datagram. */
export class Endpoint {
  readonly outbox: Outbox;
  readonly #socket: DatagramSocket;
  readonly #settings: Settings;
  readonly #onMessage: (incoming: Incoming) => void;
  // Answers are kept as strings, which cost a fraction of what a Uint8Array does. An empty one means silence.
  readonly #working = new Map<string, string>();
  readonly #answered: ExpiringCache<string>;
  /** Echo challenges are kept apart, so that a flood from forged addresses pushes out no real answer. */
  readonly #challenged: ExpiringCache<string>;
  #closed = false;

  constructor(socket: DatagramSocket, settings: Settings, onMessage: (incoming: Incoming) => void) {
    this.#socket = socket;
    this.#settings = settings;
    this.#onMessage = onMessage;
    const { duplicateCacheBytes, exchangeLifetime } = settings.limits;
    this.#answered = new ExpiringCache(duplicateCacheBytes, exchangeLifetime);
    this.#challenged = new ExpiringCache(duplicateCacheBytes / 16, exchangeLifetime);
    this.outbox = new Outbox(settings, this.#transmit);
  }

  /**
   * Takes a datagram from the socket. On a shared socket, `claims` picks our messages, and the result is false for a
   * well-formed datagram that is somebody else's.
   */
  receive(bytes: Uint8Array, from: CoapAddress, claims?: (message: CoapMessage) => boolean): boolean {
    if (this.#closed) return false;
    const remote = { address: from.address, port: from.port };
    const datagram = this.#decode(bytes, remote);
    if (datagram === undefined) return true;
    const isAnswer = datagram.type === 'ACK' || datagram.type === 'RST';
    if (!isAnswer && claims?.(datagram.message) === false) return false;
    this.#trace('received', bytes, remote, false);
    const key = addressKey(remote);
    if (isAnswer) return this.outbox.settle(datagram, key);
    this.#accept(datagram, remote, key);
    return true;
  }

  close(error: CoseC509Error): void {
    this.#closed = true;
    this.outbox.close(error);
    this.#answered.clear();
    this.#challenged.clear();
  }

  #decode(bytes: Uint8Array, remote: CoapAddress): Datagram | undefined {
    try {
      return decodeDatagram(bytes);
    } catch (error) {
      if (!(error instanceof CoseC509Error)) throw error;
      const messageId = confirmableId(bytes);
      if (messageId !== undefined) this.#transmit(encodeDatagram(emptyDatagram('RST', messageId)), remote, false);
      return undefined;
    }
  }

  #accept({ type, messageId, token, message }: Datagram, remote: CoapAddress, key: string): void {
    // With the token in it, a client that restarts or runs through its IDs is not given an old answer.
    // Joined, because a template would make a tree of strings that takes several times the memory.
    const id = [key, messageId, toLatin1(token)].join(' ');
    const stored = this.#working.get(id) ?? this.#answered.get(id) ?? this.#challenged.get(id);
    if (stored !== undefined) {
      if (stored !== '' && type === 'CON') this.#transmit(Buffer.from(stored, 'latin1'), remote, true);
      return;
    }
    let sent = '';
    const answer = (datagram: Datagram): void => {
      const bytes = encodeDatagram(datagram);
      sent = bytes.toString('latin1');
      this.#working.set(id, sent);
      this.#transmit(bytes, remote, false);
    };
    this.#working.set(id, sent);
    this.#onMessage({
      type,
      messageId,
      token,
      message,
      remote,
      key,
      acknowledge: (response) => {
        if (type !== 'CON') return;
        answer(response ? { type: 'ACK', messageId, token, message: response } : emptyDatagram('ACK', messageId));
      },
      reject: () => answer(emptyDatagram('RST', messageId)),
      release: (response) => {
        if (!this.#working.delete(id) || this.#closed) return;
        (response && isEchoChallenge(response) ? this.#challenged : this.#answered).set(id, sent, sent.length);
      },
    });
  }

  readonly #transmit: Transmit = (bytes, remote, retransmission, onError) => {
    if (this.#closed) return;
    this.#trace('sent', bytes, remote, retransmission);
    try {
      this.#socket.send(bytes, remote.port, remote.address, (error) => error && onError?.(error));
    } catch (error) {
      // A datagram may claim to come from port 0, and a shared socket may have been closed.
      queueMicrotask(() => onError?.(error));
    }
  };

  #trace(direction: 'sent' | 'received', bytes: Uint8Array, remote: CoapAddress, retransmission: boolean): void {
    const { onDatagram } = this.#settings;
    if (onDatagram === undefined) return;
    const copy = new Uint8Array(bytes);
    const { message, ...header } = decodeDatagram(copy);
    const code = formatCode(message.code);
    notify(onDatagram, { ...header, ...message, code, direction, remote, bytes: copy, retransmission });
  }
}

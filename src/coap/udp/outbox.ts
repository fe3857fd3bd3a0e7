import { type CoapMessage, codes, isRequestCode, isResponseCode } from '../../coap-message/message.js';
import { networkError } from '../../fetch/network-error.js';
import { equalBytes } from '../../support/bytes.js';
import { startTimer, type Timer } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import { ExpiringCache } from '../cache.js';
import { addressKey, type CoapAddress } from '../exchange.js';
import type { Settings } from '../settings.js';
import { type Datagram, encodeDatagram } from './datagram.js';
import { MessageIds } from './message-ids.js';

/** Sends one datagram. `onError` hears if the system refuses it. */
export type Transmit = (
  bytes: Uint8Array,
  remote: CoapAddress,
  retransmission: boolean,
  onError?: (cause: unknown) => void,
) => void;

/** A message to send reliably. It is either acknowledged or fails, unless it is cancelled first. */
export interface Confirmable {
  readonly remote: CoapAddress;
  readonly token: Uint8Array;
  readonly message: CoapMessage;
  /** `answer` is empty, or a piggybacked response. */
  onAcknowledged(answer: CoapMessage): void;
  onFailed(error: CoseC509Error): void;
  readonly onRetransmit?: (() => void) | undefined;
}

/** The confirmable messages for one peer. */
interface Lane {
  readonly key: string;
  readonly waiting: Set<Transmission>;
  readonly outstanding: Map<number, Transmission>;
  /** Runs while every message ID is in use. */
  pause?: Timer | undefined;
}

interface Transmission {
  readonly confirmable: Confirmable;
  readonly lane: Lane;
  messageId: number;
  timer?: Timer;
}

const MESSAGE_IDS_BYTES = 200;

/** The sending half of the message layer: message IDs, retransmission and NSTART (RFC 7252 4.2, 4.4, 4.7). */
export class Outbox {
  readonly #settings: Settings;
  readonly #transmit: Transmit;
  readonly #lanes = new Map<string, Lane>();
  readonly #messageIds: ExpiringCache<MessageIds>;

  constructor(settings: Settings, transmit: Transmit) {
    this.#settings = settings;
    this.#transmit = transmit;
    this.#messageIds = new ExpiringCache(settings.limits.duplicateCacheBytes / 4, settings.limits.exchangeLifetime);
  }

  /** Sends a message until it is acknowledged. The result cancels that. */
  confirm(confirmable: Confirmable): () => void {
    const key = addressKey(confirmable.remote);
    const lane = this.#lanes.get(key) ?? { key, waiting: new Set(), outstanding: new Map() };
    const transmission: Transmission = { confirmable, lane, messageId: -1 };
    this.#lanes.set(key, lane);
    lane.waiting.add(transmission);
    this.#advance(lane);
    return () => void this.#remove(transmission);
  }

  /** Sends a non-confirmable message. Like the network, it may drop it: it does if no message ID is free. */
  sendOnce(remote: CoapAddress, token: Uint8Array, message: CoapMessage): void {
    const ids = this.#idsFor(addressKey(remote));
    if (ids.wait(this.#settings.limits.exchangeLifetime) > 0) return;
    this.#transmit(encodeDatagram({ type: 'NON', messageId: ids.next(), token, message }), remote, false);
  }

  /** Takes an acknowledgement or a reset. False if it answers nothing of ours. */
  settle({ type, messageId, token, message }: Datagram, key: string): boolean {
    const transmission = this.#lanes.get(key)?.outstanding.get(messageId);
    if (transmission === undefined) return false;
    const { confirmable } = transmission;
    if (message.code !== codes.empty) {
      if (type === 'RST' || !isResponseCode(message.code)) return false;
      if (isRequestCode(confirmable.message.code) && !equalBytes(token, confirmable.token)) return false;
    }
    this.#remove(transmission);
    if (type === 'ACK') confirmable.onAcknowledged(message);
    else confirmable.onFailed(new CoseC509Error('network-failed', `${key} rejected the message with a Reset`));
    return true;
  }

  /** Fails whatever has not been acknowledged. */
  close(error: CoseC509Error): void {
    // Those that wait go first, so that none is started.
    const all = [...this.#lanes.values()].flatMap((lane) => [...lane.waiting, ...lane.outstanding.values()]);
    for (const transmission of all) this.#fail(transmission, error);
    this.#messageIds.clear();
  }

  #idsFor(key: string): MessageIds {
    const ids = this.#messageIds.get(key) ?? new MessageIds();
    this.#messageIds.set(key, ids, MESSAGE_IDS_BYTES);
    return ids;
  }

  #advance(lane: Lane): void {
    const { timing, limits } = this.#settings;
    for (const transmission of lane.waiting) {
      if (lane.outstanding.size >= timing.nstart || lane.pause !== undefined) return;
      const ids = this.#idsFor(lane.key);
      const wait = ids.wait(limits.exchangeLifetime);
      if (wait > 0) {
        lane.pause = startTimer(wait, () => {
          lane.pause = undefined;
          this.#advance(lane);
        });
        return;
      }
      transmission.messageId = ids.next();
      lane.waiting.delete(transmission);
      lane.outstanding.set(transmission.messageId, transmission);
      this.#start(transmission);
    }
    if (lane.outstanding.size === 0) {
      clearTimeout(lane.pause);
      this.#lanes.delete(lane.key);
    }
  }

  #start(transmission: Transmission): void {
    const { ackTimeout, ackRandomFactor, maxRetransmit } = this.#settings.timing;
    const { confirmable, lane, messageId } = transmission;
    const bytes = encodeDatagram({ type: 'CON', messageId, token: confirmable.token, message: confirmable.message });
    const onError = (cause: unknown): void => this.#fail(transmission, networkError(`send to ${lane.key}`, cause));
    const attempt = (count: number, timeout: number): void => {
      transmission.timer = startTimer(timeout, () => {
        if (count < maxRetransmit) return attempt(count + 1, 2 * timeout);
        const reason = `${lane.key} did not answer any of ${count + 1} transmissions`;
        this.#fail(transmission, new CoseC509Error('timeout', reason));
      });
      if (count > 0) confirmable.onRetransmit?.();
      this.#transmit(bytes, confirmable.remote, count > 0, onError);
    };
    attempt(0, ackTimeout * (1 + Math.random() * (ackRandomFactor - 1)));
  }

  #fail(transmission: Transmission, error: CoseC509Error): void {
    if (this.#remove(transmission)) transmission.confirmable.onFailed(error);
  }

  #remove(transmission: Transmission): boolean {
    const { lane, messageId } = transmission;
    if (lane.outstanding.get(messageId) === transmission) lane.outstanding.delete(messageId);
    else if (!lane.waiting.delete(transmission)) return false;
    clearTimeout(transmission.timer);
    this.#advance(lane);
    return true;
  }
}

import { type CoapMessage, codes, isRequestCode, isResponseCode } from '../../coap-message/message.js';
import { networkError } from '../../fetch/network-error.js';
import { equalBytes } from '../../support/bytes.js';
import { startTimer, type Timer } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import { without } from '../../support/maps.js';
import type { LinkAddress, Owner } from '../exchange.js';
import { PeerCache } from '../peer-cache.js';
import type { Settings } from '../settings.js';
import { type Datagram, encodeDatagram, setMessageId } from './datagram.js';
import { MessageIds } from './message-ids.js';

/** Sends one datagram. `onError` hears if the system refuses it. */
export type Transmit = (
  bytes: Uint8Array,
  to: LinkAddress,
  retransmission: boolean,
  onError?: (cause: unknown) => void,
) => void;

/** A message to send reliably. It is either acknowledged or fails, unless it is cancelled first. */
export interface Confirmable {
  readonly to: LinkAddress;
  readonly token: Uint8Array;
  readonly message: CoapMessage;
  /** `answer` is empty, or a piggybacked response. */
  onAcknowledged(answer: CoapMessage): void;
  onFailed(error: CoseC509Error): void;
  readonly onRetransmit?: (() => void) | undefined;
  /** It cannot leave for this long, because every message ID is in use. */
  readonly onDelayed?: (milliseconds: number) => void;
}

/** The confirmable messages for one peer. */
interface Lane {
  readonly key: string;
  readonly waiting: Set<Transmission>;
  readonly outstanding: Map<number, Transmission>;
  /** Runs while every message ID is in use. */
  pause?: { readonly timer: Timer; readonly until: number } | undefined;
}

interface Transmission {
  readonly confirmable: Confirmable;
  /** Encoded at once, so that the message may change while it waits. */
  readonly bytes: Buffer;
  readonly lane: Lane;
  messageId: number;
  timer?: Timer;
}

const MESSAGE_IDS_BYTES = 200;
/** Milliseconds that a peer's IDs are kept longer than need be, so that not every message has to prolong that. */
const RENEWAL_INTERVAL = 10_000;

/** The sending half of the message layer: message IDs, retransmission and NSTART (RFC 7252 4.2, 4.4, 4.7). */
export class Outbox {
  readonly #settings: Settings;
  readonly #transmit: Transmit;
  #lanes = new Map<string, Lane>();
  readonly #messageIds: PeerCache<{ readonly ids: MessageIds; owner: Owner; renewAt: number }>;
  /** Who wants to know of a Reset for a non-confirmable message, by peer and message ID. */
  readonly #resetListeners = new Map<string, () => void>();

  constructor(settings: Settings, transmit: Transmit) {
    this.#settings = settings;
    this.#transmit = transmit;
    this.#messageIds = new PeerCache(settings, 'peer-state', 1 / 4);
  }

  /** Sends a message until it is acknowledged. The result cancels that. */
  confirm(confirmable: Confirmable): () => void {
    const {
      to: { key },
      token,
      message,
    } = confirmable;
    const bytes = encodeDatagram({ type: 'CON', messageId: 0, token, message });
    const lane: Lane = this.#lanes.get(key) ?? { key, waiting: new Set(), outstanding: new Map() };
    const transmission: Transmission = { confirmable, bytes, lane, messageId: -1 };
    this.#lanes.set(key, lane);
    lane.waiting.add(transmission);
    if (lane.pause !== undefined) confirmable.onDelayed?.(lane.pause.until - performance.now());
    this.#advance(lane);
    return () => void this.#remove(transmission);
  }

  /**
   * Sends a non-confirmable message. Like the network, it may drop it: it does if no message ID is free. With
   * `onReset`, the result stops listening for that.
   */
  sendOnce(to: LinkAddress, token: Uint8Array, message: CoapMessage, onReset?: () => void): (() => void) | undefined {
    const ids = this.#idsFor(to);
    const lifetime = this.#settings.limits.exchangeLifetime;
    // Requests from a forged address must not use up the IDs that the notifications to its device need.
    if (ids.wait(lifetime) > 0 || (to.owner.stranger && ids.areScarce(lifetime))) return undefined;
    const messageId = ids.next();
    this.#transmit(encodeDatagram({ type: 'NON', messageId, token, message }), to, false);
    if (onReset === undefined) return undefined;
    const id = `${to.key} ${messageId}`;
    this.#resetListeners.set(id, onReset);
    return () => void (this.#resetListeners.get(id) === onReset && this.#resetListeners.delete(id));
  }

  /** Whether messages to a peer will soon have to wait for IDs. */
  isRunningOut({ key }: LinkAddress): boolean {
    return this.#messageIds.peek(key)?.ids.areScarce(this.#settings.limits.exchangeLifetime) ?? false;
  }

  /** Takes an acknowledgement or a reset. False if it answers nothing of ours. */
  settle({ type, messageId, token, message }: Datagram, key: string): boolean {
    const transmission = this.#lanes.get(key)?.outstanding.get(messageId);
    if (transmission === undefined) {
      const isReset = type === 'RST' && message.code === codes.empty;
      const onReset = isReset ? this.#resetListeners.get(`${key} ${messageId}`) : undefined;
      onReset?.();
      return onReset !== undefined;
    }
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

  #idsFor({ key, owner }: LinkAddress): MessageIds {
    const now = performance.now();
    const known = this.#messageIds.get(key) ?? { ids: new MessageIds(), owner, renewAt: now };
    // A stranger who uses a device's address must not make its entry one of the first to go.
    const isPromoted = known.owner.stranger && !owner.stranger;
    if (isPromoted) known.owner = owner;
    if (isPromoted || known.renewAt <= now) {
      known.renewAt = now + RENEWAL_INTERVAL;
      const lifetime = this.#settings.limits.exchangeLifetime + RENEWAL_INTERVAL;
      this.#messageIds.keep(key, known, known.owner, MESSAGE_IDS_BYTES, lifetime);
    }
    return known.ids;
  }

  #advance(lane: Lane): void {
    const { timing, limits } = this.#settings;
    for (const transmission of lane.waiting) {
      if (lane.outstanding.size >= timing.nstart || lane.pause !== undefined) return;
      const ids = this.#idsFor(transmission.confirmable.to);
      const wait = ids.wait(limits.exchangeLifetime);
      if (wait > 0) {
        const timer = startTimer(wait, () => {
          lane.pause = undefined;
          this.#advance(lane);
        });
        lane.pause = { timer, until: performance.now() + wait };
        for (const { confirmable } of lane.waiting) confirmable.onDelayed?.(wait);
        return;
      }
      transmission.messageId = ids.next();
      lane.waiting.delete(transmission);
      lane.outstanding.set(transmission.messageId, transmission);
      this.#start(transmission);
    }
    if (lane.outstanding.size === 0) {
      clearTimeout(lane.pause?.timer);
      this.#lanes = without(this.#lanes, lane.key);
    }
  }

  #start(transmission: Transmission): void {
    const { ackTimeout, ackRandomFactor, maxRetransmit } = this.#settings.timing;
    const { confirmable, bytes, lane, messageId } = transmission;
    setMessageId(bytes, messageId);
    const onError = (cause: unknown): void => this.#fail(transmission, networkError(`send to ${lane.key}`, cause));
    const attempt = (count: number, timeout: number): void => {
      transmission.timer = startTimer(timeout, () => {
        if (count < maxRetransmit) return attempt(count + 1, 2 * timeout);
        const reason = `${lane.key} did not answer any of ${count + 1} transmissions`;
        this.#fail(transmission, new CoseC509Error('timeout', reason));
      });
      if (count > 0) confirmable.onRetransmit?.();
      this.#transmit(bytes, confirmable.to, count > 0, onError);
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

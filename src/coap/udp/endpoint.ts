import { type CoapMessage, codes, formatCode } from '../../coap-message/message.js';
import { toLatin1 } from '../../support/bytes.js';
import { notify } from '../../support/callbacks.js';
import { type CoseC509Error, unlessRefused } from '../../support/errors.js';
import type { CoapAddress, LinkAddress, Owner } from '../exchange.js';
import type { DatagramEvent, Settings } from '../settings.js';
import { confirmableId, type Datagram, decodeDatagram, emptyDatagram, encodeDatagram } from './datagram.js';
import { Duplicates } from './duplicates.js';
import { Outbox, type Transmit } from './outbox.js';

/** Sends one datagram, over UDP or anything else. It never throws, and tells `onError` only after it has returned. */
export type Link = (bytes: Uint8Array, to: LinkAddress, onError?: (cause: unknown) => void) => void;

/** A confirmable or non-confirmable message that has not been seen before. */
export interface Incoming extends Datagram {
  readonly from: LinkAddress;
  /** Bytes in the whole datagram. */
  readonly length: number;
  /** Its link takes one answer for it, however late: the response goes to `acknowledge`, whatever the type. */
  readonly hasOneAnswer?: boolean;
  /** Nothing can be sent to its sender after that answer. */
  readonly isUnreachable?: boolean;
  /** Acknowledges a confirmable message, with or without a response. Its duplicates get the same answer. */
  acknowledge(response?: CoapMessage): void;
  reject(): void;
  /**
   * Ends the work on it, which gave `response`. `owner` is charged for remembering it. Without one it is forgotten,
   * which suits a stray message, whose duplicates do no harm.
   */
  release(owner?: Owner, response?: CoapMessage): void;
}

/** The CoAP message layer on one link (RFC 7252 4): datagrams in, datagrams out. It throws for no datagram. */
export class Endpoint {
  readonly outbox: Outbox;
  readonly duplicates: Duplicates;
  readonly #link: Link;
  readonly #settings: Settings;
  readonly #onMessage: (incoming: Incoming) => void;
  #closed = false;

  constructor(link: Link, settings: Settings, onMessage: (incoming: Incoming) => void) {
    this.#link = link;
    this.#settings = settings;
    this.#onMessage = onMessage;
    this.duplicates = new Duplicates(settings);
    this.outbox = new Outbox(settings, this.#transmit);
  }

  /**
   * Takes a datagram from the link. On a shared link, `claims` picks our messages, and the result is false for a
   * well-formed datagram that is somebody else's.
   */
  receive(bytes: Uint8Array, from: LinkAddress, claims?: (message: CoapMessage) => boolean): boolean {
    if (this.#closed) return false;
    const datagram = unlessRefused(() => decodeDatagram(bytes));
    if (datagram === undefined) {
      this.#rejectConfirmable(bytes, from);
      return true;
    }
    const isAnswer = datagram.type === 'ACK' || datagram.type === 'RST';
    if (!isAnswer && claims?.(datagram.message) === false) return false;
    this.trace('received', bytes, from, false);
    if (isAnswer) return this.outbox.settle(datagram, from.key);
    // A ping is nobody's duplicate, whatever its message ID (RFC 7252 4.3).
    if (datagram.message.code === codes.empty) this.#rejectConfirmable(bytes, from);
    else this.#accept(datagram, from, bytes.length);
    return true;
  }

  close(error: CoseC509Error): void {
    this.#closed = true;
    this.outbox.close(error);
    this.duplicates.clear();
  }

  #rejectConfirmable(bytes: Uint8Array, from: LinkAddress): void {
    const messageId = confirmableId(bytes);
    if (messageId !== undefined) this.#transmit(encodeDatagram(emptyDatagram('RST', messageId)), from, false);
  }

  #accept({ type, messageId, token, message }: Datagram, from: LinkAddress, length: number): void {
    const { duplicates } = this;
    // With the token in it, a client that restarts or runs through its IDs is not given an old answer. With the token's
    // length last, no other link name can spell the same.
    // Joined, because a template would make a tree of strings that takes several times the memory.
    const id = [from.key, messageId, toLatin1(token), token.length].join(' ');
    const known = duplicates.find(id);
    if (known !== undefined) {
      if (type === 'CON' && duplicates.mayRepeat(known, length)) {
        this.#transmit(Buffer.from(known.answer, 'latin1'), from, true);
      }
      return;
    }
    const receipt = duplicates.begin(id, length);
    const answer = (datagram: Datagram): void => {
      const bytes = encodeDatagram(datagram);
      receipt.answer = bytes.toString('latin1');
      this.#transmit(bytes, from, false);
    };
    this.#onMessage({
      type,
      messageId,
      token,
      message,
      from,
      length,
      acknowledge: (response) => {
        if (type !== 'CON') return;
        answer(response ? { type: 'ACK', messageId, token, message: response } : emptyDatagram('ACK', messageId));
      },
      reject: () => answer(emptyDatagram('RST', messageId)),
      release: (owner, response) => duplicates.finish(id, owner, response),
    });
  }

  readonly #transmit: Transmit = (bytes, to, retransmission, onError) => {
    if (this.#closed) return;
    this.trace('sent', bytes, to, retransmission);
    this.#link(bytes, to, onError);
  };

  trace(direction: Direction, bytes: Uint8Array, { remote }: LinkAddress, retransmission: boolean): void {
    traceDatagram(this.#settings, direction, bytes, remote, retransmission);
  }
}

type Direction = DatagramEvent['direction'];

/** Shows a well-formed datagram to `onDatagram`. */
export function traceDatagram(
  { onDatagram }: Settings,
  direction: Direction,
  bytes: Uint8Array,
  remote: CoapAddress,
  retransmission: boolean,
): void {
  if (onDatagram === undefined) return;
  const copy = new Uint8Array(bytes);
  const { message, ...header } = decodeDatagram(copy);
  const code = formatCode(message.code);
  notify(onDatagram, { ...header, ...message, code, direction, remote, bytes: copy, retransmission });
}

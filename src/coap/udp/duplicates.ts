import type { CoapMessage } from '../../coap-message/message.js';
import { without } from '../../support/maps.js';
import { isEchoChallenge } from '../echo.js';
import type { Owner } from '../exchange.js';
import { PeerCache } from '../peer-cache.js';
import type { Settings } from '../settings.js';

/** What an address that may be forged gets back for each byte (RFC 9175 2.4). */
export const AMPLIFICATION = 3;
const MAX_RETRANSMIT = 4;

/** A message that has been seen. */
export interface Receipt {
  readonly length: number;
  /** As a string, which costs a fraction of what a Uint8Array does. An empty one means silence. */
  answer: string;
  /** Bytes of its duplicates, and of the answers to them. */
  received: number;
  repeated: number;
}

/** Knows the messages of the last EXCHANGE_LIFETIME, and what each was answered with (RFC 7252 4.5). */
export class Duplicates {
  /** Those still being worked on, which are known however full the caches are. */
  #working = new Map<string, Receipt>();
  // Apart, because each kind can fill its cache: busy devices must leave room for a newcomer's handshake, and a flood
  // from forged addresses must push out no real answer.
  readonly #devices: PeerCache<Receipt>;
  readonly #strangers: PeerCache<Receipt>;
  readonly #challenged: PeerCache<Receipt>;
  readonly #retransmissions: number;

  constructor(settings: Settings) {
    this.#devices = new PeerCache(settings, 'duplicate', 1);
    this.#strangers = new PeerCache(settings, 'duplicate', 1);
    this.#challenged = new PeerCache(settings, 'duplicate', 1 / 16);
    this.#retransmissions = Math.max(settings.timing.maxRetransmit, MAX_RETRANSMIT);
  }

  get bytes(): number {
    return this.#devices.bytes + this.#strangers.bytes + this.#challenged.bytes;
  }

  find(id: string): Receipt | undefined {
    return this.#working.get(id) ?? this.#devices.get(id) ?? this.#strangers.get(id) ?? this.#challenged.get(id);
  }

  /**
   * Whether a duplicate of this length gets the answer again. A client's retransmissions do, or it could never fetch
   * more than it sends. Beyond those, duplicates pay for their answers.
   */
  mayRepeat(receipt: Receipt, length: number): boolean {
    const size = receipt.answer.length;
    receipt.received += length;
    const granted = length >= receipt.length ? this.#retransmissions * size : 0;
    if (size === 0 || receipt.repeated + size > Math.max(AMPLIFICATION * receipt.received, granted)) return false;
    receipt.repeated += size;
    return true;
  }

  begin(id: string, length: number): Receipt {
    const receipt = { length, answer: '', received: 0, repeated: 0 };
    this.#working.set(id, receipt);
    return receipt;
  }

  /** Ends the work on a message. Without an owner, it is forgotten. */
  finish(id: string, owner: Owner | undefined, response: CoapMessage | undefined): void {
    const receipt = this.#working.get(id);
    this.#working = without(this.#working, id);
    if (receipt === undefined || owner === undefined) return;
    const strangers = response && isEchoChallenge(response) ? this.#challenged : this.#strangers;
    (owner.stranger ? strangers : this.#devices).keep(id, receipt, owner, receipt.answer.length);
  }

  clear(): void {
    for (const part of [this.#working, this.#devices, this.#strangers, this.#challenged]) part.clear();
  }
}

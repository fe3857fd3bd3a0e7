import { type CoapMessage, codes, getOption, optionNumbers } from '../coap-message/message.js';
import { randomBytes } from '../crypto/hash.js';
import { equalBytes, noBytes } from '../support/bytes.js';
import { OscoreError } from './errors.js';
import type { ServerExchange } from './protection.js';

/** The default of RFC 8613 3.2.2. */
export const WINDOW_SIZE = 32;
const ECHO_BYTES = 12;

/** The sliding window of RFC 6347 4.1.2.6. */
export class ReplayWindow {
  highest: number;
  /** Bit n is set if `highest - n` was seen. */
  seen: number;

  constructor(highest = -1, seen = 0) {
    this.highest = highest;
    this.seen = seen | 0;
  }

  /** A window that refuses `sequenceNumber` and all below it (RFC 8613 B.1.2). */
  static above(sequenceNumber: number): ReplayWindow {
    return new ReplayWindow(sequenceNumber, -1);
  }

  allows(sequenceNumber: number): boolean {
    const age = this.highest - sequenceNumber;
    return age < 0 || (age < WINDOW_SIZE && (this.seen & (1 << age)) === 0);
  }

  /** Checks and marks in one step. */
  accept(sequenceNumber: number): boolean {
    if (!this.allows(sequenceNumber)) return false;
    const age = this.highest - sequenceNumber;
    if (age >= 0) {
      this.seen |= 1 << age;
    } else {
      this.seen = -age < WINDOW_SIZE ? (this.seen << -age) | 1 : 1;
      this.highest = sequenceNumber;
    }
    return true;
  }
}

export function replayError(sequenceNumber: number): OscoreError {
  return new OscoreError('oscore-replay', `sequence number ${sequenceNumber} was seen before, or is too old to tell`);
}

/** Has a client prove that its request is newer than the loss of the replay window (RFC 8613 B.1.2). */
export class EchoChallenge {
  readonly #value = randomBytes(ECHO_BYTES);

  isAnsweredBy(request: CoapMessage): boolean {
    return equalBytes(getOption(request, optionNumbers.echo) ?? noBytes(), this.#value);
  }

  /** The request may be a replay whose nonce has protected a response, so this one takes a number of ours. */
  refuse(exchange: ServerExchange, sequenceNumber: number): OscoreError {
    const options = [{ number: optionNumbers.echo, value: this.#value }];
    return new OscoreError(
      'oscore-replay',
      'the replay window was lost, so the request must be sent again with the Echo value of the response',
      exchange.protectWithPartialIv({ code: codes.unauthorized, options, payload: noBytes() }, sequenceNumber),
    );
  }
}

import { OscoreError } from './errors.js';

/** The default of RFC 8613 3.2.2. */
export const WINDOW_SIZE = 32;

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

  /** Refuses all below `sequenceNumber`, which it has accepted. */
  closeBelow(sequenceNumber: number): void {
    this.seen |= -1 << (this.highest - sequenceNumber);
  }
}

export function replayError(sequenceNumber: number): OscoreError {
  return new OscoreError('oscore-replay', `sequence number ${sequenceNumber} was seen before, or is too old to tell`);
}

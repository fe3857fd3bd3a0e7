import type { CoapOption } from '../coap-message/message.js';
import { assertCallback, checkInteger } from '../support/arguments.js';
import { type LimitOptions, type Limits, resolveLimits } from '../support/limits.js';
import type { CoapAddress, MessageType } from './exchange.js';
import { Meter, type ShedEvent } from './meter.js';

/** The transmission parameters of RFC 7252 4.8, for one client or server. */
export interface CoapTiming {
  /** Milliseconds before the first retransmission. The wait doubles each time. Default 2000. */
  readonly ackTimeout?: number;
  /** The first wait is multiplied by a random number between 1 and this. Default 1.5. */
  readonly ackRandomFactor?: number;
  /** Retransmissions of one message. Default 4. */
  readonly maxRetransmit?: number;
  /** Unacknowledged messages to one peer at a time; more wait their turn. Default 1. */
  readonly nstart?: number;
}

/** Payload bytes in one block (RFC 7959 2.2). */
export type BlockSize = 16 | 32 | 64 | 128 | 256 | 512 | 1024;

/** One datagram, as it is on the wire. */
export interface DatagramEvent {
  readonly direction: 'sent' | 'received';
  readonly remote: CoapAddress;
  readonly type: MessageType;
  /** Such as `'0.01'` for GET, `'2.05'`, or `'0.00'` for an empty message. */
  readonly code: string;
  readonly messageId: number;
  readonly token: Uint8Array;
  readonly options: readonly CoapOption[];
  readonly payload: Uint8Array;
  /** The whole datagram. */
  readonly bytes: Uint8Array;
  /** It has been sent before. */
  readonly retransmission: boolean;
}

/** The options that every CoAP client and server takes. */
export interface CoapTransportOptions extends LimitOptions {
  /** Replacements for some of the transmission parameters. */
  readonly timing?: CoapTiming;
  /** The largest block to send or ask for. Default 1024. */
  readonly blockSize?: BlockSize;
  /** Called for each well-formed datagram, for traces and counters. */
  readonly onDatagram?: (event: DatagramEvent) => void;
}

/** Checked options, with the defaults filled in. */
export interface Settings {
  readonly timing: Required<CoapTiming>;
  readonly blockSize: BlockSize;
  readonly limits: Limits;
  readonly onDatagram: ((event: DatagramEvent) => void) | undefined;
  readonly meter: Meter;
}

export const MIN_BLOCK_SIZE = 16;
export const MAX_BLOCK_SIZE = 1024;
export const MAX_DATAGRAM_BYTES = 0xffff;
const BLOCK_SIZES = [MIN_BLOCK_SIZE, 32, 64, 128, 256, 512, MAX_BLOCK_SIZE];

export function resolveSettings(options: CoapTransportOptions, onShed?: (event: ShedEvent) => void): Settings {
  const { blockSize = MAX_BLOCK_SIZE, onDatagram } = options;
  if (!BLOCK_SIZES.includes(blockSize)) throw new TypeError(`blockSize must be one of ${BLOCK_SIZES.join(', ')}`);
  assertCallback(onDatagram, 'onDatagram');
  return {
    timing: resolveTiming(options.timing ?? {}),
    blockSize,
    limits: resolveLimits(options.limits),
    onDatagram,
    meter: new Meter(onShed),
  };
}

function resolveTiming(timing: CoapTiming): Required<CoapTiming> {
  const { ackTimeout = 2000, ackRandomFactor = 1.5, maxRetransmit = 4, nstart = 1, ...others } = timing;
  for (const name of Object.keys(others)) throw new TypeError(`timing.${name} is not a transmission parameter`);
  for (const [name, value] of Object.entries({ ackTimeout, ackRandomFactor })) {
    if (!Number.isFinite(value) || value < 1) throw new TypeError(`timing.${name} must be a number of at least 1`);
  }
  checkInteger(maxRetransmit, 'timing.maxRetransmit', 0, 100);
  checkInteger(nstart, 'timing.nstart', 1, 4096);
  return { ackTimeout, ackRandomFactor, maxRetransmit, nstart };
}

// What both sides of a block-wise transfer share (RFC 7959).

import { type CoapMessage, type CoapOption, decodeUint, getOptions, uintOption } from '../../coap-message/message.js';
import { noBytes } from '../../support/bytes.js';
import { hasOption, isProtected } from '../exchange.js';

/** The value of a Block1 or Block2 option. */
export interface Block {
  readonly num: number;
  readonly more: boolean;
  readonly size: number;
}

/** NUM has 20 bits. */
export const MAX_BLOCKS = 2 ** 20;
const RESERVED_SZX = 7;

/** What OSCORE may add to a full inner block without an outer split. The whole stays near RFC 7252's 1152 bytes. */
const OSCORE_ALLOWANCE = 96;

/** Reads a Block option. It is `'malformed'` if too long or repeated, and `'reserved'` if its SZX is 7. */
export function readBlock(
  message: Pick<CoapMessage, 'options'>,
  number: number,
): Block | 'malformed' | 'reserved' | undefined {
  if (!hasOption(message, number)) return undefined;
  const [bytes = noBytes(), repeated] = getOptions(message, number);
  if (bytes.length > 3 || repeated !== undefined) return 'malformed';
  const value = decodeUint(bytes);
  if ((value & 7) === RESERVED_SZX) return 'reserved';
  return { num: value >> 4, more: (value & 8) !== 0, size: 16 << (value & 7) };
}

export function blockOption(number: number, { num, more, size }: Block): CoapOption {
  return uintOption(number, (num << 4) | (more ? 8 : 0) | (Math.log2(size) - 4));
}

/** Every block but the last is full, and none is larger than it says. */
export function fillsBlock(payload: Uint8Array, { more, size }: Block): boolean {
  return more ? payload.length === size : payload.length <= size;
}

export function fitsOneMessage(message: CoapMessage, blockSize: number): boolean {
  const { length } = message.payload;
  return length <= blockSize || (length <= blockSize + OSCORE_ALLOWANCE && isProtected(message));
}

/** A body that is being put together. It grows by what has arrived, never by what a peer announces. */
export class Assembly {
  length = 0;
  #buffer = noBytes();

  get capacity(): number {
    return this.#buffer.length;
  }

  append(bytes: Uint8Array): void {
    const length = this.length + bytes.length;
    if (length > this.#buffer.length) {
      const grown = new Uint8Array(Math.max(length, Math.ceil(1.5 * this.length)));
      grown.set(this.#buffer);
      this.#buffer = grown;
    }
    this.#buffer.set(bytes, this.length);
    this.length = length;
  }

  /** The whole body, given its last block. The assembly itself is not changed. */
  finish(last: Uint8Array): Uint8Array {
    const body = new Uint8Array(this.length + last.length);
    body.set(this.#buffer.subarray(0, this.length));
    body.set(last, this.length);
    return body;
  }
}

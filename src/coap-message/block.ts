// The Block1 and Block2 options (RFC 7959 2.2).

import { noBytes } from '../support/bytes.js';
import { type CoapMessage, type CoapOption, decodeUint, getOption, getOptions, uintOption } from './message.js';

/** The value of a Block1 or Block2 option. */
export interface Block {
  readonly num: number;
  readonly more: boolean;
  readonly size: number;
}

/** NUM has 20 bits. */
export const MAX_BLOCKS = 2 ** 20;
const RESERVED_SZX = 7;

/** Reads a Block option. It is `'malformed'` if too long or repeated, and `'reserved'` if its SZX is 7. */
export function readBlock(
  message: Pick<CoapMessage, 'options'>,
  number: number,
): Block | 'malformed' | 'reserved' | undefined {
  if (getOption(message, number) === undefined) return undefined;
  const [bytes = noBytes(), repeated] = getOptions(message, number);
  if (bytes.length > 3 || repeated !== undefined) return 'malformed';
  const value = decodeUint(bytes);
  if ((value & 7) === RESERVED_SZX) return 'reserved';
  return { num: value >> 4, more: (value & 8) !== 0, size: 16 << (value & 7) };
}

export function blockOption(number: number, { num, more, size }: Block): CoapOption {
  const value = (num << 4) | (more ? 8 : 0) | (Math.log2(size) - 4);
  // node-coap misreads the empty form of zero. Every receiver must take a leading zero byte (RFC 7252 3.2).
  return value === 0 ? { number, value: Uint8Array.of(0) } : uintOption(number, value);
}

/** Every block but the last is full, and none is larger than it says. */
export function fillsBlock(payload: Uint8Array, { more, size }: Block): boolean {
  return more ? payload.length === size : payload.length <= size;
}

// What both sides of a block-wise transfer share (RFC 7959).

import { type CoapMessage, codes } from '../../coap-message/message.js';
import { equalBytes, noBytes } from '../../support/bytes.js';
import { isProtected } from '../exchange.js';

/** What OSCORE may add to a full inner block without an outer split. The whole stays near RFC 7252's 1152 bytes. */
const OSCORE_ALLOWANCE = 96;

export function fitsOneMessage(message: CoapMessage, blockSize: number): boolean {
  const { length } = message.payload;
  return length <= blockSize || (length <= blockSize + OSCORE_ALLOWANCE && isProtected(message));
}

/** Whether asking again changes nothing on the server. Under OSCORE, the outer code does not tell. */
export function isRepeatable(request: CoapMessage): boolean {
  return (request.code === codes.get || request.code === codes.fetch) && !isProtected(request);
}

/** A body that is being put together. It grows by what has arrived, never by what a peer announces. */
export class Assembly {
  length = 0;
  #buffer = noBytes();
  readonly #announced: number;

  /** It takes no more room than `announced` as long as that is enough. */
  constructor(announced = 0) {
    this.#announced = announced;
  }

  /** The memory that it takes once it holds `length` bytes. */
  capacityFor(length: number): number {
    if (length <= this.#buffer.length) return this.#buffer.length;
    const ample = Math.max(length, Math.ceil(1.5 * this.length));
    return length <= this.#announced ? Math.min(ample, this.#announced) : ample;
  }

  append(bytes: Uint8Array): void {
    const length = this.length + bytes.length;
    if (length > this.#buffer.length) {
      const grown = new Uint8Array(this.capacityFor(length));
      grown.set(this.#buffer);
      this.#buffer = grown;
    }
    this.#buffer.set(bytes, this.length);
    this.length = length;
  }

  /** Whether these very bytes have arrived at `offset`. */
  holds(offset: number, bytes: Uint8Array): boolean {
    const end = offset + bytes.length;
    return end <= this.length && equalBytes(this.#buffer.subarray(offset, end), bytes);
  }

  /** The whole body, given its last block. The assembly itself is not changed. */
  finish(last: Uint8Array): Uint8Array {
    const body = new Uint8Array(this.length + last.length);
    body.set(this.#buffer.subarray(0, this.length));
    body.set(last, this.length);
    return body;
  }
}

import { concatBytes, fromBigInt, toBigInt } from '../support/bytes.js';
import { malformed, notConvertible } from './failures.js';

/** A cursor over TLS's presentation language (RFC 8446 section 3). */
export class TlsReader {
  readonly #what: string;
  #rest: Uint8Array;

  constructor(bytes: Uint8Array, what: string) {
    this.#rest = bytes;
    this.#what = what;
  }

  take(length: number): Uint8Array {
    if (length > this.#rest.length) malformed(this.#what, 'is cut short');
    const taken = this.#rest.subarray(0, length);
    this.#rest = this.#rest.subarray(length);
    return taken;
  }

  uint(width: number): number {
    return Number(toBigInt(this.take(width)));
  }

  /** A vector whose length takes `width` bytes. */
  vector(width: number): Uint8Array {
    return this.take(this.uint(width));
  }

  /** The items of such a vector. */
  list<T>(width: number, read: (items: TlsReader) => T): T[] {
    const items = new TlsReader(this.vector(width), this.#what);
    const results: T[] = [];
    while (items.#rest.length > 0) results.push(read(items));
    return results;
  }

  expectEnd(): void {
    if (this.#rest.length > 0) malformed(this.#what, 'has stray bytes at its end');
  }
}

export function tlsUint(width: number, value: number): Uint8Array {
  if (value >= 256 ** width) notConvertible('a TLS field', `${value} does not fit ${width} bytes`);
  return fromBigInt(BigInt(value), width);
}

export function tlsVector(width: number, parts: readonly Uint8Array[]): Uint8Array {
  const content = concatBytes(parts);
  return concatBytes([tlsUint(width, content.length), content]);
}

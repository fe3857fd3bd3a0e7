import { viewOf } from '../support/bytes.js';
import { buildValue } from './build.js';
import { INDEFINITE, Scanner, type ScanOptions } from './scanner.js';
import { type CborValue, Major } from './value.js';

/** A checked CBOR item, with the span that it was read from. Values share memory with the input, strings in chunks aside. */
export class CborItem {
  readonly major: number;
  /** The head's argument: a length, a count, a tag number or a magnitude. An indefinite length is counted out. */
  readonly argument: number;
  /** Whether the item itself has an indefinite length, and so ends in a break code. */
  readonly indefinite: boolean;
  /** Offsets into the scanned bytes. */
  readonly start: number;
  readonly end: number;
  readonly #source: Uint8Array;
  readonly #contentStart: number;
  readonly #options: ScanOptions;

  /** Scans the next item. */
  constructor(scanner: Scanner, options: ScanOptions) {
    this.start = scanner.position;
    this.major = scanner.head();
    this.indefinite = scanner.argument === INDEFINITE;
    this.#contentStart = scanner.position;
    this.argument = scanner.content(this.major, 0);
    this.end = scanner.position;
    this.#source = scanner.bytes;
    this.#options = options;
  }

  /** The item as received, head included. */
  get bytes(): Uint8Array {
    return viewOf(this.#source, this.start, this.end);
  }

  /** An array's elements, a map's keys and values in turn, or a tag's content. */
  children(): CborItem[] {
    const children: CborItem[] = [];
    if (this.major < Major.array) return children;
    const scanner = new Scanner(this.#source, this.#options, this.#contentStart);
    const end = this.indefinite ? this.end - 1 : this.end;
    while (scanner.position < end) children.push(new CborItem(scanner, this.#options));
    return children;
  }

  /** A map's keys and values, in the order received. */
  entries(): [key: CborItem, value: CborItem][] {
    const entries: [CborItem, CborItem][] = [];
    let key: CborItem | undefined;
    for (const child of this.children()) {
      if (key !== undefined) entries.push([key, child]);
      key = key === undefined ? child : undefined;
    }
    return entries;
  }

  /** Builds the value anew on each call. */
  decode(): CborValue {
    if (this.major === Major.bytes && !this.indefinite) return viewOf(this.#source, this.#contentStart, this.end);
    if (this.major === Major.unsigned && this.argument < Number.MAX_SAFE_INTEGER) return this.argument;
    return buildValue(new Scanner(this.#source, this.#options, this.start));
  }
}

/** Checks the first item of `bytes`, and ignores what follows its `end`. */
export function scanFirst(bytes: Uint8Array, options: ScanOptions = {}): CborItem {
  return new CborItem(new Scanner(bytes, options), options);
}

/** Checks that `bytes` are exactly one item. */
export function scanCbor(bytes: Uint8Array, options: ScanOptions = {}): CborItem {
  const scanner = new Scanner(bytes, options);
  const item = new CborItem(scanner, options);
  scanner.expectEnd();
  return item;
}

/** Checks a CBOR sequence (RFC 8742), which may be empty. What follows the first `most` items is ignored. */
export function scanSequence(bytes: Uint8Array, options: ScanOptions = {}, most = Infinity): CborItem[] {
  const scanner = new Scanner(bytes, options);
  const items: CborItem[] = [];
  while (!scanner.done && items.length < most) items.push(new CborItem(scanner, options));
  return items;
}

export function decodeCbor(bytes: Uint8Array, options?: ScanOptions): CborValue {
  return scanCbor(bytes, options).decode();
}

export function decodeSequence(bytes: Uint8Array, options?: ScanOptions): CborValue[] {
  return scanSequence(bytes, options).map((item) => item.decode());
}

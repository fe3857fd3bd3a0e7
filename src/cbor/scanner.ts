import { compareBytes, concatBytes, decodeUtf8, toHex, toLatin1, viewOf } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { checkLimit, defaultLimits, type Limits } from '../support/limits.js';
import { Major } from './value.js';

/**
 * How much a scan demands. Every form wants valid UTF-8 and unique map keys.
 * - `deterministic`: definite lengths, shortest heads, sorted keys and no floats (RFC 8949 4.2.1).
 * - `shortest`: the same, but keys in any order.
 * - `well-formed`: any head, indefinite lengths, any order, and floats, as COSE headers may have.
 */
export type CborForm = 'deterministic' | 'shortest' | 'well-formed';

export interface ScanOptions {
  /** Default `'deterministic'`. */
  readonly form?: CborForm;
  readonly limits?: Limits;
  /** What the bytes are, for error messages. */
  readonly what?: string;
}

/** The smallest argument that needs 1, 2, 4 and 8 bytes. */
const SMALLEST_ARGUMENT = [24, 2 ** 8, 2 ** 16, 2 ** 32];

/** The argument of a head that leaves the length open, and the byte that then ends the item (RFC 8949 3.2). */
export const INDEFINITE = -1;
const BREAK = 0xff;

/** Longer map keys are compared in place: making text of one would cost far more than scanning it. */
const LONGEST_NAMED_KEY = 256;

interface LongKey {
  readonly start: number;
  readonly major: number;
  readonly argument: number;
  readonly content: Uint8Array;
}

function compareKeys(a: LongKey, b: LongKey): number {
  return a.major - b.major || a.argument - b.argument || compareBytes(a.content, b.content);
}

function nameOf(key: LongKey): string | LongKey {
  return key.content.length > LONGEST_NAMED_KEY ? key : `${key.major} ${key.argument} ${toLatin1(key.content)}`;
}

/** Walks over CBOR items and checks them, without building values. */
export class Scanner {
  readonly bytes: Uint8Array;
  position: number;
  /** The argument of the last head read, or `INDEFINITE`. It is approximate above 2^53. */
  argument = 0;
  readonly #form: CborForm;
  readonly #limits: Limits;
  readonly #what: string;
  #items = 0;

  constructor(bytes: Uint8Array, options: ScanOptions, position = 0) {
    this.bytes = bytes;
    this.position = position;
    this.#form = options.form ?? 'deterministic';
    this.#limits = options.limits ?? defaultLimits;
    this.#what = options.what ?? 'CBOR';
  }

  get done(): boolean {
    return this.position === this.bytes.length;
  }

  expectEnd(): void {
    if (!this.done) this.#fail(`${this.bytes.length - this.position} stray bytes after the item`, this.position);
  }

  /** Reads one head, and gives its major type. */
  head(): number {
    const start = this.position;
    const initial = this.bytes[this.#take(1)] ?? 0;
    const major = initial >> 5;
    const info = initial & 0x1f;
    this.argument = info;
    if (info < 24) {
      if (major === Major.simple && info < 20) this.#fail('unassigned simple value', start);
      return major;
    }
    if (info > 27) {
      if (initial === BREAK) this.#fail('break code where an item belongs', start);
      if (info < 31 || major < Major.bytes || major > Major.map) this.#fail('reserved additional information', start);
      if (this.#form !== 'well-formed') this.#fail('indefinite length', start);
      this.argument = INDEFINITE;
      return major;
    }

    let argument = 0;
    for (let i = this.#take(1 << (info - 24)); i < this.position; i++) argument = argument * 256 + (this.bytes[i] ?? 0);
    this.argument = argument;

    const strict = this.#form !== 'well-formed';
    if (major === Major.simple) {
      if (info === 24) this.#fail('unassigned simple value', start);
      if (strict) this.#fail('floating-point number', start);
    } else if (strict && argument < (SMALLEST_ARGUMENT[info - 24] ?? 0)) {
      this.#fail('integer or length not in its shortest form', start);
    } else if (info === 27) {
      // What a strict scan accepts can be written again, and `encodeCbor` writes neither of these.
      if (
        strict &&
        (major === Major.tag || toHex(this.bytes.subarray(start, this.position)) === '3bffffffffffffffff')
      ) {
        this.#fail('tag or integer out of the supported range', start);
      }
    }
    return major;
  }

  /** Checks the content that follows a head of type `major`, and moves past it. Gives the argument of a definite head. */
  content(major: number, depth: number): number {
    if (++this.#items > this.#limits.cborItems) {
      checkLimit(this.#limits, 'cborItems', this.#items, `Items in ${this.#what}`);
    }
    const { argument } = this;
    if (major === Major.array) return this.#array(argument, depth + 1);
    if (major === Major.map) return this.#map(argument, depth + 1);
    if (argument === INDEFINITE) return this.#chunks(major);
    if (major === Major.bytes) this.#take(argument);
    else if (major === Major.text) this.#text(this.#take(argument));
    else if (major === Major.tag) this.item(depth + 1);
    return argument;
  }

  /** Checks one whole item, and moves past it. */
  item(depth = 0): void {
    if (depth > this.#limits.cborDepth) checkLimit(this.#limits, 'cborDepth', depth, `Nesting of ${this.#what}`);
    this.content(this.head(), depth);
  }

  /** The content of a checked string whose head was just read. Chunks are copied together. */
  string(): Uint8Array {
    if (this.argument !== INDEFINITE) return viewOf(this.bytes, this.#take(this.argument), this.position);
    const chunks: Uint8Array[] = [];
    while (this.continues(0, INDEFINITE)) {
      this.head();
      chunks.push(this.string());
    }
    return concatBytes(chunks);
  }

  /** Whether another element follows the `count` so far. Moves past a break code. */
  continues(count: number, size: number): boolean {
    if (size !== INDEFINITE) return count < size;
    if (this.bytes[this.position] !== BREAK) return true;
    this.position++;
    return false;
  }

  /** Each chunk counts as an item, and a chunk of text is valid by itself (RFC 8949 3.2.3). */
  #chunks(major: number): number {
    let length = 0;
    while (this.continues(0, INDEFINITE)) {
      const start = this.position;
      if (this.head() !== major || this.argument === INDEFINITE) {
        this.#fail('a chunk must be a definite-length string of the same type', start);
      }
      length += this.content(major, 0);
    }
    return length;
  }

  #array(size: number, depth: number): number {
    let count = 0;
    for (; this.continues(count, size); count++) this.item(depth);
    return count;
  }

  #text(start: number): void {
    let bits = 0;
    for (let i = start; i < this.position; i++) bits |= this.bytes[i] ?? 0;
    if (bits < 0x80) return;
    if (decodeUtf8(this.bytes.subarray(start, this.position)) === undefined) this.#fail('invalid UTF-8', start);
  }

  #map(size: number, depth: number): number {
    const seen = size > 1 || size === INDEFINITE ? new Set<number | string>() : undefined;
    let long: LongKey[] | undefined;
    let previous: Uint8Array | undefined;
    let count = 0;
    for (; this.continues(count, size); count++) {
      const start = this.position;
      this.item(depth);
      if (seen !== undefined) {
        const name = this.#keyAt(start);
        if (typeof name === 'object') {
          long ??= [];
          long.push(name);
        } else if (seen.size === seen.add(name).size) this.#fail('duplicate map key', start);
        if (this.#form === 'deterministic') {
          const key = this.bytes.subarray(start, this.position);
          if (previous !== undefined && compareBytes(previous, key) > 0) this.#fail('map keys out of order', start);
          previous = key;
        }
      }
      this.item(depth);
    }
    // A sort has to compare any two keys that are equal.
    long?.sort((a, b) => compareKeys(a, b) || this.#fail('duplicate map key', Math.max(a.start, b.start)));
    return count;
  }

  /** Names the key just passed in a way that does not depend on the width of its head, or on its chunks. */
  #keyAt(start: number): number | string | LongKey {
    const end = this.position;
    this.position = start;
    const major = this.head();
    if (this.argument === INDEFINITE && major <= Major.text) {
      const content = this.string();
      return nameOf({ start, major, argument: content.length, content });
    }
    const exact = Number.isSafeInteger(this.argument);
    const from = exact ? this.position : start;
    this.position = end;
    if (exact && major <= Major.negative) return major === Major.unsigned ? this.argument : -1 - this.argument;
    return nameOf({ start, major, argument: this.argument, content: this.bytes.subarray(from, end) });
  }

  #take(length: number): number {
    const start = this.position;
    if (length > this.bytes.length - start) this.#fail('unexpected end', this.bytes.length);
    this.position += length;
    return start;
  }

  #fail(cause: string, offset: number): never {
    throw new CoseC509Error('cbor-malformed', `Malformed ${this.#what}: ${cause} at byte ${offset}`);
  }
}

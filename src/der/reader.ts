import { decodeUtf8, stripLeadingZeros, toBigInt, viewOf } from '../support/bytes.js';
import { CoseC509Error, type ErrorCode } from '../support/errors.js';
import { decodeOid } from './oid.js';
import { decodeString, type StringType } from './strings.js';
import { Tag } from './tags.js';
import { decodeBerTime, decodeTime } from './time.js';

/** For a `bigint`. Serial numbers have at most 20 bytes, and in hex they must stay short enough for V8 to hash. */
const LONGEST_INTEGER = 4096;

/** An algorithm as X.509 names it (RFC 5280 4.1.1.2). */
export interface AlgorithmIdentifier {
  readonly oid: string;
  /** The parameters' whole DER, tag and length included. */
  readonly parameters: Uint8Array | undefined;
}

export interface BitString {
  readonly bytes: Uint8Array;
  readonly unusedBits: number;
}

export interface DerElement {
  readonly tag: number;
  /** The whole element, tag and length included. */
  readonly bytes: Uint8Array;
  readonly content: Uint8Array;
}

/**
 * A cursor over consecutive DER elements (X.690 section 10). Each method reads the next one: `what` names it in
 * errors, and `tag` replaces the universal tag of an IMPLICIT field. Results share memory with the input.
 * The reader never recurses by itself, so nesting is bounded by the caller's grammar.
 */
export class DerReader {
  readonly #source: Uint8Array;
  readonly #code: ErrorCode;
  readonly #end: number;
  #position: number;
  #lenient = false;

  constructor(bytes: Uint8Array, code: ErrorCode = 'der-malformed', start = 0, end = bytes.length) {
    this.#source = bytes;
    this.#code = code;
    this.#position = start;
    this.#end = end;
  }

  get done(): boolean {
    return this.#position === this.#end;
  }

  /** The offset of the next element in the outermost reader's bytes. */
  get position(): number {
    return this.#position;
  }

  /** The next element's tag, or `undefined` at the end. */
  peek(): number | undefined {
    return this.done ? undefined : this.#source[this.#position];
  }

  /** The bytes read since `position` had this value. */
  since(position: number): Uint8Array {
    return viewOf(this.#source, position, this.#position);
  }

  expectEnd(what: string): void {
    if (!this.done) this.fail(what, `has ${this.#end - this.#position} stray bytes at its end`);
  }

  fail(what: string, cause: string): never {
    throw new CoseC509Error(this.#code, `Malformed DER: ${what} ${cause}`);
  }

  /**
   * Runs `read`, during which this reader and those that it enters take the departures from DER that have one meaning:
   * long lengths, any true BOOLEAN, padding in named bits, other forms of time, and UTF-8 in an IA5String. That is for
   * bytes under a signature, which nobody else can vary, and for keys.
   */
  leniently<T>(read: () => T): T {
    const before = this.#lenient;
    this.#lenient = true;
    try {
      return read();
    } finally {
      this.#lenient = before;
    }
  }

  /** Fails, unless the reader is lenient. */
  #tolerate(what: string, cause: string): void {
    if (!this.#lenient) this.fail(what, cause);
  }

  /** The next element, of any type unless `tag` is given. Its content is not checked. */
  element(what: string, tag = this.peek() ?? 0): DerElement {
    const start = this.#position;
    const content = this.octetString(what, tag);
    return { tag, bytes: this.since(start), content };
  }

  /** A reader over the content of the next element. */
  enter(what: string, tag: number = Tag.sequence): DerReader {
    const start = this.#next(what, tag);
    const content = new DerReader(this.#source, this.#code, start, this.#position);
    content.#lenient = this.#lenient;
    return content;
  }

  /** Runs `read` on the next element's content, all of which it must consume. */
  within<T>(what: string, read: (content: DerReader) => T, tag: number = Tag.sequence): T {
    const content = this.enter(what, tag);
    const result = read(content);
    content.expectEnd(what);
    return result;
  }

  /** A SEQUENCE OF or SET OF with at least `minimum` elements. */
  list<T>(what: string, read: (content: DerReader) => T, tag: number = Tag.sequence, minimum = 1): T[] {
    const content = this.enter(what, tag);
    const results: T[] = [];
    while (!content.done) results.push(read(content));
    if (results.length < minimum) this.fail(what, 'is empty');
    return results;
  }

  /** Calls `read` with `tag` if the next element has it. */
  optional<T>(tag: number, read: (tag: number) => T): T | undefined {
    return this.peek() === tag ? read(tag) : undefined;
  }

  octetString(what: string, tag: number = Tag.octetString): Uint8Array {
    return this.since(this.#next(what, tag));
  }

  boolean(what: string, tag: number = Tag.boolean): boolean {
    const start = this.#next(what, tag);
    const octet = this.#source[start];
    if (this.#position !== start + 1) this.fail(what, 'is not a BOOLEAN');
    if (octet !== 0 && octet !== 0xff) this.#tolerate(what, 'is not a DER BOOLEAN');
    return octet !== 0;
  }

  null(what: string, tag: number = Tag.null): null {
    if (this.#next(what, tag) !== this.#position) this.fail(what, 'is a NULL with content');
    return null;
  }

  /** The two's complement octets of an INTEGER. */
  integerBytes(what: string, tag: number = Tag.integer): Uint8Array {
    const bytes = this.octetString(what, tag);
    const [first, second] = [bytes[0], bytes[1]];
    const padded = second !== undefined && ((first === 0 && second < 0x80) || (first === 0xff && second >= 0x80));
    if (first === undefined || padded)
      this.fail(what, 'is not an INTEGER in its shortest form, so it must be made anew');
    return bytes;
  }

  integer(what: string, tag: number = Tag.integer): bigint {
    const bytes = this.integerBytes(what, tag);
    if (bytes.length > LONGEST_INTEGER) this.fail(what, `has over ${LONGEST_INTEGER} bytes`);
    return BigInt.asIntN(8 * bytes.length, toBigInt(bytes));
  }

  /** The magnitude of a non-negative INTEGER, without leading zeros. */
  unsigned(what: string, tag: number = Tag.integer): Uint8Array {
    const bytes = this.integerBytes(what, tag);
    if ((bytes[0] ?? 0) >= 0x80) this.fail(what, 'is negative');
    return bytes[0] === 0 ? bytes.subarray(1) : bytes;
  }

  /** `unsigned` for a number of a key. A lenient reader knows that its sign octet may be missing, or one too many. */
  magnitude(what: string): Uint8Array {
    return this.#lenient ? stripLeadingZeros(this.octetString(what, Tag.integer)) : this.unsigned(what);
  }

  /** A non-negative INTEGER that fits a `number`. */
  uint(what: string, tag: number = Tag.integer): number {
    const value = this.unsigned(what, tag).reduce((high, byte) => high * 256 + byte, 0);
    if (!Number.isSafeInteger(value)) this.fail(what, 'is too large');
    return value;
  }

  bitString(what: string, tag: number = Tag.bitString): BitString {
    return decodeBitString(this.octetString(what, tag)) ?? this.fail(what, 'is not a DER BIT STRING');
  }

  /** A BIT STRING of whole octets, as keys are. Some encoders count a key's trailing zero bits as unused. */
  bitStringBytes(what: string, tag: number = Tag.bitString): Uint8Array {
    const { bytes, unusedBits } = this.bitString(what, tag);
    if (unusedBits !== 0) this.#tolerate(what, 'has unused bits');
    return bytes;
  }

  /** Named bits as a number in which bit n is worth 2^n. Trailing zero bits, common in the field, are let through. */
  namedBits(what: string, tag: number = Tag.bitString): number {
    const content = this.octetString(what, tag);
    const unusedBits = content[0] ?? 8;
    if (unusedBits > (content.length === 1 ? 0 : 7)) this.fail(what, 'is not a BIT STRING');
    if ((content.at(-1) ?? 0) & ((1 << unusedBits) - 1)) this.#tolerate(what, 'is not a DER BIT STRING');
    let bits = 0;
    for (let n = 0; n < 8 * (content.length - 1) - unusedBits; n++) {
      if ((((content[1 + (n >> 3)] ?? 0) >> (7 - (n & 7))) & 1) === 0) continue;
      if (n >= 24) this.fail(what, 'has too many bits');
      bits |= 1 << n;
    }
    return bits;
  }

  oid(what: string, tag: number = Tag.oid): string {
    const start = this.#next(what, tag);
    return decodeOid(this.#source, start, this.#position);
  }

  string(what: string, type: StringType, tag: number = Tag[type]): string {
    const content = this.octetString(what, tag);
    const text =
      decodeString(type, content) ?? (this.#lenient && type === 'ia5String' ? decodeUtf8(content) : undefined);
    return text ?? this.fail(what, `is not a valid ${type}`);
  }

  /** A UTCTime or GeneralizedTime, as POSIX seconds. */
  time(what: string): number {
    const tag = this.peek() === Tag.generalizedTime ? Tag.generalizedTime : Tag.utcTime;
    const start = this.#next(what, tag);
    const seconds =
      decodeTime(tag, this.#source, start, this.#position) ??
      (this.#lenient ? decodeBerTime(tag, this.since(start)) : undefined);
    return seconds ?? this.fail(what, 'is not a valid time with a time zone');
  }

  algorithm(what: string, tag: number = Tag.sequence): AlgorithmIdentifier {
    const content = this.enter(what, tag);
    const oid = content.oid(what);
    const parameters = content.done ? undefined : content.element(what).bytes;
    content.expectEnd(what);
    return { oid, parameters };
  }

  /** Moves past the next element, and gives the offset of its content. */
  #next(what: string, tag: number): number {
    const found = this.peek();
    if (found === undefined) this.fail(what, 'is missing');
    if (found !== tag) this.fail(what, `has tag 0x${found.toString(16)}, not 0x${tag.toString(16)}`);
    if ((tag & 0x1f) === 0x1f || tag === 0) this.fail(what, 'has an unsupported tag');

    let start = this.#position + 2;
    let length = this.#source[start - 1] ?? 0;
    if (length >= 0x80 && start <= this.#end) {
      const octets = length & 0x7f;
      if (octets === 0) this.fail(what, 'has an indefinite length, which DER forbids');
      if (octets > 4 || start + octets > this.#end) this.fail(what, 'is cut short');
      length = 0;
      for (const stop = start + octets; start < stop; start++) length = length * 256 + (this.#source[start] ?? 0);
      if (length < Math.max(0x80, 256 ** (octets - 1))) this.#tolerate(what, 'has a length not in its shortest form');
    }
    if (start + length > this.#end) this.fail(what, 'is cut short');
    this.#position = start + length;
    return start;
  }
}

/** Reads BIT STRING content octets, whose unused bits must be zero (X.690 11.2.1). */
export function decodeBitString(content: Uint8Array): BitString | undefined {
  const unusedBits = content[0];
  if (unusedBits === undefined || unusedBits > (content.length === 1 ? 0 : 7)) return undefined;
  if ((content[content.length - 1] ?? 0) & ((1 << unusedBits) - 1)) return undefined;
  return { bytes: content.subarray(1), unusedBits };
}

/** Runs `read` on `bytes`, all of which it must consume. */
export function readDer<T>(bytes: Uint8Array, what: string, read: (reader: DerReader) => T, code?: ErrorCode): T {
  const reader = new DerReader(bytes, code);
  const result = read(reader);
  reader.expectEnd(what);
  return result;
}

// Reads an HTTP/1.1 response (RFC 9112). Whatever two readers could frame differently is refused.

import { CoseC509Error } from '../../support/errors.js';

export interface HttpReply {
  readonly status: number;
  /** By their names in lower case. */
  readonly headers: Readonly<Record<string, string | undefined>>;
  readonly body: Uint8Array;
}

/** Work that pauses until more has been received. */
type Reading<Result> = Generator<undefined, Result, undefined>;

/** Bytes in the header or trailer section, or in the line that opens a chunk. */
const SECTION_BYTES = 16 * 1024;

const STATUS_LINE = /^HTTP\/1\.([01]) ([1-9]\d\d)(?: [\t -~\x80-\xff]*)?$/;
const FIELD_LINE = /^([\w!#$%&'*+.^`|~-]+):[\t ]*(?:([!-~\x80-\xff](?:[\t -~\x80-\xff]*[!-~\x80-\xff])?)[\t ]*)?$/;
const CHUNK_LINE = /^([\da-f]+)(?:[\t ]*;[\t -~\x80-\xff]*)?$/i;

/** Fields that are no lists, and that a server and its proxy may both have written. The first counts. */
const SINGLE = ['age', 'content-type', 'date', 'etag', 'expires', 'location', 'retry-after'];

export const unusable = (why: string): CoseC509Error => new CoseC509Error('transfer-failed', `the reply ${why}`);

const tooLarge = (maxBytes: number): CoseC509Error =>
  new CoseC509Error('limit-exceeded', `the body is larger than ${maxBytes} bytes`);

/** The reply to one request. Its input is text with one character for each byte. */
export class ReplyReader {
  /** Whether the connection can take another request, once the reply is whole (9.3). */
  isPersistent = false;
  readonly #isHead: boolean;
  readonly #maxBytes: number;
  readonly #reading = this.#read();
  #input = '';
  #received = 0;
  #body = '';
  #hasEnded = false;

  constructor(method: string, maxBytes: number) {
    this.#isHead = method === 'HEAD';
    this.#maxBytes = maxBytes;
  }

  get hasBegun(): boolean {
    return this.#received > 0;
  }

  /** Gives the reply once it is whole. Throws `transfer-failed` or `limit-exceeded`. */
  push(text: string): HttpReply | undefined {
    this.#received += text.length;
    // Endless interim replies, or a chunk for each byte, must not cost more than the largest body.
    if (this.#received > 2 * this.#maxBytes + 8 * SECTION_BYTES) throw tooLarge(this.#maxBytes);
    this.#input += text;
    return this.#reading.next().value;
  }

  /** The server has closed the connection. Gives the reply if that was its end. */
  end(): HttpReply | undefined {
    this.#hasEnded = true;
    return this.#reading.next().value;
  }

  *#read(): Reading<HttpReply> {
    for (;;) {
      const section = (yield* this.#upTo('\r\n\r\n')).split('\r\n');
      const [, minor, code] = STATUS_LINE.exec(section.shift() ?? '') ?? [];
      if (code === undefined) throw unusable('is not HTTP/1.1');
      const [status, headers] = [Number(code), fieldsOf(section)];
      if (status === 101) throw unusable('switches to another protocol');
      if (status < 200) continue;
      const isDelimited = yield* this.#readBody(status, headers, minor === '1');
      const options = headers.connection ?? '';
      const staysOpen = !/\bclose\b/i.test(options) && (minor === '1' || /\bkeep-alive\b/i.test(options));
      this.isPersistent = isDelimited && staysOpen && this.#input === '';
      return { status, headers, body: Buffer.from(this.#body, 'latin1') };
    }
  }

  /** 6.3. Gives whether the server agrees with us on where the reply ends. */
  *#readBody(status: number, headers: HttpReply['headers'], mayBeChunked: boolean): Reading<boolean> {
    const { 'content-length': length, 'transfer-encoding': coding } = headers;
    // These have no body. Should a server send the one that it names, that would be taken for the next reply.
    if (this.#isHead || status === 204 || status === 304) return coding === undefined && (length ?? '0') === '0';
    if (coding !== undefined) {
      if (length !== undefined) throw unusable('has both Transfer-Encoding and Content-Length');
      if (!mayBeChunked || coding.toLowerCase() !== 'chunked') throw unusable('has an unknown Transfer-Encoding');
      yield* this.#readChunks();
    } else if (length !== undefined) {
      if (!/^\d+$/.test(length)) throw unusable('has a Content-Length that is not one number');
      yield* this.#take(Number(length));
    } else {
      for (; !this.#hasEnded; yield) yield* this.#take(this.#input.length);
      return false;
    }
    return true;
  }

  /** 7.1. Extensions and trailer fields are passed over. */
  *#readChunks(): Reading<void> {
    for (;;) {
      const digits = CHUNK_LINE.exec(yield* this.#upTo('\r\n'))?.[1];
      if (digits === undefined) throw unusable('has a chunk without a size');
      const size = Number.parseInt(digits, 16);
      if (size === 0) break;
      yield* this.#take(size);
      if ((yield* this.#upTo('\r\n')) !== '') throw unusable('has a chunk that is longer than it says');
    }
    for (let line = yield* this.#upTo('\r\n'); line !== ''; line = yield* this.#upTo('\r\n')) fieldsOf([line]);
  }

  /** What comes before `end`, which is passed too. */
  *#upTo(end: string): Reading<string> {
    for (;;) {
      const length = this.#input.indexOf(end);
      if ((length < 0 ? this.#input.length - end.length : length) > SECTION_BYTES) {
        throw unusable(`has more than ${SECTION_BYTES} bytes of header`);
      }
      if (length >= 0) return this.#cut(length + end.length).slice(0, length);
      // Such a server would otherwise be waited for until the deadline.
      if (/(?<!\r)\n/.test(this.#input)) throw unusable('has a line that does not end in CRLF');
      yield;
    }
  }

  /** Adds to the body. */
  *#take(count: number): Reading<void> {
    const size = this.#body.length + count;
    if (size > this.#maxBytes) throw tooLarge(this.#maxBytes);
    for (;;) {
      this.#body += this.#cut(size - this.#body.length);
      if (this.#body.length === size) return;
      yield;
    }
  }

  #cut(count: number): string {
    const text = this.#input.slice(0, count);
    this.#input = this.#input.slice(count);
    return text;
  }
}

/** Section 5. A folded line is refused, as 5.2 lets a gateway do. */
function fieldsOf(lines: readonly string[]): HttpReply['headers'] {
  const fields: Record<string, string | undefined> = Object.create(null);
  for (const line of lines) {
    const [, given, value = ''] = FIELD_LINE.exec(line) ?? [];
    if (given === undefined) throw unusable('has a malformed header field');
    const name = given.toLowerCase();
    const earlier = fields[name];
    if (earlier === undefined) fields[name] = value;
    else if (!SINGLE.includes(name)) fields[name] = `${earlier}, ${value}`;
  }
  return fields;
}

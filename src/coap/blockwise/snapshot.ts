import {
  type CoapMessage,
  type CoapOption,
  codes,
  getOption,
  optionNumbers,
  uintOption,
  withOptions,
  withoutOptions,
} from '../../coap-message/message.js';
import { equalBytes, noBytes } from '../../support/bytes.js';
import { hasOption, isProtected, maxAgeOf, type Reply, weightOf } from '../exchange.js';
import { copyOptions } from '../options.js';
import { MAX_DATAGRAM_BYTES } from '../settings.js';
import { isRepeatable } from './block.js';

const { size2, observe, etag, maxAge, contentFormat } = optionNumbers;

/** Milliseconds for which a version counts as fresh whatever its Max-Age, or one that never is could never arrive. */
const MIN_FRESHNESS = 1000;

/** All that is kept of one version of a response but its body: what it answers, its options, and its age. */
export class Snapshot {
  readonly code: number;
  readonly size: number;
  /** Its request may be carried out again. */
  readonly isRepeatable: boolean;
  /** It is a state of a resource, which can go out of date, and not an error or the result of an action. */
  readonly isState: boolean;
  /** The request, if it is a FETCH that fits a datagram: its body is part of the cache key (RFC 8132 2). */
  readonly query: CoapMessage | undefined;
  readonly #isFetched: boolean;
  readonly #requestBytes: number;
  readonly #head: CoapMessage;
  readonly #etag: Uint8Array;
  readonly #made = performance.now();

  constructor(request: CoapMessage, reply: Reply, tag: Uint8Array) {
    const { payload } = request;
    this.code = reply.code;
    this.size = reply.body?.size ?? reply.payload.length;
    this.isRepeatable = isRepeatable(request);
    this.isState = this.isRepeatable && reply.code === codes.content;
    this.#isFetched = request.code === codes.fetch && !isProtected(request);
    // A longer body is the handler's own, and has no bytes left if it has been transferred.
    const keepsQuery = this.#isFetched && payload.length > 0 && payload.length <= MAX_DATAGRAM_BYTES;
    this.query = keepsQuery
      ? { code: request.code, options: copyOptions(request.options), payload: new Uint8Array(payload) }
      : undefined;
    // A body's `read` may well keep its handler's request alive.
    this.#requestBytes = keepsQuery || reply.body !== undefined ? weightOf(request) : 0;
    this.#etag = new Uint8Array(tag);
    const options = [
      ...copyOptions(withoutOptions(reply, observe, size2, etag).options),
      { number: etag, value: this.#etag },
    ];
    this.#head = { code: reply.code, options, payload: noBytes() };
  }

  /** The memory that its two messages take. */
  get bytes(): number {
    return weightOf(this.#head) + this.#requestBytes;
  }

  get isFresh(): boolean {
    return performance.now() - this.#made < Math.max(1000 * maxAgeOf(this.#head), MIN_FRESHNESS);
  }

  /** Whether it is the response to this FETCH. The Content-Format counts only if the later request names one. */
  answers(later: CoapMessage): boolean {
    if (this.query === undefined || !equalBytes(this.query.payload, later.payload)) return false;
    const [first, again] = [getOption(this.query, contentFormat), getOption(later, contentFormat)];
    return again === undefined || (first !== undefined && equalBytes(first, again));
  }

  /** Whether a client could take its blocks for those of the response to another FETCH. */
  passesFor(other: Snapshot): boolean {
    return this.#isFetched && equalBytes(this.#etag, other.#etag) && !(this.query && other.answers(this.query));
  }

  /** Max-Age is current at the time of transmission (RFC 7252 5.10.5). */
  currentOptions(): readonly CoapOption[] {
    const head = this.#head;
    const age = Math.floor((performance.now() - this.#made) / 1000);
    if (age === 0 || !(this.isState || hasOption(head, maxAge))) return head.options;
    return withOptions(head, uintOption(maxAge, Math.max(maxAgeOf(head) - age, 0))).options;
  }
}

import { type Block, blockOption } from '../../coap-message/block.js';
import {
  type CoapMessage,
  type CoapOption,
  codes,
  getUintOption,
  optionNumbers,
  uintOption,
  withOptions,
  withoutOptions,
} from '../../coap-message/message.js';
import { equalBytes } from '../../support/bytes.js';
import { BoundedTable } from '../../support/table.js';
import { isEchoChallenge } from '../echo.js';
import { type Reply, type Source, statusReply, unavailable, weightOf } from '../exchange.js';
import { copyOptions } from '../options.js';
import type { Settings } from '../settings.js';
import { Assembly } from './block.js';
import { type Held, Transfers } from './transfers.js';

const { block1, block2, size1, ifNoneMatch } = optionNumbers;

/** A request whose last block has not come. */
interface Upload {
  readonly body: Assembly;
  /** The Size1 of the first block, or 0. So much is set aside, though memory is taken only as blocks arrive. */
  readonly announced: number;
  /** If-None-Match comes with the first block alone (RFC 7959 2.10). */
  readonly conditions: readonly CoapOption[];
}

/** The last block of an upload, and the answer that a client who missed it is given again. */
interface Ending {
  readonly offset: number;
  readonly payload: Uint8Array;
  readonly reply: Promise<CoapMessage | undefined>;
}

/** What the objects of one upload cost, besides its key and body. */
const UPLOAD_BYTES = 1600;

/** Puts requests together from their blocks (RFC 7959 2.5). */
export class Uploads {
  readonly #settings: Settings;
  readonly #maxRequestBytes: number;
  readonly #held: Transfers<Upload & Held>;
  readonly #endings: BoundedTable<string, Ending>;
  #completed = 0;

  constructor(settings: Settings, maxRequestBytes: number) {
    const { meter } = settings;
    this.#settings = settings;
    this.#maxRequestBytes = maxRequestBytes;
    this.#held = new Transfers(settings, (lost, reason) =>
      meter.shed('upload', reason === 'expired' ? 'timeout' : reason, lost),
    );
    const { duplicateCacheBytes, exchangeLifetime } = settings.limits;
    this.#endings = new BoundedTable({
      maxBytes: Math.ceil(duplicateCacheBytes / 16),
      lifetime: exchangeLifetime,
      sweeps: true,
    });
    meter.watch('uploadBytes', () => this.#held.bytes);
  }

  /** The refusal of a body of this size, if it is past the limit. */
  refuseSize(bytes: number, limit = this.#maxRequestBytes): CoapMessage | undefined {
    return bytes > limit ? statusReply(codes.requestEntityTooLarge, undefined, uintOption(size1, limit)) : undefined;
  }

  continues(key: string, { num, size }: Block): boolean {
    return num > 0 && this.#held.get(key)?.body.length === num * size;
  }

  /** Takes one block. After the last, `finish` gets the whole request, and its reply confirms that block. */
  async receive<Silence extends undefined>(
    key: string,
    request: CoapMessage,
    block: Block,
    source: Source,
    finish: (whole: CoapMessage) => Promise<Reply | Silence>,
  ): Promise<Reply | Silence> {
    const offset = block.num * block.size;
    const upload = offset === 0 ? newUpload(request) : this.#held.get(key);
    const confirmation = blockOption(block1, { ...block, size: Math.min(block.size, this.#settings.blockSize) });
    if (upload?.body.length !== offset) {
      // A client that missed the answer may send a block again under a new message ID.
      if (block.more && upload?.body.holds(offset, request.payload))
        return statusReply(codes.continue, undefined, confirmation);
      const ending = block.more ? undefined : this.#endings.peek(key);
      const isRepeated = ending?.offset === offset && equalBytes(ending.payload, request.payload);
      return (isRepeated && (await ending.reply)) || statusReply(codes.requestEntityIncomplete);
    }
    this.#endings.delete(key);
    const length = offset + request.payload.length;
    const tooLarge = this.refuseSize(Math.max(length, getUintOption(request, size1) ?? 0));
    if (tooLarge !== undefined || offset === 0) this.#held.delete(key);
    if (tooLarge !== undefined) return tooLarge;
    if (block.more) {
      const refusal = this.#hold(key, upload, length, source);
      if (refusal === undefined) upload.body.append(request.payload);
      return refusal ?? statusReply(codes.continue, undefined, confirmation);
    }

    // The body counts until its handler is done with it, while the next upload may take the key.
    const held = this.#held.get(key);
    const place = `whole ${this.#completed++}`;
    this.#held.delete(key);
    if (held !== undefined) this.#held.insist(place, { ...held, isUnderWay: true, stallsAt: Infinity });
    const { code, options } = withOptions(withoutOptions(request, block1, block2, size1), ...upload.conditions);
    const whole = { code, options, payload: upload.body.finish(request.payload) };
    const confirmed = finish(whole)
      .finally(() => this.#held.delete(place))
      .then((reply) => reply && { ...reply, options: [...reply.options, confirmation] });
    if (offset > 0) this.#remember(key, offset, request.payload, confirmed, source);
    const reply = await confirmed;
    // The client will send only this last block again, with the Echo value.
    if (reply !== undefined && isEchoChallenge(reply) && held !== undefined) this.#hold(key, upload, offset, source);
    return reply;
  }

  clear(): void {
    this.#held.clear();
    this.#endings.clear();
  }

  /** A 4.08 for a repeated last block would have the client send it all again, and the handler run twice. */
  #remember(
    key: string,
    offset: number,
    last: Uint8Array,
    answer: Promise<Reply | undefined>,
    { owner }: Source,
  ): void {
    const keep = (bytes: number) =>
      this.#endings.set(key, ending, { ...owner, bytes: UPLOAD_BYTES + key.length + last.length + bytes });
    const copy = (reply: Reply | undefined): CoapMessage | undefined => {
      if (reply === undefined || reply.notifications !== undefined) return undefined;
      if (this.#endings.peek(key) === ending) keep(weightOf(reply));
      return { code: reply.code, options: copyOptions(reply.options), payload: new Uint8Array(reply.payload) };
    };
    const ending: Ending = { offset, payload: new Uint8Array(last), reply: answer.then(copy, () => undefined) };
    keep(0);
  }

  /** Makes room for the upload at `length` bytes, or gives its refusal. */
  #hold(key: string, upload: Upload, length: number, source: Source): CoapMessage | undefined {
    const { timing, limits, meter } = this.#settings;
    const { body, announced, conditions } = upload;
    const overhead = UPLOAD_BYTES + key.length;
    const bytes = overhead + Math.max(announced, body.capacityFor(length));
    const isUnderWay = body.length > 0;
    const stallsAt = performance.now() + (isUnderWay ? limits.requestTimeout : 2 * timing.ackTimeout);
    const { remote, owner } = source;
    const held = { body, announced, conditions, remote, owner, bytes, isUnderWay, isPromised: announced > 0, stallsAt };
    if (this.#held.admit(key, held)) return undefined;
    meter.shed('upload', 'full', source);
    const tooLarge = this.refuseSize(bytes - overhead, Math.max(Math.floor(this.#held.maxBytes - overhead), 0));
    // One that outgrows what it announced may be refused at any time (RFC 7959 2.5).
    return tooLarge ?? (isUnderWay ? statusReply(codes.requestEntityTooLarge) : unavailable());
  }
}

function newUpload(first: CoapMessage): Upload {
  const announced = getUintOption(first, size1) ?? 0;
  // Copied, because a view would keep its whole datagram alive.
  const conditions = copyOptions(first.options.filter(({ number }) => number === ifNoneMatch).slice(0, 2));
  return { body: new Assembly(announced), announced, conditions };
}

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
import { isEchoChallenge } from '../echo.js';
import { type Reply, type Source, statusReply, unavailable } from '../exchange.js';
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

/** What the objects of one upload cost, besides its key and body. */
const UPLOAD_BYTES = 1600;

/** Puts requests together from their blocks (RFC 7959 2.5). */
export class Uploads {
  readonly #settings: Settings;
  readonly #maxRequestBytes: number;
  readonly #held: Transfers<Upload & Held>;
  #completed = 0;

  constructor(settings: Settings, maxRequestBytes: number) {
    const { meter } = settings;
    this.#settings = settings;
    this.#maxRequestBytes = maxRequestBytes;
    this.#held = new Transfers(settings, (lost, reason) =>
      meter.shed('upload', reason === 'expired' ? 'timeout' : reason, lost),
    );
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
    if (upload?.body.length !== offset) return statusReply(codes.requestEntityIncomplete);
    const length = offset + request.payload.length;
    const tooLarge = this.refuseSize(Math.max(length, getUintOption(request, size1) ?? 0));
    if (tooLarge !== undefined || offset === 0) this.#held.delete(key);
    if (tooLarge !== undefined) return tooLarge;
    const confirmation = blockOption(block1, { ...block, size: Math.min(block.size, this.#settings.blockSize) });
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
    const reply = await finish(whole).finally(() => this.#held.delete(place));
    if (reply === undefined) return reply;
    // The client will send only this last block again, with the Echo value.
    if (isEchoChallenge(reply) && held !== undefined) this.#hold(key, upload, offset, source);
    return { ...reply, options: [...reply.options, confirmation] };
  }

  clear(): void {
    this.#held.clear();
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

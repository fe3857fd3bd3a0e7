import { type Block, blockOption, fillsBlock, MAX_BLOCKS, readBlock } from '../../coap-message/block.js';
import {
  type CoapMessage,
  type CoapOption,
  codes,
  formatCode,
  getOption,
  getUintOption,
  isSuccessCode,
  optionNumbers,
  uintOption,
  withOptions,
  withoutOptions,
} from '../../coap-message/message.js';
import { equalBytes, noBytes } from '../../support/bytes.js';
import { notify } from '../../support/callbacks.js';
import { CoseC509Error } from '../../support/errors.js';
import { type Call, type Exchange, hasOption, isProtected, maxAgeOf, type Reply } from '../exchange.js';
import { MAX_BLOCK_SIZE, MIN_BLOCK_SIZE } from '../settings.js';
import { newToken } from '../token.js';
import { Assembly, fitsOneMessage, isRepeatable } from './block.js';

const { block1, block2, size1, size2, observe, etag, maxAge, contentFormat, ifNoneMatch, requestTag } = optionNumbers;

/** How far a block-wise transfer has come. */
export interface CoapProgress {
  /** The request's body goes up, and then the response's comes down. */
  readonly direction: 'upload' | 'download';
  /** Bytes so far. It starts over if the transfer does. */
  readonly transferred: number;
  /** Bytes in all, if known. */
  readonly total: number | undefined;
}

export type BackOff = (seconds: number, signal: AbortSignal | undefined) => Promise<void>;

export interface TransferOptions {
  readonly blockSize: number;
  /** The largest response body, and the name of the limit that it comes from. */
  readonly maxBytes: number;
  readonly limitName: string;
  readonly onProgress?: ((progress: CoapProgress) => void) | undefined;
  /** Waits as long as a 4.29 asks. Only for responses that are authenticated (RFC 8516 5). */
  readonly backOff?: BackOff | undefined;
}

/**
 * Times that a download starts over because its ETag has changed. libcoap makes a new ETag for each copy of the first
 * request, so on a link that duplicates this happens several times in a row though nothing changes.
 */
const RESTARTS = 7;

/** Times in a row that one block waits for a 4.29. */
const BACK_OFFS = 3;

const failed = (reason: string): CoseC509Error =>
  new CoseC509Error('transfer-failed', `block-wise transfer: ${reason}`);

/** Sends requests and gives responses of any size, over exchanges that carry one block (RFC 7959). */
export class BlockwiseClient {
  #untaggedInUse = false;

  async send(exchange: Exchange, request: CoapMessage, call: Call, options: TransferOptions): Promise<Reply> {
    // The options of an observation must be the same each time that it is renewed, so any tag is its own.
    if (hasOption(request, observe)) return new Transfer(exchange, request, call, options).run();
    // A Request-Tag keeps the blocks of concurrent operations apart, and old blocks out of a new body (RFC 9175 3).
    if (this.#untaggedInUse || !fitsOneMessage(request, options.blockSize)) {
      return new Transfer(exchange, withNewTag(request), call, options).run();
    }
    this.#untaggedInUse = true;
    try {
      return await new Transfer(exchange, request, call, options).run();
    } finally {
      this.#untaggedInUse = false;
    }
  }
}

export function withNewTag(request: CoapMessage): CoapMessage {
  return withOptions(request, { number: requestTag, value: newToken() });
}

function blockOf(response: CoapMessage, number: number): Block | undefined {
  const block = readBlock(response, number);
  if (typeof block !== 'string') return block;
  throw new CoseC509Error('coap-malformed', `the response has an invalid Block${number === block1 ? 1 : 2} option`);
}

function sameOption(a: CoapMessage, b: CoapMessage, number: number): boolean {
  return equalBytes(getOption(a, number) ?? noBytes(), getOption(b, number) ?? noBytes());
}

/** Where the block that a message names begins. */
function offsetOf(message: CoapMessage, number: number): number | undefined {
  const block = readBlock(message, number);
  return typeof block === 'object' ? block.num * block.size : undefined;
}

/** Whether a separate response is a late copy of the answer to an earlier block, which had the same token. */
function isStale(response: CoapMessage, request: CoapMessage): boolean {
  if (hasOption(response, observe) && !hasOption(request, observe) && hasOption(request, block1)) return true;
  const wanted = offsetOf(request, block2) ?? 0;
  if (wanted > 0) return response.code === codes.continue || (offsetOf(response, block2) ?? wanted) < wanted;
  const [sent, confirmed] = [readBlock(request, block1), readBlock(response, block1)];
  if (typeof sent !== 'object' || typeof confirmed !== 'object' || !isSuccessCode(response.code)) return false;
  return confirmed.num !== sent.num && confirmed.num * confirmed.size < sent.num * sent.size;
}

/** One request and its response. */
class Transfer {
  readonly #exchange: Exchange;
  readonly #call: Call;
  readonly #options: TransferOptions;
  #request: CoapMessage;
  #uploaded = false;
  /** The block size of the request, which the server may lower. */
  #uploadSize: number;
  /** Where the latest block of the request began. */
  #uploadOffset = 0;
  /** node-coap knows the blocks of a transfer by their token, and would run a request again for each new one. */
  #token = newToken();

  constructor(exchange: Exchange, request: CoapMessage, call: Call, options: TransferOptions) {
    this.#exchange = exchange;
    this.#request = request;
    this.#call = call;
    this.#options = options;
    this.#uploadSize = options.blockSize;
  }

  async run(): Promise<Reply> {
    const first = await this.#start(this.#request);
    const response = await this.#complete(first);
    return first.notifications ? { ...response, notifications: this.#completeEach(first.notifications) } : response;
  }

  async *#completeEach(notifications: AsyncIterable<CoapMessage>): AsyncIterable<CoapMessage> {
    for await (const notification of notifications) {
      try {
        this.#token = newToken();
        yield await this.#complete(notification);
      } catch (error) {
        // Anyone can forge outer blocks, so they must not end an observation (RFC 8613 8.4.2).
        if (!isProtected(this.#request) || !(error instanceof CoseC509Error) || error.code === 'aborted') throw error;
        // It may have been real, though, and then its state has been missed.
        this.#call.renew?.();
      }
    }
  }

  #send(request: CoapMessage): Promise<Reply> {
    // The last block of a registration has the observation's token, so those before it need that too.
    const observed = hasOption(request, block1) && !isProtected(request) ? this.#call.token : undefined;
    const call = { ...this.#call, transferToken: observed ?? this.#token };
    if (!hasOption(request, block1) && !hasOption(request, block2)) return this.#exchange(request, call);
    const accepts = (response: CoapMessage): boolean =>
      !isStale(response, request) && (call.accepts?.(response) ?? true);
    return this.#exchange(request, { ...call, accepts });
  }

  /** Sends a message that the caller did not ask for by itself: a later block, or a fresh start. */
  async #follow(request: CoapMessage): Promise<Reply> {
    const { backOff } = this.#options;
    for (let waits = 0; ; waits++) {
      const reply = await this.#send(request);
      // A handler's own 4.29 confirms the last block of the request.
      if (reply.code !== codes.tooManyRequests || hasOption(reply, block1) || !backOff || waits === BACK_OFFS)
        return reply;
      await backOff(maxAgeOf(reply), this.#call.signal);
    }
  }

  /** Outside OSCORE, nothing proves that the server has not carried out the message before the next one. */
  #noteRepetition(): void {
    if (isProtected(this.#request)) this.#call.onRetransmit?.();
  }

  /** Sends the whole request, and gives the first block of the response. */
  async #start(request: CoapMessage): Promise<Reply> {
    const { blockSize } = this.#options;
    let asking =
      blockSize < MAX_BLOCK_SIZE && !isProtected(request)
        ? withOptions(request, blockOption(block2, { num: 0, more: false, size: blockSize }))
        : request;
    this.#uploaded = !fitsOneMessage(request, blockSize);
    let reply = await (this.#uploaded ? this.#upload(asking) : this.#send(asking));
    // Each of these two answers says that the request was not carried out (RFC 7959 2.9). A handler can give the same
    // codes, but then they confirm the last block in its own size.
    for (let mayRestart = true; ; ) {
      if (reply.code === codes.requestEntityTooLarge) {
        const size = this.#smallerSize(reply, request.payload.length);
        if (size === undefined) return reply;
        this.#uploadSize = size;
      } else {
        const isLost = reply.code === codes.requestEntityIncomplete && this.#uploaded && !hasOption(reply, block1);
        if (!isLost || !mayRestart) return reply;
        mayRestart = false;
      }
      this.#uploaded = true;
      this.#token = newToken();
      this.#noteRepetition();
      if (!hasOption(request, observe)) {
        const tag: CoapOption = { number: requestTag, value: newToken() };
        this.#request = withOptions(this.#request, tag);
        asking = withOptions(asking, tag);
      }
      reply = await this.#upload(asking);
    }
  }

  /** The block size that a 4.13 suggests for a body of `total` bytes, if that is worth trying (RFC 7959 2.9.3). */
  #smallerSize(refusal: CoapMessage, total: number): number | undefined {
    const refused = this.#uploaded ? Math.min(this.#uploadSize, total) : total;
    const hint = blockOf(refusal, block1)?.size;
    if (hint !== undefined) return hint < Math.min(refused, this.#uploadSize) ? hint : undefined;
    // Past the first block, or with a Size1 that the message was within, it is the whole body that is too large.
    const limit = getUintOption(refusal, size1) ?? refused - 1;
    if (this.#uploadOffset > 0 || limit >= refused || limit < MIN_BLOCK_SIZE) return undefined;
    return Math.min(2 ** Math.floor(Math.log2(limit)), this.#uploadSize);
  }

  async #upload(request: CoapMessage): Promise<Reply> {
    const { code, payload } = request;
    const total = payload.length;
    for (let offset = 0; ; ) {
      const size = this.#uploadSize;
      if (total > size * MAX_BLOCKS) throw failed(`${total} bytes are too many for blocks of ${size}`);
      this.#uploadOffset = offset;
      const end = Math.min(offset + size, total);
      const block = { num: offset / size, more: end < total, size };
      const left = [...(block.more ? [observe, block2] : []), ...(offset > 0 ? [ifNoneMatch] : [])];
      const options = [...withoutOptions(request, size1, ...left).options, blockOption(block1, block)];
      if (offset === 0) options.push(uintOption(size1, total));

      const message = { code, options, payload: payload.subarray(offset, end) };
      const reply = await (offset === 0 ? this.#send(message) : this.#follow(message));
      if (!isSuccessCode(reply.code)) return reply;
      const confirmed = blockOf(reply, block1);
      // A server that lowers the size may count in the old blocks or the new.
      const isConfirmed = confirmed?.num === block.num || confirmed?.num === offset / (confirmed?.size ?? size);
      if (!isConfirmed && (block.more || confirmed !== undefined)) {
        throw failed(`the server did not confirm block ${block.num} of the request`);
      }
      if (!block.more && reply.code === codes.continue) throw failed('the server asked for more after the last block');
      this.#report('upload', end, total);
      if (!block.more) return reply;
      offset = end;
      this.#uploadSize = Math.min(size, confirmed?.size ?? size);
    }
  }

  /** Gives the whole response that `first` begins. Blocks of two versions are never joined. */
  async #complete(first: CoapMessage): Promise<CoapMessage> {
    let request = withoutOptions(this.#request, observe, ifNoneMatch);
    let response = await this.#download(request, first);
    for (let restarts = 0; response === undefined; restarts++) {
      if (!isRepeatable(request) || this.#uploaded || restarts === RESTARTS)
        throw failed('the ETag changed, or the response expired, between blocks');
      request = withNewTag(request);
      this.#token = newToken();
      const asking = withOptions(request, blockOption(block2, { num: 0, more: false, size: this.#options.blockSize }));
      response = await this.#download(request, await this.#follow(asking));
    }
    const sequence = getOption(first, observe);
    return sequence === undefined || !isSuccessCode(response.code)
      ? response
      : withOptions(response, { number: observe, value: sequence });
  }

  /** Gives `undefined` if the representation changes on the way, or the server lets go of it. */
  async #download(request: CoapMessage, first: CoapMessage): Promise<CoapMessage | undefined> {
    // Block1 is critical, so it must be valid even where it means nothing.
    blockOf(first, block1);
    let block = blockOf(first, block2);
    if (block === undefined) {
      this.#checkSize(first.payload.length);
      return withoutOptions(first, block1);
    }
    const total = getUintOption(first, size2);
    this.#checkSize(total ?? 0);
    // The body of a FETCH says what is wanted, so a server without state needs it again.
    const repeatsBody = request.code === codes.fetch && !this.#uploaded && !isProtected(request);
    const next = repeatsBody ? request : { ...request, payload: noBytes() };
    const body = new Assembly();

    for (let latest = first; ; ) {
      const { payload } = latest;
      const { num, more, size } = block;
      if (num * size !== body.length) throw failed(`block ${num} of ${size} bytes came after ${body.length} bytes`);
      if (!fillsBlock(payload, block)) throw failed(`block ${num} has ${payload.length} bytes, not ${size}`);
      const transferred = body.length + payload.length;
      this.#checkSize(transferred + (more ? 1 : 0));
      if (more || num > 0) this.#report('download', transferred, more ? total : transferred);
      if (!more) {
        const freshness = latest.options.filter(({ number }) => number === maxAge);
        const head = latest === first ? first : withOptions(first, ...freshness);
        return { ...withoutOptions(head, block1, block2, size2), payload: body.finish(payload) };
      }
      body.append(payload);

      const nextSize = Math.min(size, this.#options.blockSize);
      const wanted = { num: body.length / nextSize, more: false, size: nextSize };
      if (wanted.num >= MAX_BLOCKS) throw failed('the block numbers have run out');
      this.#noteRepetition();
      const response = await this.#follow(withOptions(next, blockOption(block2, wanted)));
      // As the answer to a request that has been carried out, it would invite the caller to repeat that.
      if (response.code === codes.tooManyRequests && isRepeatable(request) && !hasOption(response, block2))
        return response;
      // 4.02 is the answer for a block past the end, so the representation has shrunk.
      if (response.code === codes.badOption && hasOption(first, etag)) return undefined;
      if (response.code === codes.requestEntityIncomplete) return undefined;
      block = blockOf(response, block2);
      // node-coap gives every later block a 2.05. Its ETag still tells which response that belongs to.
      const isOfClass =
        response.code >> 5 === first.code >> 5 || (response.code === codes.content && hasOption(first, etag));
      if (block === undefined || !isOfClass) {
        throw failed(`the request for block ${wanted.num} got a ${formatCode(response.code)} without that block`);
      }
      if (!sameOption(response, first, etag)) return undefined;
      if (hasOption(response, contentFormat) && !sameOption(response, first, contentFormat)) {
        throw failed('the Content-Format changed between blocks');
      }
      if (block.size > nextSize) throw failed(`the server sent a block of ${block.size} bytes, not ${nextSize}`);
      latest = response;
    }
  }

  #checkSize(bytes: number): void {
    const { maxBytes, limitName } = this.#options;
    if (bytes > maxBytes) {
      throw new CoseC509Error('limit-exceeded', `response body: ${bytes} exceeds limits.${limitName} (${maxBytes})`);
    }
  }

  #report(direction: CoapProgress['direction'], transferred: number, total: number | undefined): void {
    if (this.#options.onProgress) notify(this.#options.onProgress, { direction, transferred, total });
  }
}

import { createHash } from 'node:crypto';
import { type Block, blockOption, fillsBlock, readBlock } from '../../coap-message/block.js';
import {
  type CoapMessage,
  type CoapOption,
  codes,
  encodeOptionsAndPayload,
  getUintOption,
  optionNumbers,
  uintOption,
  withOptions,
  withoutOptions,
} from '../../coap-message/message.js';
import type { Limits } from '../../support/limits.js';
import { ExpiringCache } from '../cache.js';
import { isEchoChallenge } from '../echo.js';
import { hasOption, isProtected, type Reply, statusReply } from '../exchange.js';
import { bufferOf } from '../udp/datagram.js';
import { Assembly, fitsOneMessage } from './block.js';

const { block1, block2, size1, size2, observe, etag, contentFormat, ifNoneMatch } = optionNumbers;

/** A request whose last block has not come. */
interface Upload {
  readonly body: Assembly;
  /** If-None-Match comes with the first block alone (RFC 7959 2.10). */
  readonly conditions: readonly CoapOption[];
}

/** What the objects of one transfer cost, besides its body. */
const TRANSFER_BYTES = 800;
const ETAG_BYTES = 8;

/** An entity tag that depends on the content alone, so it survives a restart. */
export function etagOf(payload: Uint8Array): Uint8Array {
  return new Uint8Array(createHash('sha256').update(payload).digest().subarray(0, ETAG_BYTES));
}

/**
 * Tells which requests are blocks of one operation. The token has no part in it: libcoap changes it for each block.
 * Options that are no part of the cache key (RFC 7252 5.4.6), such as Size1 and Echo, may differ too.
 */
function operationKey(scope: string, request: CoapMessage, ...ignored: number[]): string {
  const varying = [block1, block2, observe, ifNoneMatch, ...ignored];
  const options = request.options.filter(({ number }) => (number & 0x1e) !== 0x1c && !varying.includes(number));
  const encoded = bufferOf(encodeOptionsAndPayload(options, Uint8Array.of(request.code)));
  return [scope.length, scope, encoded.toString('latin1')].join(' ');
}

/** Gives the layer above whole requests, and hands out its responses block by block (RFC 7959). */
export class BlockwiseServer {
  readonly #blockSize: number;
  readonly #maxRequestBytes: number;
  readonly #uploads: ExpiringCache<Upload>;
  readonly #downloads: ExpiringCache<CoapMessage>;

  constructor({ blockSize, limits }: { blockSize: number; limits: Limits }, maxRequestBytes = limits.bodyBytes) {
    this.#blockSize = blockSize;
    this.#maxRequestBytes = maxRequestBytes;
    this.#uploads = new ExpiringCache(limits.transferCacheBytes / 2, limits.exchangeLifetime);
    this.#downloads = new ExpiringCache(limits.transferCacheBytes / 2, limits.exchangeLifetime);
  }

  /** `scope` names the peer: by its address, or by its security context for blocks inside OSCORE. */
  async respond<Silence extends undefined = never>(
    request: CoapMessage,
    scope: string,
    next: (whole: CoapMessage) => Promise<Reply | Silence>,
  ): Promise<Reply | Silence> {
    const sent = readBlock(request, block1);
    const wanted = readBlock(request, block2);
    if (sent === 'malformed' || wanted === 'malformed') return statusReply(codes.badOption, 'Invalid Block option');
    if (sent === 'reserved' || wanted === 'reserved') return statusReply(codes.badRequest, 'Reserved block size');

    if (wanted !== undefined && wanted.num > 0) return this.#continueDownload(request, scope, wanted, next);
    if (sent !== undefined) return this.#receiveBlock(request, scope, sent, wanted, next);
    if (request.payload.length > this.#maxRequestBytes) return this.#tooLarge();
    const reply = await next(wanted === undefined ? request : withoutOptions(request, block2));
    return reply === undefined ? reply : this.#firstBlocks(request, scope, wanted, reply);
  }

  clear(): void {
    this.#uploads.clear();
    this.#downloads.clear();
  }

  async #receiveBlock<Silence extends undefined>(
    request: CoapMessage,
    scope: string,
    block: Block,
    wanted: Block | undefined,
    next: (whole: CoapMessage) => Promise<Reply | Silence>,
  ): Promise<Reply | Silence> {
    if (!fillsBlock(request.payload, block)) return statusReply(codes.badRequest, 'Wrong payload size for the block');
    const key = operationKey(scope, request);
    const offset = block.num * block.size;
    const upload = offset === 0 ? newUpload(request) : this.#uploads.get(key);
    if (upload?.body.length !== offset) return statusReply(codes.requestEntityIncomplete);
    this.#uploads.delete(key);
    if (Math.max(offset + request.payload.length, getUintOption(request, size1) ?? 0) > this.#maxRequestBytes) {
      return this.#tooLarge();
    }
    const keep = (): boolean => this.#uploads.set(key, upload, TRANSFER_BYTES + upload.body.capacity);
    const confirmation = blockOption(block1, { ...block, size: Math.min(block.size, this.#blockSize) });
    if (block.more) {
      upload.body.append(request.payload);
      return keep() ? statusReply(codes.continue, undefined, confirmation) : statusReply(codes.requestEntityTooLarge);
    }

    const { code, options } = withOptions(withoutOptions(request, block1, block2, size1), ...upload.conditions);
    const reply = await next({ code, options, payload: upload.body.finish(request.payload) });
    if (reply === undefined) return reply;
    // The client will send only this last block again, with the Echo value.
    if (isEchoChallenge(reply)) keep();
    const first = this.#firstBlocks(request, scope, wanted, reply);
    return { ...first, options: [...first.options, confirmation] };
  }

  async #continueDownload<Silence extends undefined>(
    request: CoapMessage,
    scope: string,
    wanted: Block,
    next: (whole: CoapMessage) => Promise<Reply | Silence>,
  ): Promise<Reply | Silence> {
    const key = operationKey(scope, request, contentFormat);
    const kept = this.#downloads.get(key);
    if (kept !== undefined) return this.#serveBlock(key, kept, wanted);
    if (!canRunAgain(request)) return statusReply(codes.requestEntityIncomplete, 'The response has expired');
    const reply = await next(withoutOptions(request, block1, block2, observe));
    return reply?.code === codes.content ? this.#serveBlock(key, snapshot(reply), wanted) : reply;
  }

  /** Cuts a response, and each notification after it, down to its first block. */
  #firstBlocks(request: CoapMessage, scope: string, wanted: Block | undefined, reply: Reply): Reply {
    const size = Math.min(wanted?.size ?? this.#blockSize, this.#blockSize);
    const firstBlock = (response: CoapMessage): CoapMessage => {
      if (wanted === undefined ? fitsOneMessage(response, size) : response.payload.length <= size) return response;
      const key = operationKey(scope, request, contentFormat);
      const first = this.#serveBlock(key, snapshot(response), { num: 0, more: false, size });
      return withOptions(first, ...response.options.filter(({ number }) => number === observe));
    };
    const { notifications } = reply;
    if (notifications === undefined) return firstBlock(reply);
    async function* firstOfEach(responses: AsyncIterable<CoapMessage>): AsyncIterable<CoapMessage> {
      for await (const response of responses) yield firstBlock(response);
    }
    return { ...firstBlock(reply), notifications: firstOfEach(notifications) };
  }

  #serveBlock(key: string, response: CoapMessage, wanted: Block): CoapMessage {
    const { code, payload } = response;
    const offset = wanted.num * wanted.size;
    if (offset >= payload.length) return statusReply(codes.badOption, 'No such block');
    const size = Math.min(wanted.size, this.#blockSize);
    const more = offset + size < payload.length;
    if (more) this.#downloads.set(key, response, TRANSFER_BYTES + payload.length);
    else this.#downloads.delete(key);
    const options = [...response.options, blockOption(block2, { num: offset / size, more, size })];
    if (offset === 0) options.push(uintOption(size2, payload.length));
    return { code, options, payload: payload.subarray(offset, offset + size) };
  }

  #tooLarge(): CoapMessage {
    return statusReply(codes.requestEntityTooLarge, undefined, uintOption(size1, this.#maxRequestBytes));
  }
}

/** Whether a request for a later block is safe, and says all that the first did. */
function canRunAgain(request: CoapMessage): boolean {
  if (request.code !== codes.fetch) return request.code === codes.get;
  return request.payload.length > 0 && !hasOption(request, block1) && !isProtected(request);
}

function newUpload(first: CoapMessage): Upload {
  const conditions = first.options.filter(({ number }) => number === ifNoneMatch);
  // Copied, because a view would keep its whole datagram alive.
  return {
    body: new Assembly(),
    conditions: conditions.map(({ number, value }) => ({ number, value: value.slice() })),
  };
}

/** One version of a representation, with an ETag. A handler that gives its own promises not to change the bytes. */
function snapshot(response: CoapMessage): CoapMessage {
  const whole = withoutOptions(response, observe, size2);
  if (hasOption(whole, etag)) return whole;
  const payload = new Uint8Array(whole.payload);
  return withOptions({ ...whole, payload }, { number: etag, value: etagOf(payload) });
}

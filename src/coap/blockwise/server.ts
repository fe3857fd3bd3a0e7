import { type Block, blockOption, fillsBlock, readBlock } from '../../coap-message/block.js';
import {
  type CoapMessage,
  codes,
  encodeOptionsAndPayload,
  isSuccessCode,
  optionNumbers,
  withOptions,
  withoutOptions,
} from '../../coap-message/message.js';
import { isSafe, methodOf } from '../../coap-message/methods.js';
import { isInCacheKey } from '../../coap-message/option-table.js';
import { isBytes, noBytes, toLatin1 } from '../../support/bytes.js';
import { hasOption, type Reply, type Source, statusReply, unavailable } from '../exchange.js';
import { MAX_BLOCK_SIZE, MIN_BLOCK_SIZE, type Settings } from '../settings.js';
import { fitsOneMessage, isRepeatable } from './block.js';
import { Downloads } from './downloads.js';
import { Uploads } from './uploads.js';

const { block1, block2, observe, contentFormat, ifNoneMatch } = optionNumbers;

export interface BlockwiseOptions {
  /** Default: `limits.bodyBytes`. */
  readonly maxRequestBytes?: number;
  /** Counts each request that does not continue a transfer against the rate limit. Default true. */
  readonly throttles?: boolean;
}

type Next<Silence> = (whole: CoapMessage) => Promise<Reply | Silence>;

/** Who asks, and under which name that peer's transfers are kept. */
interface Client {
  readonly source: Source;
  readonly scope: string;
}

/**
 * Tells which requests are blocks of one operation. The token has no part in it: libcoap changes it for each block.
 * Options that are no part of the cache key (RFC 7252 5.4.6), such as Size1 and Echo, may differ too.
 */
export function operationKey(scope: string, request: CoapMessage, ...ignored: number[]): string {
  const varying = [block1, block2, observe, ifNoneMatch, ...ignored];
  const options = request.options.filter(({ number }) => isInCacheKey(number) && !varying.includes(number));
  return [scope.length, scope, toLatin1(encodeOptionsAndPayload(options, Uint8Array.of(request.code)))].join(' ');
}

/** Later blocks are asked for without the body, and so without its format. */
export const downloadKey = (scope: string, request: CoapMessage): string => operationKey(scope, request, contentFormat);

/** Gives the layer above whole requests, and hands out its responses block by block (RFC 7959). */
export class BlockwiseServer {
  readonly #blockSize: number;
  readonly #throttles: boolean;
  readonly #uploads: Uploads;
  readonly #downloads: Downloads;

  constructor(
    settings: Settings,
    { maxRequestBytes = settings.limits.bodyBytes, throttles = true }: BlockwiseOptions = {},
  ) {
    this.#blockSize = settings.blockSize;
    this.#throttles = throttles;
    this.#uploads = new Uploads(settings, maxRequestBytes);
    this.#downloads = new Downloads(settings);
  }

  /** `scope` names the peer: by its address, or by its security context for blocks inside OSCORE. */
  async respond<Silence extends undefined = never>(
    request: CoapMessage,
    source: Source,
    next: Next<Silence>,
    scope = source.key,
  ): Promise<Reply | Silence> {
    const sent = readBlock(request, block1);
    const wanted = readBlock(request, block2);
    if (sent === 'malformed' || wanted === 'malformed') return statusReply(codes.badOption, 'Invalid Block option');
    if (sent === 'reserved' || wanted === 'reserved') return statusReply(codes.badRequest, 'Reserved block size');

    const client = { source, scope };
    if (wanted !== undefined && wanted.num > 0) return this.#laterBlock(request, client, wanted, next);
    if (sent === undefined) {
      const refusal = this.#throttle(source) ?? this.#uploads.refuseSize(request.payload.length);
      if (refusal !== undefined) return refusal;
      const reply = await this.#answer(wanted ? withoutOptions(request, block2) : request, client, wanted, next);
      // Bare, a handler's 4.13 would be a hint to send the same body in blocks (RFC 7959 2.9.3).
      const isHint = reply?.code === codes.requestEntityTooLarge && request.payload.length > MIN_BLOCK_SIZE;
      return isHint ? withOptions(reply, blockOption(block1, { num: 0, more: false, size: MAX_BLOCK_SIZE })) : reply;
    }
    if (!fillsBlock(request.payload, sent)) return statusReply(codes.badRequest, 'Wrong payload size for the block');
    const key = operationKey(scope, request);
    const refusal = this.#uploads.continues(key, sent) ? undefined : this.#throttle(source);
    return (
      refusal ?? this.#uploads.receive(key, request, sent, source, (whole) => this.#answer(whole, client, wanted, next))
    );
  }

  /** After a request has changed its URI, what is being downloaded from there is out of date (RFC 7252 5.9.1). */
  noteOutcome(request: CoapMessage, reply: CoapMessage): void {
    const resource =
      isSuccessCode(reply.code) && !isSafe(methodOf(request.code)) && this.#downloads.resourceOf(request);
    if (resource) resource.changes++;
  }

  clear(): void {
    this.#uploads.clear();
    this.#downloads.clear();
  }

  #throttle(source: Source): CoapMessage | undefined {
    return this.#throttles ? source.throttle() : undefined;
  }

  /** Gets the response, and cuts it and each notification after it down to the first block. */
  async #answer<Silence extends undefined>(
    request: CoapMessage,
    client: Client,
    wanted: Block | undefined,
    next: Next<Silence>,
  ): Promise<Reply | Silence> {
    const reply = await next(request);
    if (reply === undefined) return reply;
    this.noteOutcome(request, reply);

    const { notifications } = reply;
    const first = this.#firstBlock(request, client, wanted, reply, notifications === undefined);
    if (notifications === undefined) return first;
    const firstOf = (response: Reply) => this.#firstBlock(request, client, wanted, response, false);
    // A state that overtook the blocks of the one before would spoil that, and a busy resource would never arrive.
    const fetched = () => this.#downloads.whileFetched(downloadKey(client.scope, request), client.source);
    async function* firstOfEach(responses: AsyncIterable<Reply>): AsyncIterable<CoapMessage> {
      if (hasOption({ options }, block2)) await fetched();
      for await (const response of responses) {
        const block = await firstOf(response);
        yield block;
        if (hasOption(block, block2)) await fetched();
      }
    }
    const { code, options, payload } = await first;
    // A body that cannot be read ends the observation before it has begun.
    return { code, options, payload, notifications: isSuccessCode(code) ? firstOfEach(notifications) : undefined };
  }

  #firstBlock(
    request: CoapMessage,
    { source, scope }: Client,
    wanted: Block | undefined,
    reply: Reply,
    mayRefuse: boolean,
  ): CoapMessage | Promise<CoapMessage> {
    const size = Math.min(wanted?.size ?? this.#blockSize, this.#blockSize);
    const { body } = reply;
    const fits = wanted || body ? (body?.size ?? reply.payload.length) <= size : fitsOneMessage(reply, size);
    if (fits) {
      // This client has now seen a later state than the one that it had begun to fetch.
      const isNewer = request.code === codes.get && this.#downloads.resourceOf(request) !== undefined;
      if (isNewer) this.#downloads.forget(downloadKey(scope, request));
      return body === undefined ? reply : readWhole(reply, body, source);
    }
    const block = { num: 0, more: false, size };
    const sequence = reply.options.filter(({ number }) => number === observe);
    return this.#downloads
      .start(downloadKey(scope, request), request, reply, block, source, mayRefuse)
      .then((first) => (first.code === reply.code ? withOptions(first, ...sequence) : first));
  }

  async #laterBlock<Silence extends undefined>(
    request: CoapMessage,
    client: Client,
    wanted: Block,
    next: Next<Silence>,
  ): Promise<Reply | Silence> {
    const { source, scope } = client;
    const downloads = this.#downloads;
    source.isLaterBlock = true;
    const key = downloadKey(scope, request);
    const isWhole = canRunAgain(request);
    const held = downloads.find(key, isWhole && request.code === codes.fetch ? request : undefined);
    const again = isWhole ? request : held?.snapshot.query;
    const refusal = held?.served === wanted.num * wanted.size ? undefined : this.#throttle(source);
    if (refusal !== undefined) return refusal;
    const block =
      held && downloads.isCurrent(held, again !== undefined)
        ? await downloads.resume(key, held, wanted, source)
        : undefined;
    if (block !== undefined) return block;

    if (again === undefined) {
      downloads.forget(key);
      return statusReply(codes.requestEntityIncomplete, 'The response has expired');
    }
    const whole = withoutOptions(again, block1, block2, observe);
    const reply = await next(whole);
    if (reply?.code === codes.content) return downloads.start(key, whole, reply, wanted, source, false);
    downloads.forget(key);
    return reply && this.#firstBlock(whole, client, wanted, reply, false);
  }
}

async function readWhole(
  { code, options }: Reply,
  body: NonNullable<Reply['body']>,
  source: Source,
): Promise<CoapMessage> {
  const payload = body.size === 0 ? noBytes() : await body.read(0, body.size, source);
  return isBytes(payload) ? { code, options, payload } : (payload ?? unavailable(1));
}

/** Whether a request for a later block is safe, and says all that the first did. */
function canRunAgain(request: CoapMessage): boolean {
  return (
    isRepeatable(request) && (request.code === codes.get || (request.payload.length > 0 && !hasOption(request, block1)))
  );
}

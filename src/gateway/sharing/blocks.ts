import { type CborValue, expectBytes, expectUint } from '../../cbor/index.js';
import { fitsOneMessage } from '../../coap/blockwise/block.js';
import { type BlockwiseServer, downloadKey, operationKey } from '../../coap/blockwise/server.js';
import { isEchoChallenge } from '../../coap/echo.js';
import { isProtected, type Reply, type Source, statusReply } from '../../coap/exchange.js';
import type { Settings } from '../../coap/settings.js';
import { type Block, blockOption, fillsBlock, readBlock } from '../../coap-message/block.js';
import {
  type CoapMessage,
  codes,
  decodeOptionsAndPayload,
  encodeOptionsAndPayload,
  getUintOption,
  optionNumbers,
  uintOption,
  withOptions,
  withoutOptions,
} from '../../coap-message/message.js';
import { sha256 } from '../../crypto/hash.js';
import type { ContextRecord } from '../../oscore/store.js';
import { concatBytes, equalBytes, noBytes } from '../../support/bytes.js';
import { decodeFields, type Notes, noteKey } from './notes.js';

const { block1, block2, size1, etag } = optionNumbers;
const ETAG_BYTES = 4;

type Next = (whole: CoapMessage) => Promise<Reply>;

/** Where the answer to a last block is kept, and the hash of that block. */
interface Ending {
  readonly key: string;
  readonly cause: Uint8Array;
}

const readUpload = ([body]: CborValue[]): Uint8Array => expectBytes(body, 'the body');

function readDownload([cause, code, content]: CborValue[]): { cause: Uint8Array; response: CoapMessage } {
  const response = {
    code: expectUint(code, 'the code'),
    ...decodeOptionsAndPayload(expectBytes(content, 'the content'), 0),
  };
  return { cause: expectBytes(cause, 'the request'), response };
}

/**
 * Blocks outside OSCORE (RFC 7959), of which each may reach another process: those of EDHOC messages both ways, and
 * those of a protected request, which may hold message_3. The store sees only what has been on the wire.
 */
export class SharedBlocks {
  readonly #notes: Notes;
  readonly #settings: Settings;
  readonly #local: BlockwiseServer;

  /** `local` cuts protected responses, and refuses invalid options. */
  constructor(notes: Notes, settings: Settings, local: BlockwiseServer) {
    this.#notes = notes;
    this.#settings = settings;
    this.#local = local;
  }

  async respond(request: CoapMessage, source: Source, next: Next): Promise<Reply> {
    const [sent, wanted] = [readBlock(request, block1), readBlock(request, block2)];
    const locally: Next = (whole) => this.#local.respond<never>(whole, source, next);
    if (typeof sent === 'string' || typeof wanted === 'string') return locally(request);
    const isLater = wanted !== undefined && wanted.num > 0;
    if (isLater) return isProtected(request) ? locally(request) : this.#laterBlock(request, source, wanted);
    const answer: Next = isProtected(request) ? locally : (whole) => this.#firstBlock(whole, source, wanted, next);
    return sent === undefined ? answer(request) : this.#receive(request, source, sent, answer);
  }

  async #receive(request: CoapMessage, source: Source, block: Block, answer: Next): Promise<Reply> {
    const { limits, blockSize } = this.#settings;
    const { payload } = request;
    if (!fillsBlock(payload, block)) return statusReply(codes.badRequest, 'Wrong payload size for the block');
    const offset = block.num * block.size;
    const most = Math.min(limits.sharedMessageBytes, limits.oscoreMessageBytes);
    if (Math.max(offset + payload.length, getUintOption(request, size1) ?? 0) > most) {
      return statusReply(codes.requestEntityTooLarge, undefined, uintOption(size1, most));
    }
    const operation = operationKey(source.key, request);
    const key = noteKey('upload', operation);
    const record = await source.wait(this.#notes.find(key));
    const held = record === undefined ? noBytes() : decodeFields(record, readUpload);
    const ending = { key: noteKey('ending', `${operation} ${offset}`), cause: sha256(payload) };
    if (held.length < offset) {
      const before = block.more ? undefined : await this.#answerTo(ending, source);
      return before ?? statusReply(codes.requestEntityIncomplete);
    }
    const body = concatBytes([held.subarray(0, offset), payload]);
    const confirmation = blockOption(block1, { ...block, size: Math.min(block.size, blockSize) });
    if (block.more) {
      // A block that comes again, however late, takes nothing away.
      const isKnown = equalBytes(body, held.subarray(0, body.length));
      if (!isKnown) await source.wait(this.#notes.write(key, [body], source));
      return statusReply(codes.continue, undefined, confirmation);
    }
    const reply = await answer({ ...withoutOptions(request, block1, size1), payload: body });
    const confirmed = { ...reply, options: [...reply.options, confirmation] };
    // After a challenge, the client sends only this last block again.
    if (record === undefined || isEchoChallenge(reply)) return confirmed;
    // The request has been served, so its answer goes out whatever the store does. What cannot be removed expires.
    if (reply.notifications === undefined) await this.#keep(ending, confirmed, source).catch(() => {});
    this.#notes.remove(record).catch(() => {});
    return confirmed;
  }

  /** A 4.08 for a repeated last block would have the client send it all again, and the handler run twice. */
  #keep({ key, cause }: Ending, reply: CoapMessage, source: Source): Promise<unknown> {
    const fields = [cause, reply.code, encodeOptionsAndPayload(reply.options, reply.payload)];
    // A copy that raced the first is refused as a replay, which must not take the place of the real answer.
    const isBetter = (found: ContextRecord): boolean =>
      reply.code >= codes.badRequest && equalBytes(decodeFields(found, readDownload).cause, cause);
    return source.wait(this.#notes.write(key, fields, source, isBetter));
  }

  async #answerTo({ key, cause }: Ending, source: Source): Promise<CoapMessage | undefined> {
    const record = await source.wait(this.#notes.find(key));
    const kept = record && decodeFields(record, readDownload);
    return kept && equalBytes(kept.cause, cause) ? kept.response : undefined;
  }

  async #firstBlock(request: CoapMessage, source: Source, wanted: Block | undefined, next: Next): Promise<Reply> {
    const reply = await next(withoutOptions(request, block2));
    const size = Math.min(wanted?.size ?? Infinity, this.#settings.blockSize);
    if (fitsOneMessage(reply, size)) return reply;
    // The ETag keeps a client from joining the blocks of two handshakes.
    const { options, payload } = withOptions(reply, {
      number: etag,
      value: sha256(reply.payload).slice(0, ETAG_BYTES),
    });
    const cause = sha256(request.payload);
    // A message_1 that is delivered twice must not take the message_2 away that its client is fetching.
    const isSame = (found: ContextRecord): boolean =>
      request.payload.length > 0 && equalBytes(decodeFields(found, readDownload).cause, cause);
    const fields = [cause, reply.code, encodeOptionsAndPayload(options, payload)];
    const record = await source.wait(this.#notes.write(keyOf(request, source), fields, source, isSame));
    return blockOf(record, 0, size);
  }

  async #laterBlock(request: CoapMessage, source: Source, { num, size }: Block): Promise<Reply> {
    const record = await source.wait(this.#notes.find(keyOf(request, source)));
    if (record === undefined) return statusReply(codes.requestEntityIncomplete, 'The response has expired');
    return blockOf(record, num * size, Math.min(size, this.#settings.blockSize));
  }
}

const keyOf = (request: CoapMessage, { key }: Source): string => noteKey('download', downloadKey(key, request));

function blockOf(record: ContextRecord, offset: number, size: number): CoapMessage {
  const { response } = decodeFields(record, readDownload);
  const { payload } = response;
  if (offset >= payload.length) return statusReply(codes.badOption, 'Block out of range');
  const block = { num: offset / size, more: offset + size < payload.length, size };
  return { ...withOptions(response, blockOption(block2, block)), payload: payload.slice(offset, offset + size) };
}

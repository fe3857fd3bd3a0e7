// From what a handler gives to a message.

import { type CoapMessage, codes, getOptions, getUintOption, optionNumbers } from '../../coap-message/message.js';
import { type CoapMethod, isSafe, methodOf } from '../../coap-message/methods.js';
import { checkInteger } from '../../support/arguments.js';
import { equalBytes, isBytes, noBytes } from '../../support/bytes.js';
import { statusReply } from '../exchange.js';
import { buildMessage, type CoapContent, optionalUint } from '../options.js';
import { MAX_BLOCK_SIZE } from '../settings.js';

/** A body that is read a block at a time, so that no block costs more for the size of the whole. */
export interface RangedBody {
  /** Bytes in all. */
  readonly size: number;
  /**
   * Gives exactly `length` bytes from `offset`, or `undefined` if the version that the ETag names is gone: the handler
   * is then asked again. It is called for later requests too, each with its own `signal`.
   */
  read(
    offset: number,
    length: number,
    context: { readonly signal: AbortSignal },
  ): Uint8Array | undefined | Promise<Uint8Array | undefined>;
}

/** A response, or one notification, as a handler gives it. */
export interface CoapResponseInit extends CoapContent {
  /** Such as `'4.03'`. Default: `'2.05'` for GET and FETCH, `'2.02'` for DELETE, otherwise `'2.04'`. */
  readonly code?: string;
  /** Seconds for which the response may be reused. Without it, clients assume 60. */
  readonly maxAge?: number;
  /** 1 to 8 bytes that name this version. The payload is then not copied, and must not be changed. */
  readonly etag?: Uint8Array;
  /** In place of `payload`. It needs an `etag`. */
  readonly body?: RangedBody;
  /** Later states for an observer. Each is asked for once the one before has arrived. */
  readonly notifications?: AsyncIterable<CoapResponseInit>;
}

export function formatOf({ contentFormat, options = [] }: CoapResponseInit): number | undefined {
  return contentFormat ?? getUintOption({ options }, optionNumbers.contentFormat);
}

/** Checks a handler's answer to `request`. A `body` stays beside the message if the client is to get it. */
export function toResponse(init: CoapResponseInit, request: CoapMessage): { message: CoapMessage; body?: RangedBody } {
  if (typeof init !== 'object' || init === null || isBytes(init)) {
    throw new TypeError('a handler must give an object such as { payload }, or undefined');
  }
  const { etag } = init;
  const options = optionalUint('maxAge', init.maxAge, 0xffffffff);
  if (etag !== undefined) {
    if (!isBytes(etag) || etag.length < 1 || etag.length > 8) throw new TypeError('etag must be 1 to 8 bytes');
    options.push({ number: optionNumbers.etag, value: new Uint8Array(etag) });
  }
  const method = methodOf(request.code);
  const code = responseCode(init.code, method);
  const body = bodyOf(init);
  // A longer payload is copied by the block-wise layer, once for all who get it.
  const message = buildMessage(code, body ? { ...init } : init, options, MAX_BLOCK_SIZE);
  if (code !== codes.content || !isSafe(method)) return { message, body: code === codes.valid ? undefined : body };

  // RFC 7252 5.10.4 and 5.10.6.2.
  const accept = getUintOption(request, optionNumbers.accept);
  if (accept !== undefined && accept !== (formatOf(init) ?? accept))
    return { message: statusReply(codes.notAcceptable) };
  const isHeld = etag !== undefined && getOptions(request, optionNumbers.etag).some((held) => equalBytes(held, etag));
  return isHeld ? { message: { code: codes.valid, options, payload: noBytes() } } : { message, body };
}

/** A `payload` that is laid over a response wins. One that a spread would not copy is only the body in another form. */
function bodyOf(init: CoapResponseInit): RangedBody | undefined {
  const { body } = init;
  if (body === undefined || { ...init }.payload !== undefined) return undefined;
  if (typeof body?.read !== 'function') throw new TypeError('body must be an object such as { size, read }');
  if (init.etag === undefined) throw new TypeError('etag is needed with a body');
  return { size: checkInteger(body.size, 'body.size', 0, 0xffffffff), read: body.read.bind(body) };
}

function responseCode(code: string | undefined, method: CoapMethod | undefined): number {
  if (code === undefined) return isSafe(method) ? codes.content : method === 'DELETE' ? codes.deleted : codes.changed;
  if (typeof code !== 'string' || !/^[245]\.([0-2]\d|3[01])$/.test(code)) {
    throw new TypeError("code must be a response code such as '2.05'");
  }
  return (Number(code[0]) << 5) | Number(code.slice(2));
}

import {
  type CoapMessage,
  type CoapOption,
  codes,
  formatCode,
  isRequestCode,
  optionNumbers,
  uintOption,
} from '../coap-message/message.js';
import { methodOf } from '../coap-message/methods.js';
import { definitionOf, isCritical } from '../coap-message/option-table.js';
import { checkInteger } from '../support/arguments.js';
import { decodeUtf8, encodeUtf8, isBytes, noBytes, toLatin1 } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { type Exchange, hasOption, isProtected } from './exchange.js';

type Direction = 'request' | 'response';

const { uriHost, uriPort, uriPath, uriQuery, etag, accept, locationPath, proxyUri } = optionNumbers;

const URI_OPTIONS: readonly number[] = [uriHost, uriPort, uriPath, uriQuery];
/** The critical options that we read for a handler. */
const READ_IN_REQUESTS: readonly number[] = [...URI_OPTIONS, accept];
/** The codes that have no payload (RFC 7252 5.5, 5.8 and 5.9.1.3). */
const WITHOUT_PAYLOAD: readonly number[] = [codes.get, codes.delete, codes.valid];

/** So that a message with a full block stays far below the largest datagram. */
const MAX_OPTION_BYTES = 16 * 1024;

function fits({ number, value }: CoapOption, direction: Direction, isRepeated: boolean): boolean {
  const definition = definitionOf(number);
  const format = definition?.[direction];
  if (format === undefined) return true;
  if (value.length < format.min || value.length > format.max || (isRepeated && !format.repeatable)) return false;
  return definition?.kind !== 'string' || decodeUtf8(value) !== undefined;
}

/**
 * Applies RFC 7252 5.4: an option that is malformed or repeated counts as unrecognized. Gives the message without
 * such elective options, or the number of a critical option that neither we nor the application (`handled`) know.
 */
function screen(message: CoapMessage, direction: Direction, handled: readonly number[]): CoapMessage | number {
  const options: CoapOption[] = [];
  const seen = new Set<number>();
  for (const option of message.options) {
    const { number } = option;
    const isRead = direction === 'request' && READ_IN_REQUESTS.includes(number);
    const isKnown = !isCritical(number) || isRead || handled.includes(number);
    if (isKnown && fits(option, direction, seen.has(number))) options.push(option);
    else if (isCritical(number)) return number;
    seen.add(number);
  }
  return { code: message.code, options, payload: WITHOUT_PAYLOAD.includes(message.code) ? noBytes() : message.payload };
}

export function screenRequest(request: CoapMessage, handled: readonly number[]): CoapMessage | number {
  return screen(request, 'request', handled);
}

const unhandled = (number: number): CoseC509Error =>
  new CoseC509Error('coap-malformed', `the response has the critical option ${number}, which is not handled`);

export function screenResponse(response: CoapMessage, handled: readonly number[]): CoapMessage {
  const screened = screen(response, 'response', handled);
  if (typeof screened !== 'number') return screened;
  throw unhandled(screened);
}

/** Refuses each single response, and so each block, that has a critical option which nobody handles (RFC 7252 5.4.1). */
export function screenEach(exchange: Exchange, handled: readonly number[]): Exchange {
  const isUnhandled = ({ number }: CoapOption): boolean =>
    isCritical(number) &&
    number !== optionNumbers.block1 &&
    number !== optionNumbers.block2 &&
    !handled.includes(number);
  // The outer options of a protected response are discarded (RFC 8613 8.4).
  const rejects = (response: CoapMessage): boolean => !isProtected(response) && response.options.some(isUnhandled);
  return async (request, call) => {
    if (isProtected(request)) return exchange(request, call);
    const reply = await exchange(request, { ...call, rejects });
    const option = reply.options.find(isUnhandled);
    if (option === undefined) return reply;
    throw unhandled(option.number);
  };
}

export function checkCriticalOptions(numbers: readonly number[] = []): readonly number[] {
  if (!Array.isArray(numbers)) throw new TypeError('criticalOptions must be an array of option numbers');
  for (const number of numbers) checkInteger(number, 'each of criticalOptions', 0, 0xffff);
  return [...numbers];
}

/** What a user gives for a request or a response alike. */
export interface CoapContent {
  /** Of any size. Text is sent as UTF-8. */
  readonly payload?: Uint8Array | string;
  /** The payload's number in the CoAP Content-Formats registry. */
  readonly contentFormat?: number;
  /** Further options. Those for Observe, block-wise transfer and OSCORE are written for you. */
  readonly options?: readonly CoapOption[];
}

export const copyOptions = (options: readonly CoapOption[]): CoapOption[] =>
  options.map(({ number, value }) => ({ number, value: new Uint8Array(value) }));

/** Checks what a user gave, and copies it into a message, with `own` options first. A payload past `maxCopy` is shared. */
export function buildMessage(
  code: number,
  content: CoapContent,
  own: readonly CoapOption[],
  maxCopy = Infinity,
): CoapMessage {
  const { payload = noBytes(), options = [] } = content;
  if (typeof payload !== 'string' && !isBytes(payload)) throw new TypeError('payload must be a Uint8Array or a string');
  if (!Array.isArray(options)) throw new TypeError('options must be an array of { number, value }');
  let optionBytes = 0;
  for (const option of options) {
    checkInteger(option?.number, 'the number of an option', 0, 0xffff);
    if (!isBytes(option.value)) throw new TypeError(`the value of option ${option.number} must be a Uint8Array`);
    if (definitionOf(option.number)?.managed) throw new TypeError(`option ${option.number} is written by the library`);
    optionBytes += option.value.length + 1;
  }
  if (optionBytes > MAX_OPTION_BYTES) throw new TypeError(`options must not exceed ${MAX_OPTION_BYTES} bytes in all`);
  const message = {
    code,
    options: [...own, ...optionalUint('contentFormat', content.contentFormat, 0xffff), ...copyOptions(options)],
    payload:
      typeof payload === 'string' ? encodeUtf8(payload) : payload.length > maxCopy ? payload : new Uint8Array(payload),
  };
  if (options.length > 0) checkOptions(message);
  if (payload.length > 0 && WITHOUT_PAYLOAD.includes(code)) {
    throw new TypeError(`payload must be empty for a ${methodOf(code) ?? formatCode(code)}`);
  }
  if (code === codes.valid && !hasOption(message, etag)) throw new TypeError('etag is needed for a 2.03');
  return message;
}

/** What RFC 7252 5.4 and 5.10 forbid a sender. */
function checkOptions(message: CoapMessage): void {
  const direction = isRequestCode(message.code) ? 'request' : 'response';
  const seen = new Set<number>();
  for (const option of message.options) {
    const { number, value } = option;
    const definition = definitionOf(number);
    const refuse = (reason: string): TypeError => new TypeError(`option ${number} ${reason}`);
    if ((definition?.request ?? definition?.response) && !definition?.[direction]) {
      throw refuse(`is not defined for the code ${formatCode(message.code)}`);
    }
    if (!fits(option, direction, seen.has(number))) throw refuse('is repeated, or its value has the wrong form');
    if ((number === uriPath || number === locationPath) && /^\.\.?$/.test(toLatin1(value))) {
      throw refuse('must not be "." or ".."');
    }
    if (URI_OPTIONS.includes(number) && hasOption(message, proxyUri)) throw refuse('must not go with Proxy-Uri');
    seen.add(number);
  }
}

/** The option for a numeric field of the same name, if the user gave it. */
export function optionalUint(name: keyof typeof optionNumbers, value: number | undefined, max: number): CoapOption[] {
  if (value === undefined) return [];
  checkInteger(value, name, 0, max);
  return [uintOption(optionNumbers[name], value)];
}

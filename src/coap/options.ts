import { decodeUtf8, EMPTY, encodeUtf8, isBytes } from '../bytes.js';
import { CoseC509Error } from '../errors.js';
import { type CoapMessage, type CoapOption, optionNumbers, uintOption } from '../oscore/message.js';
import { assertInteger } from './settings.js';

interface Format {
  readonly min: number;
  readonly max: number;
  readonly repeatable?: true;
  readonly text?: true;
}

type Formats = ReadonlyMap<number, Format>;

const { uriHost, uriPort, uriPath, uriQuery, etag, observe, contentFormat, accept, maxAge } = optionNumbers;

/** The options that we read for a handler, with the formats of RFC 7252 5.10 and RFC 7641 2. */
const requestFormats: Formats = new Map<number, Format>([
  [uriHost, { min: 1, max: 255, text: true }],
  [etag, { min: 1, max: 8, repeatable: true }],
  [observe, { min: 0, max: 3 }],
  [uriPort, { min: 0, max: 2 }],
  [uriPath, { min: 0, max: 255, repeatable: true, text: true }],
  [contentFormat, { min: 0, max: 2 }],
  [uriQuery, { min: 0, max: 255, repeatable: true, text: true }],
  [accept, { min: 0, max: 2 }],
]);

const responseFormats: Formats = new Map<number, Format>([
  [etag, { min: 1, max: 8 }],
  [observe, { min: 0, max: 3 }],
  [contentFormat, { min: 0, max: 2 }],
  [maxAge, { min: 0, max: 4 }],
]);

/** Options that the layers below write, and that would break them if a user did. */
const MANAGED: readonly number[] = (['observe', 'oscore', 'edhoc', 'block1', 'block2', 'requestTag'] as const).map(
  (name) => optionNumbers[name],
);

/** So that a message with a full block stays far below the largest datagram. */
const MAX_OPTION_BYTES = 16 * 1024;

/**
 * Applies RFC 7252 5.4: an option that is malformed or repeated counts as unrecognized. Gives the message without
 * such elective options, or the number of a critical option that neither we nor the application (`handled`) know.
 */
function screen(message: CoapMessage, formats: Formats, handled: readonly number[]): CoapMessage | number {
  const options: CoapOption[] = [];
  const seen = new Set<number>();
  for (const option of message.options) {
    const { number, value } = option;
    const format = formats.get(number);
    const isCritical = number % 2 === 1;
    const isAcceptable =
      format === undefined
        ? !isCritical || handled.includes(number)
        : value.length >= format.min &&
          value.length <= format.max &&
          (format.repeatable || !seen.has(number)) &&
          (!format.text || decodeUtf8(value) !== undefined);
    seen.add(number);
    if (isAcceptable) options.push(option);
    else if (isCritical) return number;
  }
  return { code: message.code, options, payload: message.payload };
}

export function screenRequest(request: CoapMessage, handled: readonly number[]): CoapMessage | number {
  return screen(request, requestFormats, handled);
}

export function screenResponse(response: CoapMessage, handled: readonly number[]): CoapMessage {
  const screened = screen(response, responseFormats, handled);
  if (typeof screened !== 'number') return screened;
  throw new CoseC509Error('coap-malformed', `the response has the critical option ${screened}, which is not handled`);
}

export function checkCriticalOptions(numbers: readonly number[] = []): readonly number[] {
  if (!Array.isArray(numbers)) throw new TypeError('criticalOptions must be an array of option numbers');
  for (const number of numbers) assertInteger(number, 'each of criticalOptions', 0, 0xffff);
  return [...numbers];
}

/** What a user gives for a request or a response alike. */
export interface CoapContent {
  /** Of any size. Text is sent as UTF-8. Bytes are not copied, so leave them as they are until they have been sent. */
  readonly payload?: Uint8Array | string;
  /** The payload's number in the CoAP Content-Formats registry. */
  readonly contentFormat?: number;
  /** Further options. Those for Observe, block-wise transfer and OSCORE are written for you. */
  readonly options?: readonly CoapOption[];
}

/** Checks what a user gave, and makes a message of it, with `own` options first. */
export function buildMessage(code: number, content: CoapContent, own: readonly CoapOption[]): CoapMessage {
  const { payload = EMPTY, options = [] } = content;
  if (typeof payload !== 'string' && !isBytes(payload)) throw new TypeError('payload must be a Uint8Array or a string');
  if (!Array.isArray(options)) throw new TypeError('options must be an array of { number, value }');
  let optionBytes = 0;
  for (const option of options) {
    assertInteger(option?.number, 'the number of an option', 0, 0xffff);
    if (!isBytes(option.value)) throw new TypeError(`the value of option ${option.number} must be a Uint8Array`);
    if (MANAGED.includes(option.number)) throw new TypeError(`option ${option.number} is written by the library`);
    optionBytes += option.value.length + 1;
  }
  if (optionBytes > MAX_OPTION_BYTES) throw new TypeError(`options must not exceed ${MAX_OPTION_BYTES} bytes in all`);
  return {
    code,
    options: [...own, ...optionalUint('contentFormat', content.contentFormat, 0xffff), ...options],
    payload: typeof payload === 'string' ? encodeUtf8(payload) : payload,
  };
}

/** The option for a numeric field of the same name, if the user gave it. */
export function optionalUint(name: keyof typeof optionNumbers, value: number | undefined, max: number): CoapOption[] {
  if (value === undefined) return [];
  assertInteger(value, name, 0, max);
  return [uintOption(optionNumbers[name], value)];
}

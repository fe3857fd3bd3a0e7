import { noBytes, viewOf } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';

/** One CoAP option, with its value as on the wire. */
export interface CoapOption {
  /** The option's number in the IANA registry. */
  readonly number: number;
  readonly value: Uint8Array;
}

/** A CoAP request or response without what belongs to one transport: type, message ID and token. */
export interface CoapMessage {
  /** The code as on the wire: 32 times the class plus the detail. */
  readonly code: number;
  /** In any order. Options with the same number keep their order. */
  readonly options: readonly CoapOption[];
  readonly payload: Uint8Array;
}

/** CoAP option numbers. */
export const optionNumbers = Object.freeze({
  ifMatch: 1,
  uriHost: 3,
  etag: 4,
  ifNoneMatch: 5,
  observe: 6,
  uriPort: 7,
  locationPath: 8,
  oscore: 9,
  uriPath: 11,
  contentFormat: 12,
  maxAge: 14,
  uriQuery: 15,
  hopLimit: 16,
  accept: 17,
  locationQuery: 20,
  edhoc: 21,
  block2: 23,
  block1: 27,
  size2: 28,
  proxyUri: 35,
  proxyScheme: 39,
  size1: 60,
  echo: 252,
  noResponse: 258,
  requestTag: 292,
} as const);

/** CoAP method and response codes, as on the wire. */
export const codes = Object.freeze({
  empty: 0x00,
  get: 0x01,
  post: 0x02,
  put: 0x03,
  delete: 0x04,
  fetch: 0x05,
  patch: 0x06,
  ipatch: 0x07,
  created: 0x41,
  deleted: 0x42,
  valid: 0x43,
  changed: 0x44,
  content: 0x45,
  continue: 0x5f,
  badRequest: 0x80,
  unauthorized: 0x81,
  badOption: 0x82,
  forbidden: 0x83,
  notFound: 0x84,
  methodNotAllowed: 0x85,
  notAcceptable: 0x86,
  requestEntityIncomplete: 0x88,
  conflict: 0x89,
  preconditionFailed: 0x8c,
  requestEntityTooLarge: 0x8d,
  unsupportedContentFormat: 0x8f,
  unprocessableEntity: 0x96,
  tooManyRequests: 0x9d,
  internalServerError: 0xa0,
  notImplemented: 0xa1,
  badGateway: 0xa2,
  serviceUnavailable: 0xa3,
  gatewayTimeout: 0xa4,
  proxyingNotSupported: 0xa5,
} as const);

const PAYLOAD_MARKER = 0xff;
const MAX_OPTION_NUMBER = 0xffff;
// RFC 7252 3.1: a delta or length of 13 or more takes one more byte, and of 269 or more two.
const ONE_BYTE = 13;
const TWO_BYTES = 269;

export const isRequestCode = (code: number): boolean => code > 0 && code < 0x20;
export const isResponseCode = (code: number): boolean => code >= 0x40 && code < 0xc0;
export const isSuccessCode = (code: number): boolean => code >> 5 === 2;

/** The code as people write it, such as "4.04". */
export function formatCode(code: number): string {
  return `${code >> 5}.${String(code & 0x1f).padStart(2, '0')}`;
}

type HasOptions = Pick<CoapMessage, 'options'>;

/** The value of the first option with this number. */
export function getOption(message: HasOptions, number: number): Uint8Array | undefined {
  for (const option of message.options) if (option.number === number) return option.value;
  return undefined;
}

export function getOptions(message: HasOptions, number: number): Uint8Array[] {
  return message.options.filter((option) => option.number === number).map((option) => option.value);
}

export function getUintOption(message: HasOptions, number: number): number | undefined {
  const value = getOption(message, number);
  return value === undefined ? undefined : decodeUint(value);
}

export function uintOption(number: number, value: number): CoapOption {
  return { number, value: encodeUint(value) };
}

/** The message with these options in place of any that have their numbers. */
export function withOptions(message: CoapMessage, ...options: readonly CoapOption[]): CoapMessage {
  const kept = message.options.filter(({ number }) => !options.some((option) => option.number === number));
  return { code: message.code, options: [...kept, ...options], payload: message.payload };
}

export function withoutOptions(message: CoapMessage, ...numbers: readonly number[]): CoapMessage {
  const options = message.options.filter(({ number }) => !numbers.includes(number));
  return { code: message.code, options, payload: message.payload };
}

/** Big-endian without leading zeros, so zero has no bytes (RFC 7252 3.2). */
export function encodeUint(value: number): Uint8Array {
  let length = 0;
  for (let rest = value; rest >= 1; rest /= 256) length++;
  const bytes = new Uint8Array(length);
  for (let rest = value; length > 0; rest = Math.floor(rest / 256)) bytes[--length] = rest % 256;
  return bytes;
}

/** Exact up to 6 bytes; the caller checks the length. */
export function decodeUint(bytes: Uint8Array): number {
  let value = 0;
  for (let i = 0; i < bytes.length; i++) value = value * 256 + (bytes[i] ?? 0);
  return value;
}

/** By number, as on the wire. Gives the same array if it is in order already. */
export function sortOptions(options: readonly CoapOption[]): readonly CoapOption[] {
  let previous = 0;
  for (const { number } of options) {
    if (number < previous) return options.toSorted((a, b) => a.number - b.number);
    previous = number;
  }
  return options;
}

const extraBytes = (field: number): number => (field < ONE_BYTE ? 0 : field < TWO_BYTES ? 1 : 2);
const nibble = (field: number): number => (field < ONE_BYTE ? field : field < TWO_BYTES ? 13 : 14);

function writeExtension(bytes: Uint8Array, offset: number, field: number): number {
  if (field >= TWO_BYTES) {
    bytes[offset] = (field - TWO_BYTES) >> 8;
    bytes[offset + 1] = field - TWO_BYTES;
  } else if (field >= ONE_BYTE) {
    bytes[offset] = field - ONE_BYTE;
  }
  return offset + extraBytes(field);
}

/** Writes options and payload (RFC 7252 3.1) after `headroom` bytes, which the caller fills. Uses `room` if it fits. */
export function encodeOptionsAndPayload(
  options: readonly CoapOption[],
  payload: Uint8Array,
  headroom = 0,
  room?: Uint8Array,
): Uint8Array {
  const sorted = sortOptions(options);
  let length = headroom + (payload.length > 0 ? 1 + payload.length : 0);
  let previous = 0;
  for (const { number, value } of sorted) {
    if ((number & MAX_OPTION_NUMBER) !== number) throw new TypeError('an option number must be from 0 to 65535');
    if (value.length > TWO_BYTES + 0xffff) throw new TypeError(`the value of option ${number} is too long`);
    length += 1 + extraBytes(number - previous) + extraBytes(value.length) + value.length;
    previous = number;
  }
  const bytes = room && length <= room.length ? room.subarray(0, length) : new Uint8Array(length);
  let offset = headroom;
  previous = 0;
  for (const { number, value } of sorted) {
    bytes[offset] = (nibble(number - previous) << 4) | nibble(value.length);
    offset = writeExtension(bytes, offset + 1, number - previous);
    offset = writeExtension(bytes, offset, value.length);
    bytes.set(value, offset);
    offset += value.length;
    previous = number;
  }
  if (payload.length > 0) {
    bytes[offset] = PAYLOAD_MARKER;
    bytes.set(payload, offset + 1);
  }
  return bytes;
}

const malformed = (reason: string): CoseC509Error => new CoseC509Error('coap-malformed', `CoAP message: ${reason}`);

function readField(bytes: Uint8Array, offset: number, head: number): number {
  if (head < ONE_BYTE) return head;
  if (head === 15) throw malformed('an option uses the reserved nibble 15');
  const first = bytes[offset];
  const second = head === 14 ? bytes[offset + 1] : 0;
  if (first === undefined || second === undefined) throw malformed('an option is cut short');
  return head === 14 ? TWO_BYTES + (first << 8) + second : ONE_BYTE + first;
}

/** Reads options and payload from `start` to the end. The results are views of `bytes`. */
export function decodeOptionsAndPayload(bytes: Uint8Array, start = 0): { options: CoapOption[]; payload: Uint8Array } {
  const options: CoapOption[] = [];
  let number = 0;
  let offset = start;
  for (let head = bytes[offset]; head !== undefined; head = bytes[offset]) {
    offset++;
    if (head === PAYLOAD_MARKER) {
      if (offset === bytes.length) throw malformed('nothing follows the payload marker');
      return { options, payload: viewOf(bytes, offset) };
    }
    const delta = readField(bytes, offset, head >> 4);
    offset += extraBytes(delta);
    const length = readField(bytes, offset, head & 0x0f);
    offset += extraBytes(length);
    number += delta;
    if (number > MAX_OPTION_NUMBER) throw malformed('an option number is above 65535');
    if (offset + length > bytes.length) throw malformed('an option is cut short');
    options.push({ number, value: length === 0 ? noBytes() : viewOf(bytes, offset, offset + length) });
    offset += length;
  }
  return { options, payload: noBytes() };
}

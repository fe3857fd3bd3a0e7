// An HTTP request as a call to a device, and the device's response as its answer (RFC 8075).

import type { IncomingMessage } from 'node:http';
import type { CoapResponse } from '../../coap/client/client.js';
import { type CoapOption, getOptions, getUintOption, optionNumbers } from '../../coap-message/message.js';
import type { CoapMethod } from '../../coap-message/methods.js';
import { decodeUtf8, noBytes, toHex } from '../../support/bytes.js';
import { exactFormatOf, formatOf, mediaTypeOf } from '../http/formats.js';
import { encodeTarget } from '../http/targets.js';
import { type Answer, refusal } from './answer.js';

export interface Call {
  readonly method: CoapMethod;
  readonly payload: Uint8Array;
  readonly contentFormat: number | undefined;
  readonly accept: number | undefined;
  readonly options: readonly CoapOption[];
}

const METHODS: ReadonlyMap<string | undefined, CoapMethod> = new Map([
  ['GET', 'GET'],
  ['HEAD', 'GET'],
  ['POST', 'POST'],
  ['PUT', 'PUT'],
  ['DELETE', 'DELETE'],
  ['PATCH', 'PATCH'],
]);

/** Table 2, with the codes of RFC 8132 and RFC 8516. Any other counts as the first of its class. */
const STATUSES: Readonly<Record<string, number>> = {
  '2.01': 201,
  '2.03': 304,
  // These two belong to a block-wise transfer that has failed, and say nothing about the request (note 10).
  '2.31': 502,
  '4.08': 502,
  '4.01': 403,
  '4.03': 403,
  '4.04': 404,
  '4.06': 406,
  '4.09': 409,
  '4.12': 412,
  '4.13': 413,
  '4.15': 415,
  '4.22': 422,
  '4.29': 429,
  '5.01': 501,
  '5.02': 502,
  '5.03': 503,
  '5.04': 504,
  '5.05': 502,
};

/** What curl sends unless it is told a type. */
const UNSTATED = /^application\/x-www-form-urlencoded\b/i;

/** The device's tags among those of a header. We write each as hex. */
const tagsIn = (header: string, number: number): CoapOption[] =>
  [...header.matchAll(/(?:^|,)\s*"((?:[\da-f]{2}){1,8})"/g)]
    .slice(0, 16)
    .map(([, hex = '']) => ({ number, value: Buffer.from(hex, 'hex') }));

/** A condition is passed on or refused, never dropped, since it guards a write. */
function conditionsOf({ headers }: IncomingMessage, method: CoapMethod): CoapOption[] | Answer {
  const { 'if-match': match, 'if-none-match': noneMatch } = headers;
  const options: CoapOption[] = [];
  if (match === '*') options.push({ number: optionNumbers.ifMatch, value: noBytes() });
  else if (match !== undefined && options.push(...tagsIn(match, optionNumbers.ifMatch)) === 0) {
    return refusal(412, 'precondition-failed', 'If-Match names no ETag that a device can have');
  }
  if (noneMatch === undefined) return options;
  if (method === 'GET') return [...options, ...tagsIn(noneMatch, optionNumbers.etag)];
  if (noneMatch === '*') return [...options, { number: optionNumbers.ifNoneMatch, value: noBytes() }];
  return refusal(501, 'not-implemented', 'CoAP has only If-None-Match: * for this method');
}

/** `byNumber` lets application/coap-payload through (6.2). */
export function toCall(request: IncomingMessage, payload: Uint8Array, byNumber: boolean): Call | Answer {
  const method = METHODS.get(request.method);
  if (method === undefined) return refusal(501, 'not-implemented', 'CoAP has no such method');
  if (payload.length > 0 && (method === 'GET' || method === 'DELETE')) {
    return refusal(400, 'bad-request', `a ${method} has no body in CoAP`);
  }
  // The device would take the part for the whole (RFC 9110 14.5).
  if (payload.length > 0 && request.headers['content-range'] !== undefined)
    return refusal(400, 'bad-request', 'CoAP has no Content-Range');
  const { 'content-type': type, 'content-encoding': coding = 'identity', accept: wanted = '' } = request.headers;
  const isTyped = type !== undefined && payload.length > 0 && !UNSTATED.test(type);
  const contentFormat = isTyped ? formatOf(type, byNumber) : undefined;
  if ((isTyped && contentFormat === undefined) || coding.toLowerCase() !== 'identity') {
    return refusal(
      415,
      'unsupported-media-type',
      'no Content-Format stands for that Content-Type and Content-Encoding',
    );
  }
  if (!byNumber && /application\/coap-payload/i.test(wanted)) {
    return refusal(406, 'not-acceptable', 'application/coap-payload needs admin.passContentFormats');
  }
  // CoAP can ask for one format only, so a choice is left to the device (6.1).
  const accept = wanted.includes(',') || /q=0(\.0*)?\s*$/.test(wanted) ? undefined : exactFormatOf(wanted, byNumber);
  const options = conditionsOf(request, method);
  return Array.isArray(options) ? { method, payload, contentFormat, accept, options } : options;
}

function statusOf({ code, payload }: CoapResponse, call: Call): number {
  if (code === '4.02') return call.options.length > 0 || call.accept !== undefined ? 400 : 500;
  if (code === '2.03' && getOptions(call, optionNumbers.etag).length === 0) return 502;
  if (code === '2.02' || code === '2.04') return payload.length > 0 ? 200 : 204;
  return STATUSES[code] ?? (code.startsWith('2') ? 200 : code.startsWith('4') ? 400 : 500);
}

/** `base` is the device's root at the admin listener. */
function locationOf(response: CoapResponse, base: string, asked: readonly string[]): string | undefined {
  const texts = (number: number): string[] =>
    getOptions(response, number).map((value) => decodeUtf8(value) ?? '\ufffd');
  const [path, query] = [texts(optionNumbers.locationPath), texts(optionNumbers.locationQuery)];
  // With dots, a device could point its caller and the token at another device.
  if (path.length + query.length === 0 || path.some((segment) => /^\.\.?$/.test(segment))) return undefined;
  const location = base + encodeTarget(path.length > 0 ? path : asked, query);
  return location.length > 2048 ? undefined : location;
}

export function toAnswer(response: CoapResponse, call: Call, base: string, asked: readonly string[]): Answer {
  const { code, ok, payload, contentFormat, etag } = response;
  const status = statusOf(response, call);
  const maxAge = getUintOption(response, optionNumbers.maxAge);
  const headers: Record<string, string> = { 'C509-Code': code };
  // Without a format, an error's payload is a diagnostic message (RFC 7252 5.5.2).
  const format = contentFormat ?? (payload.length === 0 ? undefined : ok ? 42 : 0);
  if (format !== undefined) headers['Content-Type'] = mediaTypeOf(format);
  if (etag !== undefined) headers.ETag = `"${toHex(etag)}"`;
  if (code === '2.05' || code === '2.03') {
    headers['Cache-Control'] = `max-age=${maxAge ?? 60}`;
    headers.Vary = 'Accept';
  }
  if ((status === 503 || status === 429) && maxAge !== undefined) headers['Retry-After'] = `${maxAge}`;
  const location = code === '2.01' ? locationOf(response, base, asked) : undefined;
  if (location !== undefined) headers.Location = location;
  return { status, reason: code === '4.05' ? 'CoAP server returned 4.05' : undefined, headers, body: payload };
}

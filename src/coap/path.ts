// Paths and URIs as options.

import { isIP } from 'node:net';
import { type CoapMessage, type CoapOption, getOptions, optionNumbers } from '../coap-message/message.js';
import type { ParsedUri } from '../fetch/uri.js';
import { decodeUtf8, encodeUtf8 } from '../support/bytes.js';

/** The segments of a path such as `/certs/device`, which a user gave as `name`. */
export function parsePath(path: string, name: string): string[] {
  if (typeof path !== 'string' || !path.startsWith('/')) throw new TypeError(`${name} must start with "/"`);
  return path === '/' ? [] : path.slice(1).split('/');
}

export function textOptions(message: CoapMessage, number: number): string[] {
  return getOptions(message, number).map((value) => decodeUtf8(value) ?? '\ufffd');
}

/** RFC 7252 6.4. The port is the one that the request goes to, so it needs no option. */
export function uriOptions({ host, path, query }: Pick<ParsedUri, 'host' | 'path' | 'query'>): CoapOption[] {
  const text = (number: number) => (value: string) => ({ number, value: encodeUtf8(value) });
  return [
    ...(isIP(host) === 0 ? [host] : []).map(text(optionNumbers.uriHost)),
    ...path.map(text(optionNumbers.uriPath)),
    ...query.map(text(optionNumbers.uriQuery)),
  ];
}

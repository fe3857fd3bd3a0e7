import { type CoapOption, optionNumbers } from '../coap-message/message.js';
import { decodeUtf8, encodeUtf8, fromLatin1, toLatin1 } from '../support/bytes.js';

const DEFAULT_COAP_PORT = /^(coap:.*):5683$|^(coaps:.*):5684$/;

/** Gives bytes, since an escape need not be part of valid UTF-8. */
function percentDecode(text: string): Uint8Array {
  const escaped = toLatin1(encodeUtf8(text));
  return fromLatin1(escaped.replace(/%([0-9a-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16))));
}

/** The Uri-Path and Uri-Query options of a parsed URI (RFC 7252 6.4, steps 8 and 9). */
function pathAndQueryOptions({ pathname, search }: { pathname: string; search: string }): CoapOption[] {
  const split = (text: string, separator: string, number: number): CoapOption[] =>
    text.length > 1
      ? Array.from(text.slice(1).split(separator), (part) => ({ number, value: percentDecode(part) }))
      : [];
  return [...split(pathname, '/', optionNumbers.uriPath), ...split(search, '&', optionNumbers.uriQuery)];
}

/** Divides a Proxy-Uri into what the proxy must see and what is encrypted (RFC 8613 4.1.3.3). */
export function splitProxyUri(value: Uint8Array): { origin: Uint8Array; options: CoapOption[] } {
  const text = decodeUtf8(value) ?? '';
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url?.host || url.username || url.password || text.includes('#')) {
    throw new TypeError('the Proxy-Uri option must be an absolute URI with a host, and no user or fragment');
  }
  const origin = `${url.protocol}//${url.host}`.replace(DEFAULT_COAP_PORT, '$1$2');
  return { origin: encodeUtf8(origin), options: pathAndQueryOptions(url) };
}

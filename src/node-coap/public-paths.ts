import { parsePath } from '../coap/path.js';
import { type CoapMessage, getOptions, optionNumbers } from '../coap-message/message.js';
import { encodeUtf8, toLatin1 } from '../support/bytes.js';
import { quote } from '../support/text.js';

/** By bytes and by segments: node-coap joins them with "/", so that one segment could pass for several. */
const keyOf = (segments: readonly Uint8Array[]): string => JSON.stringify(segments.map((each) => toLatin1(each)));

function segmentsOf(path: string): Uint8Array[] {
  const segments = parsePath(path, 'each of publicPaths');
  if (/[?#*]/.test(path) || segments.some((segment) => /^\.\.?$/.test(segment))) {
    throw new TypeError(`publicPaths takes exact paths, without wildcards, queries or dot segments: ${quote(path)}`);
  }
  return segments.map((segment) => encodeUtf8(segment));
}

/** `req.url` holds the query unescaped, so a listener that normalizes it could be led to another path. */
const climbs = (query: string): boolean => /([/\\]|%2f|%5c)(\.|%2e){2}/i.test(query);

/** Gives the test for whether a request may reach the listeners without OSCORE. */
export function publicPathTest(paths: readonly string[] = []): (request: Pick<CoapMessage, 'options'>) => boolean {
  if (!Array.isArray(paths)) throw new TypeError("publicPaths must be an array such as ['/time']");
  const keys = new Set(paths.map((path) => keyOf(segmentsOf(path))));
  return (request) =>
    keys.has(keyOf(getOptions(request, optionNumbers.uriPath))) &&
    !getOptions(request, optionNumbers.uriQuery).some((query) => climbs(toLatin1(query)));
}

import { encodeUtf8 } from '../support/bytes.js';
import { quote } from '../support/text.js';

const DEFAULT_PORTS = { coap: 5683, https: 443 };

export type Scheme = keyof typeof DEFAULT_PORTS;

/** A URI in the one form that is both checked and used, so that the two cannot differ. */
export interface ParsedUri {
  /** A name in lower case, or an IP address without brackets. */
  readonly host: string;
  readonly port: number;
  /** Percent-decoded, with dot segments resolved. The root has none. */
  readonly path: readonly string[];
  /** Percent-decoded arguments. */
  readonly query: readonly string[];
  /** The normalized text. */
  readonly href: string;
}

// URL parsers drop or rewrite these, each in its own way.
const AMBIGUOUS = /[\p{Cc}\p{Cf}\p{Cs}\p{Z}\\]/u;
const PARTS = /^([a-z][a-z0-9+.-]*):\/\/([^/?#]*)([^#]*)(#.*)?$/i;
const AUTHORITY = /^(\[[^\]]*\]|[^:[\]]+)(?::(\d*))?$/;
/** Of Uri-Host, Uri-Path and Uri-Query (RFC 7252 5.10). */
const MAX_OPTION_BYTES = 255;

/** Parses an absolute URI. `fail` makes the error, because a bad URI may be the fault of a caller or of a peer. */
export function parseUri(text: string, scheme: Scheme, fail: (message: string) => Error): ParsedUri {
  // Not quoted: what comes before the @ may be a password.
  if (/^[^/]*\/\/[^/?#]*@/.test(text)) throw fail('a URI must not hold a user name or password');
  const refuse = (reason: string): Error => fail(`${quote(text)} ${reason}`);
  if (AMBIGUOUS.test(text)) throw refuse('holds a space, a backslash or a control character; percent-encode it');
  const [, givenScheme, authority = '', rest, fragment] = PARTS.exec(text) ?? [];
  if (givenScheme?.toLowerCase() !== scheme) throw refuse(`does not start with ${scheme}://`);
  if (fragment !== undefined) throw refuse('has a fragment');
  const [, givenHost, givenPort] = AUTHORITY.exec(authority) ?? [];
  if (givenHost === undefined) throw refuse('has no valid host and port');
  if (/^\[.*%/.test(givenHost)) throw refuse('has an IPv6 zone identifier, which is not supported');
  const port = givenPort ? Number(givenPort) : DEFAULT_PORTS[scheme];
  if (port < 1 || port > 0xffff) throw refuse('has a port outside 1 to 65535');

  let uri: ParsedUri;
  try {
    // URL normalizes a host (case, IDNA, spellings of an address) only under the schemes that it knows.
    const { hostname, pathname, search } = new URL(`https://${givenHost}${rest}`);
    uri = {
      host: hostname.startsWith('[') ? hostname.slice(1, -1) : hostname,
      port,
      path: pathname === '/' ? [] : pathname.slice(1).split('/').map(decodeURIComponent),
      query: search === '' ? [] : search.slice(1).split('&').map(decodeURIComponent),
      href: `${scheme}://${hostname}${port === DEFAULT_PORTS[scheme] ? '' : `:${port}`}${pathname}${search}`,
    };
  } catch {
    throw refuse('has an invalid host, or percent-encoding that is not UTF-8');
  }
  if (scheme === 'coap' && [uri.host, ...uri.path, ...uri.query].some(isTooLong)) {
    throw refuse(`has a host, segment or argument of more than ${MAX_OPTION_BYTES} bytes`);
  }
  return uri;
}

function isTooLong(part: string): boolean {
  return part.length * 3 > MAX_OPTION_BYTES && encodeUtf8(part).length > MAX_OPTION_BYTES;
}

/** Whether `path` is `prefix` or lies below it. A final slash on the prefix makes no difference. */
export function isUnder(path: readonly string[], prefix: readonly string[]): boolean {
  return prefix.every((segment, index) => segment === path[index] || (segment === '' && index === prefix.length - 1));
}

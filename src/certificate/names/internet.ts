// Host names, mailboxes and URIs in the forms in which RFC 5280 section 7 compares them.
// Each function gives `undefined` for text that is not such a name, so that no constraint can be slipped past.

const LABEL = /^[\w-]{1,63}$/;
const URI = /^([a-z][a-z\d+.-]*):(?:\/\/([^/?#]*))?([^?#]*)(.*)$/i;
const URI_CHARACTERS = /^[\w.~:/?#[\]@!$&'()*+,;=%-]*$/;
const AUTHORITY = /^(?:([^@]*)@)?(\[[^\]]*\]|[^:@]*)(?::(\d*))?$/;
const DEFAULT_PORTS = new Map([
  ['ldap', '389'],
  ['http', '80'],
  ['https', '443'],
  ['ftp', '21'],
  ['coap', '5683'],
  ['coaps', '5684'],
]);

/** A domain name in lower case. Underscores are let through, since service names have them. */
export function normalizeHost(text: string): string | undefined {
  return text.length <= 253 && text.split('.').every((label) => LABEL.test(label)) ? text.toLowerCase() : undefined;
}

/** Whether resolvers and URL parsers would take this host for an IPv4 address, in any of its spellings. */
export function isIpAddressText(host: string): boolean {
  return /(?:^|\.)(?:\d+|0x[\da-f]*)$/i.test(host);
}

/** A dNSName, whose first label may be a wildcard. */
export function normalizeDnsName(text: string): string | undefined {
  return normalizeHost(text.startsWith('*.') ? text.slice(2) : text) && text.toLowerCase();
}

/** The local part is kept as it is (RFC 9549 2.5). It may hold an `@` only if it is quoted. */
export function normalizeMailbox(text: string): string | undefined {
  const at = text.lastIndexOf('@');
  if (at < 1) return undefined;
  const local = text.slice(0, at);
  const host = normalizeHost(text.slice(at + 1));
  const wellFormed = /^(?:[^@"\\\p{Cc} ]+|"(?:[^"\\\p{Cc}]|\\[ -~])*")$/u.test(local);
  return wellFormed && host !== undefined ? `${local}@${host}` : undefined;
}

interface UriParts {
  readonly scheme: string;
  readonly authority: { readonly user: string | undefined; readonly host: string; readonly port: string } | undefined;
  readonly path: string;
  /** The query and the fragment, with their delimiters. */
  readonly rest: string;
}

/** RFC 3986 Appendix B. `URL` would repair text that other readers understand differently. */
function splitUri(text: string): UriParts | undefined {
  const [, scheme, authority, path = '', rest = ''] = (URI_CHARACTERS.test(text) && URI.exec(text)) || [];
  if (scheme === undefined) return undefined;
  if (authority === undefined) return { scheme, authority, path, rest };
  const [, user, host, port = ''] = AUTHORITY.exec(authority) ?? [];
  return host === undefined ? undefined : { scheme, authority: { user, host, port }, path, rest };
}

/** The host of a URI, if it is a domain name and not an IP address (RFC 5280 4.2.1.10). */
export function domainOfUri(text: string): string | undefined {
  const host = normalizeHost(splitUri(text)?.authority?.host ?? '');
  return host === undefined || isIpAddressText(host) ? undefined : host;
}

/** RFC 5280 7.4: case, percent-encoding, dot segments, and the defaults of well-known schemes. */
export function normalizeUri(text: string): string | undefined {
  const parts = splitUri(text.replace(/%[\da-f]{2}/gi, normalizeEscape));
  if (parts === undefined) return undefined;
  const scheme = parts.scheme.toLowerCase();
  const path = removeDotSegments(parts.path);
  if (parts.authority === undefined) return `${scheme}:${path.startsWith('//') ? '/.' : ''}${path}${parts.rest}`;
  const { user, host, port } = parts.authority;
  const defaultPort = DEFAULT_PORTS.get(scheme);
  const authority = [
    user === undefined ? '' : `${user}@`,
    host.toLowerCase(),
    port === '' || port === defaultPort ? '' : `:${port}`,
  ].join('');
  return `${scheme}://${authority}${path === '' && defaultPort !== undefined ? '/' : path}${parts.rest}`;
}

function normalizeEscape(triplet: string): string {
  const character = String.fromCharCode(Number.parseInt(triplet.slice(1), 16));
  return /[\w.~-]/.test(character) ? character : triplet.toUpperCase();
}

/** RFC 3986 5.2.4, for absolute paths. Others, as in `urn:`, are opaque. */
function removeDotSegments(path: string): string {
  if (!path.startsWith('/')) return path;
  const segments = path.slice(1).split('/');
  const kept: string[] = [];
  for (const [index, segment] of segments.entries()) {
    if (segment === '..') kept.pop();
    if (segment !== '.' && segment !== '..') kept.push(segment);
    else if (index === segments.length - 1) kept.push('');
  }
  return `/${kept.join('/')}`;
}

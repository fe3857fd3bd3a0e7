import { CoseC509Error } from '../support/errors.js';
import { checkLimit, type Limits } from '../support/limits.js';
import { quote } from '../support/text.js';
import { isUnder, type ParsedUri, parseUri, type Scheme } from './uri.js';

/**
 * What may be fetched: URI prefixes, matched on scheme, host, port and whole path segments, or a predicate that is
 * given the normalized URI and must return `true`.
 */
export type AllowedUris = readonly (string | URL)[] | ((uri: URL) => boolean);

/** Parses a URI from a peer, and throws unless it may be fetched. */
export type UriGate = (text: string) => ParsedUri;

/** What a server may read as a way out of the prefix, though it is one segment here: `..%2f`, `..;`, `%252e`. */
const MAY_CLIMB = /[/\\\p{Cc}]|^\.\.|%(2e|2f|5c)/iu;

function parsePrefix(prefix: unknown, scheme: Scheme): ParsedUri {
  if (typeof prefix !== 'string' && !(prefix instanceof URL)) throw new TypeError('allow must hold strings or URLs');
  const uri = parseUri(String(prefix), scheme, (message) => new TypeError(`allow: ${message}`));
  if (uri.query.length > 0) throw new TypeError(`allow: ${quote(uri.href)} has a query; use a predicate for that`);
  if (uri.host.includes('*')) throw new TypeError(`allow: ${quote(uri.href)} has a wildcard; use a predicate for that`);
  return uri;
}

function toPredicate(allow: AllowedUris, scheme: Scheme): (uri: ParsedUri) => boolean {
  if (typeof allow === 'function') {
    return (uri) => {
      const verdict: unknown = allow(new URL(uri.href));
      if (typeof verdict !== 'boolean') throw new TypeError('allow must return true or false');
      return verdict;
    };
  }
  if (!Array.isArray(allow)) throw new TypeError('allow is required: an array of URI prefixes, or a predicate');
  const prefixes = allow.map((prefix) => parsePrefix(prefix, scheme));
  return ({ host, port, path }) =>
    prefixes.some(
      (prefix) =>
        prefix.host === host &&
        prefix.port === port &&
        isUnder(path, prefix.path) &&
        !path.some((segment, index) => segment !== prefix.path[index] && MAY_CLIMB.test(segment)),
    );
}

export function createGate(allow: AllowedUris, scheme: Scheme, limits: Limits): UriGate {
  const isAllowed = toPredicate(allow, scheme);
  return (text) => {
    checkLimit(limits, 'uriLength', text.length, 'Length of the URI');
    const uri = parseUri(text, scheme, (message) => new CoseC509Error('uri-not-allowed', message));
    if (!isAllowed(uri)) throw new CoseC509Error('uri-not-allowed', `${quote(uri.href)} is not among the allowed URIs`);
    return uri;
  };
}

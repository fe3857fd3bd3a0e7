import { entriesOfKind, unpackFile } from '../certificate/index.js';
import { Tag } from '../der/index.js';
import { equalBytes, isBytes } from '../support/bytes.js';
import { withDeadline } from '../support/deadline.js';
import { CoseC509Error, unlessRefused } from '../support/errors.js';
import { checkLimit, type Limits } from '../support/limits.js';
import { quote } from '../support/text.js';
import type { Parameter } from './parameters.js';

/** What a `Fetcher` is told besides the URI. */
export interface FetchRequest {
  /** `'c509'` for c5u, `'x509'` for x5u. */
  readonly format: 'c509' | 'x509';
  /** Aborted when the body is no longer waited for. */
  readonly signal?: AbortSignal;
  /**
   * For a fetcher with a cache: whether a protected thumbprint shows that a body is not the one meant. Anyone can send
   * such a thumbprint, so limit the rate at which it makes you fetch again.
   */
  readonly isStale?: (body: Uint8Array) => boolean;
}

/**
 * Gets the body behind a c5u or x5u. The URI comes from an unauthenticated peer, so a fetcher must refuse all but
 * the servers that it was set up for. The body is untrusted too, and is recognised by its content.
 */
export type Fetcher = (uri: string, request: FetchRequest) => Promise<Uint8Array>;

/** The options of calls that may follow a c5u or x5u. */
export interface FetchOptions {
  /** Such as `coapFetcher({ allow })`. Without it nothing is fetched. */
  readonly fetch?: Fetcher;
  /** Gives up waiting for `fetch`, `kids` and `known`. */
  readonly signal?: AbortSignal;
}

// A scheme, then the characters of RFC 3986 section 2. Parsers disagree on all others, such as the backslash.
const ABSOLUTE_URI = /^[a-z][a-z0-9+.-]*:[\w.~:/?#[\]@!$&'()*+,;=%-]*$/i;

export function isAbsoluteUri(value: unknown): value is string {
  return typeof value === 'string' && ABSOLUTE_URI.test(value);
}

export function checkFetcher(fetch: unknown): void {
  if (fetch === undefined) return;
  // The platform's own fetch has a fitting name and signature, and would go wherever a peer sends it.
  if (typeof fetch !== 'function' || fetch === globalThis.fetch) {
    throw new TypeError('fetch must be a Fetcher with an allow list, such as coapFetcher({ allow })');
  }
}

/** Fetchers that keep a deadline of their own, which their maker may have raised. */
export const selfTimed = new WeakSet<Fetcher>();

async function fetchBody(
  fetch: Fetcher,
  uri: string,
  request: FetchRequest,
  { fetchTimeout }: Limits,
): Promise<unknown> {
  const timedOut = (): CoseC509Error =>
    new CoseC509Error('timeout', `fetch did not answer for ${quote(uri)} within limits.fetchTimeout (${fetchTimeout})`);
  try {
    if (selfTimed.has(fetch)) return await fetch(uri, request);
    return await withDeadline(
      fetchTimeout,
      request.signal,
      async (signal) => fetch(uri, { ...request, signal }),
      timedOut,
    );
  } catch (cause) {
    if (cause instanceof CoseC509Error) throw cause;
    throw new CoseC509Error(request.signal?.aborted ? 'aborted' : 'fetch-failed', `Cannot fetch ${quote(uri)}`, {
      cause,
    });
  }
}

/** The encoded certificates behind a URI. `isMeant` says whether they are what a protected thumbprint names. */
export async function fetchCertificates(
  fetch: Fetcher,
  uri: string,
  parameter: Parameter,
  signal: AbortSignal | undefined,
  limits: Limits,
  isMeant?: (certificates: readonly Uint8Array[]) => boolean,
): Promise<Uint8Array[]> {
  const { name, format } = parameter;
  if (signal?.aborted) throw new CoseC509Error('aborted', `Aborted before fetching ${name}`, { cause: signal.reason });
  // A cached body is read to judge it, and then as a rule comes back as the answer.
  let judged: { readonly body: Uint8Array; readonly certificates: Uint8Array[] } | undefined;
  const isStale = (body: Uint8Array): boolean =>
    !unlessRefused(() => {
      judged = { body: new Uint8Array(body), certificates: certificatesIn(body, parameter, limits) };
      return isMeant?.(judged.certificates);
    });
  const body = await fetchBody(fetch, uri, { format, signal, ...(isMeant && { isStale }) }, limits);
  if (!isBytes(body)) throw new TypeError('fetch must resolve to a Uint8Array');
  return judged && equalBytes(judged.body, body) ? judged.certificates : certificatesIn(body, parameter, limits);
}

/** Reads any of the forms that draft-17, draft-21 and RFC 9360 give. */
function certificatesIn(body: Uint8Array, { name, format }: Parameter, limits: Limits): Uint8Array[] {
  checkLimit(limits, 'headerBytes', body.length, `Bytes behind ${name}`);
  const certificates = entriesOfKind(unpackFile(new Uint8Array(body), { limits }), 'certificate').map(
    ({ bytes }) => bytes,
  );
  checkLimit(limits, 'headerCertificates', certificates.length, `Certificates behind ${name}`);
  if (certificates.some((bytes) => (bytes[0] === Tag.sequence) !== (format === 'x509'))) {
    const wanted = format === 'c509' ? 'C509' : 'X.509';
    throw new CoseC509Error('input-wrong-kind', `The body behind ${name} must hold ${wanted} certificates alone`);
  }
  return certificates;
}

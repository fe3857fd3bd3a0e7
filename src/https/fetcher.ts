import type { IncomingMessage } from 'node:http';
import { type Agent, type RequestOptions, request } from 'node:https';
import { createFetcher, type FetcherOptions, type LoadContext, type Loaded } from '../fetch/fetcher.js';
import { networkError } from '../fetch/network-error.js';
import type { ParsedUri } from '../fetch/uri.js';
import type { Fetcher } from '../headers/index.js';
import { concatBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { checkLimit, type Limits } from '../support/limits.js';
import { optionNames } from '../support/option-names.js';
import { quote } from '../support/text.js';
import { type ConnectionCheck, guardAgent } from './agent.js';
import { freshUntil } from './freshness.js';

/** The options of `httpsFetcher`. */
export interface HttpsFetcherOptions extends FetcherOptions {
  /** PEM roots for the server's TLS certificate, in place of Node's. They give no trust to what is fetched. */
  readonly ca?: string | readonly string[];
  /** For a proxy, a client certificate or kept connections. It cannot override `ca`, or switch verification off. */
  readonly agent?: Agent;
}

/** Draft-17 3.4 and draft-21; RFC 9360 2. Plain file servers know none of these, so any type will do. */
const ACCEPT = {
  c509: 'application/cose-c509-cert, application/cose-c509+cbor, application/cose-c509-cert+cbor, */*;q=0.1',
  x509: 'application/cose-x509, application/pkix-cert, application/pkcs7-mime, */*;q=0.1',
};
const REDIRECTS = [301, 302, 303, 307, 308];

const now = (): number => Date.now() / 1000;

function get(uri: ParsedUri, options: RequestOptions): Promise<IncomingMessage> {
  return new Promise((resolve, reject) => {
    const unanswered = (): void => reject(new Error('the connection closed without a response'));
    request(uri.href, options, resolve).on('error', reject).on('close', unanswered).end();
  });
}

export async function readBody(response: IncomingMessage, limits: Limits): Promise<Uint8Array> {
  checkLimit(limits, 'fetchBytes', Number(response.headers['content-length'] ?? 0), 'Fetched body');
  const chunks: Uint8Array[] = [];
  let length = 0;
  for await (const chunk of response) {
    length += chunk.length;
    checkLimit(limits, 'fetchBytes', length, 'Fetched body');
    chunks.push(chunk);
  }
  return concatBytes(chunks);
}

async function follow(
  first: ParsedUri,
  context: LoadContext,
  connection: RequestOptions,
  check: ConnectionCheck | undefined,
): Promise<Loaded> {
  const { format, signal, limits, gate } = context;
  const options = { ...connection, signal, headers: { accept: ACCEPT[format], 'accept-encoding': 'identity' } };
  let expiry = Number.POSITIVE_INFINITY;
  for (let uri = first, redirects = 0; ; ) {
    const requestTime = now();
    const response = await get(uri, options);
    try {
      check?.(response.socket, uri.host);
      const { statusCode = 0, headers } = response;
      const refused = (what: string) =>
        new CoseC509Error('fetch-failed', `${quote(uri.href)} was answered with ${what}`);
      expiry = Math.min(expiry, freshUntil(headers, requestTime, now()));
      if (statusCode === 200) {
        // Nothing is decompressed, so the byte budget is one of memory too.
        if ((headers['content-encoding'] ?? 'identity') !== 'identity') throw refused('a compressed body');
        return { body: await readBody(response, limits), maxAge: expiry - now() };
      }
      if (!REDIRECTS.includes(statusCode)) throw refused(`status ${statusCode}`);
      if (!headers.location || !URL.canParse(headers.location, uri.href)) throw refused('a redirect to nowhere');
      checkLimit(limits, 'redirects', ++redirects, 'Redirects');
      const target = new URL(headers.location, uri.href);
      target.hash = '';
      uri = gate(target.href);
    } finally {
      response.destroy();
    }
  }
}

export function readCa(given: HttpsFetcherOptions['ca']): string[] | undefined {
  if (given === undefined) return undefined;
  const ca = [given].flat();
  if (ca.length > 0 && ca.every((pem) => typeof pem === 'string' && pem.includes('-----BEGIN'))) return ca;
  throw new TypeError('ca must be PEM text, or an array of it');
}

// It judges a TLS server, so the options that judge a signer are none of its business.
const checkNames = optionNames(
  'httpsFetcher',
  ['ca', 'limits'],
  {},
  { ca: ['caCert', 'caFile', 'rootCa'], limits: [] },
);

/** Makes a value for the `fetch` option that follows `https://` URIs. Each redirect must be allowed too. */
export function httpsFetcher(options: HttpsFetcherOptions): Fetcher {
  checkNames(options);
  const ca = readCa(options?.ca);
  const agent = options?.agent ?? false;
  const check = agent === false ? undefined : guardAgent(agent, ca);
  // Said outright, so that NODE_TLS_REJECT_UNAUTHORIZED cannot switch the check off. A resumed session would show no
  // certificate to check.
  const connection = { agent, rejectUnauthorized: true, session: undefined, ...(ca && { ca }) };
  return createFetcher('https', options, async (uri, context) => {
    try {
      return await follow(uri, context, connection, check);
    } catch (error) {
      if (error instanceof CoseC509Error || error instanceof TypeError) throw error;
      throw networkError(`fetch ${quote(uri.href)}`, error);
    }
  });
}

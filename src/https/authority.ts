import { type IncomingMessage, request as plainRequest } from 'node:http';
import { request as secureRequest } from 'node:https';
import type { AskAuthority } from '../cose/index.js';
import { networkError } from '../fetch/network-error.js';
import { assertObject } from '../support/arguments.js';
import { CoseC509Error } from '../support/errors.js';
import { type LimitOptions, resolveLimits } from '../support/limits.js';
import { quote } from '../support/text.js';
import { type HttpsFetcherOptions, readBody, readCa } from './fetcher.js';

/** Options of `timestampAuthority`. */
export interface TimestampAuthorityOptions extends LimitOptions, Pick<HttpsFetcherOptions, 'ca'> {}

/**
 * Makes the `ask` of `addTimestamp` for an authority at an `https://` or `http://` URL (RFC 3161 3.4). Many have only
 * the second, which is sound, since the token is signed and answers a nonce. No redirect is followed.
 */
export function timestampAuthority(url: string | URL, options: TimestampAuthorityOptions = {}): AskAuthority {
  assertObject(options, 'options');
  const target = URL.canParse(String(url)) ? new URL(url) : undefined;
  if (target?.protocol !== 'https:' && target?.protocol !== 'http:') {
    throw new TypeError("An authority's URL must start with https:// or http://");
  }
  const ca = readCa(options.ca);
  if (ca && target.protocol === 'http:') throw new TypeError('ca needs an https:// URL');
  const limits = resolveLimits(options.limits);
  // Without any password or query.
  const name = quote(target.origin + target.pathname);
  const send = target.protocol === 'https:' ? secureRequest : plainRequest;
  const headers = { 'content-type': 'application/timestamp-query', 'accept-encoding': 'identity' };

  return async (body, { signal }) => {
    let response: IncomingMessage | undefined;
    try {
      response = await new Promise<IncomingMessage>((resolve, reject) => {
        const unanswered = (): void => reject(new Error('the connection closed without a response'));
        const connection = {
          method: 'POST',
          headers,
          signal,
          agent: false,
          rejectUnauthorized: true,
          ...(ca && { ca }),
        };
        send(target, connection, resolve).on('error', reject).on('close', unanswered).end(body);
      });
      // RFC 3161 gives the answer two media types, and servers use others, so only the body is judged.
      if (response.statusCode === 200) return await readBody(response, limits);
      throw new CoseC509Error('fetch-failed', `${name} answered with status ${response.statusCode}`);
    } catch (error) {
      throw error instanceof CoseC509Error ? error : networkError(`ask ${name} for a timestamp`, error);
    } finally {
      response?.destroy();
    }
  };
}

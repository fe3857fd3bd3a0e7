import { createFetcher, type FetcherOptions, type LoadContext, type Loaded } from '../../fetch/fetcher.js';
import type { ParsedUri } from '../../fetch/uri.js';
import type { Fetcher } from '../../headers/index.js';
import { CoseC509Error } from '../../support/errors.js';
import { quote } from '../../support/text.js';
import { type CoapTransportOptions, resolveSettings } from '../settings.js';
import { createPlainClient, type PlainClient } from './client.js';

/** The options of `coapFetcher`. */
export interface CoapFetcherOptions extends FetcherOptions, CoapTransportOptions {
  /** Makes the requests, with its own timing and block size. One from `createClient` fetches through OSCORE. */
  readonly client?: Pick<PlainClient, 'request'>;
}

async function get(client: Pick<PlainClient, 'request'>, uri: ParsedUri, context: LoadContext): Promise<Loaded> {
  const { signal, limits } = context;
  try {
    const { code, payload, maxAge } = await client.request(uri.href, {
      signal,
      limits: { bodyBytes: limits.fetchBytes },
    });
    if (code !== '2.05') throw new CoseC509Error('fetch-failed', `${quote(uri.href)} was answered with ${code}`);
    return { body: payload, maxAge };
  } catch (error) {
    if (!(error instanceof CoseC509Error) || error.code !== 'limit-exceeded') throw error;
    // The limit that the user can change has another name than the one that the client knows.
    const message = error.message.replace('limits.bodyBytes', 'limits.fetchBytes');
    throw new CoseC509Error('limit-exceeded', message, { cause: error });
  }
}

/** Makes a value for the `fetch` option that follows `coap://` URIs. It has a socket only while it is fetching. */
export function coapFetcher(options: CoapFetcherOptions): Fetcher {
  const settings = resolveSettings(options ?? {});
  const client = options?.client;
  if (client !== undefined) {
    if (typeof client?.request !== 'function') throw new TypeError('client must be a CoAP client');
    return createFetcher('coap', options, (uri, context) => get(client, uri, context));
  }

  // Concurrent fetches share a client, which then keeps to NSTART for each server.
  let shared: { readonly client: PlainClient; users: number } | undefined;
  return createFetcher('coap', options, async (uri, context) => {
    shared ??= { client: createPlainClient(settings), users: 0 };
    const own = shared;
    own.users++;
    try {
      return await get(own.client, uri, context);
    } finally {
      if (--own.users === 0) {
        shared = undefined;
        await own.client.close();
      }
    }
  });
}

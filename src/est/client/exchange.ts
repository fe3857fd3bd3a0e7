import type { CoapRequestOptions, CoapResponse } from '../../coap/client/client.js';
import { describeCode } from '../../coap/describe.js';
import { parseUri } from '../../fetch/uri.js';
import type { Client } from '../../gateway/client/client.js';
import { decodeUtf8 } from '../../support/bytes.js';
import { delay } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import { quote } from '../../support/text.js';
import { DEFAULT_PATH, isResource, METHODS, type Resource } from '../resources.js';

const LONGEST_DIAGNOSTIC = 200;

/** An EST server's authentic answer that it issues no certificate. */
export class EnrolmentError extends CoseC509Error {
  override name = 'EnrolmentError';
  /** Such as `'4.03'`. */
  readonly responseCode: string;
  /** For 4.29 and 5.03, the milliseconds to wait before asking again. */
  readonly retryAfter: number | undefined;

  /** @internal */
  constructor({ code, payload, maxAge }: CoapResponse) {
    const diagnostic = decodeUtf8(payload)?.slice(0, LONGEST_DIAGNOSTIC);
    const isForNow = code === '4.29' || code === '5.03';
    const details = `${diagnostic ? `: ${quote(diagnostic)}` : ''}${isForNow ? `; ask again in ${maxAge} s` : ''}`;
    super('enrolment-refused', `The server answered ${describeCode(code)}${details}`);
    this.responseCode = code;
    this.retryAfter = isForNow ? 1000 * maxAge : undefined;
  }
}

/** The URI below which the resources stand. That of the server alone, or of one of the resources, will do too. */
export function rootOf(uri: string | URL): string {
  const { path, query } = parseUri(String(uri), 'coap', (message) => new TypeError(message));
  if (query.length > 0) throw new TypeError('uri must have no query');
  const segments = path.filter((segment) => segment !== '');
  const root = isResource(segments.at(-1)) ? segments.slice(0, -1) : segments;
  const below =
    segments.length === 0 ? DEFAULT_PATH : root.map((segment) => `/${encodeURIComponent(segment)}`).join('');
  return `coap://${new URL(uri).host}${below}`;
}

/** The requests of one enrolment. */
export interface Session {
  readonly client: Client;
  readonly root: string;
  readonly signal: AbortSignal;
  /** When `signal` is aborted at the latest, by `performance.now`. */
  readonly deadline: number;
}

/** A successful response. A delayed one (RFC 9148 4.7) is asked for again, while there is time. */
export async function ask(session: Session, resource: Resource, content: CoapRequestOptions): Promise<CoapResponse> {
  const { client, root, signal, deadline } = session;
  for (;;) {
    // The authority answers a repeated request with the same certificate.
    const options = { ...content, method: METHODS[resource], repeatable: true, signal };
    const response = await client.request(`${root}/${resource}`, options);
    if (response.ok) return response;
    const wait = 1000 * Math.max(response.maxAge, 1);
    if (response.code !== '5.03' || performance.now() + wait >= deadline) throw new EnrolmentError(response);
    await delay(wait, signal);
  }
}

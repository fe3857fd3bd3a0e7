// A device's request as an HTTP request, and the reply as its response (RFC 7252 10.1).

import type { CoapResponseInit } from '../../coap/server/response.js';
import { type CoapOption, getOptions, optionNumbers } from '../../coap-message/message.js';
import type { CoapMethod } from '../../coap-message/methods.js';
import { isUnder } from '../../fetch/uri.js';
import type { GatewayPeer } from '../../gateway/peer.js';
import { authoritiesOf, serialNumberOf } from '../../gateway/peers/certificate-peer.js';
import type { AuthenticatedRequest } from '../../gateway/server/server.js';
import { freshUntil } from '../../https/freshness.js';
import { encodeUtf8 } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import type { HttpClient } from './client.js';
import { EntityTags } from './entity-tags.js';
import { mediaTypeOf, replyFormatOf } from './formats.js';
import { type HttpReply, unusable } from './reply.js';
import { decodeTarget, encodeTarget, fitsOption, isPlainPath } from './targets.js';

export type DeviceRequest = AuthenticatedRequest<GatewayPeer>;

/** What a route needs of its service. */
export interface ForwardHooks {
  /** Where back ends call this instance, once that is known. */
  instance(): string | undefined;
  /** Each exchange with a back end ends here, with the error if the device gets 5.02 or 5.04. */
  onForwarded(route: string, milliseconds: number, error: CoseC509Error | undefined, request: DeviceRequest): void;
}

export interface Backend {
  readonly client: HttpClient;
  readonly url: URL;
  /** The route's own, as names and values in turn. */
  readonly headers: readonly string[];
}

/** The critical options that a forwarder acts on. */
export const CONDITIONS = [optionNumbers.ifMatch, optionNumbers.ifNoneMatch];

/** FETCH has no counterpart that back ends know. */
const METHODS: Partial<Record<CoapMethod, string>> = {
  GET: 'GET',
  POST: 'POST',
  PUT: 'PUT',
  DELETE: 'DELETE',
  PATCH: 'PATCH',
  iPATCH: 'PATCH',
};

/** The statuses whose CoAP code has the same digits. */
const ALIKE = [400, 401, 403, 404, 405, 406, 409, 412, 413, 415, 422, 429, 500, 501, 502, 503, 504];
const ERROR_CODES = new Map([
  ...ALIKE.map((status) => [status, `${status}`.replace(/^\d/, '$&.')] as const),
  [408, '5.04'],
  [410, '4.04'],
]);

/** An error page is of no use to a device, and would cost it many blocks. */
const ERROR_BODY_BYTES = 1024;
const MAX_AGE = 0xffffffff;
/** More conditions than a client has any use for would only make a long header. */
const MAX_TAGS = 16;

const seconds = (): number => Math.floor(Date.now() / 1000);
const isGone = (status: number): boolean => status === 404 || status === 410;

/** No CA vouches for the subject of a CCS, so it has a header of its own. */
function identityHeaders(peer: GatewayPeer): string[] {
  const subject = encodeURIComponent(peer.subject);
  if (peer.ccs !== undefined) return ['C509-Id', peer.id, 'C509-Ccs-Subject', subject];
  // Parsing the device's certificate would cost as much as the request's cryptography.
  const [issuer, serialNumber] = [(authoritiesOf(peer)[0] ?? peer.path.anchor).subject, serialNumberOf(peer)];
  const issued = ['C509-Issuer', encodeURIComponent(issuer), 'C509-Serial', serialNumber.toString(16)];
  return ['C509-Id', peer.id, 'C509-Subject', subject, ...issued];
}

function codeOf(method: CoapMethod, status: number): string {
  if (method === 'DELETE' && isGone(status)) return '2.02';
  if (status >= 400 && status < 600) return ERROR_CODES.get(status) ?? (status < 500 ? '4.00' : '5.00');
  if (status === 304 && method === 'GET') return '2.03';
  if (status < 200 || status >= 300 || status === 206) throw unusable(`has the status ${status}`);
  if (method === 'GET') return '2.05';
  return method === 'DELETE' ? '2.02' : status === 201 ? '2.01' : '2.04';
}

/** Without a word from the back end nothing is fresh, while a client would assume 60 seconds. */
function maxAgeOf({ status, headers }: HttpReply, asked: number): number | undefined {
  const now = seconds();
  const bounded = (value: number): number => Math.min(Math.max(Math.floor(value) || 0, 0), MAX_AGE);
  const retry = status === 429 || status === 503 ? headers['retry-after'] : undefined;
  if (retry !== undefined) return bounded(/^\d+$/.test(retry) ? Number(retry) : Date.parse(retry) / 1000 - now);
  const isStated = headers.expires !== undefined || /(^|[\s,])max-age/i.test(headers['cache-control'] ?? '');
  return isStated ? bounded(freshUntil(headers, asked, now) - now) : 0;
}

/** Serves one route from its back end. */
export class Forwarder {
  readonly #name: string;
  readonly #prefix: readonly string[];
  readonly #backend: Backend;
  /** The back end's path without a last slash. */
  readonly #base: string;
  readonly #hooks: ForwardHooks;
  readonly #tags = new EntityTags();

  constructor(prefix: readonly string[], backend: Backend, hooks: ForwardHooks) {
    this.#name = `/${prefix.join('/')}`;
    this.#prefix = prefix;
    this.#backend = backend;
    this.#base = backend.url.pathname.replace(/\/$/, '');
    this.#hooks = hooks;
  }

  async handle(request: DeviceRequest): Promise<CoapResponseInit> {
    const method = METHODS[request.method];
    if (method === undefined) return { code: '4.05' };
    const began = performance.now();
    try {
      const response = await this.#exchange(method, request);
      this.#hooks.onForwarded(this.#name, performance.now() - began, undefined, request);
      return response;
    } catch (error) {
      if (!(error instanceof CoseC509Error)) throw error;
      this.#hooks.onForwarded(this.#name, performance.now() - began, error, request);
      return { code: error.code === 'timeout' ? '5.04' : '5.02', maxAge: 0 };
    }
  }

  async #exchange(method: string, request: DeviceRequest): Promise<CoapResponseInit> {
    const { client, url, headers: own } = this.#backend;
    const { peer, payload, contentFormat, accept } = request;
    const rest = request.path.slice(this.#prefix.length);
    const target = (rest.length === 0 ? url.pathname : this.#base) + encodeTarget(rest, request.query);
    const headers = [...own, ...identityHeaders(peer), 'Accept-Encoding', 'identity'];
    const instance = this.#hooks.instance();
    if (instance !== undefined) headers.push('C509-Instance', instance);
    if (accept !== undefined) headers.push('Accept', mediaTypeOf(accept));

    const matches = getOptions(request, optionNumbers.ifMatch).slice(0, MAX_TAGS);
    if (matches.length > 0) {
      // After a restart, or at another instance, the present tag tells what a hash stands for.
      if (this.#known(matches, peer).length < matches.length) {
        const present = await client.send({ method: 'HEAD', target, headers }, request);
        if (present.status >= 400 && !isGone(present.status))
          throw unusable(`to HEAD has the status ${present.status}`);
        this.#tags.toCoap(present.headers.etag, peer.id);
      }
      const tags = this.#known(matches, peer);
      if (tags.length === 0) return { code: '4.12', maxAge: 0 };
      headers.push('If-Match', tags.includes('*') ? '*' : tags.join(', '));
    }
    const held = method === 'GET' ? getOptions(request, optionNumbers.etag).slice(0, MAX_TAGS) : [];
    const heldTags = this.#known(held, peer);
    if (getOptions(request, optionNumbers.ifNoneMatch).length > 0) headers.push('If-None-Match', '*');
    else if (heldTags.length > 0) headers.push('If-None-Match', heldTags.join(', '));

    const body = method === 'GET' || method === 'DELETE' ? undefined : payload;
    if (body !== undefined && contentFormat !== undefined) headers.push('Content-Type', mediaTypeOf(contentFormat));
    const asked = seconds();
    const reply = await client.send({ method, target, headers, body }, request);
    return this.#respond(request, reply, { target, asked, heldTags });
  }

  /** An empty If-Match asks only that the resource exist. */
  #known(etags: readonly Uint8Array[], { id }: GatewayPeer): string[] {
    return etags.flatMap((etag) => (etag.length === 0 ? '*' : (this.#tags.toHttp(etag, id) ?? [])));
  }

  #respond(
    { method, peer }: DeviceRequest,
    reply: HttpReply,
    { target, asked, heldTags }: { target: string; asked: number; heldTags: readonly string[] },
  ): CoapResponseInit {
    const { status, headers, body } = reply;
    const code = codeOf(method, status);
    if (status >= 400 && code === '2.02') return { code };
    const maxAge = method === 'GET' || status >= 400 ? maxAgeOf(reply, asked) : undefined;
    if (code === '2.03') {
      // To If-None-Match: *, it says that the resource exists.
      if (heldTags.length === 0) return { code: '4.12', maxAge };
      const etag = this.#tags.toCoap(headers.etag ?? (heldTags.length === 1 ? heldTags[0] : undefined), peer.id);
      if (etag === undefined) throw unusable('is a 304 without a strong ETag');
      return { code, etag, maxAge };
    }
    const type = headers['content-type'];
    const isEncoded = body.length > 0 && (headers['content-encoding'] ?? 'identity').toLowerCase() !== 'identity';
    const contentFormat = type === undefined || body.length === 0 ? undefined : replyFormatOf(type);
    if (status >= 400) {
      const isUseful = !isEncoded && body.length <= ERROR_BODY_BYTES && !/html/i.test(type ?? '');
      return isUseful ? { code, maxAge, payload: body, contentFormat } : { code, maxAge };
    }
    if (isEncoded) throw unusable('has a Content-Encoding that was not asked for');
    const options = code === '2.01' ? this.#location(headers.location, target) : undefined;
    return { code, payload: body, contentFormat, maxAge, etag: this.#tags.toCoap(headers.etag, peer.id), options };
  }

  /** A new resource as the device would name it, if this route leads there. */
  #location(location: string | undefined, target: string): CoapOption[] {
    const { origin } = this.#backend.url;
    if (location === undefined || !URL.canParse(location, origin + target)) return [];
    const url = new URL(location, origin + target);
    const [found, base] = [decodeTarget(url.pathname + url.search), decodeTarget(`${this.#base}/`)?.path.slice(0, -1)];
    if (url.origin !== origin || found === undefined || base === undefined || !isUnder(found.path, base)) return [];
    const path = [...this.#prefix, ...found.path.slice(base.length)];
    if (url.href.length > 2048 || !isPlainPath(path) || ![...path, ...found.query].every(fitsOption)) return [];
    const option = (number: number) => (text: string) => ({ number, value: encodeUtf8(text) });
    return [...path.map(option(optionNumbers.locationPath)), ...found.query.map(option(optionNumbers.locationQuery))];
  }
}

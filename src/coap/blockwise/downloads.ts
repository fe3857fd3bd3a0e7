import { type Block, blockOption } from '../../coap-message/block.js';
import {
  type CoapMessage,
  codes,
  getOption,
  optionNumbers,
  uintOption,
  withOptions,
  withoutOptions,
} from '../../coap-message/message.js';
import { isSafe, methodOf } from '../../coap-message/methods.js';
import { equalBytes, isBytes, noBytes } from '../../support/bytes.js';
import {
  hasOption,
  isProtected,
  maxAgeOf,
  type Reply,
  type ReplyBody,
  type Source,
  statusReply,
  unavailable,
} from '../exchange.js';
import { copyOptions } from '../options.js';
import { textOptions } from '../path.js';
import { MAX_DATAGRAM_BYTES, type Settings } from '../settings.js';
import { BodyNames } from './bodies.js';
import { type Held, Transfers } from './transfers.js';

const { block1, block2, size2, observe, etag, maxAge, contentFormat, uriPath, uriQuery } = optionNumbers;

/** A payload, held once for all who are fetching it. */
interface SharedPayload {
  readonly name: string;
  /** Gone once it has been evicted. */
  payload: Uint8Array | undefined;
  readers: number;
}

/** A URI that is being downloaded from, with the number of requests that have changed it meanwhile. */
interface Resource {
  readonly uri: string;
  changes: number;
  readers: number;
}

/** One version of a response, on its way to one client. */
export interface Download {
  /** The response without its body, and with an ETag. */
  readonly head: CoapMessage;
  readonly size: number;
  readonly content: SharedPayload | ReplyBody;
  /** The request, if it is a FETCH: its body is part of the cache key (RFC 8132 2). */
  readonly query: CoapMessage | undefined;
  /** The client has begun two FETCHes whose blocks neither side could tell apart without their bodies. */
  readonly isAmbiguous: boolean;
  /** Whether it is a state of a resource, which can go out of date, and not the result of an action. */
  readonly isState: boolean;
  readonly made: number;
  readonly resource: Resource;
  readonly changes: number;
  /** Where the blocks that have been served end. */
  served: number;
}

type Entry = Held & { readonly download?: Download; readonly shared?: SharedPayload };

/** What the objects of a download cost, of one that keeps its handler's request alive, and of a shared payload. */
const DOWNLOAD_BYTES = 1200;
const RANGED_BYTES = 4096;
const SHARED_BYTES = 300;
/** A payload up to this size may be hashed for each block, when there is no room to hold it. */
const CHEAP_BYTES = 64 * 1024;
/** Milliseconds for which a version is served whatever its Max-Age, or one that is never fresh could never arrive. */
const MIN_LIFE = 1000;

/** Hands responses out block by block (RFC 7959 2.4). */
export class Downloads {
  readonly #settings: Settings;
  readonly #held: Transfers<Entry>;
  readonly #names = new BodyNames((name) => this.#held.get(name)?.shared?.payload);
  readonly #resources = new Map<string, Resource>();

  constructor(settings: Settings) {
    const { meter } = settings;
    this.#settings = settings;
    this.#held = new Transfers(settings, (lost, reason) => {
      if (lost.shared !== undefined) lost.shared.payload = undefined;
      if (lost.download !== undefined) this.#release(lost.download);
      if (reason === 'evicted') meter.shed('download', reason, lost);
      else if (lost.download !== undefined) meter.shed('download', 'timeout', lost);
    });
    meter.watch('downloadBytes', () => this.#held.bytes);
  }

  /** What is being downloaded from the URI of a request, if anything. */
  resourceOf(request: CoapMessage): Resource | undefined {
    return this.#resources.size === 0 ? undefined : this.#resources.get(uriOf(request));
  }

  /** The download that a request for a later block means. */
  find(key: string, request: CoapMessage): Download | undefined {
    const download = this.#held.get(key)?.download;
    if (download === undefined || request.code !== codes.fetch || isProtected(request)) return download;
    if (!repeatsBody(request)) return download.isAmbiguous ? undefined : download;
    return isSameQuery(download.query, request) ? download : undefined;
  }

  /** Whether a version may still be served without asking the handler. */
  isCurrent({ isState, head, made, resource, changes }: Download): boolean {
    return (
      !isState || (resource.changes === changes && performance.now() - made < Math.max(1000 * maxAgeOf(head), MIN_LIFE))
    );
  }

  /**
   * Begins the download of `reply`, and gives one block. With `mayRefuse`, a 5.03 takes the place of a download that
   * has no room, and would cost its whole size for each block.
   */
  async start(
    key: string,
    request: CoapMessage,
    reply: Reply,
    wanted: Block,
    source: Source,
    mayRefuse: boolean,
  ): Promise<CoapMessage> {
    const { payload, body } = reply;
    const given = getOption(reply, etag);
    const named = body === undefined ? this.#names.identify(payload, given) : undefined;
    const content = body ?? this.#share(named?.name ?? '', payload);
    const isNew = 'name' in content && content.readers === 0;
    const download = this.#newDownload(key, request, reply, named?.etag ?? given ?? noBytes(), content);

    const isSafeRequest = isSafe(methodOf(request.code)) && !isProtected(request);
    const isCheap = body !== undefined || payload.length <= CHEAP_BYTES;
    // A response that cannot be made again must be held, at the cost of whoever holds most.
    const insists = !isSafeRequest || (request.code === codes.fetch && isCheap);
    if (this.#hold(key, download, source, insists)) {
      // A handler that gives its own ETag promises not to change the bytes.
      if (isNew && given === undefined) content.payload = new Uint8Array(payload);
    } else {
      this.#settings.meter.shed('download', 'full', source);
      const servesWithoutState = isCheap || (given !== undefined && request.code === codes.get);
      const couldFit = payload.length + 2 * DOWNLOAD_BYTES <= this.#held.maxBytes;
      if (mayRefuse && isSafeRequest && !servesWithoutState && couldFit) return unavailable();
    }
    return (await this.#serve(key, download, body ?? payload, wanted, source)) ?? unavailable(1);
  }

  /** Gives a later block, or `undefined` if the version is gone. */
  async resume(key: string, download: Download, wanted: Block, source: Source): Promise<CoapMessage | undefined> {
    const { content } = download;
    const bytes = 'name' in content ? content.payload : content;
    if (bytes === undefined) return undefined;
    for (const name of 'name' in content ? [content.name, key] : [key]) {
      const entry = this.#held.get(name);
      if (entry !== undefined) this.#held.insist(name, { ...entry, isUnderWay: true, stallsAt: this.#stallTime() });
    }
    return this.#serve(key, download, bytes, wanted, source);
  }

  forget(key: string): void {
    const download = this.#held.get(key)?.download;
    this.#held.delete(key);
    if (download !== undefined) this.#release(download);
  }

  clear(): void {
    this.#held.clear();
    this.#resources.clear();
  }

  #share(name: string, payload: Uint8Array): SharedPayload {
    return this.#held.get(name)?.shared ?? { name, payload, readers: 0 };
  }

  /** Takes the place of the download under `key`. It counts as a reader, so that a payload of both stays. */
  #newDownload(
    key: string,
    request: CoapMessage,
    reply: Reply,
    tag: Uint8Array,
    content: Download['content'],
  ): Download {
    const { options } = withOptions(withoutOptions(reply, observe, size2), { number: etag, value: tag });
    const head = { code: reply.code, options: copyOptions(options), payload: noBytes() };
    const keepsQuery =
      request.code === codes.fetch && !isProtected(request) && request.payload.length <= MAX_DATAGRAM_BYTES;
    const query = keepsQuery
      ? { code: request.code, options: copyOptions(request.options), payload: new Uint8Array(request.payload) }
      : undefined;
    const before = this.#held.get(key)?.download;
    const hasSameTag = before !== undefined && equalBytes(tag, getOption(before.head, etag) ?? noBytes());
    const isAmbiguous =
      hasSameTag &&
      request.code === codes.fetch &&
      before.content !== content &&
      (before.isAmbiguous || !isSameQuery(before.query, request));
    const uri = uriOf(request);
    const resource = this.#resources.get(uri) ?? { uri, changes: 0, readers: 0 };
    this.#resources.set(uri, resource);
    resource.readers++;
    if ('name' in content) content.readers++;
    this.forget(key);
    const isState = reply.code === codes.content && isSafe(methodOf(request.code)) && !isProtected(request);
    const size = reply.body?.size ?? reply.payload.length;
    return {
      head,
      size,
      content,
      query,
      isAmbiguous,
      isState,
      made: performance.now(),
      resource,
      changes: resource.changes,
      served: 0,
    };
  }

  #hold(key: string, download: Download, { remote, owner }: Source, insists: boolean): boolean {
    const { content, head, query } = download;
    const base = { remote, owner, isUnderWay: false, isPromised: false, stallsAt: this.#stallTime() };
    const hold = (name: string, entry: Entry): boolean =>
      this.#held.admit(name, entry) || (insists && this.#held.insist(name, entry));
    const fixed = 'name' in content ? DOWNLOAD_BYTES : RANGED_BYTES;
    if (
      !hold(key, { ...base, download, bytes: fixed + 2 * key.length + weightOf(head) + (query ? weightOf(query) : 0) })
    ) {
      this.#release(download);
      return false;
    }
    if (!('name' in content) || this.#held.get(content.name)?.shared === content) return true;
    const bytes = SHARED_BYTES + download.size;
    const isHeld = content.payload !== undefined && hold(content.name, { ...base, shared: content, bytes });
    if (isHeld && content.readers > 0) return true;
    // Making room for one part has cost the other.
    if (isHeld) this.#held.delete(content.name);
    this.forget(key);
    return false;
  }

  #release({ resource, content }: Download): void {
    if (--resource.readers === 0) this.#resources.delete(resource.uri);
    if ('name' in content && --content.readers === 0 && content.payload !== undefined) this.#held.delete(content.name);
  }

  /** Soon, because the handler can mostly be asked again. */
  #stallTime(): number {
    return performance.now() + 2 * this.#settings.timing.ackTimeout;
  }

  async #serve(
    key: string,
    download: Download,
    content: Uint8Array | ReplyBody,
    wanted: Block,
    source: Source,
  ): Promise<CoapMessage | undefined> {
    const offset = wanted.num * wanted.size;
    if (offset >= download.size) return statusReply(codes.badOption, 'No such block');
    const size = Math.min(wanted.size, this.#settings.blockSize);
    const end = Math.min(offset + size, download.size);
    const more = end < download.size;
    download.served = Math.max(download.served, end);
    const payload = isBytes(content)
      ? new Uint8Array(content.subarray(offset, end))
      : await content.read(offset, end - offset, source);
    if (!isBytes(payload)) return payload;
    if (!more && this.#held.get(key)?.download === download) this.forget(key);
    const { code, options } = aged(download);
    const block = blockOption(block2, { num: offset / size, more, size });
    return { code, options: [...options, block, ...(offset === 0 ? [uintOption(size2, download.size)] : [])], payload };
  }
}

/** Whether a request for a later block of a FETCH has the whole body again. */
export const repeatsBody = (request: CoapMessage): boolean => request.payload.length > 0 && !hasOption(request, block1);

/** The Content-Format counts only if the later request names one. */
function isSameQuery(first: CoapMessage | undefined, later: CoapMessage): boolean {
  if (first === undefined || !equalBytes(first.payload, later.payload)) return false;
  const format = getOption(later, contentFormat);
  return (
    format === undefined ||
    (hasOption(first, contentFormat) && equalBytes(format, getOption(first, contentFormat) ?? format))
  );
}

const uriOf = (request: CoapMessage): string =>
  JSON.stringify([textOptions(request, uriPath), textOptions(request, uriQuery)]);

const weightOf = ({ options, payload }: CoapMessage): number =>
  options.reduce((sum, { value }) => sum + 150 + value.length, payload.length);

/** Max-Age is current at the time of transmission (RFC 7252 5.10.5). */
function aged({ head, made, isState }: Download): CoapMessage {
  const age = Math.floor((performance.now() - made) / 1000);
  if (age === 0 || !(isState || hasOption(head, maxAge))) return head;
  return withOptions(head, uintOption(maxAge, Math.max(maxAgeOf(head) - age, 0)));
}

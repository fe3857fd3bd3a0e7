import { type Block, blockOption } from '../../coap-message/block.js';
import { type CoapMessage, codes, getOption, optionNumbers, uintOption } from '../../coap-message/message.js';
import { isBytes } from '../../support/bytes.js';
import { startTimer, type Timer } from '../../support/deadline.js';
import { type Reply, type ReplyBody, type Source, statusReply, unavailable } from '../exchange.js';
import { textOptions } from '../path.js';
import type { Settings } from '../settings.js';
import { BodyNames } from './bodies.js';
import { Snapshot } from './snapshot.js';
import { type Held, Transfers } from './transfers.js';

const { block2, size2, etag, uriPath, uriQuery } = optionNumbers;

/** A payload, held once for all who are fetching it. */
interface SharedPayload {
  readonly name: string;
  /** Gone once it has been evicted. */
  payload: Uint8Array | undefined;
  readers: number;
  /** The download whose owner is charged for it. When that ends, the next reader takes over. */
  payer?: Download | undefined;
}

/** A URI that is being downloaded from, with the number of requests that have changed it meanwhile. */
interface Resource {
  readonly uri: string;
  changes: number;
  readers: number;
}

/** A response on its way to one client. */
export interface Download {
  readonly snapshot: Snapshot;
  readonly content: SharedPayload | ReplyBody;
  /** The client has begun two FETCHes whose blocks neither side could tell apart without their bodies. */
  readonly isAmbiguous: boolean;
  readonly resource: Resource;
  readonly changes: number;
  /** Where the blocks that have been served end. */
  served: number;
  /** Called when it is no longer held. */
  onRelease?: (() => void) | undefined;
}

/** How a download gets its room: only if there is some to spare, from one who holds too much, or from anyone. */
type Need = 'spare' | 'displaces' | 'insists';

type Entry = Held & { readonly download?: Download; readonly shared?: SharedPayload };

/** What the objects of a download cost, of one that keeps its handler's request alive, and of a shared payload. */
const DOWNLOAD_BYTES = 2400;
const RANGED_BYTES = 4096;
const SHARED_BYTES = 900;
/** A payload up to this size may be hashed for each block, when there is no room to hold it. */
const CHEAP_BYTES = 64 * 1024;

/** Milliseconds without a request for a block after which an observer is taken not to want the rest, at most. */
const MAX_PATIENCE = 2000;

const isShared = (content: Download['content']): content is SharedPayload => 'name' in content;
const uriOf = (request: CoapMessage): string =>
  JSON.stringify([textOptions(request, uriPath), textOptions(request, uriQuery)]);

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

  /** The download that a request for a later block means. `query` is that request, if it has a FETCH's body again. */
  find(key: string, query: CoapMessage | undefined): Download | undefined {
    const download = this.#held.get(key)?.download;
    return (query === undefined ? !download?.isAmbiguous : download?.snapshot.answers(query)) ? download : undefined;
  }

  /** Whether a version may be served without asking the handler. Where that cannot be done, Max-Age says that it is stale. */
  isCurrent({ snapshot, resource, changes }: Download, canAskAgain: boolean): boolean {
    return !snapshot.isState || (resource.changes === changes && (snapshot.isFresh || !canAskAgain));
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
    const { name, etag: tag } = this.#names.identify(payload, given);
    const content = body ?? this.#held.get(name)?.shared ?? { name, payload, readers: 0 };
    const download = this.#replace(key, request, new Snapshot(request, reply, tag), content);
    const { isRepeatable } = download.snapshot;
    const isCheap = payload.length <= CHEAP_BYTES;
    const doesWithoutState = isCheap || (given !== undefined && request.code === codes.get);

    // A response that later requests cannot have made again is held at the cost of whoever holds most.
    const insists = !isRepeatable || (request.code === codes.fetch && isCheap);
    if (this.#hold(key, download, source, insists ? 'insists' : doesWithoutState ? 'spare' : 'displaces')) {
      // A handler that gives its own ETag promises not to change the bytes.
      if (isShared(content) && content.readers === 1 && given === undefined && content.payload === payload) {
        content.payload = new Uint8Array(payload);
      }
    } else {
      this.#settings.meter.shed('download', 'full', source);
      const fitsLater = this.#weigh(key, download) + SHARED_BYTES + payload.length <= this.#held.maxBytes;
      if (mayRefuse && isRepeatable && !doesWithoutState && fitsLater) return unavailable();
    }
    return (await this.#serve(key, download, body ?? payload, wanted, source)) ?? unavailable(1);
  }

  /** Gives a later block, or `undefined` if the version is gone. */
  async resume(key: string, download: Download, wanted: Block, source: Source): Promise<CoapMessage | undefined> {
    const { content } = download;
    const bytes = isShared(content) ? content.payload : content;
    if (bytes === undefined) return undefined;
    if (isShared(content)) {
      this.#prolong(content.name, content.payer ? undefined : source);
      content.payer ??= download;
    }
    this.#prolong(key);
    return this.#serve(key, download, bytes, wanted, source);
  }

  /** Waits while the client goes on fetching the download under `key`. It never rejects. */
  async whileFetched(key: string, source: Source): Promise<void> {
    const download = this.#held.get(key)?.download;
    if (download === undefined) return;
    const patience = Math.min(this.#settings.timing.ackTimeout, MAX_PATIENCE);
    let timer: Timer | undefined;
    const fetched = new Promise<void>((resolve) => {
      const check = (before: number): void => {
        const { served } = download;
        if (served === before) resolve();
        else timer = startTimer(patience, () => check(served));
      };
      download.onRelease?.();
      download.onRelease = resolve;
      check(-1);
    });
    await source.wait(fetched).catch(() => {});
    clearTimeout(timer);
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

  /** The new download counts as a reader before the old one under `key` goes, so that a payload of both stays. */
  #replace(key: string, request: CoapMessage, snapshot: Snapshot, content: Download['content']): Download {
    const before = this.#held.get(key)?.download;
    const isAmbiguous = before !== undefined && before.content !== content && snapshot.passesFor(before.snapshot);
    const uri = uriOf(request);
    const resource = this.#resources.get(uri) ?? { uri, changes: 0, readers: 0 };
    this.#resources.set(uri, resource);
    resource.readers++;
    if (isShared(content)) content.readers++;
    this.forget(key);
    return { snapshot, content, isAmbiguous, resource, changes: resource.changes, served: 0 };
  }

  #weigh(key: string, { snapshot, content }: Download): number {
    return (isShared(content) ? DOWNLOAD_BYTES : RANGED_BYTES) + 2 * key.length + snapshot.bytes;
  }

  #hold(key: string, download: Download, { remote, owner }: Source, need: Need): boolean {
    const held = this.#held;
    const { content, snapshot } = download;
    const shared = isShared(content) ? content : undefined;
    const isNew = shared !== undefined && held.get(shared.name)?.shared !== shared;
    if (shared !== undefined && !isNew) this.#prolong(shared.name);
    const [bytes, sharedBytes] = [this.#weigh(key, download), isNew ? SHARED_BYTES + snapshot.size : 0];
    const base = { remote, owner, isUnderWay: false, isPromised: false, stallsAt: this.#stallTime() };
    const total = bytes + sharedBytes;
    if (isNew) shared.payer = download;
    const isHeld =
      (held.makeRoom(owner, total) ||
        (need !== 'spare' &&
          total <= held.maxBytes &&
          (need === 'insists' || held.displace(owner, total, this.#bodyOf)))) &&
      (!isNew || held.insist(shared.name, { ...base, shared, bytes: sharedBytes })) &&
      held.insist(key, { ...base, download, bytes });
    if (!isHeld) this.#release(download);
    return isHeld;
  }

  readonly #bodyOf = (entry: Entry): Entry | undefined => {
    const content = entry.download?.content ?? entry.shared;
    const body = content && isShared(content) ? this.#held.get(content.name) : undefined;
    return body?.shared === content ? body : undefined;
  };

  #prolong(key: string, payer?: Source): void {
    const entry = this.#held.get(key);
    if (entry === undefined) return;
    const { remote, owner } = payer ?? entry;
    this.#held.insist(key, { ...entry, remote, owner, isUnderWay: true, stallsAt: this.#stallTime() });
  }

  /** Soon, because the handler can mostly be asked again. */
  #stallTime(): number {
    return performance.now() + 2 * this.#settings.timing.ackTimeout;
  }

  #release(download: Download): void {
    const { resource, content, onRelease } = download;
    onRelease?.();
    if (isShared(content) && content.payer === download) content.payer = undefined;
    if (--resource.readers === 0) this.#resources.delete(resource.uri);
    if (isShared(content) && --content.readers === 0 && content.payload !== undefined) this.#held.delete(content.name);
  }

  async #serve(
    key: string,
    download: Download,
    content: Uint8Array | ReplyBody,
    wanted: Block,
    source: Source,
  ): Promise<CoapMessage | undefined> {
    const { snapshot } = download;
    const offset = wanted.num * wanted.size;
    if (offset >= snapshot.size) return statusReply(codes.badOption, 'No such block');
    const size = Math.min(wanted.size, this.#settings.blockSize);
    const end = Math.min(offset + size, snapshot.size);
    const more = end < snapshot.size;
    download.served = Math.max(download.served, end);
    const payload = isBytes(content)
      ? new Uint8Array(content.subarray(offset, end))
      : await content.read(offset, end - offset, source);
    if (!isBytes(payload)) return payload;
    if (!more && this.#held.get(key)?.download === download) this.forget(key);
    const options = [...snapshot.currentOptions(), blockOption(block2, { num: offset / size, more, size })];
    if (offset === 0) options.push(uintOption(size2, snapshot.size));
    return { code: snapshot.code, options, payload };
  }
}

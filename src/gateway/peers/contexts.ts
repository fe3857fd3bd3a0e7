import type { Meter } from '../../coap/meter.js';
import type { Settings } from '../../coap/settings.js';
import type { EdhocSession } from '../../edhoc/session.js';
import { kidOf } from '../../edhoc/trust.js';
import { deriveKeys } from '../../oscore/keys.js';
import {
  assertStore,
  type ContextRecord,
  type ContextStore,
  type EvictedRecord,
  type RecordId,
} from '../../oscore/store.js';
import { ContextInStore, decodeContext, encodeContext } from '../../oscore/stored-context.js';
import { MemoryStore } from '../../stores/memory.js';
import { Turns } from '../../stores/turns.js';
import { delay } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import type { Limits } from '../../support/limits.js';
import { SharedWork } from '../../support/shared-work.js';
import { BoundedTable } from '../../support/table.js';
import { quote } from '../../support/text.js';
import { readTime } from '../../support/time.js';
import { withDeadlines } from '../deadlines.js';
import type { EndReason } from '../events.js';
import { CcsPeer, isStoredCcs, storedCcsPeer, withdrawn } from './ccs-peer.js';
import { CertificatePeer, storedPeer } from './certificate-peer.js';
import { type Basis, PeerContext } from './context.js';
import type { HeldPeer } from './held-peer.js';
import { isOutage, type Judge } from './judge.js';
import { RecipientIds, recipientKey } from './recipient-ids.js';
import { Roster } from './roster.js';

/** Deletions that nobody waits for. When a whole fleet is cut off, more at once would keep requests from the store. */
const DELETIONS = 16;
/** Contexts that are reviewed between two pauses. */
const SLICE = 128;

/** A request that may stop waiting. Its signal is read only if there is something to wait for. */
interface Waiter {
  readonly signal?: AbortSignal | undefined;
}

/** The contexts of one server or client: a cache of keys and peers over the store, which has the last word. */
export class PeerContexts {
  readonly store: ContextStore;
  readonly ids: RecipientIds;
  readonly roster = new Roster();
  /** The number of observations under each context that has any. They may outlast its place in the cache. */
  readonly observed = new Map<PeerContext, number>();
  readonly #judge: Judge;
  readonly #limits: Limits;
  readonly #meter: Meter;
  readonly #cache: BoundedTable<string, PeerContext>;
  readonly #loads = new SharedWork<string, PeerContext | undefined>();
  readonly #validations = new SharedWork<PeerContext, HeldPeer | undefined>();
  /** The instances of records that have ended here, and may still be in the store. */
  readonly #deleting = new Set<string>();
  readonly #deletions = new Turns(DELETIONS);
  readonly #stopListening: (() => void) | undefined;
  #adding = 0;
  #isClosed = false;

  constructor(store: ContextStore | undefined, judge: Judge, { limits, meter }: Settings) {
    if (store !== undefined) assertStore(store);
    this.store = store === undefined ? new MemoryStore(limits) : withDeadlines(store, judge.deadlines);
    this.ids = new RecipientIds(this.store);
    this.#judge = judge;
    this.#limits = limits;
    this.#meter = meter;
    this.#cache = new BoundedTable({
      maxEntries: Math.max(limits.contexts, 1),
      clock: () => Date.now(),
      sweeps: true,
      // One that is only pushed out of here is loaded again.
      onDrop: (context, _, reason) => (reason === 'expired' ? this.end(context, reason) : this.#release(context)),
    });
    this.#stopListening = this.store.onEvicted?.((record) => this.#evicted(record));
  }

  get size(): number {
    return this.#cache.size;
  }

  /** The context for `key`, if that takes no call to the store. Call `validPeer` before trusting its peer. */
  held(key: string): PeerContext | undefined {
    return this.#cache.get(key);
  }

  /** The context for `key`. Call `validPeer` before trusting its peer. */
  find(key: string, waiter?: Waiter): PeerContext | Promise<PeerContext | undefined> {
    return this.held(key) ?? this.#loads.join(key, () => this.#load(key), waiter?.signal);
  }

  /** Stores the context of a session whose peer was judged on `basis`, and wipes the session. */
  async add(id: RecordId, session: EdhocSession, basis: Basis, lifetime: number): Promise<PeerContext> {
    this.#adding++;
    try {
      const { keys, peer, value, now, expires } = this.#describe(session, lifetime);
      const oscore = new ContextInStore(this.store, id, keys, this.#limits);
      const { key, instance } = id;
      if (!(await this.store.add({ key, instance, value, expires: new Date(expires), owner: peer.device }))) {
        throw new CoseC509Error('store-locked', `the store has another context under ${quote(key)}`);
      }
      const stale = this.#cache.peek(key);
      if (stale !== undefined && stale.oscore.instance !== instance)
        this.end(stale, now < stale.expires ? 'lost' : 'expired');
      const claim = { key: recipientKey(keys.recipientId), instance };
      // A server's record is under that very key. For a client's, the identifier is not worth failing for.
      if (claim.key === key) this.ids.note(key, expires);
      else await this.ids.prolong(claim, expires).catch(() => {});
      const context = new PeerContext(oscore, expires, { state: 'validated', peer, basis }, peer.device);
      this.#keep(context);
      return context;
    } finally {
      this.#adding--;
      session.destroy();
    }
  }

  /** What `add` would store, for a context that is yet to be confirmed. It wipes the session. */
  contentOf(session: EdhocSession, lifetime: number): Pick<ContextRecord, 'value' | 'expires' | 'owner'> {
    const { peer, value, expires } = this.#describe(session, lifetime);
    session.destroy();
    return { value, expires: new Date(expires), owner: peer.device };
  }

  /** The peer, or `undefined` if the context has ended. Call it for each message. */
  validPeer(context: PeerContext, waiter?: Waiter): HeldPeer | Promise<HeldPeer | undefined> | undefined {
    const now = Date.now();
    if (now >= context.expires) this.end(context, 'expired');
    const { standing } = context;
    if (standing.state === 'ended') return undefined;
    if (standing.state === 'validated' && this.#judge.holds(standing.peer, standing.basis, now)) return standing.peer;
    return this.#validations.join(context, (abandoned) => this.#validate(context, abandoned), waiter?.signal);
  }

  /** After `trustedCcs` is replaced: ends the contexts of those that it leaves out, even while they are idle. */
  async reviewCcs(): Promise<void> {
    let count = 0;
    for (const context of [...this.#cache.values()]) {
      const peer = context.lastPeer;
      if (!(peer instanceof CcsPeer)) continue;
      if (++count % SLICE === 0) await delay(0, undefined);
      if (this.#isClosed) return;
      const { ccsIndex } = this.#judge.profile;
      if (ccsIndex !== undefined) {
        if (!peer.isIn(ccsIndex)) this.end(context, 'invalid', withdrawn());
      } else {
        // One at a time, to spare the look-up. If it fails, the peer's next message asks again.
        await this.#validations.join(context, (abandoned) => this.#validate(context, abandoned)).catch(() => {});
      }
    }
  }

  end(context: PeerContext, reason: EndReason, error?: CoseC509Error): void {
    if (context.hasEnded) return;
    const peer = context.lastPeer;
    this.drop(context);
    this.#announce(peer, reason, error);
  }

  /** Counts an observation under `context`, until the result is called. */
  observe(context: PeerContext): () => void {
    this.observed.set(context, (this.observed.get(context) ?? 0) + 1);
    return () => {
      const left = (this.observed.get(context) ?? 0) - 1;
      if (left > 0) return void this.observed.set(context, left);
      this.observed.delete(context);
      this.#release(context);
    };
  }

  /** Ends contexts whose peers would pass again. So unlike `end`, it fails unless their records are gone. */
  async disconnect(contexts: readonly PeerContext[]): Promise<void> {
    const deletions = contexts.map((context) => {
      if (context.hasEnded) return undefined;
      const peer = context.lastPeer;
      this.#remove(context);
      const deleted = this.#delete(context);
      this.#announce(peer, 'disconnected');
      return deleted;
    });
    await Promise.all(deletions);
  }

  /** Ends the contexts of a device, here and in the store. Gives their number. */
  async disconnectDevice(id: string): Promise<number> {
    const held = this.roster.contextsOf(id);
    const ended = new Set(held.map(({ oscore }) => oscore.instance));
    const [records = []] = await Promise.all([this.store.recordsOf?.(id), this.disconnect(held)]);
    const deletions = records.map((record) => {
      if (ended.has(record.instance)) return undefined;
      ended.add(record.instance);
      // It may have been loaded since.
      const context = this.#cache.peek(record.key);
      return context?.oscore.instance === record.instance ? this.disconnect([context]) : this.store.delete(record);
    });
    await Promise.all(deletions);
    return ended.size;
  }

  /** Ends a context without an event, as for one that the peer never confirmed. */
  drop(context: PeerContext): void {
    this.#remove(context);
    // If this fails, whoever loads the record again comes to the same verdict.
    this.#deletions.run(() => this.#delete(context)).catch(() => {});
  }

  #remove(context: PeerContext): void {
    const { oscore } = context;
    this.roster.remove(context);
    context.end();
    if (this.#cache.peek(oscore.key) === context) this.#cache.delete(oscore.key);
    this.#deleting.add(oscore.instance);
    const claim = { key: recipientKey(oscore.recipientId), instance: oscore.instance };
    if (claim.key === oscore.key) this.ids.note(claim.key, 0);
    else this.ids.release(claim);
  }

  #delete({ oscore }: PeerContext): Promise<void> {
    return oscore.delete().finally(() => this.#deleting.delete(oscore.instance));
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#stopListening?.();
    this.#cache.clear();
    this.roster.clear();
    // The store may be closed next, so it must have been asked for each deletion. After the judge has closed, none waits.
    await this.#deletions.run(async () => {});
    await this.store.close();
  }

  #describe(session: EdhocSession, lifetime: number) {
    const { options, limits } = this.#judge.profile;
    const { oscore: parameters, peer: proven } = session;
    const peer = proven.ccs ? new CcsPeer(proven.ccs, kidOf(proven)) : new CertificatePeer(proven.path, limits);
    const value = encodeContext(parameters, peer.encode(session));
    const keys = deriveKeys(parameters);
    parameters.masterSecret.fill(0);
    const now = Date.now();
    // A context that began before the expiry ends there, with its observations.
    const end = peer.expires + (this.#judge.hasExpired(peer) ? this.#judge.grace : 0);
    const expires = now + Math.min(lifetime, end - (options.time ? readTime(options.time) : now));
    return { keys, peer, value, now, expires };
  }

  async #load(key: string): Promise<PeerContext | undefined> {
    const record = await this.store.get(key);
    // A handshake may have finished in the meantime.
    const held = this.held(key);
    if (held !== undefined || record?.expires === undefined || this.#deleting.has(record.instance)) return held;
    // A second object for one record would end, and be told of, a second time.
    const observed = this.#observedAs(record);
    if (observed !== undefined) {
      this.#keep(observed);
      return observed;
    }
    const { keys, peer } = decodeContext(record);
    const oscore = new ContextInStore(this.store, record, keys, this.#limits);
    const credential = (isStoredCcs(peer) ? storedCcsPeer : storedPeer)(peer, keys.aead.id);
    const standing = { state: 'stored', peer: credential } as const;
    const context = new PeerContext(oscore, record.expires.getTime(), standing, record.owner ?? record.instance);
    context.began = Math.min(context.began, context.expires - this.#limits.contextLifetime);
    this.#keep(context);
    return context;
  }

  async #validate(context: PeerContext, abandoned: AbortSignal): Promise<HeldPeer | undefined> {
    for (let { standing } = context; standing.state !== 'ended'; { standing } = context) {
      const { basis } = this.#judge;
      try {
        const peer = await this.#judge.validate(standing.peer, abandoned);
        // Under another anchor, it is another device.
        if (peer.device !== context.device) this.roster.remove(context);
        context.confirm(peer, basis);
      } catch (error) {
        // While a source of status is down nothing is served, but the whole fleet is not sent to run EDHOC again.
        if (!(error instanceof CoseC509Error) || isOutage(error)) throw error;
        // A refusal by what is no longer trusted counts as little as a pass.
        if (basis.epoch === this.#judge.basis.epoch) this.end(context, 'invalid', error);
      }
      if (basis.epoch !== this.#judge.basis.epoch) continue;
      const held = this.#cache.peek(context.oscore.key);
      if (held === undefined || held === context) this.#keep(context);
      return context.lastPeer;
    }
    return undefined;
  }

  /** Anyone who has seen an identifier can have its record loaded, so that alone earns no place among the peers. */
  #keep(context: PeerContext): void {
    if (this.#isClosed || context.hasEnded) return;
    const stranger = context.standing.state === 'stored';
    const lifetime = context.expires - Date.now();
    const before = this.#cache.peek(context.oscore.key);
    const isKept = this.#cache.set(context.oscore.key, context, { owner: context.device, stranger, lifetime });
    if (before !== undefined) this.#release(before);
    if (!stranger && (isKept || this.observed.has(context))) this.roster.add(context);
  }

  #release(context: PeerContext): void {
    if (!this.observed.has(context) && this.#cache.peek(context.oscore.key) !== context) this.roster.remove(context);
  }

  #announce(peer: HeldPeer | undefined, reason: EndReason, error?: CoseC509Error): void {
    this.#judge.emit?.({ type: 'context-ended', subject: peer?.subject, peer: peer?.view(), reason, error });
    if (reason === 'evicted') this.#meter.shed('context', reason);
  }

  /** A context that has left the cache, and that an observation still holds. */
  #observedAs({ instance, owner = '' }: EvictedRecord): PeerContext | undefined {
    return this.roster.contextsOf(owner).find(({ oscore }) => oscore.instance === instance);
  }

  #evicted(record: EvictedRecord): void {
    const { key, instance } = record;
    this.ids.note(key, 0);
    // Its end has been told of already.
    if (this.#deleting.has(instance)) return;
    const context = this.#cache.peek(key) ?? this.#observedAs(record);
    if (context?.oscore.instance === instance) this.end(context, 'evicted');
    // Others in this process may share the store, and each tells of what it has pushed out itself.
    else if (this.#adding > 0) this.#announce(undefined, 'evicted');
  }
}

import { LRUCache } from 'lru-cache';
import type { CborValue } from '../../cbor/index.js';
import type { EdhocSession } from '../../edhoc/session.js';
import { deriveKeys } from '../../oscore/keys.js';
import { assertStore, type ContextStore, type RecordId } from '../../oscore/store.js';
import { ContextInStore, decodeContext, encodeContext } from '../../oscore/stored-context.js';
import { type PathOptions, PathValidator } from '../../path/index.js';
import { MemoryStore } from '../../stores/memory.js';
import { startTimer, type Timer } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import type { Limits } from '../../support/limits.js';
import { quote } from '../../support/text.js';
import type { Emit, GatewayEvent } from '../events.js';
import type { GatewayUpdate, Profile } from '../options.js';
import { certificatePeer, decodePeer, encodePeer, HeldPeer } from './peer.js';

type EndReason = Extract<GatewayEvent, { type: 'context-ended' }>['reason'];

/** A context in use by this process, with its peer. */
export interface PeerContext {
  readonly oscore: ContextInStore;
  /** In milliseconds since 1970. */
  readonly expires: number;
  /** The name that a server's certificate must have, where that depends on its host. */
  name: PathOptions['name'];
  /** As the store gave it, until it has been validated here. */
  peer: HeldPeer | CborValue;
  /** The `epoch` in which the peer's last validation began, and when. */
  epoch: number;
  validatedAt: number;
  validation: Promise<HeldPeer | undefined> | undefined;
  ended: boolean;
}

const MIN_SWEEP_INTERVAL = 1000;
const NEVER_VALIDATED = -1;

/** Whether a verdict can change within an epoch, and before a certificate expires. If not, none is sought again. */
function canLapse({ options, authorize }: Profile): boolean {
  return options.trust.crls.size > 0 || (options.crls ?? options.checkRevocation ?? authorize) !== undefined;
}

/** The contexts of one server or client: a cache of keys and peers over the store, which has the last word. */
export class PeerContexts {
  readonly store: ContextStore;
  readonly #ownStore: boolean;
  readonly #limits: Limits;
  readonly #emit: Emit;
  readonly #cache: LRUCache<string, PeerContext>;
  readonly #loading = new Map<string, Promise<PeerContext | undefined>>();
  #profile: Profile;
  #crls: unknown;
  #epoch = 0;
  #sweep: Timer | undefined;
  #closed = false;

  constructor(store: ContextStore | undefined, profile: Profile, limits: Limits, emit: Emit) {
    if (store !== undefined) assertStore(store);
    this.store = store ?? new MemoryStore(limits);
    this.#profile = profile;
    this.#ownStore = store === undefined;
    this.#limits = limits;
    this.#emit = emit;
    this.#cache = new LRUCache({ maxSize: Math.max(limits.contexts, 1), sizeCalculation: () => 1 });
  }

  get profile(): Profile {
    return this.#profile;
  }

  /** Moves on whenever the profile or the trust store's CRLs are replaced. A verdict holds only within its epoch. */
  get epoch(): number {
    const { crls } = this.#profile.options.trust;
    if (crls !== this.#crls) this.#epoch++;
    this.#crls = crls;
    return this.#epoch;
  }

  update(changes: GatewayUpdate): void {
    this.#profile = this.#profile.with(changes);
    this.#epoch++;
  }

  get size(): number {
    return this.#cache.size;
  }

  /** Its peer may be unchecked: see `validPeer`. Concurrent callers share a load, and go on in their order. */
  find(key: string): PeerContext | Promise<PeerContext | undefined> {
    const found = this.#cache.get(key) ?? this.#loading.get(key);
    if (found !== undefined) return found;
    const loading = this.#load(key).finally(() => this.#loading.delete(key));
    this.#loading.set(key, loading);
    return loading;
  }

  /** Stores the context of a session that began in `epoch`, and wipes the session. */
  async add(id: RecordId, session: EdhocSession, epoch: number, lifetime: number): Promise<PeerContext> {
    try {
      const { options, limits } = this.#profile;
      const parameters = session.oscore;
      const peer = certificatePeer(session.peer);
      const value = encodeContext(parameters, encodePeer(peer.path));
      const oscore = new ContextInStore(this.store, id, deriveKeys(parameters), this.#limits);
      parameters.masterSecret.fill(0);
      const now = Date.now();
      // A certificate is valid through the whole second of its notAfter.
      const notAfter = Math.min(...[...peer.path.certificates, peer.path.anchor].map(({ fields }) => fields.notAfter));
      const expires = now + Math.min(lifetime, 1000 * (notAfter + 1) - (options.time?.getTime() ?? now));
      if (!(await this.store.add({ ...id, value, expires: new Date(expires) }))) {
        throw new CoseC509Error('store-locked', `the store has another context under ${quote(id.key)}`);
      }
      return this.#keep(oscore, expires, new HeldPeer(peer.path, limits), epoch);
    } finally {
      session.destroy();
    }
  }

  /** The peer, or `undefined` if the context has ended. Call it for each message. */
  validPeer(context: PeerContext): HeldPeer | Promise<HeldPeer | undefined> | undefined {
    const now = Date.now();
    if (now >= context.expires) this.end(context, 'expired');
    if (context.ended) return undefined;
    const age = now - context.validatedAt;
    const isRecent = !canLapse(this.#profile) || (age >= 0 && age < this.#limits.revalidationInterval);
    if (isRecent && context.epoch === this.epoch && context.peer instanceof HeldPeer) return context.peer;
    context.validation ??= this.#validate(context).finally(() => {
      context.validation = undefined;
    });
    return context.validation;
  }

  end(context: PeerContext, reason: EndReason, error?: CoseC509Error): void {
    if (context.ended) return;
    this.drop(context);
    const subject = context.peer instanceof HeldPeer ? context.peer.subject : undefined;
    this.#emit?.({ type: 'context-ended', subject, reason, error });
  }

  /** Ends a context without an event, as for one that the peer never confirmed. */
  drop(context: PeerContext): void {
    context.ended = true;
    const { oscore } = context;
    if (this.#cache.peek(oscore.key) === context) this.#cache.delete(oscore.key);
    // If this fails, whoever loads the record again comes to the same verdict.
    oscore.delete().catch(() => {});
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#sweep);
    this.#cache.clear();
    if (this.#ownStore) await this.store.close();
  }

  async #load(key: string): Promise<PeerContext | undefined> {
    const record = await this.store.get(key);
    if (record?.expires === undefined) return undefined;
    // A handshake may have finished in the meantime.
    const cached = this.#cache.get(key);
    if (cached !== undefined) return cached;
    const { keys, peer } = decodeContext(record);
    const oscore = new ContextInStore(this.store, record, keys, this.#limits);
    return this.#keep(oscore, record.expires.getTime(), peer, NEVER_VALIDATED);
  }

  async #validate(context: PeerContext): Promise<HeldPeer | undefined> {
    const { epoch } = this;
    const { options, authorize, limits } = this.#profile;
    const { peer, name = options.name } = context;
    const startedAt = Date.now();
    try {
      const [certificate, ...intermediates] =
        peer instanceof HeldPeer ? peer.parse().certificates : decodePeer(peer, options.trust, limits);
      const path = await new PathValidator({ ...options, name }).validate(certificate, intermediates);
      const { subject } = certificate;
      if (authorize !== undefined && (await authorize({ subject, certificate, path })) !== true) {
        throw new CoseC509Error('peer-unauthorized', `authorize no longer gives true for the peer ${quote(subject)}`);
      }
      context.peer = new HeldPeer(path, limits);
      context.epoch = epoch;
      context.validatedAt = startedAt;
    } catch (error) {
      // While a source of status is down nothing is served, but the whole fleet is not sent to run EDHOC again.
      if (!(error instanceof CoseC509Error) || error.code === 'revocation-unknown') throw error;
      this.end(context, 'invalid', error);
    }
    if (context.ended || !(context.peer instanceof HeldPeer)) return undefined;
    return epoch === this.epoch ? context.peer : this.#validate(context);
  }

  #keep(oscore: ContextInStore, expires: number, peer: PeerContext['peer'], epoch: number): PeerContext {
    const context: PeerContext = {
      oscore,
      expires,
      name: undefined,
      peer,
      epoch,
      validatedAt: Date.now(),
      validation: undefined,
      ended: false,
    };
    if (!this.#closed) this.#cache.set(oscore.key, context);
    this.#scheduleSweep();
    return context;
  }

  /** Gives back the keys and memory of contexts that expire in silence. */
  #scheduleSweep(): void {
    if (this.#sweep !== undefined || this.#cache.size === 0) return;
    const interval = Math.min(this.#limits.contextLifetime, this.#limits.revalidationInterval);
    this.#sweep = startTimer(Math.max(interval, MIN_SWEEP_INTERVAL), () => {
      const now = Date.now();
      const expired = [...this.#cache.values()].filter(({ expires }) => expires <= now);
      for (const context of expired) this.end(context, 'expired');
      this.#sweep = undefined;
      this.#scheduleSweep();
    }).unref();
  }
}

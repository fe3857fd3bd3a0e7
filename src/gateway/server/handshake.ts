import type { CoapAddress, Source } from '../../coap/exchange.js';
import { type Initiator, initiate } from '../../edhoc/initiator.js';
import { type Responder, respond } from '../../edhoc/responder.js';
import type { EdhocSession } from '../../edhoc/session.js';
import type { RecordId } from '../../oscore/store.js';
import { newRecordId } from '../../oscore/stored-context.js';
import { deviceOf } from '../../path/device.js';
import { takeUp } from '../../stores/handshakes.js';
import { abortError, timedByCaller } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import { Cancellation } from '../deadlines.js';
import { ownerOf, shownPeer } from '../peer.js';
import type { Basis } from '../peers/context.js';
import { HANDSHAKE } from '../peers/whereabouts.js';
import type { EdhocProfile, HandshakeOptions } from '../profile.js';
import { lifetimeOf } from '../sharing/notes.js';
import type { ContextContent, SharedHandshake, SharedState } from '../sharing/shared-state.js';
import { assertOscoreIds, type EdhocFlow } from '../wire.js';
import type { ServerParts } from './parts.js';
import { unknownHandshake } from './refusals.js';

/** The longest Sender ID that any AEAD allows (RFC 8613 3.3). */
const MAX_PEER_ID_BYTES = 7;

/** The message that a handshake waits for, with what it needs to take it. */
type Stage =
  | { readonly awaits: 2; readonly party: Initiator }
  | { readonly awaits: 3; readonly party: Responder }
  | { readonly awaits: 4; readonly party: Initiator; readonly session: EdhocSession }
  /** Taken up from a shared store, without the session. */
  | { readonly awaits: 4; readonly party: Initiator; readonly context: ContextContent };

/** A handshake that is in a shared store. */
interface Absence {
  readonly awaits: Stage['awaits'];
  readonly record: RecordId;
  /** Set if this object is to take it up. */
  readonly found?: SharedHandshake;
  /** Set if this object has put it there, and stands for it among the half-open handshakes. */
  stopWatching?: () => void;
}

/** Why a process cannot go on with what another has begun. The client's remedy is a new handshake. */
const MISFITS: readonly string[] = ['key-mismatch', 'edhoc-suite-unsupported', 'edhoc-method-unsupported'];

/** What a handshake runs under. */
export interface Terms {
  readonly profile: EdhocProfile;
  /** The profile's, or what a client's error message has made of them. */
  readonly options: HandshakeOptions;
  readonly basis: Basis;
}

/** The server's side of one handshake. It holds its connection identifier in the store (RFC 9668 4.1). */
export class ServerHandshake {
  readonly flow: EdhocFlow;
  readonly remote: CoapAddress;
  readonly owner: Source['owner'];
  readonly terms: Terms;
  /** Ends the step in progress, and tells its hooks. */
  readonly call = new Cancellation();
  readonly #parts: ServerParts;
  readonly #began = performance.now();
  #id: RecordId | undefined;
  #isGuessable = false;
  #stage: Stage | undefined;
  #absence: Absence | undefined;
  /** The request whose message is being checked. */
  #request: Source | undefined;

  constructor(parts: ServerParts, flow: EdhocFlow, { remote, owner }: Source, terms: Terms, found?: SharedHandshake) {
    this.#parts = parts;
    this.flow = flow;
    this.remote = remote;
    this.owner = owner;
    this.terms = terms;
    this.#id = found?.claim;
    this.#absence = found && { awaits: found.state.awaits, record: found.record, found };
  }

  /** The key of its context in the store, once it has one. */
  get key(): string | undefined {
    return this.#id?.key;
  }

  /** `undefined` before its first message is written, and once its context is stored. */
  get awaits(): Stage['awaits'] | undefined {
    return (this.#stage ?? this.#absence)?.awaits;
  }

  /** Anyone can guess a short identifier. So under one, this throws for a message that is not the client's own. */
  screen(message: Uint8Array): void {
    if (this.#isGuessable && this.#stage?.awaits === 3) this.#stage.party.screen(message);
  }

  /** Gives message_2 in the forward flow, and message_1 in the reverse. */
  async start(message1: Uint8Array, mayBeShort: boolean): Promise<Uint8Array> {
    // A shared handshake is taken out of the store before its message can be screened.
    const own = this.#options(mayBeShort && this.#parts.shared === undefined);
    if (this.flow === 'forward') {
      const party = await this.#wait(respond(message1, own));
      this.#stage = { awaits: 3, party };
      return party.message2;
    }
    const party = await this.#wait(initiate(own));
    this.#stage = { awaits: 2, party };
    return party.message1;
  }

  /** Takes the message that it awaits, and gives the answer if there is one. */
  async continue(message: Uint8Array, request: Source): Promise<Uint8Array | undefined> {
    this.#request = request;
    try {
      if (this.#absence?.found) await this.#resume(this.#absence.found);
      return await this.#take(message);
    } finally {
      this.#request = undefined;
    }
  }

  async #take(message: Uint8Array): Promise<Uint8Array | undefined> {
    const stage = this.#stage;
    switch (stage?.awaits) {
      case 2: {
        const { session, message3 } = await this.#wait(stage.party.finish(message));
        assertOscoreIds(session);
        if (this.terms.options.message4) this.#stage = { awaits: 4, party: stage.party, session };
        else await this.#establish(session);
        return message3;
      }
      case 3: {
        const { session, message4 } = await this.#wait(stage.party.finish(message));
        await this.#establish(session);
        return message4;
      }
      case 4:
        await stage.party.confirm(message);
        await ('session' in stage ? this.#establish(stage.session) : this.#adopt(stage.context, stage.party));
        return undefined;
      default:
        throw new CoseC509Error('edhoc-step-spent', 'the handshake waits for no message');
    }
  }

  /** Moves the handshake into the store. `onGone` is called some time after any process has taken it up. */
  async suspend(shared: SharedState, onGone: () => void): Promise<void> {
    const { contexts, settings } = this.#parts;
    const [stage, claim] = [this.#stage, this.#id];
    if (stage === undefined || claim === undefined) throw new CoseC509Error('aborted', 'the handshake was dropped');
    const { profile, options } = this.terms;
    const context = 'session' in stage ? contexts.contentOf(stage.session, settings.limits.contextLifetime) : undefined;
    const record = shared.recordOf({ claim, options, context }, stage.party.suspend().value, profile, this.owner.owner);
    const absence: Absence = { awaits: stage.awaits, record: { key: record.key, instance: record.instance } };
    this.#stage = undefined;
    this.#absence = absence;
    // One that was taken up has given its first claim away.
    const isHeld =
      stage.awaits !== 4 || (await contexts.store.claim(claim, record.expires ?? new Date(), record.owner));
    if (!isHeld || !(await contexts.store.add(record)))
      throw new CoseC509Error('store-locked', 'the identifier is taken');
    if (this.#absence === absence) absence.stopWatching = shared.watch(absence.record, onGone);
    else await contexts.store.delete(absence.record);
  }

  /** Like `discard`, but a handshake in the store stays there for other processes. */
  letGo(): void {
    if (this.#absence?.stopWatching) {
      this.#absence.stopWatching();
      this.#absence = undefined;
      this.#id = undefined;
    }
    this.discard();
  }

  /** Wipes a handshake that will not finish. A claim that cannot be released expires. */
  discard(): void {
    const [stage, absence, id] = [this.#stage, this.#absence, this.#id];
    this.#stage = undefined;
    this.#absence = undefined;
    this.#id = undefined;
    stage?.party.abort();
    if (stage !== undefined && 'session' in stage) stage.session.destroy();
    absence?.stopWatching?.();
    if (absence !== undefined) this.#parts.contexts.store.delete(absence.record).catch(() => {});
    if (id !== undefined) this.#parts.contexts.ids.release(id);
  }

  #options(mayBeShort = false): HandshakeOptions {
    const { profile, options } = this.terms;
    const connectionId = (id?: Uint8Array): Promise<Uint8Array> => this.#claim(id, mayBeShort);
    const bound = profile.bind(this.call, this.#parts.judge.deadlines, options);
    return Object.assign({}, bound, this.#charging(bound), { connectionId });
  }

  async #resume({ record, state, claim, context }: SharedHandshake): Promise<void> {
    const { store } = this.#parts.contexts;
    // Until it is ours, a failure here must leave it to the others.
    this.#absence = undefined;
    this.#id = undefined;
    const party = await takeUp(store, record, state, this.#options()).catch((error: unknown) => {
      if (!(error instanceof CoseC509Error && MISFITS.includes(error.code))) throw error;
    });
    if (party === undefined) throw unknownHandshake();
    if (party.role === 'responder') this.#stage = { awaits: 3, party };
    else this.#stage = context ? { awaits: 4, party, context } : { awaits: 2, party };
    // The process that began it may yet delete its claim, which must then not be the context.
    this.#id = newRecordId(claim.key);
    await store.delete(claim);
    if (!this.call.signal.aborted) return;
    this.discard();
    throw abortError(this.call.signal);
  }

  /** Stores a context whose peer another process has judged, and judges it here. */
  async #adopt(content: ContextContent, { method, suite }: Initiator): Promise<void> {
    const { contexts, emit } = this.#parts;
    const id = this.#id;
    if (id === undefined) throw new CoseC509Error('aborted', 'the handshake was dropped');
    const context = (await contexts.store.add({ ...id, ...content })) ? await contexts.find(id.key) : undefined;
    const peer = context && (await contexts.validPeer(context, this.call));
    if (!context || !peer) throw new CoseC509Error('peer-unauthorized', 'the peer no longer passes');
    this.#stage = undefined;
    this.#id = undefined;
    if (this.#request !== undefined) await this.#parts.locator.heard(context, this.#request, HANDSHAKE);
    this.#parts.outcomes.handshakes.completed++;
    const duration = performance.now() - this.#began;
    emit?.({ type: 'handshake', remote: this.remote, peer: peer.view(), flow: this.flow, method, suite, duration });
  }

  /**
   * These two hooks are asked about a peer that has proved a key which we trust. From then on the request is
   * that device's, so that a hook that hangs for one device costs its neighbours at the same address nothing.
   */
  #charging({ authorize, checkRevocation }: HandshakeOptions): Partial<HandshakeOptions> {
    if (authorize === undefined && checkRevocation === undefined) return {};
    return {
      authorize: authorize && ((peer, message) => this.#charge(ownerOf(peer)) && authorize(peer, message)),
      checkRevocation:
        checkRevocation &&
        timedByCaller((certificate, context) => {
          // The anchor is not known here. For this one wait the issuer does as well.
          const path = { certificates: [certificate], anchor: context.issuer ?? certificate, policies: [] } as const;
          const isCa = certificate.extension('basicConstraints')?.ca === true;
          return isCa || this.#charge(deviceOf(path)) ? checkRevocation(certificate, context) : 'revoked';
        }),
    };
  }

  /** False if the device has no room, which ends the step before the hook's answer counts. */
  #charge(device: string): boolean {
    if (this.#request?.identify(device) === undefined) return true;
    this.call.abort(new CoseC509Error('aborted', 'the device has too many requests pending'));
    return false;
  }

  #wait<Result>(step: Promise<Result>): Promise<Result> {
    return this.#parts.judge.deadlines.wait('handshake', step, this.call);
  }

  /** A connection identifier that no handshake or context at any server of this store has. */
  async #claim(peerId: Uint8Array | undefined, mayBeShort: boolean): Promise<Uint8Array> {
    const { contexts, settings } = this.#parts;
    if (peerId !== undefined && peerId.length > MAX_PEER_ID_BYTES) {
      throw new CoseC509Error('edhoc-connection-id', `C_I has ${peerId.length} bytes, which is too long for OSCORE`);
    }
    const expires = new Date(Date.now() + lifetimeOf(settings.limits));
    // Only a message_3 can be screened, so the reverse flow, which has no C_I yet, never gets a short one.
    const isShort = mayBeShort && peerId !== undefined && peerId.length <= 1;
    const claim = await contexts.ids.claim({ peerId, expires, isShort, owner: this.owner.owner });
    if (claim === undefined) throw new CoseC509Error('store-unavailable', 'the store grants no connection identifier');
    this.#id = claim.id;
    this.#isGuessable = claim.connectionId.length === 1;
    return claim.connectionId;
  }

  async #establish(session: EdhocSession): Promise<void> {
    const { contexts, settings, emit } = this.#parts;
    if (this.#id === undefined) {
      session.destroy();
      throw new CoseC509Error('aborted', 'the handshake was dropped');
    }
    const context = await contexts.add(this.#id, session, this.terms.basis, settings.limits.contextLifetime);
    this.#parts.outcomes.handshakes.completed++;
    this.#stage = undefined;
    this.#id = undefined;
    if (this.#request !== undefined) await this.#parts.locator.heard(context, this.#request, HANDSHAKE);
    const { remote, flow } = this;
    const { method, suite } = session;
    const duration = performance.now() - this.#began;
    emit?.({ type: 'handshake', remote, peer: shownPeer(session.peer), flow, method, suite, duration });
  }
}

import type { CoapAddress, Source } from '../../coap/exchange.js';
import { type Initiator, initiate } from '../../edhoc/initiator.js';
import { type Responder, respond } from '../../edhoc/responder.js';
import type { EdhocSession } from '../../edhoc/session.js';
import type { RecordId } from '../../oscore/store.js';
import { deviceOf } from '../../path/device.js';
import { timedByCaller } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import { Cancellation } from '../deadlines.js';
import { ownerOf, shownPeer } from '../peer.js';
import type { Basis } from '../peers/context.js';
import { HANDSHAKE } from '../peers/whereabouts.js';
import type { EdhocProfile, HandshakeOptions } from '../profile.js';
import { assertOscoreIds, type EdhocFlow } from '../wire.js';
import type { ServerParts } from './parts.js';

/** The longest Sender ID that any AEAD allows (RFC 8613 3.3). */
const MAX_PEER_ID_BYTES = 7;

/** The message that a handshake waits for, with what it needs to take it. */
type Stage =
  | { readonly awaits: 2; readonly party: Initiator }
  | { readonly awaits: 3; readonly party: Responder }
  | { readonly awaits: 4; readonly party: Initiator; readonly session: EdhocSession };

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
  /** The request whose message is being checked. */
  #request: Source | undefined;

  constructor(parts: ServerParts, flow: EdhocFlow, { remote, owner }: Source, terms: Terms) {
    this.#parts = parts;
    this.flow = flow;
    this.remote = remote;
    this.owner = owner;
    this.terms = terms;
  }

  /** The key of its context in the store, once it has one. */
  get key(): string | undefined {
    return this.#id?.key;
  }

  /** `undefined` before its first message is written, and once its context is stored. */
  get awaits(): Stage['awaits'] | undefined {
    return this.#stage?.awaits;
  }

  /** Anyone can guess a short identifier. So under one, this throws for a message that is not the client's own. */
  screen(message: Uint8Array): void {
    if (this.#isGuessable && this.#stage?.awaits === 3) this.#stage.party.screen(message);
  }

  /** Gives message_2 in the forward flow, and message_1 in the reverse. */
  async start(message1: Uint8Array, mayBeShort: boolean): Promise<Uint8Array> {
    const { profile, options } = this.terms;
    const connectionId = (id?: Uint8Array): Promise<Uint8Array> => this.#claim(id, mayBeShort);
    const bound = profile.bind(this.call, options);
    const own = Object.assign({}, bound, this.#charging(bound), { connectionId });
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
        await this.#establish(stage.session);
        return undefined;
      default:
        throw new CoseC509Error('edhoc-step-spent', 'the handshake waits for no message');
    }
  }

  /** Wipes a handshake that will not finish. A claim that cannot be released expires. */
  discard(): void {
    const [stage, id] = [this.#stage, this.#id];
    this.#stage = undefined;
    this.#id = undefined;
    stage?.party.abort();
    if (stage?.awaits === 4) stage.session.destroy();
    if (id !== undefined) this.#parts.contexts.ids.release(id);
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

export function lifetimeOf({ handshakeLifetime }: ServerParts['settings']['limits']): number {
  return Math.min(Math.max(handshakeLifetime, 1), 2 ** 31 - 2);
}

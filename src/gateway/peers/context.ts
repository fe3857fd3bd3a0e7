import type { ContextInStore } from '../../oscore/stored-context.js';
import type { HeldPeer, PeerCredential } from './held-peer.js';
import type { Whereabouts } from './whereabouts.js';

/** What a verdict on a peer rests on: the state of trust when judging began, and the time of that. */
export interface Basis {
  readonly epoch: number;
  readonly since: number;
}

/** What this process knows of a context's peer. */
export type Standing =
  | { readonly state: 'stored'; readonly peer: PeerCredential }
  | { readonly state: 'validated'; readonly peer: HeldPeer; readonly basis: Basis }
  | { readonly state: 'ended' };

const ENDED: Standing = { state: 'ended' };

/** A context in use by this process. Only `PeerContexts` moves it from one standing to the next. */
export class PeerContext {
  readonly oscore: ContextInStore;
  /** In milliseconds since 1970. */
  readonly expires: number;
  /** The same. For one that was loaded, it is worked out from the expiry. */
  began = Date.now();
  /** At a server, once the peer has been heard. */
  whereabouts: Whereabouts | undefined;
  #standing: Standing;
  #device: string;
  #listeners: Set<() => void> | undefined;

  constructor(oscore: ContextInStore, expires: number, standing: Standing, device: string) {
    this.oscore = oscore;
    this.expires = expires;
    this.#standing = standing;
    this.#device = device;
  }

  get standing(): Standing {
    return this.#standing;
  }

  /** Who is charged for what is done under this context. */
  get device(): string {
    return this.#device;
  }

  /** The peer, if it has been validated here at some time. */
  get lastPeer(): HeldPeer | undefined {
    return this.#standing.state === 'validated' ? this.#standing.peer : undefined;
  }

  get hasEnded(): boolean {
    return this.#standing.state === 'ended';
  }

  /** Calls `listener` when the context ends, or at once if it has. The result stops listening. */
  onEnd(listener: () => void): () => void {
    if (this.hasEnded) listener();
    else this.#listeners = (this.#listeners ?? new Set()).add(listener);
    return () => this.#listeners?.delete(listener);
  }

  /** An ended context stays ended. */
  confirm(peer: HeldPeer, basis: Basis): void {
    if (this.hasEnded) return;
    this.#standing = { state: 'validated', peer, basis };
    this.#device = peer.device;
  }

  end(): void {
    const listeners = this.#listeners ?? [];
    this.#standing = ENDED;
    this.#listeners = undefined;
    for (const listener of listeners) listener();
  }
}

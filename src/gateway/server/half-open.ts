import { CoseC509Error } from '../../support/errors.js';
import { without } from '../../support/maps.js';
import { BoundedTable, type DropReason } from '../../support/table.js';
import { lifetimeOf } from '../sharing/notes.js';
import type { ServerHandshake } from './handshake.js';
import type { ServerParts } from './parts.js';

/** Milliseconds by which a client's next message has come, or has been sent again (RFC 7252 4.8). */
const USUAL_PATIENCE = 3000;
/** What strangers can raise the patience to, as a share of `handshakeLifetime`. */
const MOST_PATIENCE = 1 / 4;
/** Handshakes that a full table looks at for one that has been abandoned. */
const CANDIDATES = 4;
/** Half-open handshakes of one address that may have a single byte as their identifier: a quarter of all those. */
const SHORT_IDS_OF_ADDRESS = 58;

/**
 * The handshakes that are being started, or wait for their client's next message. A full table finishes what it has
 * begun: a new one takes the place only of a sender that holds more, or of a handshake that seems abandoned.
 */
export class HalfOpenTable {
  readonly #parts: ServerParts;
  /** With the time since which each has waited. */
  readonly #entries: BoundedTable<ServerHandshake, number>;
  #byKey = new Map<string, ServerHandshake>();
  /** The same time for those that were evicted, by key. */
  readonly #evicted: BoundedTable<string, number>;
  /** Those that seem to have failed, on the word of a message that anyone could have sent. They count for nothing. */
  readonly #doubted = new Set<ServerHandshake>();
  readonly #maxEntries: number;
  readonly #lifetime: number;
  #patience = { milliseconds: 0, until: 0 };

  constructor(parts: ServerParts) {
    const { limits } = parts.settings;
    const maxEntries = Math.max(limits.halfOpenHandshakes, 1);
    this.#parts = parts;
    this.#maxEntries = maxEntries;
    this.#lifetime = lifetimeOf(limits);
    this.#entries = new BoundedTable({
      maxEntries,
      sweeps: true,
      onDrop: (since, handshake, reason) => this.#drop(handshake, since, reason),
    });
    this.#evicted = new BoundedTable({ maxEntries: 4 * maxEntries, lifetime: this.#lifetime, sweeps: true });
  }

  get size(): number {
    return this.#entries.size - this.#doubted.size;
  }

  /** Whether the address of a new handshake may have one more of the few short identifiers. */
  isModest({ owner: { owner, stranger } }: ServerHandshake): boolean {
    return this.#entries.heldBy({ owner, stranger }) <= SHORT_IDS_OF_ADDRESS;
  }

  /** It stays for its authentic message, for as long as nobody needs its place. */
  doubt(handshake: ServerHandshake): void {
    this.#doubted.add(handshake);
  }

  /** Gives a new handshake a place, if there is one to be had now. */
  admit(handshake: ServerHandshake): boolean {
    const now = performance.now();
    const [doubted] = this.#doubted;
    if (doubted !== undefined && this.#entries.size >= this.#maxEntries) {
      this.remove(doubted);
      doubted.discard();
    }
    if (this.#entries.admit(handshake, now, handshake.owner)) return true;
    for (let tries = 0; tries < CANDIDATES; tries++) {
      const [loser, since = now] = this.#entries.nextToLose ?? [];
      if (loser === undefined || now - since < this.#patienceAt(now)) return false;
      if (loser.awaits !== undefined) {
        this.#entries.delete(loser);
        this.#drop(loser, since, 'evicted');
        return this.#entries.admit(handshake, now, handshake.owner);
      }
      // It waits for our own key or store, and so would the next.
      this.#entries.get(loser);
    }
    return false;
  }

  /** Whether somebody holds so much more than the sender of this one that it need not wait. */
  hasRival({ owner }: ServerHandshake): boolean {
    return this.#entries.rivalOf(owner) !== undefined;
  }

  /** Keeps a handshake until its client's next message. False if it is itself the one that a full table loses. */
  park(handshake: ServerHandshake): boolean {
    const { key, owner } = handshake;
    if (key === undefined) return false;
    this.#byKey.set(key, handshake);
    const isKept = this.#entries.set(handshake, performance.now(), Object.assign({ lifetime: this.#lifetime }, owner));
    if (!isKept) this.#byKey.delete(key);
    return isKept;
  }

  find(key: string): ServerHandshake | undefined {
    const handshake = this.#byKey.get(key);
    if (handshake !== undefined && this.#entries.peek(handshake) !== undefined) return handshake;
    this.noteLateness(key);
    return undefined;
  }

  remove(handshake: ServerHandshake): void {
    this.#entries.delete(handshake);
    this.#doubted.delete(handshake);
    if (handshake.key !== undefined) this.#byKey = without(this.#byKey, handshake.key);
  }

  clear(): void {
    for (const [handshake] of this.#entries.entries()) handshake.letGo();
    for (const part of [this.#entries, this.#byKey, this.#evicted, this.#doubted]) part.clear();
  }

  /** On slow links and with slow devices, the usual patience would let no handshake of a storm finish. */
  noteLateness(key: string): void {
    const since = this.#evicted.peek(key);
    if (since === undefined) return;
    this.#evicted.delete(key);
    const now = performance.now();
    const milliseconds = Math.min(2 * (now - since), MOST_PATIENCE * this.#lifetime);
    if (milliseconds > this.#patienceAt(now)) this.#patience = { milliseconds, until: now + this.#lifetime };
  }

  #patienceAt(now: number): number {
    return now < this.#patience.until ? this.#patience.milliseconds : USUAL_PATIENCE;
  }

  #drop(handshake: ServerHandshake, since: number, reason: DropReason): void {
    const { key, remote, owner } = handshake;
    if (key !== undefined) this.#byKey.delete(key);
    if (key !== undefined && reason === 'evicted') this.#evicted.set(key, since, owner);
    if (handshake.awaits === undefined) handshake.call.abort(new CoseC509Error('aborted', 'the handshake was evicted'));
    handshake.discard();
    if (this.#doubted.delete(handshake)) return;
    this.#parts.emit?.({ type: 'handshake-dropped', remote, reason });
    this.#parts.settings.meter.shed('handshake', reason === 'expired' ? 'timeout' : reason);
  }
}

import type { ParsedUri } from '../../fetch/uri.js';
import { startTimer, type Timer } from '../../support/deadline.js';
import { BoundedTable } from '../../support/table.js';
import type { PeerContext } from '../peers/context.js';

/** A server that a client has spoken to. */
export interface Contact {
  readonly server: ParsedUri;
  /** Newest first. A server may call under an earlier one until it has heard of the next. */
  contexts: PeerContext[];
  timer: Timer | undefined;
  isGreeting: boolean;
}

const MAX_CONTACTS = 10_000;
const CONTEXTS_EACH = 2;

const nameOf = ({ host, port }: ParsedUri): string => `${host} ${port}`;

/** The servers that may call a client, and the keep-alive that holds the way open for them. */
export class Contacts {
  readonly #keepAlive: number | undefined;
  readonly #greet: (server: ParsedUri) => Promise<unknown>;
  readonly #contacts = new BoundedTable<string, Contact>({
    maxEntries: MAX_CONTACTS,
    onDrop: ({ timer }) => clearTimeout(timer),
  });
  /** The names of the servers at each address. */
  readonly #names = new BoundedTable<string, Set<string>>({ maxEntries: MAX_CONTACTS });
  #isClosed = false;

  /** `greet` makes a protected request, with a handshake if need be. */
  constructor(keepAlive: number | undefined, greet: (server: ParsedUri) => Promise<unknown>) {
    this.#keepAlive = keepAlive;
    this.#greet = greet;
  }

  /** `address` is the link's name for where `server` is. */
  resolved(server: ParsedUri, address: string): void {
    const names = this.#names.get(address) ?? new Set();
    if (names.size === 0) this.#names.set(address, names);
    names.add(nameOf(server));
  }

  /** A request is about to leave under `context`. The server may call before it answers. */
  connected(server: ParsedUri, context: PeerContext): void {
    if (this.#isClosed) return;
    const contact = this.#contacts.get(nameOf(server)) ?? { server, contexts: [], timer: undefined, isGreeting: false };
    if (contact.contexts.length === 0) this.#contacts.set(nameOf(server), contact);
    if (contact.contexts[0] !== context) {
      contact.contexts = [context, ...contact.contexts].slice(0, CONTEXTS_EACH);
      // Ours ends a little before the server's, whose calls would fail until the next keep-alive.
      if (this.#keepAlive !== undefined) {
        context.onEnd(
          () => Date.now() >= context.expires && contact.contexts[0] === context && this.#greetIn(contact, 0),
        );
      }
    }
    if (this.#keepAlive !== undefined) this.#greetIn(contact, this.#keepAlive);
  }

  at(address: string): Contact[] {
    return [...(this.#names.peek(address) ?? [])].flatMap((name) => this.#contacts.peek(name) ?? []);
  }

  /** After our port or identity has changed, which a server learns only from a request. */
  greetAll(): void {
    for (const contact of this.#contacts.values()) this.#greetIn(contact, 0);
  }

  close(): void {
    this.#isClosed = true;
    for (const { timer } of this.#contacts.values()) clearTimeout(timer);
    this.#contacts.clear();
  }

  /** Up to a tenth early, so that a fleet which started together drifts apart. */
  #greetIn(contact: Contact, milliseconds: number): void {
    clearTimeout(contact.timer);
    if (this.#contacts.peek(nameOf(contact.server)) !== contact) return;
    contact.timer = startTimer(milliseconds * (1 - Math.random() / 10), async () => {
      if (contact.isGreeting) return;
      contact.isGreeting = true;
      // A failed handshake is an event of its own, and a server that is away is tried again.
      await this.#greet(contact.server).catch(() => {});
      contact.isGreeting = false;
      if (this.#keepAlive !== undefined) this.#greetIn(contact, this.#keepAlive);
    }).unref();
  }
}

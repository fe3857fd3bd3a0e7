import { randomBytes } from '../../crypto/index.js';
import { SINGLE_BYTES } from '../../edhoc/identifiers.js';
import type { ContextStore, RecordId } from '../../oscore/store.js';
import { newRecordId } from '../../oscore/stored-context.js';
import { equalBytes, toHex } from '../../support/bytes.js';

/** The key in the store of one of our connection identifiers, which becomes our Recipient ID. */
export const recipientKey = (connectionId: Uint8Array): string => ['recipient', toHex(connectionId)].join(':');

/** Too many values to guess, or to hit after a restart. */
export const LONG_ID_BYTES = 4;
const LONG_ATTEMPTS = 8;
/** Calls to the store for each group of single bytes. It is the size of the first, so none of that is overlooked. */
const SHORT_ATTEMPTS = 24;
/** Milliseconds for which an identifier that somebody else holds is not asked for again. */
const RECHECK_INTERVAL = 10_000;

const SHORT_IDS = SINGLE_BYTES.map((bytes) => bytes.map((byte) => ({ byte, key: recipientKey(Uint8Array.of(byte)) })));

/** A connection identifier, and what holds it in the store. */
export interface Claim {
  readonly connectionId: Uint8Array;
  readonly id: RecordId;
}

interface Wish {
  /** Ours must differ from it. */
  readonly peerId: Uint8Array | undefined;
  readonly expires: Date;
  /** Whether a single byte is wanted, while there is one. */
  readonly isShort: boolean;
  /** The stranger that it is held for. */
  readonly owner?: string;
  /** Default: a new one. */
  readonly instance?: string;
}

/** Hands out connection identifiers that no handshake or context of anyone with this store has (RFC 9668 4.1). */
export class RecipientIds {
  readonly #store: ContextStore;
  /** Until when each single byte is not worth asking for. It only saves calls: the store decides. */
  readonly #busy = new Map<string, number>(SHORT_IDS.flat().map(({ key }) => [key, 0]));

  constructor(store: ContextStore) {
    this.#store = store;
  }

  /** Gives `undefined` if the store grants none. */
  async claim(wish: Wish): Promise<Claim | undefined> {
    for (const connectionId of this.#candidates(wish)) {
      if (wish.peerId !== undefined && equalBytes(connectionId, wish.peerId)) continue;
      const key = recipientKey(connectionId);
      const id = wish.instance === undefined ? newRecordId(key) : { key, instance: wish.instance };
      this.note(id.key, Date.now() + RECHECK_INTERVAL);
      if (!(await this.#store.claim(id, wish.expires, wish.owner))) continue;
      this.note(id.key, wish.expires.getTime());
      return { connectionId, id };
    }
    return undefined;
  }

  /** Holds an identifier for as long as a context that is stored under another key. */
  async prolong(id: RecordId, expires: number): Promise<void> {
    this.note(id.key, expires);
    await this.#store.claim(id, new Date(expires));
  }

  /** A claim that cannot be released expires. */
  release(id: RecordId): void {
    this.note(id.key, 0);
    this.#store.delete(id).catch(() => {});
  }

  /** Says until when the store has something under `key`. */
  note(key: string, until: number): void {
    if (this.#busy.has(key)) this.#busy.set(key, until);
  }

  /** In no fixed order, or a peer that always picks the same identifier for itself might always meet ours. */
  *#candidates({ isShort }: Wish): Generator<Uint8Array> {
    for (const group of isShort ? SHORT_IDS : []) {
      const [now, start] = [Date.now(), Math.floor(Math.random() * group.length)];
      for (let step = 0, attempts = 0; step < group.length && attempts < SHORT_ATTEMPTS; step++) {
        const id = group[(start + step) % group.length];
        if (id === undefined || (this.#busy.get(id.key) ?? 0) > now) continue;
        attempts++;
        yield Uint8Array.of(id.byte);
      }
    }
    for (let attempt = 0; attempt < LONG_ATTEMPTS; attempt++) yield randomBytes(LONG_ID_BYTES);
  }
}

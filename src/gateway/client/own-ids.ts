import { randomBytes } from '../../crypto/index.js';
import type { ContextRecord, RecordId } from '../../oscore/store.js';
import { decodeContext, newRecordId } from '../../oscore/stored-context.js';
import { unlessRefused } from '../../support/errors.js';
import type { Limits } from '../../support/limits.js';
import type { PeerContexts } from '../peers/contexts.js';
import { type Claim, LONG_ID_BYTES, recipientKey } from '../peers/recipient-ids.js';

/** What the keys of a client's records start with. */
export const SERVER_PREFIX = 'server:';

/** A client's record is filed by server, so a claim with the same instance holds its Recipient ID. */
export function claimOf(record: ContextRecord): RecordId | undefined {
  const recipientId = unlessRefused(() => decodeContext(record).keys.recipientId);
  return recipientId && { key: recipientKey(recipientId), instance: record.instance };
}

/** The connection identifier of one handshake's latest attempt. */
export interface Lease {
  /** That of the claim, and of the record that the handshake leads to. */
  readonly instance: string;
  choose(peerId: Uint8Array | undefined): Promise<Uint8Array>;
  /** For a handshake that fails. */
  release(): void;
}

/** A client's connection identifiers. */
export class OwnIds {
  readonly #contexts: PeerContexts;
  readonly #limits: Limits;
  #restored: Promise<void> | undefined;

  constructor(contexts: PeerContexts, limits: Limits) {
    this.#contexts = contexts;
    this.#limits = limits;
  }

  lease(): Lease {
    const { ids } = this.#contexts;
    const { instance } = newRecordId('');
    let held: Claim | undefined;
    let isReleased = false;
    return {
      instance,
      choose: async (peerId) => {
        const before = held;
        held = await this.#claim(peerId, instance);
        // Only now, so that each attempt has another.
        if (before !== undefined && before.id.key !== held.id.key) ids.release(before.id);
        if (isReleased) ids.release(held.id);
        return held.connectionId;
      },
      release: () => {
        isReleased = true;
        if (held !== undefined) ids.release(held.id);
      },
    };
  }

  async #claim(peerId: Uint8Array | undefined, instance: string): Promise<Claim> {
    const { ids } = this.#contexts;
    try {
      this.#restored ??= this.#restore();
      await this.#restored;
      const expires = new Date(Date.now() + Math.min(this.#limits.handshakeLifetime + 1, 2 ** 31 - 2));
      const claim = await ids.claim({ peerId, expires, isShort: true, instance });
      if (claim !== undefined) return claim;
    } catch {
      // A store that was written for clients need not grant claims. One that is down fails when the context is added.
      this.#restored = undefined;
    }
    const connectionId = randomBytes(LONG_ID_BYTES);
    return { connectionId, id: { key: recipientKey(connectionId), instance } };
  }

  /** The records of a file store outlast the process, and their claims do not. */
  async #restore(): Promise<void> {
    const { store, ids } = this.#contexts;
    for (const key of (await store.keys?.(SERVER_PREFIX)) ?? []) {
      const record = await store.get(key);
      const id = record && claimOf(record);
      if (id && record.expires) await ids.prolong(id, record.expires.getTime());
    }
  }
}

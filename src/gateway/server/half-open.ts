import { LRUCache } from 'lru-cache';
import type { CoapAddress } from '../../coap/exchange.js';
import { randomBytes } from '../../crypto/index.js';
import type { Initiator } from '../../edhoc/initiator.js';
import type { Responder } from '../../edhoc/responder.js';
import type { EdhocSession } from '../../edhoc/session.js';
import type { ContextStore, RecordId } from '../../oscore/store.js';
import { newRecordId } from '../../oscore/stored-context.js';
import { equalBytes, toHex } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import type { Limits } from '../../support/limits.js';
import type { Emit } from '../events.js';
import type { HandshakeOptions } from '../options.js';

/** Too many values to guess, or to hit after a restart. Shorter ones would let anyone abort others' handshakes. */
const CONNECTION_ID_BYTES = 4;
/** The longest Sender ID that any AEAD allows (RFC 8613 3.3). */
const MAX_PEER_ID_BYTES = 7;
const CLAIM_ATTEMPTS = 8;

/** A server's handshake that waits for the client's next message. */
export type HalfOpen = {
  readonly id: RecordId;
  readonly remote: CoapAddress;
  /** Of what is trusted, when it began. */
  readonly epoch: number;
  readonly options: HandshakeOptions;
} & (
  | { readonly awaits: 2; readonly party: Initiator }
  | { readonly awaits: 3; readonly party: Responder }
  | { readonly awaits: 4; readonly party: Initiator; readonly session: EdhocSession }
);

/** The key in the store of a server's connection identifier, which becomes its Recipient ID. */
export const recipientKey = (connectionId: Uint8Array): string => ['recipient', toHex(connectionId)].join(':');

/** The bounded table of half-open handshakes. Each holds its connection identifier in the store (RFC 9668 4.1). */
export class HalfOpenTable {
  readonly #store: ContextStore;
  readonly #lifetime: number;
  readonly #entries: LRUCache<string, HalfOpen>;

  constructor(store: ContextStore, limits: Limits, emit: Emit) {
    this.#store = store;
    this.#lifetime = Math.min(Math.max(limits.handshakeLifetime, 1), 2 ** 31 - 2);
    this.#entries = new LRUCache({
      maxSize: Math.max(limits.halfOpenHandshakes, 1),
      sizeCalculation: () => 1,
      ttl: this.#lifetime,
      ttlResolution: 0,
      ttlAutopurge: true,
      disposeAfter: (entry, _, cause) => {
        if (cause === 'delete') return;
        this.discard(entry);
        emit?.({ type: 'handshake-dropped', remote: entry.remote, reason: cause === 'expire' ? 'expired' : 'evicted' });
      },
    });
  }

  get size(): number {
    return this.#entries.size;
  }

  /** A connection identifier that no handshake or context at any server of this store has. */
  async claim(peerId: Uint8Array | undefined): Promise<{ connectionId: Uint8Array; id: RecordId }> {
    if (peerId !== undefined && peerId.length > MAX_PEER_ID_BYTES) {
      throw new CoseC509Error('edhoc-connection-id', `C_I has ${peerId.length} bytes, which is too long for OSCORE`);
    }
    for (let attempt = 0; attempt < CLAIM_ATTEMPTS; attempt++) {
      const connectionId = randomBytes(CONNECTION_ID_BYTES);
      if (peerId !== undefined && equalBytes(connectionId, peerId)) continue;
      const id = newRecordId(recipientKey(connectionId));
      if (await this.#store.claim(id, new Date(Date.now() + this.#lifetime))) return { connectionId, id };
    }
    throw new CoseC509Error('store-unavailable', 'the store grants no connection identifier');
  }

  /** A claim that cannot be released expires. */
  release(id: RecordId): void {
    this.#store.delete(id).catch(() => {});
  }

  /** A full table drops its oldest entry, so abandoned handshakes never keep a new one out. */
  add(entry: HalfOpen): void {
    this.#entries.set(entry.id.key, entry);
  }

  peek(key: string): HalfOpen | undefined {
    return this.#entries.peek(key);
  }

  /** Each message is processed once (RFC 9528 5.1). */
  remove({ id }: HalfOpen): void {
    this.#entries.delete(id.key);
  }

  /** Wipes a handshake that will not finish. */
  discard(entry: HalfOpen): void {
    entry.party.abort();
    if (entry.awaits === 4) entry.session.destroy();
    this.release(entry.id);
  }

  clear(): void {
    for (const entry of this.#entries.values()) this.discard(entry);
    this.#entries.clear();
  }
}

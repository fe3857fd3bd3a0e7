import { aead } from '../crypto/index.js';
import { checkInteger } from '../support/arguments.js';
import { assertBytes, equalBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import type { Kdf } from './kdf.js';
import type { EdhocPeer } from './peer.js';
import type { KeySchedule } from './schedule.js';
import type { EdhocMethod, EdhocRole, EdhocSuite, Suite } from './suites.js';

/** What any OSCORE stack needs for a security context (RFC 9528 A.1). There is no ID Context. */
export interface OscoreKeyingMaterial {
  /** As long as the AEAD's key. */
  readonly masterSecret: Uint8Array;
  /** 8 bytes. */
  readonly masterSalt: Uint8Array;
  /** The peer's connection identifier. */
  readonly senderId: Uint8Array;
  /** Our own connection identifier. */
  readonly recipientId: Uint8Array;
  /** The COSE identifier of the suite's application AEAD. */
  readonly aead: number;
  /** The hash of the HKDF. */
  readonly hkdf: 'SHA-256' | 'SHA-384';
}

const OSCORE_SALT_LENGTH = 8;
/** The bytes of the nonce that do not hold the Sender ID (RFC 8613 5.2). */
const NONCE_OVERHEAD = 6;

type SessionFacts = Pick<EdhocSession, 'role' | 'method' | 'peer' | 'connectionId' | 'peerConnectionId'>;

/** The outcome of a handshake whose peer has passed every check. Its keys never show when it is printed. */
export class EdhocSession {
  /** Our role. */
  readonly role: EdhocRole;
  /** The authentication method. */
  readonly method: EdhocMethod;
  /** The cipher suite. */
  readonly suite: EdhocSuite;
  /** Who is at the other end. */
  readonly peer: EdhocPeer;
  /** The identifier that we chose, by which the peer names this connection to us. */
  readonly connectionId: Uint8Array;
  /** The identifier that the peer chose. */
  readonly peerConnectionId: Uint8Array;
  readonly #ownId: Uint8Array;
  readonly #peerId: Uint8Array;
  readonly #suite: Suite;
  readonly #kdf: Kdf;
  #held: { readonly out: Uint8Array; readonly exporter: Uint8Array } | undefined;

  /** @internal */
  constructor(facts: SessionFacts, schedule: KeySchedule) {
    this.role = facts.role;
    this.method = facts.method;
    this.suite = schedule.suite.id;
    this.peer = facts.peer;
    this.connectionId = facts.connectionId.slice();
    this.peerConnectionId = facts.peerConnectionId.slice();
    this.#ownId = facts.connectionId;
    this.#peerId = facts.peerConnectionId;
    this.#suite = schedule.suite;
    this.#kdf = schedule.kdf;
    this.#setKey(schedule.output());
    Object.freeze(this);
  }

  /**
   * EDHOC_Exporter (RFC 9528 4.2.1): `length` bytes that the peer can derive too. Use each pair of `label` and
   * `context` for one purpose only. Labels 0 and 1 give the secrets of `oscore`, and 32768 to 65535 are for private use.
   */
  exporter(label: number, context: Uint8Array, length: number): Uint8Array {
    checkInteger(label, 'label', 0, Number.MAX_SAFE_INTEGER);
    assertBytes(context, 'context');
    checkInteger(length, 'length', 1, Number.MAX_SAFE_INTEGER);
    return this.#kdf.expand(this.#keys.exporter, label, [context], length, `Exporter_${label}`);
  }

  /**
   * The OSCORE parameters for the current keys, derived anew on each read. Throws for suite 25, which has no OSCORE
   * mapping, and for connection identifiers that OSCORE cannot use.
   *
   * Make ONE context of them. `cose-c509/oscore` sees to that within this process, but not for a copy that you hand to
   * another process, thread or OSCORE stack: a second context repeats nonces, which gives away the plaintext.
   */
  get oscore(): OscoreKeyingMaterial {
    const { hash, applicationAead } = this.#suite;
    if (hash === 'SHAKE256') {
      throw new CoseC509Error('algorithm-unsupported', `Cipher suite ${this.suite} has no HKDF that OSCORE allows`);
    }
    const { name, keyLength, nonceLength } = aead(applicationAead);
    if (equalBytes(this.#ownId, this.#peerId)) {
      throw new CoseC509Error('edhoc-connection-id', 'C_I and C_R are equal, so OSCORE would reuse nonces');
    }
    const longest = Math.max(this.#ownId.length, this.#peerId.length);
    if (longest > nonceLength - NONCE_OVERHEAD) {
      const message = `A connection identifier has ${longest} bytes, and OSCORE with ${name} allows`;
      throw new CoseC509Error('edhoc-connection-id', `${message} ${nonceLength - NONCE_OVERHEAD}`);
    }
    return {
      masterSecret: this.#kdf.expand(this.#keys.exporter, 0, [], keyLength, 'OSCORE_Master_Secret'),
      masterSalt: this.#kdf.expand(this.#keys.exporter, 1, [], OSCORE_SALT_LENGTH, 'OSCORE_Master_Salt'),
      senderId: this.#peerId.slice(),
      recipientId: this.#ownId.slice(),
      aead: applicationAead,
      hkdf: hash,
    };
  }

  /** EDHOC_KeyUpdate (RFC 9528 Appendix H): replaces the keys and wipes the old. The peer must use the same `context`. */
  keyUpdate(context: Uint8Array): void {
    assertBytes(context, 'context');
    this.#setKey(this.#kdf.derive('KeyUpdate', this.#keys.out, [context]));
  }

  /** Wipes the keys. What was exported before stays valid. */
  destroy(): void {
    this.#held?.out.fill(0);
    this.#held?.exporter.fill(0);
    this.#held = undefined;
  }

  get #keys(): { readonly out: Uint8Array; readonly exporter: Uint8Array } {
    if (this.#held === undefined) throw new CoseC509Error('edhoc-step-spent', 'The session was destroyed');
    return this.#held;
  }

  #setKey(out: Uint8Array): void {
    this.destroy();
    this.#held = { out, exporter: this.#kdf.derive('PRK_exporter', out, []) };
  }
}

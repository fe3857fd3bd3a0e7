import { encodeParts, encodeTransient, type Part } from '../cbor/index.js';
import {
  aead,
  type EphemeralKey,
  generateEphemeralKey,
  hash,
  type PublicKey,
  publicKeyFromRaw,
} from '../crypto/index.js';
import { concatBytes, encodeUtf8, noBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { Kdf } from './kdf.js';
import type { TraceOptions } from './options.js';
import { COORDINATE_LENGTH, type Suite } from './suites.js';
import { malformed } from './wire.js';

// The fixed starts of [ "Signature1", … ] and [ "Encrypt0", h'', … ] (RFC 9528 C.3).
const SIGNATURE1 = concatBytes([Uint8Array.of(0x84, 0x6a), encodeUtf8('Signature1')]);
const ENCRYPT0 = concatBytes([Uint8Array.of(0x83, 0x68), encodeUtf8('Encrypt0'), Uint8Array.of(0x40)]);

/** Either y gives the same secret (RFC 9528 Appendix B). */
const EVEN_Y = Uint8Array.of(0x02);

const NAMES = {
  2: { party: 'R', salt: 'SALT_3e2m', secret: 'G_RX', prk: 'PRK_3e2m', mac: 'MAC_2', next: 'TH_3' },
  3: { party: 'I', salt: 'SALT_4e3m', secret: 'G_IY', prk: 'PRK_4e3m', mac: 'MAC_3', next: 'TH_4' },
} as const;

/** What MAC_2 or MAC_3 covers, besides the transcript. All of it is encoded already. */
export interface Authenticated {
  readonly number: 2 | 3;
  /** C_R in message_2, and empty in message_3. */
  readonly prefix: Uint8Array;
  readonly idCred: Uint8Array;
  readonly cred: Uint8Array;
  readonly ead: Uint8Array;
  /** Only to try a peer's mistake: under a signature, MAC_x is as long as the hash. */
  readonly macLength?: number;
}

interface Secrets {
  ephemeral: EphemeralKey | undefined;
  /** Encrypts the current message: PRK_2e, then PRK_3e2m, then PRK_4e3m. */
  prk: Uint8Array;
  /** Authenticates the current message and encrypts the next: PRK_3e2m, then PRK_4e3m. */
  nextPrk: Uint8Array;
  /** In place of PRK_4e3m, in a handshake that was suspended before message_4. */
  readonly keyAndIv4?: Uint8Array;
}

/** What the next message needs of a schedule. A secret that it does not need is empty. */
export interface ScheduleState {
  readonly ephemeralX: Uint8Array;
  readonly transcript: Uint8Array;
  readonly ephemeralKey: Uint8Array;
  readonly prk: Uint8Array;
  readonly keyAndIv4: Uint8Array;
}

/**
 * Every secret of one handshake, and its transcript (RFC 9528 section 4). Both roles make the same calls:
 * `agree` once, then `prove` and `advance` for message_2 and again for message_3.
 */
export class KeySchedule {
  readonly suite: Suite;
  readonly kdf: Kdf;
  /** G_X or G_Y, whichever is ours. */
  readonly ephemeralX: Uint8Array;
  /** H(message_1), then TH_2, TH_3 and TH_4. */
  #transcript = noBytes();
  #held: Secrets | undefined;

  constructor(suite: Suite, tracing: TraceOptions | undefined, state?: ScheduleState) {
    this.suite = suite;
    this.kdf = new Kdf(suite, tracing?.record);
    if (state !== undefined) {
      const { ephemeralKey, prk, keyAndIv4 } = state;
      this.ephemeralX = state.ephemeralX;
      this.#transcript = state.transcript;
      this.#held = {
        ephemeral: ephemeralKey.length > 0 ? generateEphemeralKey(suite.curve, ephemeralKey) : undefined,
        prk: prk.slice(),
        nextPrk: noBytes(),
        keyAndIv4: keyAndIv4.length > 0 ? keyAndIv4.slice() : undefined,
      };
      return;
    }
    const ephemeral = generateEphemeralKey(suite.curve, tracing?.ephemeralKey);
    const bytes = ephemeral.publicKey.encoded;
    const length = COORDINATE_LENGTH[suite.curve];
    this.ephemeralX = bytes.length === length ? bytes : bytes.slice(1, 1 + length);
    this.#held = { ephemeral, prk: noBytes(), nextPrk: noBytes() };
  }

  /** A step that was waiting when the handshake was aborted stops here, instead of going on with zeros for keys. */
  get #secrets(): Secrets {
    if (this.#held === undefined) throw new CoseC509Error('aborted', 'The handshake was aborted');
    return this.#held;
  }

  start(message1: Uint8Array): void {
    this.#transcript = hash(this.suite.hash, message1);
    this.kdf.record?.('message_1', message1);
    this.kdf.record?.('H_message_1', this.#transcript);
  }

  /** Derives TH_2 and PRK_2e from the peer's G_X or G_Y, and gives that as a key. */
  agree(name: 'G_X' | 'G_Y', peerX: Uint8Array): PublicKey {
    const { curve } = this.suite;
    if (peerX.length !== COORDINATE_LENGTH[curve]) {
      throw malformed(`${name} has ${peerX.length} bytes, and ${curve} needs ${COORDINATE_LENGTH[curve]}`);
    }
    const peer = publicKeyFromRaw(curve, curve.startsWith('P-') ? concatBytes([EVEN_Y, peerX]) : peerX);
    const [gX, gY] = name === 'G_X' ? [peerX, this.ephemeralX] : [this.ephemeralX, peerX];
    let secret: Uint8Array;
    try {
      secret = this.deriveSecret(peer);
    } catch (cause) {
      if (!(cause instanceof CoseC509Error) || cause.code !== 'key-invalid') throw cause;
      throw new CoseC509Error('edhoc-malformed', `${name} is not a valid ${curve} key: ${cause.message}`, { cause });
    }
    this.kdf.record?.('G_X', gX);
    this.kdf.record?.('G_Y', gY);
    this.#hashInto('TH_2', [[gY], [this.#transcript]]);
    this.#secrets.prk = this.#extract('PRK_2e', this.#transcript, 'G_XY', secret);
    return peer;
  }

  /** ECDH with our ephemeral key. */
  deriveSecret(peer: PublicKey): Uint8Array {
    const { ephemeral } = this.#secrets;
    if (ephemeral === undefined) throw new CoseC509Error('edhoc-step-spent', 'The ephemeral key is spent');
    return ephemeral.deriveSecret(peer);
  }

  destroyEphemeralKey(): void {
    this.#secrets.ephemeral?.destroy();
    this.#secrets.ephemeral = undefined;
  }

  /**
   * With the secret of a static DH key, gives MAC_x and wipes the secret. Without one, gives the Sig_structure.
   * It may be called for one candidate credential after another, and `advance` goes on from the last.
   */
  prove(fields: Authenticated, staticSecret?: Uint8Array): Uint8Array {
    const { number, prefix, idCred, cred, ead } = fields;
    const names = NAMES[number];
    try {
      this.#deriveNextPrk(number, staticSecret);
    } finally {
      staticSecret?.fill(0);
    }
    const context = [prefix, idCred, [this.#transcript], cred, ead];
    this.kdf.record?.(`ID_CRED_${names.party}`, idCred);
    this.kdf.record?.(`CRED_${names.party}`, cred);
    this.kdf.record?.(`EAD_${number}`, ead);
    this.kdf.record?.(`context_${number}`, encodeParts(context));
    if (staticSecret) return this.kdf.derive(names.mac, this.#secrets.nextPrk, context, this.suite.macLength);
    const mac = this.kdf.derive(names.mac, this.#secrets.nextPrk, context, fields.macLength);
    const toBeSigned = encodeTransient([SIGNATURE1, [idCred], [[this.#transcript], cred, ead], [mac]]);
    this.kdf.record?.(`Sig_structure_${number}`, toBeSigned);
    return toBeSigned;
  }

  /** Moves on from message_2 or message_3, and wipes the key that encrypted it. */
  advance(number: 2 | 3, plaintext: Uint8Array, cred: Uint8Array): void {
    const secrets = this.#secrets;
    this.kdf.record?.(`PLAINTEXT_${number}`, plaintext);
    this.#hashInto(NAMES[number].next, [[this.#transcript], plaintext, cred]);
    secrets.prk.fill(0);
    secrets.prk = secrets.nextPrk;
    secrets.nextPrk = noBytes();
  }

  /** Turns PLAINTEXT_2 into CIPHERTEXT_2, or back. */
  applyKeystream(data: Uint8Array): Uint8Array {
    return this.kdf.applyKeystream(this.#secrets.prk, this.#transcript, data);
  }

  /** The COSE_Encrypt0 of message_3 or message_4. */
  crypt(direction: 'seal' | 'open', number: 3 | 4, data: Uint8Array): Uint8Array {
    const algorithm = aead(this.suite.aead);
    const [key, iv] = this.#keyAndIv(number);
    const aad = encodeTransient([ENCRYPT0, [this.#transcript]]);
    this.kdf.record?.(`A_${number}`, aad);
    try {
      return algorithm[direction](key, iv, data, aad);
    } catch (cause) {
      if (!(cause instanceof CoseC509Error) || cause.code !== 'decryption-failed') throw cause;
      throw new CoseC509Error('edhoc-authentication-failed', `message_${number} does not decrypt`, { cause });
    } finally {
      key.fill(0);
      iv.fill(0);
    }
  }

  /** PRK_out, once message_3 is passed. */
  output(): Uint8Array {
    return this.kdf.derive('PRK_out', this.#secrets.prk, [this.#transcript]);
  }

  /** Copies of what message `awaits` needs. K_4 and IV_4, unlike their PRK, do not lead to the session's keys. */
  save(awaits: 2 | 3 | 4): ScheduleState {
    const { ephemeral, prk } = this.#secrets;
    const parts = awaits === 4 ? this.#keyAndIv(4) : [];
    const keyAndIv4 = concatBytes(parts);
    for (const part of parts) part.fill(0);
    return {
      ephemeralX: this.ephemeralX,
      transcript: this.#transcript,
      ephemeralKey: ephemeral?.exportSecret() ?? noBytes(),
      prk: awaits === 3 ? prk.slice() : noBytes(),
      keyAndIv4,
    };
  }

  wipe(): void {
    this.#held?.keyAndIv4?.fill(0);
    this.#held?.ephemeral?.destroy();
    this.#held?.prk.fill(0);
    this.#held?.nextPrk.fill(0);
    this.#held = undefined;
  }

  #keyAndIv(number: 3 | 4): [Uint8Array, Uint8Array] {
    const { keyLength, nonceLength } = aead(this.suite.aead);
    const { prk, keyAndIv4 } = this.#secrets;
    if (keyAndIv4 !== undefined) return [keyAndIv4.slice(0, keyLength), keyAndIv4.slice(keyLength)];
    return [
      this.kdf.derive(`K_${number}`, prk, [this.#transcript], keyLength),
      this.kdf.derive(`IV_${number}`, prk, [this.#transcript], nonceLength),
    ];
  }

  /** RFC 9528 4.1.1.2 and 4.1.1.3. */
  #deriveNextPrk(number: 2 | 3, staticSecret: Uint8Array | undefined): void {
    const secrets = this.#secrets;
    const names = NAMES[number];
    secrets.nextPrk.fill(0);
    if (staticSecret === undefined) {
      secrets.nextPrk = secrets.prk.slice();
      this.kdf.record?.(names.prk, secrets.nextPrk);
      return;
    }
    const salt = this.kdf.derive(names.salt, secrets.prk, [this.#transcript]);
    secrets.nextPrk = this.#extract(names.prk, salt, names.secret, staticSecret);
    salt.fill(0);
  }

  #extract(name: string, salt: Uint8Array, secretName: string, secret: Uint8Array): Uint8Array {
    const prk = this.kdf.extract(salt, secret);
    this.kdf.record?.(secretName, secret);
    this.kdf.record?.(name, prk);
    secret.fill(0);
    return prk;
  }

  #hashInto(name: string, parts: readonly Part[]): void {
    const input = encodeTransient(parts);
    this.#transcript = hash(this.suite.hash, input);
    this.kdf.record?.(`input_${name}`, input);
    this.kdf.record?.(name, this.#transcript);
  }
}

import { type CborValue, decodeSequence, encodeSequence, expectBytes, expectUint } from '../cbor/index.js';
import type { CoapMessage } from '../coap-message/message.js';
import { randomBytes } from '../crypto/hash.js';
import { isBytes, noBytes, toBase64Url } from '../support/bytes.js';
import { CoseC509Error, unlessRefused } from '../support/errors.js';
import type { Limits } from '../support/limits.js';
import { quote } from '../support/text.js';
import type { ContextIds, ProtectResponseOptions } from './context.js';
import { datedEcho, dateOfEcho, echoChallenge, hasEcho } from './echo.js';
import { OscoreError } from './errors.js';
import { assertMessage, copyMessage } from './fields.js';
import type { KeyUse } from './key-use.js';
import { type ContextKeys, deriveKeys, isHkdfHash, type OscoreParameters, PackedKeys } from './keys.js';
import { readRequestOption } from './option.js';
import {
  ClientExchange,
  checkRecipient,
  checkSequenceNumber,
  type ProtectedRequest,
  ServerExchange,
} from './protection.js';
import { replayError } from './replay.js';
import type { ContextRecord, ContextStore, RecordId, ReplayVerdict } from './store.js';

/** As `VerifiedRequest`, but a sequence number may have to come from the store. */
export interface StoredVerifiedRequest {
  /** The decrypted request. Its Uri-Host, Uri-Port, Proxy-Uri and Proxy-Scheme options are not authenticated. */
  readonly message: CoapMessage;
  /** Protects a response or notification, and binds it to this request. */
  protectResponse(response: CoapMessage, options?: ProtectResponseOptions): Promise<CoapMessage>;
}

/** A security context whose sequence number and replay window are in a store. Any number of copies can be in use. */
export interface StoredContext extends ContextIds {
  /** Encrypts a request under the store's next sequence number. */
  protectRequest(request: CoapMessage): Promise<ProtectedRequest>;
  /** Verifies and decrypts a request, or rejects with an `OscoreError` whose `response` is the answer to send. */
  unprotectRequest(request: CoapMessage): Promise<StoredVerifiedRequest>;
  /** Removes the context from its store, which ends every copy. */
  delete(): Promise<void>;
}

const VERSION = 1;
const INSTANCE_BYTES = 12;
const MIN_CHALLENGE_BYTES = 8;
/** Sequence numbers for which a dated Echo value holds: twice the requests that a client can have in flight. */
const ECHO_SPAN = 64;

export const newRecordId = (key: string): RecordId => ({ key, instance: toBase64Url(randomBytes(INSTANCE_BYTES)) });

/** A record's value is a CBOR sequence: the version, the parameters, and one item that says who the peer is. */
export function encodeContext(parameters: OscoreParameters, peer: CborValue = null): Uint8Array {
  const { masterSecret, masterSalt = noBytes(), senderId, recipientId, idContext = null } = parameters;
  const { sendIdContext = true, aead = 10, hkdf = 'SHA-256' } = parameters;
  const ids = [senderId, recipientId, idContext, sendIdContext];
  return encodeSequence([VERSION, masterSecret, masterSalt, ...ids, aead, hkdf, peer]);
}

interface DecodedContext {
  readonly keys: ContextKeys;
  readonly masterSecret: Uint8Array;
  readonly peer: CborValue;
}

export function decodeContext({ key, value }: ContextRecord): DecodedContext {
  try {
    const [version, secret, salt, senderId, recipientId, idContext, send, aead, hkdf, peer] = decodeSequence(value);
    if (version !== VERSION || !isHkdfHash(hkdf)) throw new Error(`it is not of version ${VERSION}`);
    const masterSecret = expectBytes(secret, 'masterSecret');
    const keys = deriveKeys({
      masterSecret,
      masterSalt: expectBytes(salt, 'masterSalt'),
      senderId: expectBytes(senderId, 'senderId'),
      recipientId: expectBytes(recipientId, 'recipientId'),
      idContext: idContext === null ? undefined : expectBytes(idContext, 'idContext'),
      sendIdContext: send === true,
      aead: expectUint(aead, 'aead'),
      hkdf,
    });
    return { keys, masterSecret, peer };
  } catch (cause) {
    throw new CoseC509Error('store-corrupt', `the stored context ${quote(key)} cannot be read`, { cause });
  }
}

export class ContextInStore implements StoredContext, RecordId {
  readonly key: string;
  readonly instance: string;
  readonly #store: ContextStore;
  readonly #keys: PackedKeys;
  readonly #limits: Limits;
  readonly #use: KeyUse | undefined;
  #sequenceNumber = 0;

  /** `use` may be left out for a secret that no user ever has. */
  constructor(store: ContextStore, id: RecordId, keys: ContextKeys, limits: Limits, use?: KeyUse) {
    this.key = id.key;
    this.instance = id.instance;
    this.#store = store;
    this.#keys = new PackedKeys(keys);
    this.#limits = limits;
    this.#use = use;
  }

  get senderId(): Uint8Array {
    return this.#keys.unpack().senderId;
  }

  get recipientId(): Uint8Array {
    return this.#keys.unpack().recipientId;
  }

  get idContext(): Uint8Array | undefined {
    return this.#keys.unpack().idContext?.slice();
  }

  async protectRequest(request: CoapMessage): Promise<ProtectedRequest> {
    const keys = this.#keys.unpack();
    const copy = copyMessage(request, 'request');
    return new ClientExchange(keys, copy, await this.#takeSequenceNumber(keys), this.#limits);
  }

  async unprotectRequest(request: CoapMessage): Promise<StoredVerifiedRequest> {
    assertMessage(request, 'request');
    const option = readRequestOption(request);
    const keys = this.#keys.unpack();
    checkRecipient(keys, option);
    checkSequenceNumber(keys, this.#sequenceNumber);
    // Decrypting comes first, so that checking and marking are one step and a forgery never reaches the store.
    const exchange = new ServerExchange(keys, request, option, this.#limits);
    this.#use?.holdForReceiving(this.instance);
    let verdict = await this.#store.accept(this, exchange.sequenceNumber, false);
    if (verdict === 'unknown') {
      verdict = this.#store.challenge
        ? await this.#recover(exchange, keys, await this.#store.challenge(this))
        : await this.#recoverByCounter(exchange, keys);
    }
    if (verdict === 'missing') throw this.#gone();
    if (verdict !== 'accepted') throw replayError(exchange.sequenceNumber);
    return {
      message: exchange.request,
      protectResponse: async (response, options) => {
        checkSequenceNumber(keys, this.#sequenceNumber);
        const first = options?.partialIv ? undefined : exchange.protectWithRequestNonce(response);
        return (
          first ??
          exchange.protectWithPartialIv(copyMessage(response, 'response'), await this.#takeSequenceNumber(keys))
        );
      },
    };
  }

  /** Whether a request is authentic under these keys. It may still be a replay, and nothing changes. */
  opens(request: CoapMessage): boolean {
    const keys = this.#keys.unpack();
    const open = (): ServerExchange => {
      const option = readRequestOption(request);
      checkRecipient(keys, option);
      return new ServerExchange(keys, request, option, this.#limits);
    };
    return unlessRefused(open) !== undefined;
  }

  async delete(): Promise<void> {
    await this.#store.delete(this);
  }

  /** Recovers a lost window by the store's own challenge. */
  async #recover(exchange: ServerExchange, keys: ContextKeys, echo: Uint8Array): Promise<ReplayVerdict> {
    if (!isBytes(echo) || echo.length < MIN_CHALLENGE_BYTES) {
      throw new CoseC509Error('store-corrupt', `the store gave no valid challenge for ${quote(this.key)}`);
    }
    if (hasEcho(exchange.request, echo)) return this.#store.accept(this, exchange.sequenceNumber, true);
    throw echoChallenge(exchange, echo, await this.#takeSequenceNumber(keys));
  }

  /**
   * Without one, all that the copies share is the counter. So an Echo value holds for a span of sequence numbers, and a
   * recovery uses up that many, after which no value from before it proves anything.
   */
  async #recoverByCounter(exchange: ServerExchange, keys: ContextKeys): Promise<ReplayVerdict> {
    const date = dateOfEcho(keys, exchange.request);
    const now = await this.#takeSequenceNumber(keys);
    if (date === undefined || now - date > ECHO_SPAN) {
      // If another copy has recovered meanwhile, this value would outlive the loss that it was made for.
      const verdict = await this.#store.accept(this, exchange.sequenceNumber, false);
      if (verdict === 'unknown') throw echoChallenge(exchange, datedEcho(keys, now), now);
      return verdict;
    }
    const endEchoes = () => Promise.all(Array.from({ length: ECHO_SPAN }, () => this.#takeSequenceNumber(keys)));
    // Before, in case we crash once the window is open. After, for the values that other copies made in between.
    await endEchoes();
    const verdict = await this.#store.accept(this, exchange.sequenceNumber, true);
    await endEchoes();
    return verdict;
  }

  async #takeSequenceNumber(keys: ContextKeys): Promise<number> {
    this.#use?.holdForSending(this.instance);
    // Read first, since calls that overlap may be answered in any order.
    const floor = this.#use?.floor ?? this.#sequenceNumber;
    const number = await this.#store.nextSequenceNumber(this);
    if (number === undefined) throw this.#gone();
    if (!Number.isSafeInteger(number) || number < 0) {
      throw new CoseC509Error('store-corrupt', `the store gave no valid sequence number for ${quote(this.key)}`);
    }
    if (number < floor) {
      const reason = 'its record was copied, or restored from a backup, and would reuse nonces';
      throw new CoseC509Error('store-corrupt', `the counter of ${quote(this.key)} has gone back: ${reason}`);
    }
    this.#use?.raiseFloor(number + 1);
    this.#sequenceNumber = Math.max(this.#sequenceNumber, number + 1);
    return checkSequenceNumber(keys, number);
  }

  #gone(): OscoreError {
    return new OscoreError('oscore-context-unknown', `the context ${quote(this.key)} is no longer in its store`);
  }
}

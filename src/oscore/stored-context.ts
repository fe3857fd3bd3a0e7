import { type CborValue, decodeSequence, encodeSequence, expectBytes, expectUint } from '../cbor/index.js';
import type { CoapMessage } from '../coap-message/message.js';
import { randomBytes } from '../crypto/hash.js';
import { noBytes, toBase64Url } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { type LimitOptions, type Limits, resolveLimits } from '../support/limits.js';
import { quote } from '../support/text.js';
import type { ContextIds, ProtectResponseOptions } from './context.js';
import { OscoreError } from './errors.js';
import { assertMessage } from './fields.js';
import { type ContextKeys, deriveKeys, isHkdfHash, type OscoreParameters, PackedKeys } from './keys.js';
import { readRequestOption } from './option.js';
import {
  ClientExchange,
  checkRecipient,
  checkSequenceNumber,
  type ProtectedRequest,
  ServerExchange,
} from './protection.js';
import { EchoChallenge, replayError } from './replay.js';
import { assertStore, type ContextRecord, type ContextStore, type RecordId } from './store.js';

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

export const newRecordId = (key: string): RecordId => ({ key, instance: toBase64Url(randomBytes(INSTANCE_BYTES)) });

/** A record's value is a CBOR sequence: the version, the parameters, and one item that says who the peer is. */
export function encodeContext(parameters: OscoreParameters, peer: CborValue = null): Uint8Array {
  const { masterSecret, masterSalt = noBytes(), senderId, recipientId, idContext = null } = parameters;
  const { sendIdContext = true, aead = 10, hkdf = 'SHA-256' } = parameters;
  const ids = [senderId, recipientId, idContext, sendIdContext];
  return encodeSequence([VERSION, masterSecret, masterSalt, ...ids, aead, hkdf, peer]);
}

export function decodeContext({ key, value }: ContextRecord): { keys: ContextKeys; peer: CborValue } {
  try {
    const [version, secret, salt, senderId, recipientId, idContext, send, aead, hkdf, peer] = decodeSequence(value);
    if (version !== VERSION || !isHkdfHash(hkdf)) throw new Error(`it is not of version ${VERSION}`);
    const keys = deriveKeys({
      masterSecret: expectBytes(secret, 'masterSecret'),
      masterSalt: expectBytes(salt, 'masterSalt'),
      senderId: expectBytes(senderId, 'senderId'),
      recipientId: expectBytes(recipientId, 'recipientId'),
      idContext: idContext === null ? undefined : expectBytes(idContext, 'idContext'),
      sendIdContext: send === true,
      aead: expectUint(aead, 'aead'),
      hkdf,
    });
    return { keys, peer };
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
  #challenge: EchoChallenge | undefined;
  #sequenceNumber = 0;

  constructor(store: ContextStore, id: RecordId, keys: ContextKeys, limits: Limits) {
    this.key = id.key;
    this.instance = id.instance;
    this.#store = store;
    this.#keys = new PackedKeys(keys);
    this.#limits = limits;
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
    return new ClientExchange(keys, request, await this.#takeSequenceNumber(keys), this.#limits);
  }

  async unprotectRequest(request: CoapMessage): Promise<StoredVerifiedRequest> {
    assertMessage(request, 'request');
    const option = readRequestOption(request);
    const keys = this.#keys.unpack();
    checkRecipient(keys, option);
    checkSequenceNumber(keys, this.#sequenceNumber);
    // Decrypting comes first, so that checking and marking are one step and a forgery never reaches the store.
    const exchange = new ServerExchange(keys, request, option, this.#limits);
    const fresh = this.#challenge?.isAnsweredBy(exchange.request) ?? false;
    const verdict = await this.#store.accept(this, exchange.sequenceNumber, fresh);
    if (verdict === 'missing') throw this.#gone();
    if (verdict === 'unknown') {
      const sequenceNumber = await this.#takeSequenceNumber(keys);
      this.#challenge ??= new EchoChallenge();
      throw this.#challenge.refuse(exchange, sequenceNumber);
    }
    // The window is known again, and the old value must not prove anything after the next loss.
    this.#challenge = undefined;
    if (verdict !== 'accepted') throw replayError(exchange.sequenceNumber);
    return {
      message: exchange.request,
      protectResponse: async (response, options) => {
        checkSequenceNumber(keys, this.#sequenceNumber);
        const first = options?.partialIv ? undefined : exchange.protectWithRequestNonce(response);
        return first ?? exchange.protectWithPartialIv(response, await this.#takeSequenceNumber(keys));
      },
    };
  }

  async delete(): Promise<void> {
    await this.#store.delete(this);
  }

  async #takeSequenceNumber(keys: ContextKeys): Promise<number> {
    const number = await this.#store.nextSequenceNumber(this);
    if (number === undefined) throw this.#gone();
    if (!Number.isSafeInteger(number) || number < 0) {
      throw new CoseC509Error('store-corrupt', `the store gave no valid sequence number for ${quote(this.key)}`);
    }
    this.#sequenceNumber = Math.max(this.#sequenceNumber, number + 1);
    return checkSequenceNumber(keys, number);
  }

  #gone(): OscoreError {
    return new OscoreError('oscore-context-unknown', `the context ${quote(this.key)} is no longer in its store`);
  }
}

/** Options of `addContext`. */
export interface AddContextOptions extends OscoreParameters, LimitOptions {
  /** When the store drops the context. Default: never. */
  readonly expires?: Date;
}

function checkArguments(store: ContextStore, key: string): void {
  assertStore(store);
  if (typeof key !== 'string') throw new TypeError('key must be a string');
}

/**
 * Puts parameters that were never used into a store. Do it once and keep no other copy: the secret then cannot outlive
 * the sequence number. Rejects with `store-locked` if `key` is taken.
 */
export async function addContext(store: ContextStore, key: string, options: AddContextOptions): Promise<StoredContext> {
  checkArguments(store, key);
  const { expires } = options;
  if (expires !== undefined && !(expires instanceof Date && expires.getTime() > Date.now())) {
    throw new TypeError('expires must be a Date in the future');
  }
  const id = newRecordId(key);
  const context = new ContextInStore(store, id, deriveKeys(options), resolveLimits(options.limits));
  if (await store.add({ ...id, value: encodeContext(options), expires: expires && new Date(expires) })) return context;
  throw new CoseC509Error('store-locked', `the store has a context under ${quote(key)} already`);
}

/** The context under `key`, with the sequence number and replay window that it has reached. */
export async function loadContext(
  store: ContextStore,
  key: string,
  options: LimitOptions = {},
): Promise<StoredContext | undefined> {
  checkArguments(store, key);
  const limits = resolveLimits(options.limits);
  const record = await store.get(key);
  return record && new ContextInStore(store, record, decodeContext(record).keys, limits);
}

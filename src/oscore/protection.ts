import { headLength, Major, writeHead } from '../cbor/index.js';
import {
  type CoapMessage,
  type CoapOption,
  codes,
  decodeUint,
  getOption,
  getUintOption,
  isRequestCode,
  isResponseCode,
  optionNumbers,
  sortOptions,
  uintOption,
  withOptions,
} from '../coap-message/message.js';
import { equalBytes, noBytes, toHex } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { checkCreated, checkLimit, type Limits } from '../support/limits.js';
import { malformed, OscoreError } from './errors.js';
import { assertMessage, joinFields, splitFields } from './fields.js';
import type { ContextKeys } from './keys.js';
import { encodeOption, encodePartialIv, type OscoreOption, type RequestOption, readOption } from './option.js';

/** A request on its way out, which verifies the responses to it. */
export interface ProtectedRequest {
  /** The OSCORE message to send. To retransmit, send these same bytes. */
  readonly message: CoapMessage;
  /**
   * Verifies and decrypts a response to this request, or throws an `OscoreError` and stays usable. It accepts one
   * response, or for an Observe registration each notification that is newer than the last.
   */
  unprotectResponse(response: CoapMessage): CoapMessage;
  /** @internal Whether `unprotectResponse` would accept it now. Nothing changes. */
  expects(response: CoapMessage): boolean;
}

// The start of Enc_structure: an array of three, "Encrypt0" and an empty protected header.
const AAD_PREFIX = Uint8Array.of(0x83, 0x68, 0x45, 0x6e, 0x63, 0x72, 0x79, 0x70, 0x74, 0x30, 0x40);
const OSCORE_VERSION = 1;
const OBSERVE_VALUES = 2 ** 24;

/** RFC 8613 5.4. Written by hand, because a general encoder would cost as much as the cipher. */
function buildAad(aeadId: number, kid: Uint8Array, partialIv: Uint8Array): Uint8Array {
  const length = 6 + headLength(aeadId) + kid.length + partialIv.length; // At most 20, so its own head is one byte.
  const aad = new Uint8Array(AAD_PREFIX.length + 1 + length);
  aad.set(AAD_PREFIX);
  let offset = writeHead(aad, AAD_PREFIX.length, Major.bytes, length);
  offset = writeHead(aad, offset, Major.array, 5);
  offset = writeHead(aad, offset, Major.unsigned, OSCORE_VERSION);
  offset = writeHead(aad, writeHead(aad, offset, Major.array, 1), Major.unsigned, aeadId);
  offset = writeHead(aad, offset, Major.bytes, kid.length);
  aad.set(kid, offset);
  offset = writeHead(aad, offset + kid.length, Major.bytes, partialIv.length);
  aad.set(partialIv, offset);
  writeHead(aad, offset + partialIv.length, Major.bytes, 0); // No Class I options are defined.
  return aad;
}

/** RFC 8613 5.2. `id` is the Sender ID of whoever chose the Partial IV. */
function buildNonce({ commonIv }: ContextKeys, id: Uint8Array, partialIv: Uint8Array): Uint8Array {
  const nonce = new Uint8Array(commonIv.length);
  nonce[0] = id.length;
  nonce.set(id, nonce.length - 5 - id.length);
  nonce.set(partialIv, nonce.length - partialIv.length);
  for (let i = 0; i < nonce.length; i++) nonce[i] = (nonce[i] ?? 0) ^ (commonIv[i] ?? 0);
  return nonce;
}

/** The hard stop of RFC 8613 7.2.1 and 12.6. GCM's lower bound is from RFC 9053 4.1.1. */
export function checkSequenceNumber({ aead }: ContextKeys, sequenceNumber: number): number {
  if (sequenceNumber < (aead.mode === 'gcm' ? 2 ** 32 : 2 ** 40)) return sequenceNumber;
  throw new CoseC509Error('oscore-sequence-exhausted', 'the context has no sequence numbers left: make a new one');
}

function seal(
  keys: ContextKeys,
  message: CoapMessage,
  nonce: Uint8Array,
  aad: Uint8Array,
  value: Uint8Array,
  limits: Limits,
) {
  const { plaintext, outer } = splitFields(message);
  checkCreated(limits, 'oscoreMessageBytes', plaintext.length + keys.aead.tagLength, 'bytes in an OSCORE message');
  const observing = outer.some(({ number }) => number === optionNumbers.observe);
  const [plain, observed] = isRequestCode(message.code) ? [codes.post, codes.fetch] : [codes.changed, codes.content];
  outer.push({ number: optionNumbers.oscore, value });
  const payload = keys.aead.seal(keys.senderKey, nonce, plaintext, aad);
  plaintext.fill(0);
  return { code: observing ? observed : plain, options: sortOptions(outer), payload };
}

function open(keys: ContextKeys, ciphertext: Uint8Array, nonce: Uint8Array, aad: Uint8Array, limits: Limits) {
  checkLimit(limits, 'oscoreMessageBytes', ciphertext.length, 'bytes in an OSCORE message');
  try {
    return keys.aead.open(keys.recipientKey, nonce, ciphertext, aad);
  } catch {
    throw new OscoreError('decryption-failed', 'the OSCORE message is not authentic');
  }
}

export function unknownContext({ kid, kidContext }: OscoreOption): OscoreError {
  const within = kidContext ? ` and ID Context h'${toHex(kidContext)}'` : '';
  return new OscoreError(
    'oscore-context-unknown',
    `no context has Recipient ID h'${toHex(kid ?? noBytes())}'${within}`,
  );
}

export function checkRecipient(keys: ContextKeys, option: OscoreOption): void {
  const { kid, kidContext } = option;
  if (kid && !equalBytes(kid, keys.recipientId)) throw unknownContext(option);
  if (kidContext && !(keys.idContext && equalBytes(kidContext, keys.idContext))) throw unknownContext(option);
}

const isRegistration = (request: CoapMessage): boolean => getUintOption(request, optionNumbers.observe) === 0;
const NO_OPTIONS: readonly CoapOption[] = [];

/** The client's side of one request (RFC 8613 8.1 and 8.4). */
export class ClientExchange implements ProtectedRequest {
  readonly message: CoapMessage;
  readonly #keys: ContextKeys;
  readonly #limits: Limits;
  readonly #nonce: Uint8Array;
  readonly #aad: Uint8Array;
  readonly #observing: boolean;
  /** Responses up to this number are refused. One without a Partial IV counts as -1, the oldest (7.4.1). */
  #notificationNumber = -2;

  /** `sequenceNumber` must never have been used with these keys. */
  constructor(keys: ContextKeys, request: CoapMessage, sequenceNumber: number, limits: Limits) {
    assertMessage(request, 'request');
    if (!isRequestCode(request.code)) throw new TypeError('request.code must be a method');
    const partialIv = encodePartialIv(sequenceNumber);
    this.#keys = keys;
    this.#limits = limits;
    this.#nonce = buildNonce(keys, keys.senderId, partialIv);
    this.#aad = buildAad(keys.aead.id, keys.senderId, partialIv);
    this.#observing = isRegistration(request);
    this.message = seal(
      keys,
      request,
      this.#nonce,
      this.#aad,
      encodeOption(partialIv, keys.senderId, keys.kidContext),
      limits,
    );
  }

  unprotectResponse(response: CoapMessage): CoapMessage {
    assertMessage(response, 'response');
    const { message, number } = this.#verify(response);
    if (getOption(message, optionNumbers.observe) === undefined) {
      this.#notificationNumber = Number.POSITIVE_INFINITY;
      return message;
    }
    this.#notificationNumber = number;
    return withOptions(message, uintOption(optionNumbers.observe, Math.max(number, 0) % OBSERVE_VALUES));
  }

  expects(response: CoapMessage): boolean {
    try {
      this.#verify(response);
      return true;
    } catch (error) {
      if (error instanceof CoseC509Error) return false;
      throw error;
    }
  }

  #verify(response: CoapMessage): { message: CoapMessage; number: number } {
    const keys = this.#keys;
    const option = readOption(response);
    checkRecipient(keys, option);
    const { partialIv } = option;
    const number = partialIv ? decodeUint(partialIv) : -1;
    if (number <= this.#notificationNumber) {
      throw new OscoreError('oscore-replay', 'the request has had this response, a newer one, or its last');
    }
    const nonce = partialIv ? buildNonce(keys, keys.recipientId, partialIv) : this.#nonce;
    const message = joinFields(open(keys, response.payload, nonce, this.#aad, this.#limits), NO_OPTIONS);
    if (!isResponseCode(message.code)) throw malformed('the plaintext is not a response');
    if (!this.#observing && getOption(message, optionNumbers.observe) !== undefined) {
      throw malformed('a notification answers a request that registered no observation');
    }
    return { message, number };
  }
}

/** The server's side of one authentic request, which may yet be a replay (RFC 8613 8.2 and 8.3). */
export class ServerExchange {
  readonly request: CoapMessage;
  readonly sequenceNumber: number;
  readonly #keys: ContextKeys;
  readonly #aad: Uint8Array;
  readonly #limits: Limits;
  readonly #observing: boolean;
  /** The request's nonce, until a response has been protected. */
  #nonce: Uint8Array | undefined;

  constructor(keys: ContextKeys, message: CoapMessage, { kid, partialIv }: RequestOption, limits: Limits) {
    this.#keys = keys;
    this.#limits = limits;
    this.#aad = buildAad(keys.aead.id, kid, partialIv);
    this.#nonce = buildNonce(keys, kid, partialIv);
    this.sequenceNumber = decodeUint(partialIv);
    this.request = joinFields(open(keys, message.payload, this.#nonce, this.#aad, limits), message.options);
    if (!isRequestCode(this.request.code)) throw malformed('the plaintext is not a request');
    this.#observing = isRegistration(this.request);
  }

  /** Only for a request that the replay window accepted. Gives `undefined` for all but the first response. */
  protectWithRequestNonce(response: CoapMessage): CoapMessage | undefined {
    const nonce = this.#nonce;
    return nonce && this.#protect(response, nonce, noBytes());
  }

  /** `sequenceNumber` must never have been used with these keys. */
  protectWithPartialIv(response: CoapMessage, sequenceNumber: number): CoapMessage {
    const partialIv = encodePartialIv(sequenceNumber);
    return this.#protect(response, buildNonce(this.#keys, this.#keys.senderId, partialIv), encodeOption(partialIv));
  }

  #protect(response: CoapMessage, nonce: Uint8Array, option: Uint8Array): CoapMessage {
    assertMessage(response, 'response');
    if (!isResponseCode(response.code)) throw new TypeError('response.code must be a response code');
    if (getOption(response, optionNumbers.observe) && !this.#observing) {
      throw new TypeError('response has an Observe option, but the request registered no observation');
    }
    this.#nonce = undefined;
    return seal(this.#keys, response, nonce, this.#aad, option, this.#limits);
  }
}

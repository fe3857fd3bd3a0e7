import { type CoapMessage, decodeUint } from '../coap-message/message.js';
import { sha256 } from '../crypto/hash.js';
import { equalBytes } from '../support/bytes.js';
import { type LimitOptions, type Limits, resolveLimits } from '../support/limits.js';
import { echoChallenge, hasEcho, newEcho } from './echo.js';
import { assertMessage } from './fields.js';
import { IN_MEMORY, KeyUse } from './key-use.js';
import { type ContextKeys, deriveKeys, type OscoreParameters } from './keys.js';
import { readRequestOption } from './option.js';
import {
  ClientExchange,
  checkRecipient,
  checkSequenceNumber,
  type ProtectedRequest,
  ServerExchange,
} from './protection.js';
import { replayError } from './replay.js';

/** Options of `createContext`. */
export interface ContextOptions extends OscoreParameters, LimitOptions {
  /**
   * There is no default, because a wrong guess reuses nonces. 'new' says that these parameters have never been used.
   * Otherwise give a number above every one used so far: the context then has its first request proved with Echo.
   */
  readonly state: 'new' | { readonly senderSequenceNumber: number };
}

/** Options of `protectResponse`. */
export interface ProtectResponseOptions {
  /** Gives even the first response a Partial IV of its own. Every later one has one anyway. Default: false. */
  readonly partialIv?: boolean;
}

/** An authentic request that is no replay. */
export interface VerifiedRequest {
  /** The decrypted request. Its Uri-Host, Uri-Port, Proxy-Uri and Proxy-Scheme options are not authenticated. */
  readonly message: CoapMessage;
  /** Protects a response or notification, and binds it to this request. */
  protectResponse(response: CoapMessage, options?: ProtectResponseOptions): CoapMessage;
}

/** The IDs of a security context. Each read gives a copy. */
export interface ContextIds {
  readonly senderId: Uint8Array;
  readonly recipientId: Uint8Array;
  readonly idContext: Uint8Array | undefined;
}

/** A security context whose sequence number and replay window are in memory. It serves a client, a server or both. */
export interface OscoreContext extends ContextIds {
  /** The number that the next message with a Partial IV will use. */
  readonly senderSequenceNumber: number;
  /** Encrypts a request under the next sequence number. */
  protectRequest(request: CoapMessage): ProtectedRequest;
  /** Verifies and decrypts a request, or throws an `OscoreError` whose `response` is the answer to send. */
  unprotectRequest(request: CoapMessage): VerifiedRequest;
}

class MemoryContext implements OscoreContext {
  readonly #keys: ContextKeys;
  readonly #limits: Limits;
  readonly #use: KeyUse;
  #sequenceNumber: number;
  /** What a request must return before this context trusts a replay window. */
  #echo: Uint8Array | undefined;

  constructor(parameters: OscoreParameters, state: ContextOptions['state'], limits: Limits) {
    this.#keys = deriveKeys(parameters);
    this.#limits = limits;
    this.#sequenceNumber = state === 'new' ? 0 : state?.senderSequenceNumber;
    if (!Number.isSafeInteger(this.#sequenceNumber) || this.#sequenceNumber < 0) {
      throw new TypeError("state must be 'new' for parameters that were never used, or { senderSequenceNumber }");
    }
    this.#use = new KeyUse(this.#keys, parameters.masterSecret);
    this.#echo = state === 'new' ? undefined : newEcho();
  }

  get senderId(): Uint8Array {
    return this.#keys.senderId.slice();
  }

  get recipientId(): Uint8Array {
    return this.#keys.recipientId.slice();
  }

  get idContext(): Uint8Array | undefined {
    return this.#keys.idContext?.slice();
  }

  get senderSequenceNumber(): number {
    return this.#use.unusedFrom(this.#sequenceNumber);
  }

  protectRequest(request: CoapMessage): ProtectedRequest {
    return new ClientExchange(this.#keys, request, this.#takeSequenceNumber(), this.#limits);
  }

  unprotectRequest(request: CoapMessage): VerifiedRequest {
    assertMessage(request, 'request');
    const option = readRequestOption(request);
    checkRecipient(this.#keys, option);
    checkSequenceNumber(this.#keys, this.#sequenceNumber);
    const { window } = this.#use;
    const echo = this.#echo;
    const sequenceNumber = decodeUint(option.partialIv);
    if (echo === undefined && !window.allows(sequenceNumber)) throw replayError(sequenceNumber);
    const exchange = new ServerExchange(this.#keys, request, option, this.#limits);
    this.#use.holdForReceiving(IN_MEMORY);
    if (echo && !hasEcho(exchange.request, echo)) throw echoChallenge(exchange, echo, this.#takeSequenceNumber());
    if (!window.accept(sequenceNumber)) throw replayError(sequenceNumber);
    if (echo) window.closeBelow(sequenceNumber);
    this.#echo = undefined;
    return {
      message: exchange.request,
      protectResponse: (response, options) => {
        checkSequenceNumber(this.#keys, this.#sequenceNumber);
        const first = options?.partialIv ? undefined : exchange.protectWithRequestNonce(response);
        return first ?? exchange.protectWithPartialIv(response, this.#takeSequenceNumber());
      },
    };
  }

  #takeSequenceNumber(): number {
    const number = checkSequenceNumber(this.#keys, this.senderSequenceNumber);
    this.#use.holdForSending(IN_MEMORY);
    this.#use.markUsed(number);
    this.#sequenceNumber = number + 1;
    return number;
  }
}

/**
 * Derives a context from a shared secret. Contexts of one secret share their counter and replay window, but only
 * within this process and thread: beyond that, only `state` keeps nonces apart. So for a secret that outlives the
 * process, prefer `addContext` and a store.
 */
export function createContext(options: ContextOptions): OscoreContext {
  return new MemoryContext(options, options.state, resolveLimits(options.limits));
}

/** What `contextFromEdhoc` reads from an EDHOC session. */
export interface EdhocKeyingMaterial {
  readonly oscore: OscoreParameters;
}

const derived = new WeakMap<EdhocKeyingMaterial, { context: OscoreContext; fingerprint: Uint8Array }>();

/**
 * The context of a finished EDHOC session (RFC 9528 A.1). A session has one context until its keys are updated: a
 * second call gives the same object. Once it is used, `addContext` refuses the session's secret, and the reverse.
 */
export function contextFromEdhoc(session: EdhocKeyingMaterial, options: LimitOptions = {}): OscoreContext {
  const parameters = session?.oscore;
  if (parameters === undefined) throw new TypeError('session must be a finished EDHOC session');
  const context = new MemoryContext(parameters, 'new', resolveLimits(options.limits));
  const fingerprint = sha256(parameters.masterSecret);
  const earlier = derived.get(session);
  if (earlier && equalBytes(earlier.fingerprint, fingerprint)) return earlier.context;
  derived.set(session, { context, fingerprint });
  return context;
}

/** What a request says about its context. None of it is verified yet. */
export interface UnverifiedRequestIds {
  /** The `recipientId` of the context to use. */
  readonly kid: Uint8Array;
  /** Its `idContext`, if the client sent it. */
  readonly kidContext: Uint8Array | undefined;
}

/** Reads the IDs with which a server picks the context for a request. Throws an `OscoreError`. */
export function inspectRequest(request: CoapMessage): UnverifiedRequestIds {
  assertMessage(request, 'request');
  const { kid, kidContext } = readRequestOption(request);
  return { kid, kidContext };
}

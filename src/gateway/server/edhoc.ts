import { setMaxListeners } from 'node:events';
import { ExpiringCache } from '../../coap/cache.js';
import { addressKey, type CoapAddress, statusReply } from '../../coap/exchange.js';
import { type CoapMessage, codes, optionNumbers, uintOption } from '../../coap-message/message.js';
import { errorMessageFor, parseErrorMessage } from '../../edhoc/errors.js';
import { splitPrefix } from '../../edhoc/identifiers.js';
import { initiate } from '../../edhoc/initiator.js';
import { respond } from '../../edhoc/responder.js';
import { optionsForRetry } from '../../edhoc/retry.js';
import type { EdhocSession } from '../../edhoc/session.js';
import type { RecordId } from '../../oscore/store.js';
import { noBytes } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import type { Limits } from '../../support/limits.js';
import type { Emit } from '../events.js';
import type { EdhocFlow, HandshakeOptions } from '../options.js';
import type { PeerContexts } from '../peers/contexts.js';
import { certificatePeer } from '../peers/peer.js';
import { COMBINED_UNSUPPORTED, EDHOC_FORMAT, UNKNOWN_HANDSHAKE, unspecifiedError, usable } from '../wire.js';
import { type HalfOpen, HalfOpenTable, recipientKey } from './half-open.js';

/** What the parts of a server share. */
export interface ServerParts {
  readonly contexts: PeerContexts;
  readonly limits: Limits;
  readonly emit: Emit;
  /** Passes a fault of our own to `onError`. */
  readonly report: (error: unknown) => void;
}

/** A failure of ours that the peer is told in words of its own. */
class Refusal extends CoseC509Error {
  readonly diagnostic: string;

  constructor(code: CoseC509Error['code'], message: string, diagnostic: string) {
    super(code, message);
    this.diagnostic = diagnostic;
  }
}

/** What a copy of the options weighs. */
const OPTIONS_BYTES = 600;

export const isStoreError = (error: CoseC509Error): boolean => error.code.startsWith('store-');

function edhocReply(code: number, payload: Uint8Array | undefined): CoapMessage {
  if (payload === undefined) return statusReply(code);
  return { code, options: [uintOption(optionNumbers.contentFormat, EDHOC_FORMAT)], payload };
}

/** Whether a payload for the EDHOC resource begins a handshake: none at all, or `true` and message_1. */
export const startsHandshake = (payload: Uint8Array): boolean => payload.length === 0 || payload[0] === 0xf5;

/** The server's side of EDHOC over CoAP, in both flows (RFC 9528 A.2). */
export class EdhocServer {
  readonly #parts: ServerParts;
  readonly #halfOpen: HalfOpenTable;
  /** Handshakes whose last message is being checked, by key. Requests for their contexts wait. */
  readonly #finishing = new Map<string, Promise<unknown>>();
  /** What to do differently when a client that sent an error message comes back (RFC 9528 6.3 and 6.4). */
  readonly #retries: ExpiringCache<Pick<HalfOpen, 'epoch' | 'options'>>;
  readonly #lifetime = new AbortController();
  #starting = 0;

  constructor(parts: ServerParts) {
    const { contexts, limits, emit } = parts;
    this.#parts = parts;
    this.#halfOpen = new HalfOpenTable(contexts.store, limits, emit);
    this.#retries = new ExpiringCache(limits.halfOpenHandshakes * OPTIONS_BYTES, limits.handshakeLifetime);
    setMaxListeners(0, this.#lifetime.signal);
  }

  get halfOpen(): number {
    return this.#halfOpen.size + this.#starting + this.#finishing.size;
  }

  /** Answers a POST to the EDHOC resource. It never rejects. */
  async answer(payload: Uint8Array, remote: CoapAddress): Promise<CoapMessage> {
    try {
      if (payload.length === 0) return edhocReply(codes.changed, await this.#start('reverse', noBytes(), remote));
      const { connectionId, message } = splitPrefix(payload);
      if (connectionId === undefined) return edhocReply(codes.changed, await this.#start('forward', message, remote));
      const key = recipientKey(connectionId);
      const entry = this.#halfOpen.peek(key);
      if (entry === undefined) throw await this.#unexpected(key, message, remote);
      return edhocReply(codes.changed, await this.#continue(entry, message));
    } catch (error) {
      const message = this.#fail(error, remote);
      // An error message gets none in return, only an acknowledgement.
      return edhocReply(message === undefined ? codes.changed : errorCodeFor(error), message);
    }
  }

  /** Takes the message_3 of a combined request (RFC 9668 3.3.1, steps 4 and 5). Gives the response if that fails. */
  async acceptCombined(key: string, message3: Uint8Array, remote: CoapAddress): Promise<CoapMessage | undefined> {
    try {
      const entry = this.#halfOpen.peek(key);
      if (entry?.awaits !== 3) {
        // A client may attach message_3 to each request until one is answered. Only the first is read.
        await this.finishing(key);
        if ((await this.#parts.contexts.find(key)) === undefined) throw unknownHandshake();
      } else if (entry.options.message4) {
        this.#halfOpen.remove(entry);
        this.#halfOpen.discard(entry);
        throw new Refusal('edhoc-malformed', 'a combined request leaves no room for message_4', COMBINED_UNSUPPORTED);
      } else {
        await this.#continue(entry, message3);
      }
      return undefined;
    } catch (error) {
      const message = this.#fail(error, remote);
      const hasCode1 = message !== undefined && parseErrorMessage(message)?.errorCode === 1;
      return edhocReply(errorCodeFor(error), hasCode1 ? message : unspecifiedError('Authentication failed'));
    }
  }

  /** Settles once the handshake for this key, if it is in its last step, has stored its context or failed. */
  finishing(key: string): Promise<unknown> | undefined {
    return this.#finishing.get(key);
  }

  close(): void {
    this.#lifetime.abort();
    this.#halfOpen.clear();
    this.#retries.clear();
  }

  /** Gives message_2 in the forward flow, and message_1 in the reverse. */
  async #start(flow: EdhocFlow, message1: Uint8Array, remote: CoapAddress): Promise<Uint8Array> {
    const { profile, epoch } = this.#parts.contexts;
    if (!profile.roles.includes(flow === 'forward' ? 'responder' : 'initiator')) {
      throw new Refusal('edhoc-malformed', `the ${flow} message flow is not offered`, 'Message flow not supported');
    }
    const options = this.#optionsFor(flow, remote);
    let id: RecordId | undefined;
    const connectionId = async (peerId: Uint8Array | undefined): Promise<Uint8Array> => {
      const claim = await this.#halfOpen.claim(peerId);
      id = claim.id;
      return claim.connectionId;
    };
    this.#starting++;
    try {
      const own = { ...options, connectionId, signal: this.#lifetime.signal };
      const step =
        flow === 'forward'
          ? ({ awaits: 3, party: await respond(message1, own) } as const)
          : ({ awaits: 2, party: await initiate(own) } as const);
      if (id === undefined || this.#lifetime.signal.aborted) {
        step.party.abort();
        throw new CoseC509Error('aborted', 'the server was closed');
      }
      this.#halfOpen.add({ ...step, id, remote, epoch, options });
      return step.awaits === 3 ? step.party.message2 : step.party.message1;
    } catch (error) {
      if (id !== undefined) this.#halfOpen.release(id);
      throw error;
    } finally {
      this.#starting--;
    }
  }

  async #continue(entry: HalfOpen, message: Uint8Array): Promise<Uint8Array | undefined> {
    const { id } = entry;
    this.#halfOpen.remove(entry);
    const step = this.#step(entry, message);
    this.#finishing.set(id.key, Promise.allSettled([step]));
    try {
      return await step;
    } catch (error) {
      this.#halfOpen.discard(entry);
      this.#learn(error, flowOf(entry), entry);
      throw error;
    } finally {
      this.#finishing.delete(id.key);
    }
  }

  async #step(entry: HalfOpen, message: Uint8Array): Promise<Uint8Array | undefined> {
    if (entry.awaits === 3) {
      const { session, message4 } = await entry.party.finish(message);
      await this.#establish(entry, session);
      return message4;
    }
    if (entry.awaits === 4) {
      await entry.party.confirm(message);
      await this.#establish(entry, entry.session);
      return undefined;
    }
    const { session, message3 } = usable(await entry.party.finish(message));
    if (entry.options.message4) this.#halfOpen.add({ ...entry, awaits: 4, session });
    else await this.#establish(entry, session);
    return message3;
  }

  async #establish(entry: HalfOpen, session: EdhocSession): Promise<void> {
    const { contexts, limits, emit } = this.#parts;
    await contexts.add(entry.id, session, entry.epoch, limits.contextLifetime);
    const { method, suite } = session;
    const peer = certificatePeer(session.peer);
    emit?.({ type: 'handshake', remote: entry.remote, peer, flow: flowOf(entry), method, suite });
  }

  /** The error for a message that no handshake waits for. */
  async #unexpected(key: string, message: Uint8Array, remote: CoapAddress): Promise<CoseC509Error> {
    const { contexts } = this.#parts;
    const error = parseErrorMessage(message, this.#parts);
    if (error === undefined) return unknownHandshake();
    // In the reverse flow the client may refuse message_3, when our side is over. The context stays: nothing
    // authenticates an error message.
    if (contexts.profile.roles.includes('initiator') && (await contexts.find(key)) !== undefined) {
      this.#learn(error, 'reverse', { remote, epoch: contexts.epoch, options: this.#optionsFor('reverse', remote) });
    }
    return error;
  }

  #optionsFor(flow: EdhocFlow, remote: CoapAddress): HandshakeOptions {
    const { profile, epoch } = this.#parts.contexts;
    const retry = this.#retries.get(retryKey(flow, remote));
    return retry?.epoch === epoch ? retry.options : profile.options;
  }

  #learn(error: unknown, flow: EdhocFlow, used: Pick<HalfOpen, 'remote' | 'epoch' | 'options'>): void {
    const options = optionsForRetry(used.options, error);
    if (options) this.#retries.set(retryKey(flow, used.remote), { epoch: used.epoch, options }, OPTIONS_BYTES);
  }

  /** Tells the application, and gives the EDHOC error message if one may be sent. */
  #fail(error: unknown, remote: CoapAddress): Uint8Array | undefined {
    if (this.#lifetime.signal.aborted) return errorMessageFor(undefined);
    if (error instanceof CoseC509Error) this.#parts.emit?.({ type: 'handshake-failed', remote, error });
    if (isOurFault(error)) this.#parts.report(error);
    return error instanceof Refusal ? unspecifiedError(error.diagnostic) : errorMessageFor(error);
  }
}

const flowOf = ({ awaits }: HalfOpen): EdhocFlow => (awaits === 3 ? 'forward' : 'reverse');
const retryKey = (flow: EdhocFlow, remote: CoapAddress): string => `${flow} ${addressKey(remote)}`;
const isOurFault = (error: unknown): boolean => !(error instanceof CoseC509Error) || isStoreError(error);
/** RFC 9528 A.2.3. */
const errorCodeFor = (error: unknown): number => (isOurFault(error) ? codes.internalServerError : codes.badRequest);

function unknownHandshake(): Refusal {
  return new Refusal('edhoc-connection-id', 'no handshake waits under this connection identifier', UNKNOWN_HANDSHAKE);
}

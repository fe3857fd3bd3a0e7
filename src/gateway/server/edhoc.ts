import { type Source, unavailable } from '../../coap/exchange.js';
import { type CoapMessage, codes } from '../../coap-message/message.js';
import { EdhocPeerError, METHOD_NOT_SUPPORTED, parseErrorMessage } from '../../edhoc/errors.js';
import { splitPrefix } from '../../edhoc/identifiers.js';
import { roleOf } from '../../edhoc/resume.js';
import { optionsForRetry } from '../../edhoc/retry.js';
import { abortError } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import { SharedWork } from '../../support/shared-work.js';
import { BoundedTable } from '../../support/table.js';
import { recipientKey } from '../peers/recipient-ids.js';
import type { HandshakeOptions } from '../profile.js';
import { asVerdict, COMBINED_UNSUPPORTED, type EdhocFlow } from '../wire.js';
import { HalfOpenTable } from './half-open.js';
import { ServerHandshake, type Terms } from './handshake.js';
import type { ServerParts } from './parts.js';
import { edhocReply, isOurFault, Refusal, refusalFor, type Stage, unknownHandshake, wasShed } from './refusals.js';
import { StartQueue } from './start-queue.js';

const SHED = new CoseC509Error('aborted', 'the server has no room for the handshake');

/** Whether a payload for the EDHOC resource begins a handshake: none at all, or `true` and message_1. */
export const startsHandshake = (payload: Uint8Array): boolean => payload.length === 0 || payload[0] === 0xf5;

/** Leads each message of EDHOC over CoAP to its handshake, in both flows (RFC 9528 A.2). */
export class EdhocServer {
  readonly #parts: ServerParts;
  readonly #halfOpen: HalfOpenTable;
  readonly #queue: StartQueue;
  /** Handshakes whose client's message is being checked, by key. Each is a pending request, and bounded as one. */
  readonly #finishing = new SharedWork<string, Uint8Array | undefined>();
  /** What to do differently when a client that sent an error message comes back (RFC 9528 6.3 and 6.4). */
  readonly #retries: BoundedTable<string, Terms>;
  #isClosing = false;

  constructor(parts: ServerParts) {
    const { limits } = parts.settings;
    this.#parts = parts;
    this.#halfOpen = new HalfOpenTable(parts);
    // Each that waits is a stranger's pending request. The other half is for the messages of those that have begun.
    this.#queue = new StartQueue(this.#halfOpen, limits.pendingRequests / 2);
    const maxEntries = Math.max(limits.halfOpenHandshakes, 1);
    this.#retries = new BoundedTable({ maxEntries, lifetime: limits.handshakeLifetime, sweeps: true });
  }

  get halfOpen(): number {
    return this.#halfOpen.size + this.#finishing.size;
  }

  get waiting(): number {
    return this.#queue.size;
  }

  /** Answers a POST to the EDHOC resource. It never rejects. */
  async answer(payload: Uint8Array, source: Source): Promise<CoapMessage> {
    try {
      if (payload.length === 0) return edhocReply(codes.changed, await this.#start('reverse', payload, source));
      const { connectionId, message } = splitPrefix(payload);
      if (connectionId === undefined) return edhocReply(codes.changed, await this.#start('forward', message, source));
      const key = recipientKey(connectionId);
      const handshake = this.#parts.shared ? await this.#findShared(key, source) : this.#halfOpen.find(key);
      if (handshake === undefined) throw await this.#unexpected(key, message, source);
      return edhocReply(codes.changed, await this.#continue(key, handshake, message, source));
    } catch (error) {
      return this.#refuse(error, 'edhoc', source);
    }
  }

  /** Takes the message_3 of a combined request (RFC 9668 3.3.1, steps 4 and 5). Gives the response if that fails. */
  async acceptCombined(key: string, message3: Uint8Array, source: Source): Promise<CoapMessage | undefined> {
    try {
      const handshake = this.#parts.shared ? await this.#findShared(key, source) : this.#halfOpen.find(key);
      if (handshake?.awaits !== 3) {
        // A client may attach message_3 to each request until one is answered. Only the first is read.
        await this.finishing(key, source);
        if ((await this.#parts.contexts.find(key, source)) === undefined) throw unknownHandshake();
      } else if (handshake.terms.options.message4) {
        this.#screen(handshake, message3, source);
        this.#leave(handshake);
        handshake.discard();
        throw new Refusal('edhoc-malformed', 'a combined request leaves no room for message_4', COMBINED_UNSUPPORTED);
      } else {
        await this.#continue(key, handshake, message3, source);
      }
      return undefined;
    } catch (error) {
      return this.#refuse(error, 'combined', source);
    }
  }

  /** Settles once the handshake for this key, if it is in its last step, has stored its context or failed. */
  finishing(key: string, source: Source): Promise<unknown> | undefined {
    if (!this.#finishing.has(key)) return undefined;
    return this.#finishing.join(key, async () => undefined, source.signal).catch(() => {});
  }

  /** Sheds the handshakes that have not begun. */
  drain(): void {
    this.#isClosing = true;
    this.#queue.clear();
  }

  close(): void {
    this.#halfOpen.clear();
    this.#retries.clear();
  }

  async #start(flow: EdhocFlow, message1: Uint8Array, source: Source): Promise<Uint8Array> {
    if (!this.#parts.judge.profile.roles.includes(flow === 'forward' ? 'responder' : 'initiator')) {
      throw new Refusal('edhoc-malformed', `the ${flow} message flow is not offered`, 'Message flow not supported');
    }
    const terms = this.#parts.shared ? await this.#sharedTerms(flow, source) : this.#termsFor(flow, source);
    if (this.#isClosing && this.#parts.shared) throw SHED;
    const handshake = new ServerHandshake(this.#parts, flow, source, terms);
    if (!(await this.#queue.enter(handshake, source))) {
      if (!this.#isClosing && !source.isOver) this.#parts.settings.meter.shed('handshake', 'full', source);
      throw SHED;
    }
    return this.#step(handshake, source, handshake.start(message1, this.#halfOpen.isModest(handshake)));
  }

  /** Each message is processed once (RFC 9528 5.1). */
  async #continue(
    key: string,
    handshake: ServerHandshake,
    message: Uint8Array,
    source: Source,
  ): Promise<Uint8Array | undefined> {
    this.#screen(handshake, message, source);
    if (this.#parts.shared) this.#forget(this.#halfOpen.find(key));
    this.#leave(handshake);
    try {
      const step = () => this.#step(handshake, source, handshake.continue(message, source));
      const answer = await this.#finishing.join(key, step);
      const { flow, terms } = handshake;
      const { identity } = terms.profile.options;
      // The client has our chain now, and may keep it. On a link it comes back under the same name.
      if (handshake.awaits === undefined && terms.options.identity !== identity) {
        await this.#remember({ ...terms, options: { ...terms.options, identity } }, flow, source).catch(() => {});
      }
      return answer;
    } catch (error) {
      await this.#learn(error, handshake.flow, handshake.terms, source);
      throw error;
    }
  }

  /** A message that may be forged ends no handshake (RFC 9528 9.7), whatever address it bears. */
  #screen(handshake: ServerHandshake, message: Uint8Array, source: Source): void {
    try {
      handshake.screen(message);
    } catch (error) {
      const { address, port } = handshake.remote;
      if (address !== source.remote.address || port !== source.remote.port) {
        // It may be for an evicted handshake that had this identifier before.
        if (handshake.key !== undefined) this.#halfOpen.noteLateness(handshake.key);
        throw error instanceof EdhocPeerError ? error : unknownHandshake();
      }
      void this.#learn(error, handshake.flow, handshake.terms, source);
      this.#halfOpen.doubt(handshake);
      this.#queue.advance();
      throw error;
    }
  }

  /** A step lasts no longer than the request that it is for. */
  async #step<Answer>(handshake: ServerHandshake, source: Source, step: Promise<Answer>): Promise<Answer> {
    try {
      const answer = await source.wait(step);
      if (handshake.awaits !== undefined && this.#parts.shared) {
        await source.wait(handshake.suspend(this.#parts.shared, () => this.#forget(handshake)));
      }
      if (handshake.awaits !== undefined && !this.#halfOpen.park(handshake)) throw SHED;
      return answer;
    } catch (error) {
      if (source.isOver) handshake.call.abort(abortError(source.signal));
      this.#leave(handshake);
      handshake.discard();
      throw error;
    }
  }

  /** Whichever process has begun it. */
  async #findShared(key: string, source: Source): Promise<ServerHandshake | undefined> {
    const { shared, judge } = this.#parts;
    const { profile, basis } = judge;
    const found = shared && (await source.wait(shared.findHandshake(key, profile)));
    if (found === undefined) {
      // For the patience of a full table.
      this.#halfOpen.find(key);
      return undefined;
    }
    if (!profile.roles.includes(roleOf(found.state))) return undefined;
    const flow = found.state.awaits === 3 ? 'forward' : 'reverse';
    return new ServerHandshake(this.#parts, flow, source, { profile, basis, options: found.options }, found);
  }

  /** Stops counting a shared handshake of ours that has been taken up. */
  #forget(handshake: ServerHandshake | undefined): void {
    if (handshake === undefined) return;
    this.#leave(handshake);
    handshake.letGo();
  }

  #leave(handshake: ServerHandshake): void {
    this.#halfOpen.remove(handshake);
    this.#queue.advance();
  }

  /** The error for a message that no handshake waits for. */
  async #unexpected(key: string, message: Uint8Array, source: Source): Promise<CoseC509Error> {
    const { contexts, judge, settings } = this.#parts;
    const error = parseErrorMessage(message, settings);
    if (error === undefined) return unknownHandshake();
    // In the reverse flow the client may refuse message_3, when our side is over. The context stays: nothing
    // authenticates an error message.
    if (judge.profile.roles.includes('initiator') && (await contexts.find(key, source)) !== undefined) {
      await this.#learn(error, 'reverse', await this.#sharedTerms('reverse', source), source);
    }
    return error;
  }

  #termsFor(flow: EdhocFlow, source: Source): Terms {
    const { profile, basis } = this.#parts.judge;
    const retry = this.#retries.get(`${flow} ${source.key}`);
    return { profile, basis, options: retry?.profile === profile ? retry.options : profile.options };
  }

  async #sharedTerms(flow: EdhocFlow, source: Source): Promise<Terms> {
    const terms = this.#termsFor(flow, source);
    const options = this.#parts.shared?.optionsFor(flow, source, terms.profile);
    return options ? { ...terms, options: await source.wait(options) } : terms;
  }

  async #learn(error: unknown, flow: EdhocFlow, terms: Terms, source: Source): Promise<void> {
    const options = adapted(terms, error);
    if (options) await this.#remember({ ...terms, options }, flow, source);
  }

  async #remember(terms: Terms, flow: EdhocFlow, source: Source): Promise<void> {
    const { shared } = this.#parts;
    if (shared) await source.wait(shared.learn(flow, source, terms.options, terms.profile));
    else this.#retries.set(`${flow} ${source.key}`, terms, source.owner);
  }

  #refuse(error: unknown, stage: Stage, source: Source): CoapMessage {
    if (wasShed(error, source)) return unavailable();
    this.#parts.outcomes.handshakes.failed++;
    if (error instanceof CoseC509Error) this.#parts.emit?.({ type: 'handshake-failed', remote: source.remote, error });
    if (isOurFault(error)) this.#parts.report(error);
    const refusal = refusalFor(error, stage);
    return stage === 'combined' ? asVerdict(refusal) : refusal;
  }
}

/** What an earlier error asked for does not bind this one: several devices may be behind an address (RFC 9528 6.3.1). */
function adapted({ profile, options }: Terms, error: unknown): HandshakeOptions | undefined {
  if (!(error instanceof EdhocPeerError)) return undefined;
  const { method } = profile.options;
  const afresh: HandshakeOptions = { ...options, method, peerSuites: undefined };
  if (error.diagnostic === METHOD_NOT_SUPPORTED && options.method !== method) return afresh;
  if (error.suites === undefined) return optionsForRetry(options, error);
  return optionsForRetry({ ...options, peerSuites: undefined }, error) ?? optionsForRetry(afresh, error);
}

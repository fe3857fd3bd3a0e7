import { BlockwiseServer } from '../../coap/blockwise/server.js';
import { hasOption, type Reply, type Source, statusReply, unavailable } from '../../coap/exchange.js';
import { type CoapMessage, codes, decodeUint, optionNumbers } from '../../coap-message/message.js';
import { errorResponse, OscoreError } from '../../oscore/errors.js';
import { type RequestOption, readRequestOption } from '../../oscore/option.js';
import { unknownContext } from '../../oscore/protection.js';
import type { StoredVerifiedRequest } from '../../oscore/stored-context.js';
import { encodeUtf8 } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import type { GatewayPeer } from '../peer.js';
import type { PeerContext } from '../peers/context.js';
import { recipientKey } from '../peers/recipient-ids.js';
import { SHUTTING_DOWN, splitCombined } from '../wire.js';
import type { EdhocServer } from './edhoc.js';
import type { ServerParts } from './parts.js';
import { isOurFault, refusalFor, wasShed } from './refusals.js';

/** Answers a whole, decrypted request. */
type Application = (request: CoapMessage, source: Source, peer: GatewayPeer, hasExpired: boolean) => Promise<Reply>;

type Finder = (option: RequestOption) => PeerContext | Promise<PeerContext | undefined>;

const SIGNS_OF_LOSS: readonly string[] = ['oscore-context-unknown', 'decryption-failed'];

/** Takes OSCORE off requests and puts it on responses, with block-wise transfer inside. */
export class OscoreServer {
  readonly #parts: ServerParts;
  readonly #application: Application;
  readonly #inner: BlockwiseServer;
  #isClosing = false;

  constructor(parts: ServerParts, application: Application) {
    this.#parts = parts;
    this.#application = application;
    this.#inner = new BlockwiseServer(parts.settings);
  }

  /** Answers a request that has the OSCORE option, the EDHOC option, or both. It never rejects. */
  answer(received: CoapMessage, source: Source, edhoc: EdhocServer): Promise<Reply> {
    const isCombined = hasOption(received, optionNumbers.edhoc);
    return isCombined ? this.#answerCombined(received, source, edhoc) : this.#serve(received, source, edhoc);
  }

  async #answerCombined(received: CoapMessage, source: Source, edhoc: EdhocServer): Promise<Reply> {
    try {
      const combined = splitCombined(received);
      if (combined === undefined) {
        const error = new CoseC509Error('edhoc-malformed', 'a combined request must hold message_3 and a ciphertext');
        this.#parts.outcomes.requests.refused++;
        this.#parts.emit?.({ type: 'refused', remote: source.remote, error });
        return statusReply(codes.badRequest, 'Malformed combined request');
      }
      const key = recipientKey(readRequestOption(combined.request).kid);
      const failure = await edhoc.acceptCombined(key, combined.message3, source);
      return failure ?? (await this.#serve(combined.request, source, edhoc));
    } catch (error) {
      return this.#refuse(error, source);
    }
  }

  /** Answers a protected request under the context that `find` gives. It never rejects. */
  async answerUnder(request: CoapMessage, source: Source, find: Finder, mayReload = true): Promise<Reply> {
    let context: PeerContext | undefined;
    try {
      const option = readRequestOption(request);
      context = await find(option);
      if (context === undefined) throw unknownContext(option);
      return await this.#serveUnder(context, request, option, source);
    } catch (error) {
      // What we held was stale, and the request may be for the context that has its identifier now.
      const wasStale = context?.hasEnded && error instanceof OscoreError && error.code === 'decryption-failed';
      if (wasStale && mayReload) return this.answerUnder(request, source, find, false);
      return this.#refuse(error, source, context);
    }
  }

  /** From now on, observers are told that it is the server that stops. */
  drain(): void {
    this.#isClosing = true;
  }

  close(): void {
    this.#inner.clear();
  }

  #serve(request: CoapMessage, source: Source, edhoc: EdhocServer): Promise<Reply> {
    return this.answerUnder(request, source, ({ kid }) => {
      const key = recipientKey(kid);
      const find = (): ReturnType<Finder> => this.#parts.contexts.find(key, source);
      return edhoc.finishing(key, source)?.then(find) ?? find();
    });
  }

  async #serveUnder(context: PeerContext, request: CoapMessage, option: RequestOption, source: Source): Promise<Reply> {
    const { contexts } = this.#parts;
    let verified: StoredVerifiedRequest;
    try {
      verified = await context.oscore.unprotectRequest(request);
    } catch (error) {
      if (error instanceof OscoreError && SIGNS_OF_LOSS.includes(error.code)) await this.#endIfLost(context);
      throw error;
    }
    const placing = this.#parts.locator.heard(context, source, decodeUint(option.partialIv));
    if (placing !== undefined) await placing;

    // Before any hook is waited for, so that one that hangs costs only this device's share.
    const { device } = context;
    const crowded = source.identify(device);
    if (crowded !== undefined) return verified.protectResponse(crowded);
    const peer = await contexts.validPeer(context, source);
    if (peer === undefined) throw unknownContext(option);
    // A record need not name its device.
    const refusal = peer.device === device ? undefined : source.identify(peer.device);

    const hasExpired = this.#parts.judge.hasExpired(peer);
    // Blocks belong to the context: the address may change, and anyone can claim it.
    const answer = (whole: CoapMessage): Promise<Reply> => this.#application(whole, source, peer.view(), hasExpired);
    // Nor does a transfer go on into the grace.
    const scope = hasExpired ? `${context.oscore.instance} expired` : context.oscore.instance;
    const reply: Reply = refusal ?? (await this.#inner.respond<never>(verified.message, source, answer, scope));
    const response = await verified.protectResponse(reply);
    const { notifications } = reply;
    if (notifications === undefined) return response;
    return { ...response, notifications: this.#protectEach(notifications, verified, context, source) };
  }

  /** Another server of this store may have given the identifier to a new context. */
  async #endIfLost(context: PeerContext): Promise<void> {
    const { contexts } = this.#parts;
    const { key, instance } = context.oscore;
    if ((await contexts.store.get(key))?.instance === instance) return;
    contexts.end(context, Date.now() < context.expires ? 'lost' : 'expired');
  }

  async *#protectEach(
    notifications: AsyncIterable<CoapMessage>,
    verified: StoredVerifiedRequest,
    context: PeerContext,
    source: Source,
  ): AsyncIterable<CoapMessage> {
    // An observer of a quiet resource would otherwise not learn that it must register again.
    const stopListening = context.onEnd(() => source.end());
    const stopCounting = this.#parts.contexts.observe(context);
    try {
      for await (const notification of notifications) {
        const peer = await this.#parts.contexts.validPeer(context);
        if (peer !== undefined && this.#parts.judge.hasExpired(peer)) this.#parts.contexts.end(context, 'expired');
        if (peer === undefined || context.hasEnded) {
          return yield errorResponse('oscore-context-unknown');
        }
        const isFarewell = this.#isClosing && notification.code === codes.serviceUnavailable;
        yield await verified.protectResponse(
          isFarewell ? { ...notification, payload: encodeUtf8(SHUTTING_DOWN) } : notification,
        );
      }
    } catch (error) {
      yield this.#refuse(error, source, context);
    } finally {
      stopListening();
      stopCounting();
    }
  }

  #refuse(error: unknown, source: Source, context?: PeerContext): CoapMessage {
    if (wasShed(error, source)) return unavailable(0);
    const refusal = refusalFor(error, 'oscore');
    this.#parts.outcomes.requests.refused++;
    if (error instanceof CoseC509Error) {
      this.#parts.emit?.({ type: 'refused', remote: source.remote, peer: context?.lastPeer?.view(), error });
    }
    if (isOurFault(error) || refusal.code === codes.internalServerError) this.#parts.report(error);
    return refusal;
  }
}

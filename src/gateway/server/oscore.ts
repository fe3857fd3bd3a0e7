import { BlockwiseServer } from '../../coap/blockwise/server.js';
import { hasOption, type Reply, type Source, statusReply } from '../../coap/exchange.js';
import type { Settings } from '../../coap/settings.js';
import { type CoapMessage, codes, optionNumbers, uintOption } from '../../coap-message/message.js';
import { errorResponse, OscoreError } from '../../oscore/errors.js';
import { readRequestOption } from '../../oscore/option.js';
import { unknownContext } from '../../oscore/protection.js';
import type { StoredVerifiedRequest } from '../../oscore/stored-context.js';
import { CoseC509Error } from '../../support/errors.js';
import type { PeerContext } from '../peers/contexts.js';
import type { CoapPeer } from '../peers/peer.js';
import { splitCombined } from '../wire.js';
import { type EdhocServer, isStoreError, type ServerParts } from './edhoc.js';
import { recipientKey } from './half-open.js';

/** Answers a whole, decrypted request. */
type Application = (request: CoapMessage, source: Source, peer: CoapPeer) => Promise<Reply>;

const NO_CACHING = uintOption(optionNumbers.maxAge, 0);

/** Takes OSCORE off requests and puts it on responses, with block-wise transfer inside. */
export class OscoreServer {
  readonly #parts: ServerParts;
  readonly #edhoc: EdhocServer;
  readonly #application: Application;
  readonly #inner: BlockwiseServer;

  constructor(parts: ServerParts, settings: Settings, edhoc: EdhocServer, application: Application) {
    this.#parts = parts;
    this.#edhoc = edhoc;
    this.#application = application;
    this.#inner = new BlockwiseServer(settings);
  }

  /** Answers a request that has the OSCORE option, the EDHOC option, or both. */
  async answer(received: CoapMessage, source: Source): Promise<Reply> {
    try {
      if (!hasOption(received, optionNumbers.edhoc)) return await this.#serve(received, source);
      const combined = splitCombined(received);
      if (combined === undefined) {
        const error = new CoseC509Error('edhoc-malformed', 'a combined request must hold message_3 and a ciphertext');
        this.#parts.emit?.({ type: 'refused', remote: source.remote, error });
        return statusReply(codes.badRequest, 'Malformed combined request');
      }
      const key = recipientKey(readRequestOption(combined.request).kid);
      const failure = await this.#edhoc.acceptCombined(key, combined.message3, source.remote);
      return failure ?? (await this.#serve(combined.request, source));
    } catch (error) {
      return this.#refuse(error, source);
    }
  }

  close(): void {
    this.#inner.clear();
  }

  async #serve(request: CoapMessage, source: Source): Promise<Reply> {
    const { contexts } = this.#parts;
    const option = readRequestOption(request);
    const key = recipientKey(option.kid);
    const finishing = this.#edhoc.finishing(key);
    if (finishing !== undefined) await finishing;
    const context = await contexts.find(key);
    if (context === undefined) throw unknownContext(option);
    const verified = await this.#unprotect(context, request);
    const peer = await contexts.validPeer(context);
    if (peer === undefined) throw unknownContext(option);

    // Blocks belong to the context: the address may change, and anyone can claim it.
    const { instance } = context.oscore;
    const reply = await this.#inner.respond<never>(
      verified.message,
      source,
      (whole) => this.#application(whole, source, peer.view()),
      instance,
    );
    const response = await verified.protectResponse(reply);
    const { notifications } = reply;
    if (notifications === undefined) return response;
    return { ...response, notifications: this.#protectEach(notifications, verified, context, source) };
  }

  async #unprotect(context: PeerContext, request: CoapMessage): Promise<StoredVerifiedRequest> {
    const { contexts } = this.#parts;
    const { oscore } = context;
    try {
      return await oscore.unprotectRequest(request);
    } catch (error) {
      const isSuspect = error instanceof OscoreError && SIGNS_OF_LOSS.includes(error.code);
      if (!isSuspect || (await contexts.store.get(oscore.key))?.instance === oscore.instance) throw error;
      // Another server of this store may have given the identifier to a new context.
      contexts.end(context, Date.now() < context.expires ? 'lost' : 'expired');
      throw error;
    }
  }

  async *#protectEach(
    notifications: AsyncIterable<CoapMessage>,
    verified: StoredVerifiedRequest,
    context: PeerContext,
    source: Source,
  ): AsyncIterable<CoapMessage> {
    try {
      for await (const notification of notifications) {
        if ((await this.#parts.contexts.validPeer(context)) === undefined) {
          return yield errorResponse('oscore-context-unknown');
        }
        yield await verified.protectResponse(notification);
      }
    } catch (error) {
      yield this.#refuse(error, source);
    }
  }

  /** The unprotected answer, or the protected Echo challenge of RFC 8613 B.1.2. */
  #refuse(error: unknown, { remote }: Source): CoapMessage {
    if (!(error instanceof CoseC509Error)) throw error;
    this.#parts.emit?.({ type: 'refused', remote, error });
    if (error instanceof OscoreError) return error.response;
    // The client's remedy for spent sequence numbers is a new handshake too.
    if (error.code === 'oscore-sequence-exhausted') return errorResponse('oscore-context-unknown');
    if (isStoreError(error)) this.#parts.report(error);
    else if (error.code !== 'revocation-unknown') throw error;
    return statusReply(codes.serviceUnavailable, undefined, NO_CACHING);
  }
}

const SIGNS_OF_LOSS: readonly string[] = ['oscore-context-unknown', 'decryption-failed'];

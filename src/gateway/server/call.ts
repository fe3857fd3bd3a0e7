import type { Protection } from '../../coap/client/client.js';
import { answerEcho, type EchoMemory, isEchoChallenge } from '../../coap/echo.js';
import { type Call, type Exchange, isProtected, type Reply } from '../../coap/exchange.js';
import { type CoapMessage, formatCode } from '../../coap-message/message.js';
import { readOption } from '../../oscore/option.js';
import type { ProtectedRequest } from '../../oscore/protection.js';
import { abortable, onAbort } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import type { PeerContext } from '../peers/context.js';
import type { HeldPeer } from '../peers/held-peer.js';
import { SendWindow } from '../peers/send-window.js';
import type { Whereabouts } from '../peers/whereabouts.js';
import type { ServerParts } from './parts.js';

/** What the calls under one context have in common. */
interface Line extends EchoMemory {
  readonly window: SendWindow;
  users: number;
}

const lines = new Map<PeerContext, Line>();
const MOVED = new CoseC509Error('aborted', 'the device has moved');

export const cutOff = (id: string): CoseC509Error =>
  new CoseC509Error('peer-unknown', `the context of the device ${id} has ended during the call`);

/**
 * One request to a device, in as many blocks as it takes. Its sequence numbers come from the store's one counter for
 * the context, as those of notifications do, and a nonce holds the ID of the end that chose it (RFC 8613 5.2).
 */
export class DeviceCall {
  readonly #parts: ServerParts;
  readonly #context: PeerContext;
  readonly #whereabouts: Whereabouts;
  readonly #repeatable: boolean;
  readonly #line: Line;
  #answered: HeldPeer | undefined;

  constructor(parts: ServerParts, context: PeerContext, whereabouts: Whereabouts, repeatable: boolean) {
    this.#parts = parts;
    this.#context = context;
    this.#whereabouts = whereabouts;
    this.#repeatable = repeatable;
    this.#line = lines.get(context) ?? { window: new SendWindow(), users: 0 };
    this.#line.users++;
    lines.set(context, this.#line);
  }

  /** Carries one message. If the device has moved when it is due to be sent again, it follows. */
  readonly wire: Exchange = async (request, call) => {
    for (;;) {
      const { key, remote, link } = this.#whereabouts;
      const { device } = this.#context;
      if (link === undefined) {
        throw new CoseC509Error(
          'peer-unreachable',
          `the link of the device ${device} only answers: give send to handle`,
        );
      }
      const attempt = new AbortController();
      const stopListening = onAbort(call.signal, (error) => attempt.abort(error));
      const onRetransmit = (): void => {
        call.onRetransmit?.();
        const now = this.#whereabouts;
        if (now.key !== key || now.link !== link) attempt.abort(MOVED);
      };
      try {
        const to = { key, remote, owner: { owner: device, stranger: false } };
        return await link.exchange(to, request, { ...call, signal: attempt.signal, onRetransmit });
      } catch (error) {
        if (error !== MOVED) throw error;
      } finally {
        stopListening();
      }
    }
  };

  readonly protect: Protection = (outer) => answerEcho((request, call) => this.#send(request, call, outer), this.#line);

  /** Who has given the latest response. */
  get peer(): HeldPeer {
    if (this.#answered === undefined) throw cutOff(this.#context.device);
    return this.#answered;
  }

  finish(): void {
    if (--this.#line.users === 0) lines.delete(this.#context);
  }

  /** The peer, as long as it may be spoken to and believed. */
  async #validPeer(signal: AbortSignal | undefined): Promise<HeldPeer> {
    const peer = await this.#parts.contexts.validPeer(this.#context, { signal });
    if (peer === undefined || this.#parts.judge.hasExpired(peer)) throw cutOff(this.#context.device);
    return peer;
  }

  async #send(request: CoapMessage, call: Call, outer: Exchange): Promise<Reply> {
    const leave = await this.#line.window.enter(call.signal);
    let mayBeCopy = false;
    const onRetransmit = (): void => {
      mayBeCopy = true;
    };
    const onPending = (): void => {
      onRetransmit();
      leave();
    };
    try {
      await this.#validPeer(call.signal);
      const sent = await this.#protect(request, call.signal);
      const reply = await outer(sent.message, { ...call, onRetransmit, onPending });
      if (!isProtected(reply)) {
        // Anyone on the path can say that, so the context stays.
        const answer = `an unprotected ${formatCode(reply.code)}, as if it had lost the context`;
        throw new CoseC509Error('peer-unreachable', `the device ${this.#context.device} answered with ${answer}`);
      }
      const response = sent.unprotectResponse(reply);
      this.#whereabouts.heard();
      this.#answered = await this.#validPeer(call.signal);
      // It has lost its replay window, and cannot tell whether it carried out an earlier copy (RFC 8613 B.1.2).
      if (mayBeCopy && !this.#repeatable && isEchoChallenge(response) && readOption(reply).partialIv !== undefined) {
        throw new CoseC509Error('oscore-replay', `the device ${this.#context.device} restarted during the call`);
      }
      return response;
    } finally {
      leave();
    }
  }

  async #protect(request: CoapMessage, signal: AbortSignal | undefined): Promise<ProtectedRequest> {
    try {
      return await abortable(this.#context.oscore.protectRequest(request), signal);
    } catch (error) {
      if (!(error instanceof CoseC509Error)) throw error;
      if (error.code !== 'oscore-context-unknown' && error.code !== 'oscore-sequence-exhausted') throw error;
      this.#parts.contexts.end(this.#context, error.code === 'oscore-context-unknown' ? 'lost' : 'expired');
      throw cutOff(this.#context.device);
    }
  }
}

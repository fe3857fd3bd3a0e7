import type { Reply, Source } from '../../coap/exchange.js';
import { textOptions } from '../../coap/path.js';
import { type CoapMessage, formatCode, optionNumbers } from '../../coap-message/message.js';
import { methodOf } from '../../coap-message/methods.js';
import type { GatewayPeer } from '../peer.js';
import type { ServerParts } from './parts.js';

/** Runs `handle` for a whole request, and counts and tells of its response. */
export type ResponseLog = (
  request: CoapMessage,
  source: Source,
  peer: GatewayPeer | undefined,
  handle: () => Promise<Reply>,
) => Promise<Reply>;

export function responseLog({ emit, outcomes }: ServerParts): ResponseLog {
  return async (request, { remote }, peer, handle) => {
    const began = performance.now();
    const reply = await handle();
    outcomes.responded(reply.code);
    emit?.({
      type: 'response',
      remote,
      peer,
      method: methodOf(request.code),
      path: textOptions(request, optionNumbers.uriPath),
      code: formatCode(reply.code),
      duration: performance.now() - began,
    });
    return reply;
  };
}

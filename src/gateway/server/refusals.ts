// From errors to CoAP responses, for every part of the server.

import { type Source, statusReply, unavailable } from '../../coap/exchange.js';
import { type CoapMessage, codes, optionNumbers, uintOption } from '../../coap-message/message.js';
import { errorMessageFor, steersHandshake } from '../../edhoc/errors.js';
import { errorResponse, OscoreError } from '../../oscore/errors.js';
import { CoseC509Error } from '../../support/errors.js';
import { isOutage } from '../peers/judge.js';
import { EDHOC_FORMAT, UNKNOWN_HANDSHAKE, unspecifiedError } from '../wire.js';

/** What failed: a message at the EDHOC resource, the message_3 of a combined request, or a protected request. */
export type Stage = 'edhoc' | 'combined' | 'oscore';

/** A refusal that the peer is told in words of its own. */
export class Refusal extends CoseC509Error {
  readonly diagnostic: string;

  constructor(code: CoseC509Error['code'], message: string, diagnostic: string) {
    super(code, message);
    this.diagnostic = diagnostic;
  }
}

export function unknownHandshake(): Refusal {
  return new Refusal('edhoc-connection-id', 'no handshake waits under this connection identifier', UNKNOWN_HANDSHAKE);
}

/** The server has let go of the work: it is overloaded, out of time or closing. Whoever decided that has told of it. */
export function wasShed(error: unknown, source: Source): boolean {
  return (
    error instanceof CoseC509Error && (error.code === 'aborted' || (source.isOver && error === source.signal.reason))
  );
}

/** Whether the application must hear of it, and the peer must not. */
export function isOurFault(error: unknown): boolean {
  return !(error instanceof CoseC509Error) || error.code.startsWith('store-') || error.code === 'timeout';
}

export function edhocReply(code: number, payload: Uint8Array | undefined): CoapMessage {
  if (payload === undefined) return statusReply(code);
  return { code, options: [uintOption(optionNumbers.contentFormat, EDHOC_FORMAT)], payload };
}

/** The unprotected answer to whatever was thrown, or the protected Echo challenge of RFC 8613 B.1.2. */
export function refusalFor(error: unknown, stage: Stage): CoapMessage {
  if (stage === 'oscore') return oscoreRefusal(error);
  // RFC 9528 A.2.3.
  if (isOurFault(error)) return edhocReply(codes.internalServerError, unspecifiedError('Internal error'));
  if (error instanceof Refusal) return edhocReply(codes.badRequest, unspecifiedError(error.diagnostic));
  // RFC 9668 3.3.1 allows error code 1 alone.
  const isMasked = stage === 'combined' && error instanceof CoseC509Error && steersHandshake(error);
  const message = isMasked ? unspecifiedError('Authentication failed') : errorMessageFor(error);
  // An error message gets none in return, only an acknowledgement.
  return edhocReply(message === undefined ? codes.changed : codes.badRequest, message);
}

function oscoreRefusal(error: unknown): CoapMessage {
  if (error instanceof OscoreError) return error.response;
  if (!(error instanceof CoseC509Error)) return statusReply(codes.internalServerError);
  // The client's remedy for spent sequence numbers is a new handshake too.
  if (error.code === 'oscore-sequence-exhausted') return errorResponse('oscore-context-unknown');
  return isOurFault(error) || isOutage(error) ? unavailable(0) : statusReply(codes.internalServerError);
}

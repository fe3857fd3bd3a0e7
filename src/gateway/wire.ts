// EDHOC in CoAP messages: RFC 9528 A.2, and the combined request of RFC 9668.

import { encodeSequence, Major, scanFirst } from '../cbor/index.js';
import { isProtected } from '../coap/exchange.js';
import {
  type CoapMessage,
  getUintOption,
  optionNumbers,
  sortOptions,
  uintOption,
  withOptions,
  withoutOptions,
} from '../coap-message/message.js';
import { EdhocPeerError, ErrCode } from '../edhoc/errors.js';
import type { EdhocSession } from '../edhoc/session.js';
import { concatBytes, noBytes, viewOf } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';

/** 'forward': the CoAP client is EDHOC's Initiator. 'reverse': the server is (RFC 9528 A.2). */
export type EdhocFlow = 'forward' | 'reverse';

export const DEFAULT_EDHOC_PATH = '/.well-known/edhoc';

/** application/edhoc+cbor-seq, for responses. */
export const EDHOC_FORMAT = 64;
/** application/cid-edhoc+cbor-seq, for requests, which start with a connection identifier. */
export const CID_EDHOC_FORMAT = 65;

// Diagnostics after which our client tries again.
export const UNKNOWN_HANDSHAKE = 'Unknown connection identifier';
export const COMBINED_UNSUPPORTED = 'Combined request not supported';
/** In the protected 5.03 that ends an observation, when it is the server that stops and not the resource. */
export const SHUTTING_DOWN = 'Shutting down';

/** Whether our server says that it no longer has the handshake. */
export const wasForgotten = (error: unknown): boolean =>
  error instanceof EdhocPeerError && error.diagnostic === UNKNOWN_HANDSHAKE;

const VERDICTS: readonly unknown[] = ['Authentication failed', 'Internal error'];

/** Marks our error for a combined request as the outcome of reading its message_3, which a second try would share. */
export const asVerdict = (refusal: CoapMessage): CoapMessage =>
  withOptions(refusal, uintOption(optionNumbers.maxAge, 0));

/** The words alone prove nothing: a server that cannot read a combined request may use the same. */
export const isVerdict = (refusal: CoapMessage, { diagnostic }: EdhocPeerError): boolean =>
  getUintOption(refusal, optionNumbers.maxAge) === 0 && VERDICTS.includes(diagnostic);

/** A code and the shortest tag. A request with less would be a third of the size of its EDHOC error. */
const MIN_CIPHERTEXT_BYTES = 9;

/** An EDHOC error message with code 1. */
export const unspecifiedError = (diagnostic: string): Uint8Array => encodeSequence([ErrCode.unspecified, diagnostic]);

/** RFC 9668 3.2.1. */
export function combine(message3: Uint8Array, { code, options, payload }: CoapMessage): CoapMessage {
  return {
    code,
    options: sortOptions([...options, { number: optionNumbers.edhoc, value: noBytes() }]),
    payload: concatBytes([message3, payload]),
  };
}

/** RFC 9668 3.3.1, steps 1, 2, 6 and 7. Gives `undefined` if the request does not have that form. */
export function splitCombined(combined: CoapMessage): { message3: Uint8Array; request: CoapMessage } | undefined {
  const { payload } = combined;
  const request = withoutOptions(combined, optionNumbers.edhoc);
  const isOnce = request.options.length === combined.options.length - 1;
  if (!isOnce || !isProtected(combined) || (payload[0] ?? 0) >> 5 !== Major.bytes) return undefined;
  try {
    const { end } = scanFirst(payload);
    if (payload.length - end < MIN_CIPHERTEXT_BYTES) return undefined;
    return { message3: viewOf(payload, 0, end), request: { ...request, payload: viewOf(payload, end) } };
  } catch (error) {
    if (error instanceof CoseC509Error) return undefined;
    throw error;
  }
}

/** Refuses connection identifiers that OSCORE cannot use, while the peer can still be told (RFC 9668 4.1.3). */
export function assertOscoreIds(session: EdhocSession): void {
  try {
    session.oscore.masterSecret.fill(0);
  } catch (error) {
    session.destroy();
    throw error;
  }
}

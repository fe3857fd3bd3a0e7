import { type CoapMessage, codes, decodeUint, encodeUint, getOption, optionNumbers } from '../coap-message/message.js';
import { hkdfExtract, randomBytes } from '../crypto/hash.js';
import { concatBytes, encodeUtf8, equalBytes, noBytes, padStart } from '../support/bytes.js';
import { OscoreError } from './errors.js';
import type { ContextKeys } from './keys.js';
import type { ServerExchange } from './protection.js';

// A client proves with Echo that its request is newer than the loss of the replay window (RFC 8613 B.1.2).

const ECHO_BYTES = 12;
const NUMBER_BYTES = 5;

export const newEcho = (): Uint8Array => randomBytes(ECHO_BYTES);

export function hasEcho(request: CoapMessage, echo: Uint8Array): boolean {
  const returned = getOption(request, optionNumbers.echo);
  return returned !== undefined && equalBytes(returned, echo);
}

/** The request may be a replay whose nonce has protected a response, so this one takes a number of ours. */
export function echoChallenge(exchange: ServerExchange, echo: Uint8Array, sequenceNumber: number): OscoreError {
  const options = [{ number: optionNumbers.echo, value: echo }];
  return new OscoreError(
    'oscore-replay',
    'the replay window was lost, so the request must be sent again with the Echo value of the response',
    exchange.protectWithPartialIv({ code: codes.unauthorized, options, payload: noBytes() }, sequenceNumber),
  );
}

/** An Echo value that says, to every copy of a context, at which of its sequence numbers it was made. */
export function datedEcho({ senderKey }: ContextKeys, sequenceNumber: number): Uint8Array {
  const date = padStart(encodeUint(sequenceNumber), NUMBER_BYTES);
  const tag = hkdfExtract('SHA-256', concatBytes([encodeUtf8('Echo'), date]), senderKey);
  return concatBytes([date, tag.subarray(0, ECHO_BYTES - NUMBER_BYTES)]);
}

/** The sequence number in the request's Echo value, if that is from `datedEcho`. */
export function dateOfEcho(keys: ContextKeys, request: CoapMessage): number | undefined {
  const date = decodeUint(getOption(request, optionNumbers.echo)?.subarray(0, NUMBER_BYTES) ?? noBytes());
  return hasEcho(request, datedEcho(keys, date)) ? date : undefined;
}

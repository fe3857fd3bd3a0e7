import { parse } from 'coap-packet';
import {
  type CoapMessage,
  codes,
  decodeOptionsAndPayload,
  encodeOptionsAndPayload,
} from '../../coap-message/message.js';
import { noBytes } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import type { MessageType } from '../exchange.js';

/** A message with the header that it has over UDP. */
export interface Datagram {
  readonly type: MessageType;
  readonly messageId: number;
  readonly token: Uint8Array;
  readonly message: CoapMessage;
}

const HEADER_BYTES = 4;
const MAX_TOKEN_BYTES = 8;
const VERSION_1 = 0x40;
const TYPES: readonly MessageType[] = ['CON', 'NON', 'ACK', 'RST'];
const scratch = new Uint8Array(2048);
const EMPTY_MESSAGE: CoapMessage = { code: codes.empty, options: [], payload: noBytes() };

const malformed = (reason: string): CoseC509Error => new CoseC509Error('coap-malformed', `CoAP message: ${reason}`);

function bufferOf(bytes: Uint8Array, length = bytes.length): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, length);
}

export function emptyDatagram(type: MessageType, messageId: number): Datagram {
  return { type, messageId, token: noBytes(), message: EMPTY_MESSAGE };
}

/** The header is four plain fields (RFC 7252 3). coap-packet would take them by way of text, at several times the cost. */
export function encodeDatagram({ type, messageId, token, message }: Datagram): Buffer {
  const encoded = encodeOptionsAndPayload(message.options, message.payload, HEADER_BYTES + token.length, scratch);
  // Copied into Node's pool, which is far cheaper than memory of its own.
  const bytes = Buffer.allocUnsafe(encoded.length);
  bytes.set(encoded);
  bytes[0] = VERSION_1 | (TYPES.indexOf(type) << 4) | token.length;
  bytes[1] = message.code;
  setMessageId(bytes, messageId);
  bytes.set(token, HEADER_BYTES);
  return bytes;
}

export function setMessageId(datagram: Buffer, messageId: number): void {
  datagram.writeUInt16BE(messageId, 2);
}

/** coap-packet accepts tokens and options that are cut short, so it is given only a header of checked length. */
export function decodeDatagram(bytes: Uint8Array): Datagram {
  const first = bytes[0] ?? 0;
  const code = bytes[1] ?? 0;
  const tokenLength = first & 0x0f;
  const headerLength = HEADER_BYTES + tokenLength;
  if (first >> 6 !== 1) throw malformed('the version is not 1');
  if (tokenLength > MAX_TOKEN_BYTES) throw malformed(`the token is longer than ${MAX_TOKEN_BYTES} bytes`);
  if (bytes.length < headerLength) throw malformed('the header is cut short');
  if (code === codes.empty && bytes.length > HEADER_BYTES) throw malformed('an empty message has content');

  const { confirmable, ack, reset, messageId, token } = parse(bufferOf(bytes, headerLength));
  const { options, payload } = decodeOptionsAndPayload(bytes, headerLength);
  const type = confirmable ? 'CON' : ack ? 'ACK' : reset ? 'RST' : 'NON';
  return { type, messageId, token: new Uint8Array(token), message: { code, options, payload } };
}

/** The message ID of a confirmable message, however malformed the rest is. */
export function confirmableId(bytes: Uint8Array): number | undefined {
  return bytes.length >= HEADER_BYTES && (bytes[0] ?? 0) >> 4 === 0b0100 ? bufferOf(bytes).readUInt16BE(2) : undefined;
}

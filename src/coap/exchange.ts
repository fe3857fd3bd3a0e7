// The one shape that every layer above the datagrams has, so that block-wise transfer, Echo and OSCORE stack in
// any order: a message goes in, and a message comes back.

import { type CoapMessage, type CoapOption, getOption, optionNumbers } from '../coap-message/message.js';
import { encodeUtf8, noBytes } from '../support/bytes.js';

/** An IP address and a UDP port. */
export interface CoapAddress {
  readonly address: string;
  readonly port: number;
}

/** Confirmable, non-confirmable, acknowledgement or reset (RFC 7252 3). */
export type MessageType = 'CON' | 'NON' | 'ACK' | 'RST';

/** A response, and for an accepted observation those that follow it. */
export interface Reply extends CoapMessage {
  /**
   * Each has the Observe option, except a last one. The stream ends once the signal of its `Call` or `Source` is
   * aborted, so a layer can map it with a plain generator and has nothing to clean up.
   */
  readonly notifications?: AsyncIterable<CoapMessage>;
}

/** What a client's layers pass down unchanged with each request. */
export interface Call {
  readonly signal?: AbortSignal | undefined;
  /** For requests with the Observe option, which renew or cancel an observation by its token (RFC 7641 3.3.1). */
  readonly token?: Uint8Array;
  /** Called when a datagram is sent again. From then on, an error may answer a copy while another was carried out. */
  readonly onRetransmit?: () => void;
  /** Called on an empty acknowledgement: the request has arrived, and its response will come separately. */
  readonly onPending?: () => void;
  /**
   * Asked before a separate message is taken as the response. What it refuses is dropped, and the wait goes on: under a
   * reused token, it may be a notification for the earlier registration.
   */
  readonly accepts?: (response: CoapMessage) => boolean;
  /** Whether a separate response gets a Reset in place of an acknowledgement. It is passed up all the same. */
  readonly rejects?: (response: CoapMessage) => boolean;
}

/** A client's way to one server. */
export type Exchange = (request: CoapMessage, call: Call) => Promise<Reply>;

/** What a server's layers pass up with each request. */
export interface Source {
  readonly remote: CoapAddress;
  /** The remote address and port as one string. */
  readonly key: string;
  /** The request asks to observe, and the server has room for that. */
  readonly observable: boolean;
  /** Aborted when the exchange or observation is over. Made on first use. */
  readonly signal: AbortSignal;
}

/** A server's answer to a request. With `undefined`, the request is rejected with a Reset. */
export type RequestLayer = (request: CoapMessage, source: Source) => Promise<Reply | undefined>;

export function hasOption(message: Pick<CoapMessage, 'options'>, number: number): boolean {
  return getOption(message, number) !== undefined;
}

export const isProtected = (message: CoapMessage): boolean => hasOption(message, optionNumbers.oscore);

/** A response whose payload, if any, is a diagnostic message (RFC 7252 5.5.2). */
export function statusReply(code: number, diagnostic?: string, ...options: CoapOption[]): CoapMessage {
  return { code, options, payload: diagnostic === undefined ? noBytes() : encodeUtf8(diagnostic) };
}

export function addressKey({ address, port }: CoapAddress): string {
  return address.includes(':') ? `[${address}]:${port}` : `${address}:${port}`;
}

// The one shape that every layer above the datagrams has, so that block-wise transfer, Echo and OSCORE stack in
// any order: a message goes in, and a message comes back.

import {
  type CoapMessage,
  type CoapOption,
  codes,
  getOption,
  getUintOption,
  optionNumbers,
  uintOption,
} from '../coap-message/message.js';
import { encodeUtf8, noBytes } from '../support/bytes.js';

/** An IP address and a UDP port. */
export interface CoapAddress {
  readonly address: string;
  readonly port: number;
}

/** Who is charged for what a request leaves in a table: a device once it is authenticated, and until then an address. */
export interface Owner {
  readonly owner: string;
  /** One endpoint of an address, which many devices may share. */
  readonly member?: string;
  readonly stranger: boolean;
}

/** The other end, on whatever link carries the datagrams. */
export interface LinkAddress {
  /** The link's name for it. Nothing above the link looks inside. */
  readonly key: string;
  /** What handlers and events are shown. */
  readonly remote: CoapAddress;
  readonly owner: Owner;
}

/** Confirmable, non-confirmable, acknowledgement or reset (RFC 7252 3). */
export type MessageType = 'CON' | 'NON' | 'ACK' | 'RST';

/** A body that the block-wise layer reads a block at a time. */
export interface ReplyBody {
  readonly size: number;
  /** Gives the bytes, an error response, or `undefined` if this version is gone. It never rejects. */
  read(offset: number, length: number, source: Source): Promise<Uint8Array | CoapMessage | undefined>;
}

/** A response, and for an accepted observation those that follow it. */
export interface Reply extends CoapMessage {
  /**
   * Each has the Observe option, except a last one. The stream ends once the signal of its `Call` or `Source` is
   * aborted, so a layer can map it with a plain generator and has nothing to clean up.
   */
  readonly notifications?: AsyncIterable<Reply>;
  /** In place of the payload, between a handler and the block-wise layer. */
  readonly body?: ReplyBody;
}

/** What a client's layers pass down unchanged with each request. */
export interface Call {
  readonly signal?: AbortSignal | undefined;
  /** For requests with the Observe option, which renew or cancel an observation by its token (RFC 7641 3.3.1). */
  readonly token?: Uint8Array;
  /** For other requests: the token that all blocks of one transfer have. */
  readonly transferToken?: Uint8Array | undefined;
  /** For an observation: registers it again soon, and goes on delivering until then. */
  readonly renew?: () => void;
  /**
   * Called when a further datagram follows the one that completed the request. From then on, an error may answer a
   * copy while another was carried out.
   */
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

/** A link of a server, as the way to a client that has come by it. */
export interface CallingLink {
  exchange(to: LinkAddress, request: CoapMessage, call: Call): Promise<Reply>;
}

/** What a server's layers pass up with each request. */
export interface Source extends LinkAddress {
  /** The link that it came by, unless that only answers. */
  readonly link?: CallingLink | undefined;
  /** Aborted when the exchange or observation is over. Made on first use. */
  readonly signal: AbortSignal;
  /** Whether the signal is aborted, without making one. */
  readonly isOver: boolean;
  /** Set by a block-wise layer when the request only asks for more of a response that has begun. */
  isLaterBlock?: boolean;
  /** Charges the request to an authenticated device from here on. Gives the response if it has no room. */
  identify(device: string): CoapMessage | undefined;
  /** Charges for `message`, which the request has turned out to hold. Gives the response if there is no room for that. */
  weigh(message: CoapMessage): CoapMessage | undefined;
  /** Counts the request against its owner's rate. Gives the response if that is spent. */
  throttle(): CoapMessage | undefined;
  /** Whether the request asks to observe, and the server has room for that. */
  mayObserve(): boolean;
  /** Waits for `work`, or rejects with the signal's reason once the request is over. */
  wait<Result>(work: PromiseLike<Result>): Promise<Result>;
  /** The same, within `handlerTimeout` also once the request has become an observation. */
  waitInTime<Result>(work: PromiseLike<Result>): Promise<Result>;
  /** Ends the work on the request. An observer gets its last notification. */
  end(): void;
}

/** A server's answer to a request. With `undefined`, the request is rejected with a Reset. */
export type RequestLayer = (request: CoapMessage, source: Source) => Promise<Reply | undefined>;

export function hasOption(message: Pick<CoapMessage, 'options'>, number: number): boolean {
  return getOption(message, number) !== undefined;
}

export const isProtected = (message: CoapMessage): boolean => hasOption(message, optionNumbers.oscore);

/** What the objects of one option cost. An empty one takes a single byte on the wire. */
const OPTION_BYTES = 250;

/** About the memory that a decoded message takes. */
export const weightOf = ({ options, payload }: CoapMessage): number =>
  options.reduce((sum, { value }) => sum + OPTION_BYTES + value.length, payload.length);

const diagnostics = new WeakSet<Uint8Array>();

/** A response whose payload, if any, is a diagnostic message (RFC 7252 5.5.2). */
export function statusReply(code: number, diagnostic?: string, ...options: CoapOption[]): CoapMessage {
  if (diagnostic === undefined) return { code, options, payload: noBytes() };
  const payload = encodeUtf8(diagnostic);
  diagnostics.add(payload);
  return { code, options, payload };
}

/** Whether the payload is our own words for people, which a client can do without. */
export const hasDiagnostic = ({ payload }: CoapMessage): boolean => diagnostics.has(payload);

/** Max-Age says when to try again (RFC 7252 5.9.3.4). */
export const unavailable = (seconds = 5): CoapMessage =>
  statusReply(codes.serviceUnavailable, undefined, uintOption(optionNumbers.maxAge, seconds));

/** Seconds for which a response without Max-Age is fresh (RFC 7252 5.10.5). */
const DEFAULT_MAX_AGE = 60;

export const maxAgeOf = (response: CoapMessage): number =>
  getUintOption(response, optionNumbers.maxAge) ?? DEFAULT_MAX_AGE;

export function addressKey({ address, port }: CoapAddress): string {
  return address.includes(':') ? `[${address}]:${port}` : `${address}:${port}`;
}

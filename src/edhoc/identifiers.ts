import { type CborItem, encodeParts, expectBytes, Major, type Part, scanFirst } from '../cbor/index.js';
import { randomBytes } from '../crypto/index.js';
import { assertBytes, equalBytes, fromBigInt, toBigInt, viewOf } from '../support/bytes.js';
import { malformed } from './wire.js';

/** The CBOR simple value `true`. */
export const TRUE: Uint8Array = Uint8Array.of(0xf5);

/** Exactly the bytes 00 to 17 and 20 to 37 are also CBOR integers (RFC 9528 3.3.2). */
function isCompact(identifier: Uint8Array): boolean {
  const byte = identifier[0] ?? 0;
  return identifier.length === 1 && byte < 0x40 && (byte & 0x1f) < 24;
}

/** A connection identifier or kid as it is sent. */
export function identifierPart(identifier: Uint8Array): Part {
  return isCompact(identifier) ? identifier : [identifier];
}

/** Gives a copy, which does not keep the message in memory. */
export function decodeIdentifier(item: CborItem, what: string): Uint8Array {
  if (item.major <= Major.negative && item.end - item.start === 1) return item.bytes.slice();
  if (item.major !== Major.bytes) throw malformed(`${what} must be a byte string or an integer from -24 to 23`);
  const identifier = expectBytes(item.decode(), what).slice();
  if (isCompact(identifier)) throw malformed(`${what} is a byte string that must be sent as an integer`);
  return identifier;
}

/**
 * Puts the receiver's connection identifier in front of a message, or `true` when there is none yet, as a CoAP
 * client does (RFC 9528 3.4.1 and A.2).
 */
export function addPrefix(message: Uint8Array, connectionId?: Uint8Array): Uint8Array {
  assertBytes(message, 'message');
  if (connectionId === undefined) return encodeParts([TRUE, message]);
  assertBytes(connectionId, 'connectionId');
  return encodeParts([identifierPart(connectionId), message]);
}

/** A message, and the handshake that it belongs to. */
export interface PrefixedMessage {
  /** Our own connection identifier, or `undefined` for a message_1, which starts a new handshake. */
  readonly connectionId: Uint8Array | undefined;
  /** The rest of the payload, unchecked. */
  readonly message: Uint8Array;
}

/** The reverse of `addPrefix`. */
export function splitPrefix(payload: Uint8Array): PrefixedMessage {
  assertBytes(payload, 'payload');
  const first = payload[0];
  if (first === TRUE[0]) return { connectionId: undefined, message: viewOf(payload, 1).slice() };
  if (first === undefined || first >> 5 > Major.bytes) {
    throw malformed('The payload must start with true or a connection identifier');
  }
  const item = scanFirst(payload, { what: 'connection identifier' });
  return {
    connectionId: decodeIdentifier(item, 'The connection identifier'),
    message: viewOf(payload, item.end).slice(),
  };
}

const COMPACT_IDENTIFIERS = 48n;

/** A walk that visits every identifier of one length once. */
interface Walk {
  readonly length: number;
  readonly size: bigint;
  readonly stride: bigint;
  position: bigint;
  remaining: bigint;
}

function startWalk(length: number): Walk {
  const size = length === 1 ? COMPACT_IDENTIFIERS : 1n << BigInt(8 * length);
  // A stride with no factor 2 or 3 is coprime to every size.
  const stride = 6n * toBigInt(randomBytes(length)) + 1n;
  return { length, size, stride, position: toBigInt(randomBytes(length + 1)), remaining: size };
}

let walk: Walk | undefined;

/**
 * Nothing tells us when an OSCORE context lets go of its identifier, so none is handed out twice: first the 48 that
 * take one byte on the wire, then those of two bytes, and so on.
 */
export function generateConnectionId(peerId: Uint8Array | undefined): Uint8Array {
  if (walk === undefined || walk.remaining === 0n) walk = startWalk((walk?.length ?? 0) + 1);
  walk.remaining--;
  walk.position = (walk.position + walk.stride) % walk.size;
  const skipsToNegative = walk.length === 1 && walk.position >= 24n;
  const identifier = fromBigInt(walk.position + (skipsToNegative ? 8n : 0n), walk.length);
  return peerId !== undefined && equalBytes(identifier, peerId) ? generateConnectionId(peerId) : identifier;
}

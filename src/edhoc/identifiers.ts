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

const bytesFrom = (first: number, last: number): number[] =>
  Array.from({ length: last - first + 1 }, (_, index) => first + index);

/**
 * Identifiers of one byte, since Contiki-NG takes no others: those that are also one byte on the wire, then the rest.
 * 20 to 37 are left out, because uoscore-uedhoc mishandles the negative integers that stand for them.
 */
export const SINGLE_BYTES: readonly (readonly number[])[] = [
  bytesFrom(0x00, 0x17),
  [...bytesFrom(0x18, 0x1f), ...bytesFrom(0x38, 0xff)],
];

/** Visits every number below `size` once. */
function* walk(size: bigint): Generator<bigint> {
  const random = (): bigint => toBigInt(randomBytes(8));
  // No size has a prime factor other than 2, 3 and 13.
  const stride = 2n * 3n * 13n * random() + 1n;
  for (let step = 0n, start = random(); step < size; step++) yield (start + step * stride) % size;
}

function* everyIdentifier(): Generator<Uint8Array, never> {
  for (const bytes of SINGLE_BYTES) {
    for (const index of walk(BigInt(bytes.length))) yield Uint8Array.of(bytes[Number(index)] ?? 0);
  }
  for (let length = 2; ; length++) {
    for (const number of walk(1n << BigInt(8 * length))) yield fromBigInt(number, length);
  }
}

let unused: Generator<Uint8Array, never> | undefined;

/** Nothing tells us when an OSCORE context lets go of its identifier, so none is handed out twice. */
export function generateConnectionId(peerId: Uint8Array | undefined): Uint8Array {
  unused ??= everyIdentifier();
  const identifier = unused.next().value;
  return peerId !== undefined && equalBytes(identifier, peerId) ? generateConnectionId(peerId) : identifier;
}

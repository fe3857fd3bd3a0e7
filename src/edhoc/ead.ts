import {
  type CborItem,
  encodeParts,
  expectBytes,
  expectInt,
  headLength,
  Major,
  type Part,
  scanSequence,
} from '../cbor/index.js';
import { randomBytes } from '../crypto/index.js';
import { assertBytes, noBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { checkLimit, defaultLimits, type Limits } from '../support/limits.js';

/** An item of external authorization data (RFC 9528 3.8). */
export interface EadItem {
  /** The registered label, which is never negative. 0 is padding. */
  readonly label: number;
  /** A receiver that does not handle a critical item must end the handshake. Its label is negated on the wire. */
  readonly critical?: boolean;
  /** An empty value and none are different items. */
  readonly value?: Uint8Array;
}

const PADDING = 0;

function itemParts(item: EadItem, option: string): Part[] {
  if (!Number.isSafeInteger(item?.label) || item.label < 0) {
    throw new TypeError(`${option}: label must be a non-negative integer; for a negative label set critical: true`);
  }
  const { label, critical = false, value } = item;
  if (typeof critical !== 'boolean') throw new TypeError(`${option}: critical must be a boolean`);
  if (critical && label === PADDING) throw new TypeError(`${option}: padding cannot be critical`);
  const signed = critical ? -label : label;
  if (value === undefined) return [signed];
  assertBytes(value, `${option}: value`);
  return [signed, [value]];
}

/** EAD_x from the items in the caller's `option`. */
export function encodeEad(items: readonly EadItem[] | undefined, option: string): Uint8Array {
  if (items === undefined) return noBytes();
  if (!Array.isArray(items)) throw new TypeError(`${option} must give an array of EAD items`);
  return encodeParts(items.flatMap((item) => itemParts(item, option)));
}

/** Exactly `length` bytes of padding (RFC 9528 3.8.1). */
function padding(length: number): Part[] {
  if (length === 0) return [];
  for (let head = 1; head <= 5; head++) {
    const content = length - 1 - head;
    if (content >= 0 && headLength(content) === head) return [PADDING, [randomBytes(content)]];
  }
  // One byte, or a length that no single item has because the head grows there.
  return [PADDING, ...padding(length - 1)];
}

/** Extends `ead` so that, after `before` bytes of other fields, the whole is a multiple of `padTo`. */
export function padEad(ead: Uint8Array, before: number, padTo: number | undefined): Uint8Array {
  if (padTo === undefined) return ead;
  const length = before + ead.length;
  // An empty PLAINTEXT_4 is padded too, or its size would tell that it has no EAD.
  return encodeParts([ead, ...padding(Math.max(1, Math.ceil(length / padTo)) * padTo - length)]);
}

/** The items in an EAD_x of our own, padding included. */
export function countEad(ead: Uint8Array): number {
  const limits = { ...defaultLimits, cborItems: ead.length };
  return scanSequence(ead, { limits }).filter(({ major }) => major !== Major.bytes).length;
}

/** Reads EAD_x without its padding. The values are copies, so a callback cannot change what is verified later. */
export function decodeEad(items: readonly CborItem[], what: string, limits: Limits): EadItem[] {
  const ead: EadItem[] = [];
  for (let i = 0, count = 1; i < items.length; count++) {
    checkLimit(limits, 'edhocEadItems', count, `Items in ${what}`);
    const signed = expectInt(items[i++]?.decode(), `A label in ${what}`, 'edhoc-malformed');
    const value = items[i]?.major === Major.bytes ? expectBytes(items[i++]?.decode(), what) : undefined;
    if (signed === PADDING) continue;
    const item = { label: Math.abs(signed), critical: signed < 0 };
    ead.push(value === undefined ? item : { ...item, value: value.slice() });
  }
  return ead;
}

export function checkCriticalEad(ead: readonly EadItem[], handled: readonly number[] | undefined, what: string): void {
  const unhandled = ead.find((item) => item.critical && !handled?.includes(item.label));
  if (unhandled === undefined) return;
  throw new CoseC509Error(
    'edhoc-ead-unhandled',
    `${what} holds the critical item ${unhandled.label}, which is not listed in handledEad`,
  );
}

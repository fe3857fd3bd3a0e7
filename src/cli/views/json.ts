import { randomUUID } from 'node:crypto';
import { escapeText } from '../../entries/index.js';
import { hex, SLICE_BYTES, withHex } from './text.js';

/** JSON in pieces, with bytes and big integers in hex, and with nothing in it that a terminal would act on. */
export function jsonPieces(value: unknown, { indent = '', end = '\n' } = {}): Iterable<string> {
  const marker = randomUUID();
  const large: Uint8Array[] = [];

  function hexOrMarker(bytes: Uint8Array): string {
    if (bytes.length <= SLICE_BYTES) return hex(bytes);
    large.push(bytes);
    return marker;
  }
  const shield = (member: unknown): unknown =>
    member instanceof Uint8Array ? { toJSON: () => hexOrMarker(member) } : member;

  // Bytes are caught in their holder: before a replacer sees a Buffer, its `toJSON` has made a list of every byte.
  function replacer(_: string, item: unknown): unknown {
    if (typeof item === 'bigint') return item.toString(16);
    if (typeof item !== 'object' || item === null) return item;
    if (Array.isArray(item)) return item.map(shield);
    return Object.fromEntries(Object.entries(item).map(([key, member]) => [key, shield(member)]));
  }
  const text = JSON.stringify(value, replacer, 2).replace(/[^\n]+/g, (line) => indent + escapeText(line));
  return withHex(text + end, marker, large);
}

export const toJson = (value: unknown): string => [...jsonPieces(value)].join('');

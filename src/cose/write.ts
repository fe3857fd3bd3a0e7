import { encodeHead, headLength, Major, writeHead } from '../cbor/index.js';
import { checkFlag } from '../headers/index.js';
import type { Structure } from './message.js';

/** Content for a byte string, or `[bytes]` for CBOR that is already encoded. */
export type Part = Uint8Array | readonly [encoded: Uint8Array];

export const NIL: Part = [Uint8Array.of(0xf6)];

function isEncoded(part: Part): part is readonly [Uint8Array] {
  return Array.isArray(part);
}

export function arrayHead(length: number): Part {
  return [encodeHead(Major.array, length)];
}

export function lengthOf(parts: readonly Part[]): number {
  let length = 0;
  for (const part of parts) length += isEncoded(part) ? part[0].length : headLength(part.length) + part.length;
  return length;
}

export function writeParts(target: Uint8Array, start: number, parts: readonly Part[]): void {
  let offset = start;
  for (const part of parts) {
    const bytes = isEncoded(part) ? part[0] : part;
    if (bytes === part) offset = writeHead(target, offset, Major.bytes, bytes.length);
    target.set(bytes, offset);
    offset += bytes.length;
  }
}

/** The option shared by all that create a message. */
export interface TagOption {
  /** Start with the CBOR tag of the message's type. Default `true`. */
  readonly tagged?: boolean;
}

/** Checks the option now, and gives what writes the message later, copying each part once. */
export function messageWriter({ tag, fields }: Structure, options: TagOption): (parts: readonly Part[]) => Uint8Array {
  const tagged = checkFlag(options.tagged, 'tagged', true);
  return (parts) => {
    const start = tagged ? headLength(tag) : 0;
    const message = new Uint8Array(start + 1 + lengthOf(parts));
    if (tagged) writeHead(message, 0, Major.tag, tag);
    writeParts(message, writeHead(message, start, Major.array, fields), parts);
    return message;
  };
}

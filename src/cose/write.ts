import { encodeHead, encodeParts, Major, type Part } from '../cbor/index.js';
import { checkFlag } from '../support/arguments.js';
import type { Structure } from './message.js';

export const NIL: Part = Uint8Array.of(0xf6);

export function arrayHead(length: number): Part {
  return encodeHead(Major.array, length);
}

/** The option shared by all that create a message. */
export interface TagOption {
  /** Start with the CBOR tag of the message's type. Default `true`. */
  readonly tagged?: boolean;
}

/** Checks the option now, and gives what writes the message later, copying each part once. */
export function messageWriter({ tag, fields }: Structure, options: TagOption): (parts: readonly Part[]) => Uint8Array {
  const heads = checkFlag(options.tagged, 'tagged', true) ? [encodeHead(Major.tag, tag)] : [];
  return (parts) => encodeParts([...heads, arrayHead(fields), ...parts]);
}

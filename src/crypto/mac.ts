import * as backend from '#backend';
import type { HmacHashName } from './hash-names.js';

export interface Mac {
  /** The COSE algorithm identifier. */
  readonly id: number;
  readonly name: MacName;
  /** The one length of key that AES-MAC takes. HMAC takes any. */
  readonly keyLength: number | undefined;
  compute(key: Uint8Array, data: Uint8Array): Uint8Array;
}

// RFC 9053 section 3: identifier, name, the hash of HMAC or the key bytes of AES-MAC, and the bytes of the tag.
const MACS = [
  [4, 'HMAC 256/64', 'SHA-256', 8],
  [5, 'HMAC 256/256', 'SHA-256', 32],
  [6, 'HMAC 384/384', 'SHA-384', 48],
  [7, 'HMAC 512/512', 'SHA-512', 64],
  [14, 'AES-MAC 128/64', 16, 8],
  [15, 'AES-MAC 256/64', 32, 8],
  [25, 'AES-MAC 128/128', 16, 16],
  [26, 'AES-MAC 256/128', 32, 16],
] as const;

/** The MAC algorithms of RFC 9053. */
export type MacName = (typeof MACS)[number][1];

const BLOCK = 16;

/** The last block of CBC over data that is padded with zeros. The back end's own padding comes after that block. */
function cbcMac(key: Uint8Array, data: Uint8Array): Uint8Array {
  const padded = new Uint8Array(Math.ceil(data.length / BLOCK) * BLOCK);
  padded.set(data);
  return backend.encryptAesCbc(key, new Uint8Array(BLOCK), padded).subarray(padded.length - BLOCK);
}

function fullTag(kind: HmacHashName | number, key: Uint8Array, data: Uint8Array): Uint8Array {
  return typeof kind === 'number' ? cbcMac(key, data) : backend.hmac(kind, key, [data]);
}

export function findMac(idOrName: number | string): Mac | undefined {
  const row = MACS.find(([id, name]) => id === idOrName || name === idOrName);
  if (row === undefined) return undefined;
  const [id, name, kind, tagLength] = row;
  return {
    id,
    name,
    keyLength: typeof kind === 'number' ? kind : undefined,
    compute: (key, data) => fullTag(kind, key, data).slice(0, tagLength),
  };
}

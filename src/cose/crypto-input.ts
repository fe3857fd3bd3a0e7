import {
  encodeCbor,
  encodeHead,
  encodeParts,
  headLength,
  Major,
  type Part,
  partsLength,
  writeParts,
} from '../cbor/index.js';
import type { Chunks } from './message.js';

/** The fields of the Sig_structure, Enc_structure or MAC_structure with each context (RFC 9052 4.4, 5.3 and 6.3). */
const FIELDS = { Signature1: 4, Signature: 5, Encrypt: 3, Encrypt0: 3, MAC: 4, MAC0: 4 } as const;

type Context = keyof typeof FIELDS;

const openings = new Map<Context, Uint8Array>();

/** The array's head and its context. */
function openingOf(context: Context): Uint8Array {
  const opening = openings.get(context) ?? encodeParts([encodeHead(Major.array, FIELDS[context]), encodeCbor(context)]);
  openings.set(context, opening);
  return opening;
}

/** A structure up to its payload, if it has one. `buckets` are protected buckets, as they were received. */
function structureParts(context: Context, buckets: readonly Uint8Array[], externalAad: Uint8Array): Part[] {
  return [openingOf(context), ...buckets.map((bucket) => [bucket]), [externalAad]];
}

export function encStructure(
  protectedBytes: Uint8Array,
  externalAad: Uint8Array,
  context: 'Encrypt' | 'Encrypt0' = 'Encrypt',
): Uint8Array {
  return encodeParts(structureParts(context, [protectedBytes], externalAad));
}

export function macStructure(
  protectedBytes: Uint8Array,
  externalAad: Uint8Array,
  payload: Uint8Array,
  context: 'MAC' | 'MAC0' = 'MAC0',
): Uint8Array {
  return encodeParts([...structureParts(context, [protectedBytes], externalAad), [payload]]);
}

/** A Sig_structure, with views of the very bytes that are signed. Later changes to the inputs do not reach them. */
interface Sign1Structure {
  readonly toBeSigned: Uint8Array;
  readonly protectedBytes: Uint8Array;
  readonly payload: Uint8Array;
}

export function sign1Structure(
  protectedBytes: Uint8Array,
  externalAad: Uint8Array,
  payload: Chunks,
  encode = encodeParts,
): Sign1Structure {
  const parts = structureParts('Signature1', [protectedBytes], externalAad);
  parts.push(payload);
  const toBeSigned = encode(parts);
  const start = openingOf('Signature1').length + headLength(protectedBytes.length);
  return {
    toBeSigned,
    protectedBytes: toBeSigned.subarray(start, start + protectedBytes.length),
    payload: toBeSigned.subarray(toBeSigned.length - partsLength(payload)),
  };
}

/** A Sig_structure up to the first byte of a payload of `size` bytes. */
export function sign1Prefix(protectedBytes: Uint8Array, externalAad: Uint8Array, size: number): Uint8Array {
  return encodeParts([...structureParts('Signature1', [protectedBytes], externalAad), encodeHead(Major.bytes, size)]);
}

/**
 * The Sig_structures of a COSE_Sign. The payload is copied once, however many sign it: each structure is made by
 * writing its other fields in front of that copy, and holds until the next is made.
 */
export class SignStructures {
  /** The very bytes that are signed. */
  readonly payload: Uint8Array;
  readonly #buffer: Uint8Array;
  readonly #prefix: (signer: Uint8Array) => Part[];
  readonly #payloadStart: number;

  /** `body` and `signers` are protected buckets, which must not change. */
  constructor(body: Uint8Array, signers: readonly Uint8Array[], externalAad: Uint8Array, payload: Chunks) {
    const aad = new Uint8Array(externalAad);
    this.#prefix = (signer) => structureParts('Signature', [body, signer], aad);
    this.#payloadStart = signers.reduce((longest, signer) => Math.max(longest, partsLength(this.#prefix(signer))), 0);
    this.#buffer = new Uint8Array(this.#payloadStart + partsLength([payload]));
    writeParts(this.#buffer, this.#payloadStart, [payload]);
    this.payload = this.#buffer.subarray(this.#buffer.length - partsLength(payload));
  }

  toBeSigned(signer: Uint8Array): Uint8Array {
    const prefix = this.#prefix(signer);
    const start = this.#payloadStart - partsLength(prefix);
    writeParts(this.#buffer, start, prefix);
    return this.#buffer.subarray(start);
  }
}

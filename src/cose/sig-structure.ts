import { encodeParts, headLength, type Part, partsLength, writeParts } from '../cbor/index.js';

// The array head and context of RFC 9052 4.4: [ "Signature1" with 4 fields, and [ "Signature" with 5.
const SIGNATURE = [0x53, 0x69, 0x67, 0x6e, 0x61, 0x74, 0x75, 0x72, 0x65];
const SIGN1_CONTEXT = Uint8Array.of(0x84, 0x6a, ...SIGNATURE, 0x31);
const SIGN_CONTEXT = Uint8Array.of(0x85, 0x69, ...SIGNATURE);

/** A Sig_structure, with views of the very bytes that are signed. Later changes to the inputs do not reach them. */
interface Sign1Structure {
  readonly toBeSigned: Uint8Array;
  readonly protectedBytes: Uint8Array;
  readonly payload: Uint8Array;
}

export function sign1Structure(
  protectedBytes: Uint8Array,
  externalAad: Uint8Array,
  payload: Uint8Array,
  encode = encodeParts,
): Sign1Structure {
  const toBeSigned = encode([SIGN1_CONTEXT, [protectedBytes], [externalAad], [payload]]);
  const start = SIGN1_CONTEXT.length + headLength(protectedBytes.length);
  return {
    toBeSigned,
    protectedBytes: toBeSigned.subarray(start, start + protectedBytes.length),
    payload: toBeSigned.subarray(toBeSigned.length - payload.length),
  };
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

  /** `body` and `signers` are protected buckets. */
  constructor(body: Uint8Array, signers: readonly Uint8Array[], externalAad: Uint8Array, payload: Uint8Array) {
    this.#prefix = (signer) => [SIGN_CONTEXT, [body], [signer], [externalAad]];
    this.#payloadStart = signers.reduce((longest, signer) => Math.max(longest, partsLength(this.#prefix(signer))), 0);
    this.#buffer = new Uint8Array(this.#payloadStart + partsLength([[payload]]));
    writeParts(this.#buffer, this.#payloadStart, [[payload]]);
    this.payload = this.#buffer.subarray(this.#buffer.length - payload.length);
  }

  toBeSigned(signer: Uint8Array): Uint8Array {
    const prefix = this.#prefix(signer);
    const start = this.#payloadStart - partsLength(prefix);
    writeParts(this.#buffer, start, prefix);
    return this.#buffer.subarray(start);
  }
}

import { lengthOf, type Part, writeParts } from './write.js';

// The array head and context of RFC 9052 4.4: [ "Signature1" with 4 fields, and [ "Signature" with 5.
const SIGNATURE = [0x53, 0x69, 0x67, 0x6e, 0x61, 0x74, 0x75, 0x72, 0x65];
const SIGN1_CONTEXT: Part = [Uint8Array.of(0x84, 0x6a, ...SIGNATURE, 0x31)];
const SIGN_CONTEXT: Part = [Uint8Array.of(0x85, 0x69, ...SIGNATURE)];

/**
 * The Sig_structures of one message. The payload is copied once, however many sign it: each structure is made by
 * writing its other fields in front of that copy, and holds until the next is made.
 */
export class SigStructure {
  readonly #buffer: Uint8Array;
  readonly #body: Uint8Array;
  readonly #externalAad: Uint8Array;
  readonly #payloadStart: number;
  readonly #payloadLength: number;

  /** `signers` are the protected buckets of a COSE_Sign's signatures, and none for a COSE_Sign1. */
  constructor(body: Uint8Array, externalAad: Uint8Array, payload: Uint8Array, signers: readonly Uint8Array[] = []) {
    this.#body = body;
    this.#externalAad = externalAad;
    let longest: Uint8Array | undefined;
    for (const signer of signers) if (longest === undefined || signer.length > longest.length) longest = signer;
    this.#payloadStart = lengthOf(this.#prefix(longest));
    this.#payloadLength = payload.length;
    this.#buffer = new Uint8Array(this.#payloadStart + lengthOf([payload]));
    writeParts(this.#buffer, this.#payloadStart, [payload]);
  }

  /** The very bytes that are signed, which later changes to the caller's array do not reach. */
  get payload(): Uint8Array {
    return this.#buffer.subarray(this.#buffer.length - this.#payloadLength);
  }

  toBeSigned(signer?: Uint8Array): Uint8Array {
    const prefix = this.#prefix(signer);
    const start = this.#payloadStart - lengthOf(prefix);
    writeParts(this.#buffer, start, prefix);
    return start === 0 ? this.#buffer : this.#buffer.subarray(start);
  }

  #prefix(signer: Uint8Array | undefined): Part[] {
    if (signer === undefined) return [SIGN1_CONTEXT, this.#body, this.#externalAad];
    return [SIGN_CONTEXT, this.#body, signer, this.#externalAad];
  }
}

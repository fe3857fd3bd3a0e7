import { encodeCbor } from '../cbor/index.js';
import { type Aead, findAead } from '../crypto/aead.js';
import { hkdfExpand, hkdfExtract } from '../crypto/hash.js';
import { checkFlag } from '../support/arguments.js';
import { assertBytes, concatBytes, equalBytes, noBytes, toLatin1 } from '../support/bytes.js';

const HKDF_HASHES = ['SHA-256', 'SHA-384', 'SHA-512'] as const;

/** The input parameters of a security context (RFC 8613 3.2). */
export interface OscoreParameters {
  /** At least 16 random bytes. */
  readonly masterSecret: Uint8Array;
  /** Default: empty. */
  readonly masterSalt?: Uint8Array | undefined;
  /** Our ID, which is the peer's `recipientId`. It may be empty, and has at most the nonce's length minus 6. */
  readonly senderId: Uint8Array;
  /** The peer's ID. It must differ from `senderId`. */
  readonly recipientId: Uint8Array;
  /** Tells apart contexts with the same IDs. An empty one differs from none, which is the default. */
  readonly idContext?: Uint8Array | undefined;
  /** Whether requests carry `idContext` as their 'kid context'. Default: true. */
  readonly sendIdContext?: boolean | undefined;
  /** The COSE identifier of the AEAD algorithm. Default: 10, AES-CCM-16-64-128. */
  readonly aead?: number | undefined;
  /** The hash of HKDF. Default: 'SHA-256'. */
  readonly hkdf?: (typeof HKDF_HASHES)[number] | undefined;
}

/** The part of a security context that never changes. It shares no memory with the caller. */
export interface ContextKeys {
  readonly aead: Aead;
  readonly senderId: Uint8Array;
  readonly recipientId: Uint8Array;
  readonly idContext: Uint8Array | undefined;
  /** The ID Context, if requests carry it. */
  readonly kidContext: Uint8Array | undefined;
  readonly senderKey: Uint8Array;
  readonly recipientKey: Uint8Array;
  readonly commonIv: Uint8Array;
}

const MIN_SECRET_BYTES = 16;
/** What the option's 255 bytes leave beside the flags, the longest Partial IV and the length byte. */
const MAX_ID_BYTES_IN_OPTION = 248;

export const isHkdfHash = (name: unknown): name is OscoreParameters['hkdf'] =>
  HKDF_HASHES.some((hash) => hash === name);

function checkId(id: unknown, name: string, aead: Aead): Uint8Array {
  assertBytes(id, name);
  const longest = aead.nonceLength - 6;
  if (id.length > longest) throw new TypeError(`${name} must be at most ${longest} bytes with ${aead.name}`);
  return new Uint8Array(id);
}

/** RFC 8613 3.2.1. */
export function deriveKeys(parameters: OscoreParameters): ContextKeys {
  const { masterSecret, masterSalt = noBytes(), hkdf = 'SHA-256', sendIdContext = true } = parameters;
  const aead = findAead(parameters.aead ?? 10);
  if (!aead || typeof parameters.aead === 'string') throw new TypeError('aead must be the COSE identifier of an AEAD');
  if (!isHkdfHash(hkdf)) throw new TypeError(`hkdf must be one of ${HKDF_HASHES.join(', ')}`);
  checkFlag(sendIdContext, 'sendIdContext');
  assertBytes(masterSecret, 'masterSecret');
  assertBytes(masterSalt, 'masterSalt');
  if (masterSecret.length < MIN_SECRET_BYTES) throw new TypeError('masterSecret must be at least 16 bytes');
  const senderId = checkId(parameters.senderId, 'senderId', aead);
  const recipientId = checkId(parameters.recipientId, 'recipientId', aead);
  // Equal IDs would give both directions one key and the same nonces.
  if (equalBytes(senderId, recipientId)) throw new TypeError('senderId and recipientId must differ');
  if (parameters.idContext !== undefined) assertBytes(parameters.idContext, 'idContext');
  const idContext = parameters.idContext && new Uint8Array(parameters.idContext);
  const kidContext = sendIdContext ? idContext : undefined;
  if (kidContext && kidContext.length + senderId.length > MAX_ID_BYTES_IN_OPTION) {
    throw new TypeError('idContext is too long for the OSCORE option: set sendIdContext to false');
  }

  const prk = hkdfExtract(hkdf, masterSalt, masterSecret);
  const expand = (id: Uint8Array, type: 'Key' | 'IV', length: number): Uint8Array =>
    hkdfExpand(hkdf, prk, encodeCbor([id, idContext ?? null, aead.id, type, length]), length);
  const senderKey = expand(senderId, 'Key', aead.keyLength);
  const recipientKey = expand(recipientId, 'Key', aead.keyLength);
  const commonIv = expand(noBytes(), 'IV', aead.nonceLength);
  prk.fill(0);
  return { aead, senderId, recipientId, idContext, kidContext, senderKey, recipientKey, commonIv };
}

/**
 * Keys at rest, as one string. Each small array is three objects and often a native allocation, which over 100,000
 * contexts costs more in memory and in garbage collection than unpacking costs.
 */
export class PackedKeys {
  readonly #aead: Aead;
  readonly #idContext: Uint8Array | undefined;
  readonly #kidContext: Uint8Array | undefined;
  /** Each field is its length and its bytes, one character each. */
  readonly #text: string;

  constructor({ aead, idContext, kidContext, senderId, recipientId, senderKey, recipientKey, commonIv }: ContextKeys) {
    this.#aead = aead;
    this.#idContext = idContext;
    this.#kidContext = kidContext;
    const fields = [senderId, recipientId, senderKey, recipientKey, commonIv];
    this.#text = toLatin1(concatBytes(fields.flatMap((field) => [Uint8Array.of(field.length), field])));
  }

  unpack(): ContextKeys {
    const text = this.#text;
    let offset = 0;
    const next = (): Uint8Array => {
      const field = new Uint8Array(text.charCodeAt(offset++));
      for (let i = 0; i < field.length; i++) field[i] = text.charCodeAt(offset++);
      return field;
    };
    return {
      aead: this.#aead,
      senderId: next(),
      recipientId: next(),
      idContext: this.#idContext,
      kidContext: this.#kidContext,
      senderKey: next(),
      recipientKey: next(),
      commonIv: next(),
    };
  }
}

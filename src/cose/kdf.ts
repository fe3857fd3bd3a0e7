import { type CborValue, encodeCbor, expectBytes, isInteger, narrowInteger } from '../cbor/index.js';
import { hkdfExpand, hkdfExtract } from '../crypto/index.js';
import type { HeaderBuckets } from '../headers/index.js';
import { equalBytes, isBytes, noBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { Agreement, type AgreementAlgorithm, type KeyPurpose } from './agreement.js';
import { type Layer, parameterOf } from './layer.js';

/**
 * The parts of the COSE_KDF_Context that the application supplies (RFC 9053 5.2). Both sides must give the same, and
 * none is sent. PartyU creates the message, and PartyV receives it. A header that says otherwise is refused.
 */
export interface KdfContext {
  /** Who creates the message. */
  readonly partyUIdentity?: Uint8Array;
  /** A value that the creator uses only once. */
  readonly partyUNonce?: Uint8Array | number | bigint;
  /** Whatever else the protocol says of the creator. */
  readonly partyUOther?: Uint8Array;
  /** Who receives the message. */
  readonly partyVIdentity?: Uint8Array;
  /** A value that the recipient uses only once. */
  readonly partyVNonce?: Uint8Array | number | bigint;
  /** Whatever else the protocol says of the recipient. */
  readonly partyVOther?: Uint8Array;
  /** `other` of SuppPubInfo, such as the text that SUIT firmware encryption fixes. */
  readonly suppPubOther?: Uint8Array;
  /** SuppPrivInfo: a secret that both sides already share. */
  readonly suppPrivInfo?: Uint8Array;
}

/** The option of all that derive a key for a COSE_Encrypt. */
export interface KdfContextOption {
  /** What the application adds to the key derivation. */
  readonly kdfContext?: KdfContext;
}

/** The fields of PartyUInfo and PartyVInfo in order, each with the header that can carry it. */
const PARTY_FIELDS = [
  ['partyUIdentity', 'PartyU identity'],
  ['partyUNonce', 'PartyU nonce'],
  ['partyUOther', 'PartyU other'],
  ['partyVIdentity', 'PartyV identity'],
  ['partyVNonce', 'PartyV nonce'],
  ['partyVOther', 'PartyV other'],
] as const;

const PARTS: readonly string[] = [...PARTY_FIELDS.map(([part]) => part), 'suppPubOther', 'suppPrivInfo'];

/** A checked copy of a `KdfContext`. */
export type SuppliedContext = ReadonlyMap<string, Uint8Array | number | bigint>;

/** -2^64 can be read from a header, but not written into the context. */
function isNonceInteger(value: unknown): value is number | bigint {
  return typeof value === 'bigint' ? value > -(2n ** 64n) && value < 2n ** 64n : Number.isSafeInteger(value);
}

/** `shared` gives the parts that this one leaves out. */
export function readKdfContext({ kdfContext = {} }: KdfContextOption, shared?: SuppliedContext): SuppliedContext {
  if (typeof kdfContext !== 'object' || kdfContext === null || Symbol.iterator in kdfContext) {
    throw new TypeError('kdfContext must be an object such as { suppPubOther }');
  }
  const supplied = new Map(shared);
  for (const [part, value] of Object.entries(kdfContext)) {
    if (value === undefined) continue;
    if (!PARTS.includes(part)) throw new TypeError(`kdfContext.${part} is not one of ${PARTS.join(', ')}`);
    const isNonce = part.endsWith('Nonce');
    if (isBytes(value)) supplied.set(part, new Uint8Array(value));
    else if (isNonce && isNonceInteger(value)) supplied.set(part, narrowInteger(BigInt(value)));
    else throw new TypeError(`kdfContext.${part} must be a Uint8Array${isNonce ? ' or an integer' : ''}`);
  }
  return supplied;
}

function partyFields(layer: HeaderBuckets, supplied: SuppliedContext): CborValue[] {
  return PARTY_FIELDS.map(([part, header]) => {
    const [sent, known] = [parameterOf(layer, Agreement[header]), supplied.get(part)];
    if (sent === undefined) return known ?? null;
    const value = part.endsWith('Nonce') && isNonceInteger(sent) ? sent : expectBytes(sent, header, 'header-malformed');
    if (known === undefined || (isBytes(known) && isBytes(value) ? equalBytes(known, value) : known === value))
      return value;
    throw new CoseC509Error('header-conflict', `The header ${header} differs from kdfContext.${part}`);
  });
}

/** Whether a recipient has the unique value that RFC 9053 6.3.1 demands of two static keys. */
export function hasFreshness(layer: HeaderBuckets, supplied: SuppliedContext): boolean {
  const nonce = parameterOf(layer, Agreement['PartyU nonce']) ?? supplied.get('partyUNonce');
  return [parameterOf(layer, Agreement.salt), nonce].some((value) =>
    isBytes(value) ? value.length > 0 : isInteger(value),
  );
}

export function saltOf(layer: HeaderBuckets): Uint8Array {
  return expectBytes(parameterOf(layer, Agreement.salt) ?? noBytes(), 'salt', 'header-malformed');
}

/** Derives the content key, or the key that wraps it (RFC 9053 section 5). */
export function deriveKey(
  secret: Uint8Array,
  algorithm: AgreementAlgorithm,
  content: KeyPurpose,
  layer: Layer,
  supplied: SuppliedContext,
): Uint8Array {
  const { id, keyLength } = algorithm.wrap ?? content;
  const optional = (part: keyof KdfContext): CborValue[] => (supplied.has(part) ? [supplied.get(part)] : []);
  const parties = partyFields(layer, supplied);
  const suppPubInfo = [8 * keyLength, layer.protectedBytes, ...optional('suppPubOther')];
  const context = encodeCbor([id, parties.slice(0, 3), parties.slice(3), suppPubInfo, ...optional('suppPrivInfo')]);
  const prk = hkdfExtract(algorithm.hash, saltOf(layer), secret);
  const key = hkdfExpand(algorithm.hash, prk, context, keyLength);
  prk.fill(0);
  context.fill(0);
  return key;
}

import { type CborValue, isArray } from '../cbor/index.js';
import {
  createPublicKey,
  curveLength,
  decompressPoint,
  isWeierstrass,
  keyTypeOf,
  type PublicKey,
  regularKeyBytes,
} from '../crypto/index.js';
import { type AlgorithmIdentifier, type DerReader, decodeBitString, der, readDer, Tag } from '../der/index.js';
import { equalBytes } from '../support/bytes.js';
import { unlessRefused } from '../support/errors.js';
import { bytesOf, magnitudeOf, tupleOf } from './cbor-shapes.js';
import { malformed, notConvertible } from './failures.js';
import { EC_PUBLIC_KEY, PUBLIC_KEY_ALGORITHMS, RSA_ENCRYPTION } from './registries/algorithms.js';
import { writeRegisteredOid } from './registries/registry.js';
import type { C509Context } from './revision.js';

/** A SubjectPublicKeyInfo as it was read. Nothing about the key is checked until it is used. */
export interface SubjectKey {
  readonly algorithm: AlgorithmIdentifier;
  readonly bytes: Uint8Array;
  /** `bytes` is a compressed point that stands for an uncompressed one in the DER. */
  readonly expand?: boolean;
}

const WHAT = 'subjectPublicKey';
const F4 = Uint8Array.of(1, 0, 1);

// The first octet of a point (SEC 1 2.3.3), and what 3.2.1 puts there when the DER's point is uncompressed.
const [EVEN, ODD, UNCOMPRESSED] = [0x02, 0x03, 0x04];
const [EVEN_EXPANDED, ODD_EXPANDED] = [0xfe, 0xfd];

export function subjectKeyOf(key: PublicKey): SubjectKey {
  return { algorithm: key.algorithm, bytes: key.encoded };
}

/** The key as its X.509 form has it. Throws `key-invalid` if a point cannot be expanded. */
export function publicKeyOf({ algorithm, bytes, expand }: SubjectKey): PublicKey {
  if (!expand) return createPublicKey(algorithm, bytes);
  const curve = keyTypeOf(algorithm);
  if (!isWeierstrass(curve)) notConvertible(WHAT, 'it is a compressed point on an unknown curve');
  return createPublicKey(algorithm, decompressPoint(curve, bytes));
}

export function writeAlgorithm({ oid, parameters }: AlgorithmIdentifier): Uint8Array {
  return der.sequence([writeRegisteredOid(oid), parameters]);
}

/** Also tells whether the BIT STRING holds whole octets, as every key's does. */
export function readSubjectKey(reader: DerReader): SubjectKey & { readonly whole: boolean } {
  return reader.within('subjectPublicKeyInfo', (fields) => {
    const algorithm = fields.algorithm('subjectPublicKeyInfo');
    const content = fields.octetString(WHAT, Tag.bitString);
    // Some encoders count a key's trailing zero bits as unused.
    const whole = content[0] === 0 || decodeBitString(content) !== undefined;
    return { algorithm, bytes: regularKeyBytes(algorithm, content.subarray(1)), whole };
  });
}

export function writeSubjectKey(key: PublicKey): Uint8Array {
  return der.sequence([writeAlgorithm(key.algorithm), der.bitString(key.encoded)]);
}

function withFirstOctet(bytes: Uint8Array, octet: number, length = bytes.length): Uint8Array {
  const copy = bytes.slice(0, length);
  copy[0] = octet;
  return copy;
}

/** Reads subjectPublicKeyAlgorithm and subjectPublicKey (3.2.1). */
export function subjectKeyFromCbor(identifier: CborValue, value: CborValue, context: C509Context): SubjectKey {
  const algorithm = PUBLIC_KEY_ALGORITHMS.identifierFromCbor(identifier, 'subjectPublicKeyAlgorithm');
  if (algorithm.oid === RSA_ENCRYPTION) {
    const integers = isArray(value) ? tupleOf(value, WHAT, 2) : [value, F4];
    return { algorithm, bytes: der.sequence(integers.map((integer) => der.unsigned(magnitudeOf(integer, WHAT)))) };
  }
  const bytes = bytesOf(value, WHAT);
  const expand = algorithm.oid === EC_PUBLIC_KEY && (bytes[0] === EVEN_EXPANDED || bytes[0] === ODD_EXPANDED);
  if (!expand) return { algorithm, bytes };
  if (context.native) malformed(WHAT, 'starts with an octet that only a re-encoded certificate may use');
  return { algorithm, bytes: withFirstOctet(bytes, bytes[0] === EVEN_EXPANDED ? EVEN : ODD), expand };
}

function rsaToCbor(bytes: Uint8Array): CborValue {
  const read = (fields: DerReader) => [fields.unsigned(WHAT), fields.unsigned(WHAT)] as const;
  const [modulus, exponent] =
    unlessRefused(() => readDer(bytes, WHAT, (reader) => reader.within(WHAT, read))) ??
    notConvertible(WHAT, 'it is not a DER RSAPublicKey');
  return equalBytes(exponent, F4) ? modulus : [modulus, exponent];
}

/** Compression drops y unseen. The caller checks that the point is on its curve, or that it comes back whole. */
function pointToCbor({ type, encoded }: PublicKey, native: boolean): Uint8Array {
  if (!isWeierstrass(type) || encoded[0] !== UNCOMPRESSED) return encoded;
  const [even, odd] = native ? [EVEN, ODD] : [EVEN_EXPANDED, ODD_EXPANDED];
  return withFirstOctet(encoded, (encoded.at(-1) ?? 0) & 1 ? odd : even, 1 + curveLength(type));
}

export function subjectKeyToCbor(key: PublicKey, context: C509Context, compress: boolean): [CborValue, CborValue] {
  const algorithm = PUBLIC_KEY_ALGORITHMS.identifierToCbor(key.algorithm, context.revision);
  if (key.algorithm.oid === RSA_ENCRYPTION) return [algorithm, rsaToCbor(key.encoded)];
  return [algorithm, compress ? pointToCbor(key, context.native) : key.encoded];
}

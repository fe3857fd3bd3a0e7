import type { CborValue } from '../../cbor/index.js';
import { type KeyType, keyAlgorithmOf } from '../../crypto/index.js';
import { type AlgorithmIdentifier, der } from '../../der/index.js';
import { isBytes } from '../../support/bytes.js';
import { intOf, textOf } from '../cbor-shapes.js';
import type { TbsFields } from '../certificate.js';
import { malformed } from '../failures.js';
import type { NameAttribute } from '../names/name.js';
import { specialTextOf } from '../names/name-c509.js';
import { EC_PUBLIC_KEY } from '../registries/algorithms.js';
import { COMMON_NAME } from '../registries/attributes.js';
import type { SubjectKey } from '../subject-key.js';

// What the two early formats have in common.

/** Reads the items between the type and the signature. */
export type FieldReader = (items: readonly CborValue[], native: boolean) => Omit<TbsFields, 'version'>;

/** The row of a registry that an integer names. */
export function lookUp<T>(registry: Readonly<Record<number, T>>, value: CborValue, what: string): T {
  const code = intOf(value, what);
  return registry[code] ?? malformed(what, `has the code ${code}, which this format does not register`);
}

const PKCS1_ALGORITHM = /^(?:1\.2\.840\.113549\.1\.1\.(?:1|4|5|1[1-6])|2\.16\.840\.1\.101\.3\.4\.3\.1[3-6])$/;

/** Neither format writes parameters. Those of RSA are NULL, and all others absent. */
export function algorithmOfOid(oid: string): AlgorithmIdentifier {
  return { oid, parameters: PKCS1_ALGORITHM.test(oid) ? der.nullValue() : undefined };
}

export function keyAlgorithms(types: Readonly<Record<number, KeyType>>): Record<number, AlgorithmIdentifier> {
  return Object.fromEntries(Object.entries(types).map(([code, type]) => [code, keyAlgorithmOf(type)]));
}

/** Text, or an EUI-64 as 8 bytes, or as the 6 of the MAC address that it was mapped from. */
export function textOrEui64(value: CborValue, what: string): string {
  return isBytes(value) ? specialTextOf({ tag: 48, value }, what) : textOf(value, what);
}

export function commonName(value: CborValue, what: string): NameAttribute {
  return { type: COMMON_NAME, value: textOrEui64(value, what), stringType: 'utf8String' };
}

/** In type 1, 02 and 03 stand for an uncompressed point in the DER. Today's C509 has that the other way round. */
export function subjectKey(algorithm: AlgorithmIdentifier, bytes: Uint8Array, native: boolean): SubjectKey {
  return { algorithm, bytes, expand: !native && algorithm.oid === EC_PUBLIC_KEY && (bytes[0] === 2 || bytes[0] === 3) };
}

export const keyPurpose = (arc: number): string => `1.3.6.1.5.5.7.3.${arc}`;

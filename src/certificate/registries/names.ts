import { isMlDsa, keyTypeOf } from '../../crypto/index.js';
import type { AlgorithmIdentifier } from '../../der/index.js';
import { EXTENSIONS } from '../extensions/table.js';
import { PUBLIC_KEY_ALGORITHMS, SIGNATURE_ALGORITHMS } from './algorithms.js';
import { ATTRIBUTES } from './attributes.js';
import { ACCESS_METHODS, KEY_PURPOSES, POLICIES, POLICY_QUALIFIERS } from './identifiers.js';
import type { Registry } from './registry.js';

const REGISTRIES: readonly Registry[] = [
  KEY_PURPOSES,
  POLICIES,
  POLICY_QUALIFIERS,
  ACCESS_METHODS,
  EXTENSIONS,
  ATTRIBUTES,
];

/** ML-DSA has no code in C509, and one name for its keys and its signatures. */
function algorithmName(id: AlgorithmIdentifier): string | undefined {
  const type = keyTypeOf(id);
  return isMlDsa(type) ? type : (SIGNATURE_ALGORITHMS.entryOf(id) ?? PUBLIC_KEY_ALGORITHMS.entryOf(id))?.name;
}

/** The name that C509's registries give a dotted OID or an algorithm, such as `serverAuth` or `ECDSA with SHA-256`. */
export function registeredName(id: string | AlgorithmIdentifier): string | undefined {
  if (typeof id !== 'string') return algorithmName(id);
  return REGISTRIES.map((registry) => registry.byOid(id)).find((entry) => entry !== undefined)?.name;
}

/** The dotted OID of a registered key purpose, policy, access method, extension or attribute, such as `serverAuth`. */
export function registeredOid(name: string): string | undefined {
  return REGISTRIES.flatMap(({ entries }) => entries).find((entry) => entry.name === name)?.oid;
}

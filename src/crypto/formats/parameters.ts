import { CoseC509Error } from '../../support/errors.js';
import type { LimitOptions } from '../../support/limits.js';
import { type NamedParts, parameterFamilyOf } from '../families/parameters.js';
import { isAgreementCurve, isPrivateKeyType, keyAlgorithmOf } from '../key-types.js';
import { type KeyUse, LocalKey, type PrivateKey } from '../private-key.js';
import { type KeyOperations, PublicKey } from '../public-key.js';

/** A key as named byte strings, and what it is for. JWK and COSE_Key are two spellings of this. */
export interface KeyParameters extends NamedParts, KeyUse {}

/** An RSA key with a prime is no public key, even without `d` (RFC 8230 section 4). */
export function isPublic({ type, values }: NamedParts): boolean {
  const { labels, publicNames } = parameterFamilyOf(type);
  return labels.every(([name]) => values[name] === undefined || publicNames.includes(name));
}

/** What key_ops allow, by their names in JWK and WebCrypto. A public key for ECDH lists none (RFC 9053 6.3.1). */
export function operationsOf(names: readonly unknown[], isPublicKey = false): KeyOperations {
  return {
    sign: names.includes(isPublicKey ? 'verify' : 'sign'),
    derive: (isPublicKey && names.length === 0) || names.includes('deriveKey') || names.includes('deriveBits'),
  };
}

/** The inverse of `operationsOf`. */
export function keyOpsOf(
  { sign, derive }: KeyOperations,
  isPublicKey: boolean,
): ('sign' | 'verify' | 'deriveKey' | 'deriveBits')[] {
  const deriving = derive && (sign || !isPublicKey) ? (['deriveKey', 'deriveBits'] as const) : [];
  return sign ? [isPublicKey ? 'verify' : 'sign', ...deriving] : [...deriving];
}

/** Copies the bytes that it keeps. */
export function keyFromParameters(parameters: KeyParameters, options: LimitOptions): PublicKey | LocalKey {
  const { type, values, yIsOdd, onlyFor, operations } = parameters;
  const family = parameterFamilyOf(type);
  if (isPublic(parameters))
    return new PublicKey(keyAlgorithmOf(type), family.publicBytes(parameters), onlyFor, operations);
  const hasPublicHalf = yIsOdd !== undefined || family.publicNames.some((name) => values[name] !== undefined);
  const claims = hasPublicHalf ? [family.publicBytes(parameters)] : [];
  return new LocalKey({ material: family.material(parameters), claims }, parameters, options);
}

export function assertExportable(key: PrivateKey): asserts key is LocalKey {
  if (!(key instanceof LocalKey)) throw new TypeError('key cannot be exported: its secret is not held by this library');
}

/** The values are copies. `format` is for error messages. */
export function parametersOfKey(key: PublicKey | PrivateKey, format: string): KeyParameters {
  const publicKey = key instanceof PublicKey ? key : key.publicKey;
  const { type, algorithm } = publicKey;
  // Writing an RSASSA-PSS key as a plain RSA key would lift its restrictions.
  if (!isPrivateKeyType(type) || algorithm.oid !== keyAlgorithmOf(type).oid) {
    throw new CoseC509Error('not-convertible', `A ${format} cannot hold a key of the algorithm ${algorithm.oid}`);
  }
  const family = parameterFamilyOf(type);
  const onlyFor = family.typeMember === 'alg' ? type : publicKey.onlyFor;
  const values = family.publicValues(type, publicKey.encoded);
  if (key instanceof PublicKey) {
    // Empty key_ops would let it agree on secrets.
    if (isAgreementCurve(type) && key.operations?.sign === false && !key.operations.derive) {
      throw new CoseC509Error('not-convertible', 'The key_ops of the public key allow neither verifying nor agreement');
    }
    return { type, values, onlyFor, operations: key.operations };
  }
  assertExportable(key);
  const { material, operations } = LocalKey.reveal(key);
  return { type, values: { ...values, ...family.secretValues(material) }, onlyFor, operations };
}

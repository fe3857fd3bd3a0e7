import { concatBytes, padStart, stripLeadingZeros } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import type { LimitOptions } from '../../support/limits.js';
import { type Curve, curveLength, isAgreementCurve, isWeierstrass, KeyOid, keyAlgorithmOf } from '../key-types.js';
import { decompressPoint } from '../points.js';
import { RSA_FIELDS, type RsaField } from '../primitives.js';
import { type KeyUse, LocalKey, type PrivateKey } from '../private-key.js';
import { type KeyOperations, PublicKey } from '../public-key.js';
import { curveMaterial } from './der-keys.js';
import { collectRsaFields, encodeRsaPublicKey, readRsaPublicKey } from './rsa-keys.js';

export type ParameterName = RsaField | 'x' | 'y';

/** A key as named byte strings. JWK and COSE_Key are two spellings of this. */
export interface KeyParameters extends KeyUse {
  readonly type: Curve | 'RSA';
  readonly values: Partial<Record<ParameterName, Uint8Array>>;
  /** The parity of y, which a COSE_Key may give in its place. */
  readonly yIsOdd?: boolean;
}

export function parameterNames(type: Curve | 'RSA'): readonly ParameterName[] {
  return type === 'RSA' ? RSA_FIELDS : isWeierstrass(type) ? ['x', 'y', 'd'] : ['x', 'd'];
}

/** An RSA key with a prime is no public key, even without `d` (RFC 8230 section 4). */
export function isPublic(values: KeyParameters['values']): boolean {
  return Object.keys(values).every((name) => ['x', 'y', 'n', 'e'].includes(name));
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

function required({ type, values }: KeyParameters, name: ParameterName): Uint8Array {
  const value = values[name];
  if (value === undefined) throw new CoseC509Error('key-invalid', `The ${type} key lacks the parameter ${name}`);
  return value;
}

function publicBytes(parameters: KeyParameters): Uint8Array {
  const { type, yIsOdd } = parameters;
  if (type === 'RSA') return encodeRsaPublicKey(required(parameters, 'n'), required(parameters, 'e'));
  // RFC 9053 7.1.1 and RFC 7518 6.2.1.2 fix the width, but writers that go by way of an integer drop or add zeros.
  const coordinate = (name: 'x' | 'y'): Uint8Array => {
    const value = required(parameters, name);
    if (value.length === curveLength(type)) return value;
    const magnitude = stripLeadingZeros(value);
    const fits = magnitude.length > 0 && magnitude.length <= curveLength(type);
    if (isWeierstrass(type) && fits) return padStart(magnitude, curveLength(type));
    throw new CoseC509Error(
      'key-invalid',
      `${name} of a ${type} key has ${curveLength(type)} bytes, not ${value.length}`,
    );
  };
  if (!isWeierstrass(type)) return new Uint8Array(coordinate('x'));
  if (yIsOdd !== undefined) return concatBytes([Uint8Array.of(yIsOdd ? 3 : 2), coordinate('x')]);
  return concatBytes([Uint8Array.of(4), coordinate('x'), coordinate('y')]);
}

/** Copies the bytes that it keeps. */
export function keyFromParameters(parameters: KeyParameters, options: LimitOptions): PublicKey | LocalKey {
  const { type, values, onlyFor, operations } = parameters;
  if (isPublic(values)) return new PublicKey(keyAlgorithmOf(type), publicBytes(parameters), onlyFor, operations);
  if (type === 'RSA') {
    const material = collectRsaFields((name) => new Uint8Array(stripLeadingZeros(required(parameters, name))));
    return new LocalKey({ material, claims: [] }, parameters, options);
  }
  const hasPublicHalf = values.x !== undefined || values.y !== undefined || parameters.yIsOdd !== undefined;
  const claims = hasPublicHalf ? [publicBytes(parameters)] : [];
  return new LocalKey({ material: curveMaterial(type, required(parameters, 'd')), claims }, parameters, options);
}

export function assertExportable(key: PrivateKey): asserts key is LocalKey {
  if (!(key instanceof LocalKey)) throw new TypeError('key cannot be exported: its secret is not held by this library');
}

function publicValues(type: Curve | 'RSA', bytes: Uint8Array): KeyParameters['values'] {
  if (type === 'RSA') {
    const { n, e } = readRsaPublicKey(bytes);
    return { n, e };
  }
  if (!isWeierstrass(type)) return { x: bytes };
  const point = decompressPoint(type, bytes);
  return { x: point.slice(1, 1 + curveLength(type)), y: point.slice(1 + curveLength(type)) };
}

/** The values are copies. `format` is for error messages. */
export function parametersOfKey(key: PublicKey | PrivateKey, format: string): KeyParameters {
  const publicKey = key instanceof PublicKey ? key : key.publicKey;
  const { type, algorithm, onlyFor } = publicKey;
  // Writing an RSASSA-PSS key as a plain RSA key would lift its restrictions.
  if (type === undefined || type === 'DSA' || (type === 'RSA' && algorithm.oid !== KeyOid.rsa)) {
    throw new CoseC509Error('not-convertible', `A ${format} cannot hold a key of the algorithm ${algorithm.oid}`);
  }
  const values = publicValues(type, publicKey.bytes);
  if (key instanceof PublicKey) {
    // Empty key_ops would let it agree on secrets.
    if (isAgreementCurve(type) && key.operations?.sign === false && !key.operations.derive) {
      throw new CoseC509Error('not-convertible', 'The key_ops of the public key allow neither verifying nor agreement');
    }
    return { type, values, onlyFor, operations: key.operations };
  }
  assertExportable(key);
  const { material, operations } = LocalKey.reveal(key);
  if (material.type !== 'RSA') values.d = material.d.slice();
  else for (const name of RSA_FIELDS) values[name] = material[name].slice();
  return { type, values, onlyFor, operations };
}

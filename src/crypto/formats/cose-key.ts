import type { CborValue } from '../../cbor/index.js';
import { isBytes } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import { findCoseSignatureAlgorithm } from '../algorithms.js';
import { parameterFamilyOf, typeOfKty } from '../families/parameters.js';
import { type Curve, isWeierstrass, type PrivateKeyType } from '../key-types.js';
import type { KeyUse, PrivateKey } from '../private-key.js';
import type { PublicKey } from '../public-key.js';
import { isPublic, type KeyParameters, keyOpsOf, operationsOf, parametersOfKey } from './parameters.js';

// RFC 9052 7.1 and RFC 9053 section 7.
const Label = { kty: 1, alg: 3, keyOps: 4, crv: -1, y: -3 } as const;
const KTY_SYMMETRIC = 4;
const KTY_AKP = 7;
const Operation = { sign: 1, verify: 2, deriveKey: 7, deriveBits: 8 } as const;

const CURVES = new Map<unknown, Curve>([
  [1, 'P-256'],
  [2, 'P-384'],
  [3, 'P-521'],
  [4, 'X25519'],
  [5, 'X448'],
  [6, 'Ed25519'],
  [7, 'Ed448'],
  [256, 'brainpoolP256r1'],
  [258, 'brainpoolP384r1'],
  [259, 'brainpoolP512r1'],
]);

function invalid(message: string): never {
  throw new CoseC509Error('key-invalid', message);
}

function readType(map: ReadonlyMap<unknown, unknown>): PrivateKeyType {
  const [kty = invalid('The COSE_Key has no kty'), crv] = [map.get(Label.kty), map.get(Label.crv)];
  if (kty === KTY_SYMMETRIC) throw new CoseC509Error('input-wrong-kind', 'The COSE_Key is a symmetric key');
  const alg = map.get(Label.alg);
  if (kty === KTY_AKP && alg === undefined) invalid('A COSE_Key of type AKP must have an alg');
  const algorithm = typeof alg === 'number' ? findCoseSignatureAlgorithm(alg)?.name : undefined;
  const type = typeOfKty('cose', kty, CURVES.get(crv), algorithm);
  if (type) return type;
  const show = (value: unknown): string => (typeof value === 'number' ? String(value) : `of type ${typeof value}`);
  const named = kty === KTY_AKP ? `alg ${show(alg)}` : `crv ${show(crv)}`;
  throw new CoseC509Error('algorithm-unsupported', `A COSE_Key with kty ${show(kty)} and ${named} is not supported`);
}

function readUse(map: ReadonlyMap<unknown, unknown>, isPublicKey: boolean): KeyUse {
  const [alg, keyOps] = [map.get(Label.alg), map.get(Label.keyOps)];
  // No text value is registered, so none can match the algorithm in use (RFC 9052 7.1).
  if (typeof alg === 'string') throw new CoseC509Error('algorithm-unsupported', 'The alg of the COSE_Key is text');
  if (alg !== undefined && typeof alg !== 'number') invalid('alg must be an integer or text');
  if (keyOps !== undefined && !Array.isArray(keyOps)) invalid('key_ops must be an array');
  const algorithm = alg === undefined ? undefined : findCoseSignatureAlgorithm(alg)?.name;
  const names = keyOps?.map((value) => Object.entries(Operation).find(([, number]) => number === value)?.[0]);
  return { algorithm, onlyFor: algorithm ?? alg, operations: names && operationsOf(names, isPublicKey) };
}

export function readCoseKey(map: ReadonlyMap<unknown, unknown>): KeyParameters {
  const type = readType(map);
  const { labels, refused } = parameterFamilyOf(type);
  if (refused && map.has(refused.cose)) throw refused.error();
  const y = map.get(Label.y);
  const yIsOdd = isWeierstrass(type) && typeof y === 'boolean' ? y : undefined;
  const values: KeyParameters['values'] = {};
  for (const [name, label] of labels) {
    const value = map.get(label);
    if (value === undefined || (name === 'y' && yIsOdd !== undefined)) continue;
    values[name] = isBytes(value) ? value : invalid(`${name} of a COSE_Key must be a byte string`);
  }
  return { type, values, yIsOdd, ...readUse(map, isPublic({ type, values })) };
}

/** A public or private COSE_Key. Throws `not-convertible` for a key that COSE cannot describe. */
export function toCoseKey(
  key: PublicKey | PrivateKey,
  options: { readonly compressPoint?: boolean } = {},
): Map<number, CborValue> {
  const { type, values, onlyFor, operations } = parametersOfKey(key, 'COSE_Key');
  const family = parameterFamilyOf(type);
  const map = new Map<number, CborValue>([[Label.kty, family.cose]]);
  const alg = typeof onlyFor === 'string' ? findCoseSignatureAlgorithm(onlyFor)?.id : onlyFor;
  if (alg !== undefined) map.set(Label.alg, alg);
  if (operations) {
    const keyOps = keyOpsOf(operations, isPublic({ type, values }));
    map.set(
      Label.keyOps,
      keyOps.map((name) => Operation[name]),
    );
  }
  if (family.typeMember === 'crv') {
    const [crv] = [...CURVES].find(([, curve]) => curve === type) ?? [];
    if (typeof crv !== 'number') throw new CoseC509Error('not-convertible', `COSE has no curve ${type}`);
    map.set(Label.crv, crv);
  }
  for (const [name, label] of family.labels) {
    if (values[name]) map.set(label, values[name]);
  }
  if (options.compressPoint && values.y) map.set(Label.y, (values.y.at(-1) ?? 0) % 2 === 1);
  return map;
}

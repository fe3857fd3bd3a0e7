import { fromBase64, toBase64Url } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import { quote } from '../../support/text.js';
import { isSignatureAlgorithm } from '../algorithms.js';
import { parameterFamilyOf, typeOfKty } from '../families/parameters.js';
import type { Curve, PrivateKeyType } from '../key-types.js';
import type { KeyUse, PrivateKey } from '../private-key.js';
import type { PublicKey } from '../public-key.js';
import { isPublic, type KeyParameters, keyOpsOf, operationsOf, parametersOfKey } from './parameters.js';

/** A JSON Web Key (RFC 7517). Numbers and points are base64url text. */
export type Jwk = {
  kty?: string;
  kid?: string;
  crv?: string;
  alg?: string;
  use?: string;
  key_ops?: string[];
  x?: string;
  y?: string;
  d?: string;
  n?: string;
  e?: string;
  p?: string;
  q?: string;
  dp?: string;
  dq?: string;
  qi?: string;
  pub?: string;
  priv?: string;
};

// RFC 7518 6.2.1.1 and RFC 8037 section 2.
const CURVES: readonly Curve[] = ['P-256', 'P-384', 'P-521', 'Ed25519', 'Ed448', 'X25519', 'X448'];

/** Serializers write null for a member that is not set. */
const member = (jwk: object, name: string): unknown => Reflect.get(jwk, name) ?? undefined;

function text(jwk: object, name: string): string | undefined {
  const value = member(jwk, name);
  if (value === undefined || typeof value === 'string') return value;
  throw new CoseC509Error('key-invalid', `${name} of a JWK must be a string`);
}

function readType(jwk: object): PrivateKeyType {
  const [kty = '', crv, alg] = [text(jwk, 'kty'), text(jwk, 'crv'), text(jwk, 'alg')];
  if (kty === 'oct') throw new CoseC509Error('input-wrong-kind', 'The JWK is a symmetric key');
  const type = typeOfKty(
    'jwk',
    kty,
    CURVES.find((curve) => curve === crv),
    alg,
  );
  if (type) return type;
  if (kty === 'AKP') {
    if (alg === undefined) throw new CoseC509Error('key-invalid', 'A JWK of type AKP must have an alg');
    throw new CoseC509Error('algorithm-unsupported', `A JWK of type AKP for ${quote(alg)} is not supported`);
  }
  const curve = crv === undefined ? 'no curve' : `the curve ${quote(crv)}`;
  throw new CoseC509Error('algorithm-unsupported', `A JWK of type ${quote(kty)} with ${curve} is not supported`);
}

function readOperations(jwk: object, isPublicKey: boolean): KeyUse['operations'] {
  const use = text(jwk, 'use');
  const usages = member(jwk, 'key_ops');
  if (usages === undefined && use === undefined) return undefined;
  if (usages !== undefined && !Array.isArray(usages))
    throw new CoseC509Error('key-invalid', 'key_ops must be an array');
  const { sign, derive } = usages ? operationsOf(usages, isPublicKey) : { sign: true, derive: true };
  return { sign: sign && (use ?? 'sig') === 'sig', derive: derive && (use ?? 'enc') === 'enc' };
}

export function readJwk(jwk: object): KeyParameters {
  const type = readType(jwk);
  const { labels, refused } = parameterFamilyOf(type);
  if (refused && member(jwk, refused.jwk) !== undefined) throw refused.error();
  const values: KeyParameters['values'] = {};
  for (const [name] of labels) {
    const encoded = text(jwk, name);
    if (encoded === undefined) continue;
    values[name] = fromBase64(encoded);
    if (values[name] === undefined) throw new CoseC509Error('key-invalid', `${name} of the JWK is not base64url`);
  }
  const onlyFor = text(jwk, 'alg');
  const algorithm = isSignatureAlgorithm(onlyFor) ? onlyFor : undefined;
  return { type, values, onlyFor, algorithm, operations: readOperations(jwk, isPublic({ type, values })) };
}

/** A public or private JWK. Throws `not-convertible` for a key that JOSE cannot describe. */
export function toJwk(key: PublicKey | PrivateKey): Jwk {
  const { type, values, onlyFor, operations } = parametersOfKey(key, 'JWK');
  const family = parameterFamilyOf(type);
  const jwk: Jwk = { kty: family.jwk };
  if (family.typeMember === 'crv') {
    jwk.crv = CURVES.find((curve) => curve === type);
    if (jwk.crv === undefined) throw new CoseC509Error('not-convertible', `JWK has no curve ${type}`);
  }
  for (const [name] of family.labels) {
    if (values[name]) jwk[name] = toBase64Url(values[name]);
  }
  // JOSE's ES256 already fixes the curve, so it has no ESP256 (RFC 9864 2.1).
  if (typeof onlyFor === 'string') jwk.alg = onlyFor.replace(/^ESP(?=\d+$)/, 'ES');
  if (operations) jwk.key_ops = keyOpsOf(operations, isPublic({ type, values }));
  return jwk;
}

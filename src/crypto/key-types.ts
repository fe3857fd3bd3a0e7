import { type AlgorithmIdentifier, der } from '../der/index.js';
import { equalBytes } from '../support/bytes.js';

/** The Weierstrass curves of C509 9.14. `length` is the bytes of a coordinate, and of a scalar too. */
export const WEIERSTRASS_CURVES = {
  'P-256': {
    oid: '1.2.840.10045.3.1.7',
    length: 32,
    order: 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n,
  },
  'P-384': {
    oid: '1.3.132.0.34',
    length: 48,
    order: 0xffffffffffffffffffffffffffffffffffffffffffffffffc7634d81f4372ddf581a0db248b0a77aecec196accc52973n,
  },
  'P-521': {
    oid: '1.3.132.0.35',
    length: 66,
    order:
      0x01fffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffa51868783bf2f966b7fcc0148f709a5d03bb5c9b8899c47aebb6fb71e91386409n,
  },
  brainpoolP256r1: {
    oid: '1.3.36.3.3.2.8.1.1.7',
    length: 32,
    order: 0xa9fb57dba1eea9bc3e660a909d838d718c397aa3b561a6f7901e0e82974856a7n,
  },
  brainpoolP384r1: {
    oid: '1.3.36.3.3.2.8.1.1.11',
    length: 48,
    order: 0x8cb91e82a3386d280f5d6f7e50e641df152f7109ed5456b31f166e6cac0425a7cf3ab6af6b7fc3103b883202e9046565n,
  },
  brainpoolP512r1: {
    oid: '1.3.36.3.3.2.8.1.1.13',
    length: 64,
    order:
      0xaadd9db8dbe9c48b3fd4e6ae33c9fc07cb308db3b3c9d20ed6639cca70330870553e5c414ca92619418661197fac10471db1d381085ddaddb58796829ca90069n,
  },
  FRP256v1: {
    oid: '1.2.250.1.223.101.256.1',
    length: 32,
    order: 0xf1fd178c0b3ad58f10126de8ce42435b53dc67e140d2bf941ffdd459c6d655e1n,
  },
  sm2p256v1: {
    oid: '1.2.156.10197.1.301',
    length: 32,
    order: 0xfffffffeffffffffffffffffffffffff7203df6b21c6052b53bbf40939d54123n,
  },
} as const;

/** The curves of RFC 8410. `length` is the bytes of a public key, and of a private key too. */
const OKP_CURVES = {
  X25519: { family: 'montgomery', oid: '1.3.101.110', length: 32 },
  X448: { family: 'montgomery', oid: '1.3.101.111', length: 56 },
  Ed25519: { family: 'edwards', oid: '1.3.101.112', length: 32 },
  Ed448: { family: 'edwards', oid: '1.3.101.113', length: 57 },
} as const;

/** RFC 9881 sections 2, 4 and 6, and FIPS 204 Table 2. One OID names both the key and its signatures. */
export const ML_DSA = {
  'ML-DSA-44': {
    family: 'ml-dsa',
    oid: '2.16.840.1.101.3.4.3.17',
    publicLength: 1312,
    expandedLength: 2560,
    signatureLength: 2420,
  },
  'ML-DSA-65': {
    family: 'ml-dsa',
    oid: '2.16.840.1.101.3.4.3.18',
    publicLength: 1952,
    expandedLength: 4032,
    signatureLength: 3309,
  },
  'ML-DSA-87': {
    family: 'ml-dsa',
    oid: '2.16.840.1.101.3.4.3.19',
    publicLength: 2592,
    expandedLength: 4896,
    signatureLength: 4627,
  },
} as const;
export const ML_DSA_SEED_LENGTH = 32;

export type MlDsaType = 'ML-DSA-44' | 'ML-DSA-65' | 'ML-DSA-87';
export type WeierstrassCurve = keyof typeof WEIERSTRASS_CURVES;
export type EdwardsCurve = 'Ed25519' | 'Ed448';
export type MontgomeryCurve = 'X25519' | 'X448';
export type SigningCurve = WeierstrassCurve | EdwardsCurve;
export type AgreementCurve = WeierstrassCurve | MontgomeryCurve;
/** The name of an elliptic curve. */
export type Curve = WeierstrassCurve | EdwardsCurve | MontgomeryCurve;
/** A key's curve, or its algorithm if it has none. DSA keys only verify. */
export type KeyType = Curve | 'RSA' | 'DSA' | MlDsaType;

/** The types of which we can hold private keys. */
export type PrivateKeyType = Exclude<KeyType, 'DSA'>;

/** The types that every back end signs and verifies with. It may have ML-DSA only on request. */
export type SigningType = Exclude<PrivateKeyType, MontgomeryCurve | MlDsaType>;

/**
 * Types whose keys are read, written and used alike. Each has a row in the tables of `families/`, of PKCS#8 and of the
 * back ends, which are kept apart so that a bundle takes only what it uses. The compiler asks for a new family's rows.
 */
export type KeyFamily = PrivateKeyFamily | 'dsa';
export type PrivateKeyFamily = SigningFamily | 'montgomery' | 'ml-dsa';
export type SigningFamily = 'weierstrass' | 'edwards' | 'rsa';

export const KeyOid = {
  ec: '1.2.840.10045.2.1',
  dsa: '1.2.840.10040.4.1',
  rsa: '1.2.840.113549.1.1.1',
  pss: '1.2.840.113549.1.1.10',
  pssShake128: '1.3.6.1.5.5.7.6.30',
  pssShake256: '1.3.6.1.5.5.7.6.31',
} as const;

const CURVES = { ...WEIERSTRASS_CURVES, ...OKP_CURVES };

/** The types that are no Weierstrass curve. */
const OTHER_TYPES = {
  ...OKP_CURVES,
  ...ML_DSA,
  RSA: { family: 'rsa', oid: KeyOid.rsa, hasNull: true },
  DSA: { family: 'dsa', oid: KeyOid.dsa },
} as const;

export function familyOf(type: SigningType): SigningFamily;
export function familyOf(type: PrivateKeyType): PrivateKeyFamily;
export function familyOf(type: KeyType): KeyFamily;
export function familyOf(type: KeyType): KeyFamily {
  return isWeierstrass(type) ? 'weierstrass' : OTHER_TYPES[type].family;
}

export function isPrivateKeyType(type: KeyType | undefined): type is PrivateKeyType {
  return type !== undefined && familyOf(type) !== 'dsa';
}

export function isCurve(name: unknown): name is Curve {
  return typeof name === 'string' && Object.hasOwn(CURVES, name);
}

const WEIERSTRASS_NAMES: readonly (string | undefined)[] = Object.keys(WEIERSTRASS_CURVES);

export function isWeierstrass(type: KeyType | undefined): type is WeierstrassCurve {
  return WEIERSTRASS_NAMES.includes(type);
}

export function isEdwards(type: KeyType | undefined): type is EdwardsCurve {
  return type === 'Ed25519' || type === 'Ed448';
}

export function isMontgomery(type: KeyType | undefined): type is MontgomeryCurve {
  return type === 'X25519' || type === 'X448';
}

export function isMlDsa(name: unknown): name is MlDsaType {
  return typeof name === 'string' && Object.hasOwn(ML_DSA, name);
}

export function isAgreementCurve(type: KeyType | undefined): type is AgreementCurve {
  return isWeierstrass(type) || isMontgomery(type);
}

/** Every curve that a key may be on. */
export const CURVE_NAMES: readonly Curve[] = Object.freeze(Object.keys(CURVES).filter(isCurve));

export const ML_DSA_TYPES: readonly MlDsaType[] = Object.keys(ML_DSA).filter(isMlDsa);

/** The types that have exactly one identifier. */
const EXACT_TYPES = [...CURVE_NAMES, ...ML_DSA_TYPES];

/** The bytes of a private key, and of a coordinate. */
export function curveLength(curve: Curve): number {
  return CURVES[curve].length;
}

export function isAbsentOrNull(parameters: Uint8Array | undefined): boolean {
  return parameters === undefined || (parameters.length === 2 && parameters[0] === 5 && parameters[1] === 0);
}

function defineIdentifier(type: KeyType): AlgorithmIdentifier {
  if (isWeierstrass(type)) return { oid: KeyOid.ec, parameters: der.oid(WEIERSTRASS_CURVES[type].oid) };
  const row = OTHER_TYPES[type];
  return { oid: row.oid, parameters: 'hasNull' in row ? der.nullValue() : undefined };
}

const identifiers: Partial<Record<KeyType, AlgorithmIdentifier>> = {};

/** The algorithm of a SubjectPublicKeyInfo that holds this type of key. */
export function keyAlgorithmOf(type: KeyType): AlgorithmIdentifier {
  identifiers[type] ??= Object.freeze(defineIdentifier(type));
  return identifiers[type];
}

/** An identifier that callers may see. Bytes cannot be frozen, so each reading of `parameters` gives a copy. */
export function sealAlgorithm({ oid, parameters }: AlgorithmIdentifier): AlgorithmIdentifier {
  if (parameters === undefined) return Object.freeze({ oid, parameters });
  return Object.freeze({
    oid,
    get parameters() {
      return new Uint8Array(parameters);
    },
  });
}

const sealedIdentifiers: Partial<Record<WeierstrassCurve, AlgorithmIdentifier>> = {};

/** A curve has one identifier, which all its keys share: an object with a getter of its own is slow to make. */
export function sealedAlgorithmOf(curve: WeierstrassCurve): AlgorithmIdentifier {
  sealedIdentifiers[curve] ??= sealAlgorithm(keyAlgorithmOf(curve));
  return sealedIdentifiers[curve];
}

export function equalAlgorithms(a: AlgorithmIdentifier, b: AlgorithmIdentifier): boolean {
  if (a === b) return true;
  if (a.oid !== b.oid) return false;
  const first = a.parameters;
  const second = b.parameters;
  return first && second ? equalBytes(first, second) : first === second;
}

/** Gives `undefined` for other algorithms, and for explicit curve parameters, which RFC 5480 2.1.1 forbids. */
export function keyTypeOf(algorithm: AlgorithmIdentifier): KeyType | undefined {
  switch (algorithm.oid) {
    case KeyOid.rsa:
      return isAbsentOrNull(algorithm.parameters) ? 'RSA' : undefined;
    case KeyOid.pssShake128:
    case KeyOid.pssShake256:
      return algorithm.parameters === undefined ? 'RSA' : undefined;
    case KeyOid.pss:
      return 'RSA';
    case KeyOid.dsa:
      return 'DSA';
    default:
      return EXACT_TYPES.find((type) => equalAlgorithms(keyAlgorithmOf(type), algorithm));
  }
}

import * as backend from '#backend';
import type { AlgorithmIdentifier } from '../../der/index.js';
import { CoseC509Error } from '../../support/errors.js';
import { checkLimit, type LimitOptions, resolveLimits } from '../../support/limits.js';
import { readRsaPublicKey, regularRsaPublicKey } from '../formats/rsa-keys.js';
import { hash } from '../hash.js';
import {
  type Curve,
  curveLength,
  type EdwardsCurve,
  familyOf,
  type KeyFamily,
  KeyOid,
  type KeyType,
  keyTypeOf,
  ML_DSA,
  type MontgomeryCurve,
  type WeierstrassCurve,
} from '../key-types.js';
import { checkPoint, decompressPoint, hasLargeOrder, withPoint } from '../points.js';
import type { ImportedKey, MlDsaPublicMaterial, Point, RsaPublicMaterial } from '../primitives.js';
import { type SignatureScheme, schemeOf } from '../schemes.js';
import { type DsaMaterial, readDsaKey, verifyDsa } from '../software/dsa.js';
import { bitLength } from '../software/modular.js';
import { pssPadding } from '../software/rsa.js';

// What each family's public keys are and do. Nothing here reaches a private key, so a verifier bundles none of that.

export const MIN_RSA_BITS = 2048;

/** A public key, parsed and checked. */
export type Material = Point<Curve> | RsaPublicMaterial | DsaMaterial | MlDsaPublicMaterial;

/** A row is only ever given the types and the material of its own family. */
export interface PublicFamily<M extends Material = Material> {
  /** The schemes that its keys can verify. */
  readonly schemes: readonly SignatureScheme['family'][];
  /** Equal bytes are one key only under equal parameters. */
  readonly hasOwnParameters?: true;
  /** A subjectPublicKey in the one encoding by which keys are compared, if writers have others. */
  regular?(bytes: Uint8Array): Uint8Array;
  /** Throws `key-invalid`. */
  read(type: M['type'], bytes: Uint8Array, algorithm: AlgorithmIdentifier): M;
  /** The checks that `read` leaves to `import`, for a key that may never be imported. */
  check?(material: M): void;
  /** Throws `limit-exceeded` for a key that is too costly to use. */
  checkCost?(material: M, options: LimitOptions): void;
  /** Why this key cannot serve one of `schemes`. */
  mismatch?(material: M, scheme: SignatureScheme, algorithm: AlgorithmIdentifier): string | undefined;
  /** Names the key, if it needs `allowWeakAlgorithms` under every scheme. */
  weakness?(material: M): string | undefined;
  modulusBits?(material: M): number;
  /** The bytes of every signature, with r and s side by side. */
  signatureLength(material: M): number;
  importKey(material: M): ImportedKey;
}

function readPoint<C extends Curve>(type: C, point: Uint8Array): Point<C> {
  checkPoint(type, point);
  return { type, point };
}

const pairLength = ({ type }: Point<Curve>): number => 2 * curveLength(type);

const weierstrass: PublicFamily<Point<WeierstrassCurve>> = {
  schemes: ['ecdsa', 'sm2'],
  read: readPoint,
  check: ({ type, point }) => void decompressPoint(type, point),
  signatureLength: pairLength,
  importKey: (material) => withPoint(material.type, () => backend.importKey(material)),
};

const edwards: PublicFamily<Point<EdwardsCurve>> = {
  schemes: ['eddsa'],
  read: readPoint,
  signatureLength: pairLength,
  importKey(material) {
    const { type, point } = material;
    const imported = backend.importKey(material);
    // Platforms disagree on an R that is of small order or not reduced, which no honest signer makes.
    const isSound = (signature: Uint8Array): boolean => hasLargeOrder(type, signature.subarray(0, point.length));
    return {
      verify: (scheme, data, signature) => isSound(signature) && imported.verify(scheme, data, signature),
      verifyAside: (scheme, data, signature) =>
        isSound(signature) ? imported.verifyAside?.(scheme, data, signature) : undefined,
    };
  },
};

function cannotVerify({ type }: Material): never {
  throw new CoseC509Error('key-mismatch', `An ${type} key cannot verify signatures`);
}

const montgomery: PublicFamily<Point<MontgomeryCurve>> = {
  schemes: [],
  read: readPoint,
  signatureLength: cannotVerify,
  importKey: cannotVerify,
};

/** RFC 4055 3.3 and RFC 8692 4.2: a key's algorithm can hold it to PSS, with one hash and a least salt length. */
function fitsRsaAlgorithm(algorithm: AlgorithmIdentifier, scheme: SignatureScheme): boolean {
  if (algorithm.oid === KeyOid.rsa) return true;
  if (scheme.family !== 'rsa-pss') return false;
  if (algorithm.oid === KeyOid.pss && algorithm.parameters === undefined) return true;
  const allowed = schemeOf(algorithm);
  return (
    allowed.family === 'rsa-pss' &&
    allowed.hash === scheme.hash &&
    allowed.maskHash === scheme.maskHash &&
    allowed.saltLength <= scheme.saltLength
  );
}

const rsa: PublicFamily<RsaPublicMaterial> = {
  schemes: ['rsa-pkcs1', 'rsa-pss'],
  regular: regularRsaPublicKey,
  read: (_, bytes) => readRsaPublicKey(bytes),
  checkCost: ({ bits }, { limits }) => checkLimit(resolveLimits(limits), 'rsaModulusBits', bits, 'RSA key'),
  mismatch({ bits }, scheme, algorithm) {
    if (!fitsRsaAlgorithm(algorithm, scheme))
      return `The key's RSASSA-PSS restrictions do not allow this ${scheme.name}`;
    if (scheme.family !== 'rsa-pss' || pssPadding(scheme, bits) >= 0) return undefined;
    return `A ${bits}-bit key is too small for ${scheme.name} and ${scheme.saltLength} bytes of salt`;
  },
  weakness: ({ bits }) => (bits < MIN_RSA_BITS ? `RSA with ${bits} bits` : undefined),
  modulusBits: ({ bits }) => bits,
  signatureLength: ({ n }) => n.length,
  importKey: (material) => backend.importKey(material),
};

const dsa: PublicFamily<DsaMaterial> = {
  schemes: ['dsa'],
  hasOwnParameters: true,
  read: (_, bytes, { parameters }) => readDsaKey(parameters, bytes),
  weakness: () => 'DSA',
  modulusBits: ({ p }) => bitLength(p),
  signatureLength: ({ width }) => 2 * width,
  importKey: (material) => ({
    verify: (scheme, data, signature) =>
      scheme.family === 'dsa' && verifyDsa(material, hash(scheme.hash, data), signature),
  }),
};

const mlDsa: PublicFamily<MlDsaPublicMaterial> = {
  schemes: ['ml-dsa'],
  /** All bytes of the right length decode to a key (FIPS 204 Algorithm 23). */
  read(type, bytes) {
    if (bytes.length === ML_DSA[type].publicLength) return { type, bytes };
    throw new CoseC509Error('key-invalid', `These ${bytes.length} bytes are no ${type} public key`);
  },
  mismatch: ({ type }, { name }) => (name === type ? undefined : `${name} cannot use a key of type ${type}`),
  signatureLength: ({ type }) => ML_DSA[type].signatureLength,
  importKey: (material) => backend.mlDsa().importKey(material),
};

const PUBLIC_FAMILIES: Readonly<Record<KeyFamily, PublicFamily>> = {
  weierstrass,
  edwards,
  montgomery,
  rsa,
  dsa,
  'ml-dsa': mlDsa,
};

export function publicFamilyOf(type: KeyType): PublicFamily {
  return PUBLIC_FAMILIES[familyOf(type)];
}

/** Whether keys of a type can sign. One that we cannot use, such as SLH-DSA, is not known to be unable. */
export function canSign(type: KeyType | undefined): boolean {
  return type === undefined || publicFamilyOf(type).schemes.length > 0;
}

/** A subjectPublicKey in the one encoding by which keys are compared. */
export function regularKeyBytes(algorithm: AlgorithmIdentifier, bytes: Uint8Array): Uint8Array {
  const type = keyTypeOf(algorithm);
  return (type && publicFamilyOf(type).regular?.(bytes)) ?? bytes;
}

import * as backend from '#backend';
import { toBigInt } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import { checkLimit, type Limits } from '../../support/limits.js';
import { readPkcs8 } from '../formats/pkcs8.js';
import { encodeRsaPublicKey, isConsistentRsaKey, readRsaPublicKey } from '../formats/rsa-keys.js';
import {
  type AgreementCurve,
  type Curve,
  curveLength,
  type EdwardsCurve,
  familyOf,
  ML_DSA_SEED_LENGTH,
  type MontgomeryCurve,
  type PrivateKeyFamily,
  type PrivateKeyType,
  WEIERSTRASS_CURVES,
  type WeierstrassCurve,
} from '../key-types.js';
import type {
  Agreement,
  CurvePrivateMaterial,
  MlDsaPrivateMaterial,
  PrivateMaterial,
  RsaPrivateMaterial,
  Signer,
  SigningMaterial,
} from '../primitives.js';
import { MIN_RSA_BITS } from './public.js';

// How each family's private keys are made and used.

/** A row is only ever given the types and the material of its own family. */
export interface PrivateFamily<M extends PrivateMaterial = PrivateMaterial> {
  /** `modulusLength` is the caller's, and not yet checked. */
  generate(
    type: M['type'],
    modulusLength: number | undefined,
    limits: Limits,
  ): PrivateMaterial | Promise<PrivateMaterial>;
  /** Checks the key, and gives its subjectPublicKey. Throws `key-invalid` or `limit-exceeded`. */
  publicHalf(material: M, limits: Limits): Uint8Array;
  /** Absent if its keys cannot sign. */
  signer?(material: M): Signer;
  /** Absent if its keys cannot agree on a secret. */
  agreement?(material: M): Agreement;
}

function randomSecret(type: PrivateKeyType, length: number, modulusLength: number | undefined): Uint8Array {
  if (modulusLength !== undefined) throw new TypeError(`modulusLength is for RSA keys, not ${type}`);
  return backend.randomBytes(length);
}

function randomMaterial<C extends Curve>(type: C, modulusLength: number | undefined): CurvePrivateMaterial<C> {
  return { type, d: randomSecret(type, curveLength(type), modulusLength) };
}

const signer = (material: SigningMaterial): Signer => backend.createSigner(material);
const agreement = ({ type, d }: CurvePrivateMaterial<AgreementCurve>): Agreement => backend.createAgreement(type, d);
const publicPoint = (material: CurvePrivateMaterial): Uint8Array => backend.publicPoint(material);

/** SM2 divides by d + 1, which rules out the last scalar. */
function isValidScalar({ type, d }: CurvePrivateMaterial<WeierstrassCurve>): boolean {
  const scalar = toBigInt(d);
  return scalar > 0n && scalar < WEIERSTRASS_CURVES[type].order - (type === 'sm2p256v1' ? 1n : 0n);
}

const weierstrass: PrivateFamily<CurvePrivateMaterial<WeierstrassCurve>> = {
  /** Rejection sampling (FIPS 186-5 A.2.2). */
  generate(type, modulusLength) {
    for (;;) {
      const material = randomMaterial(type, modulusLength);
      if (type === 'P-521') material.d[0] = (material.d[0] ?? 0) & 1;
      if (isValidScalar(material)) return material;
    }
  },
  publicHalf(material) {
    if (isValidScalar(material)) return publicPoint(material);
    throw new CoseC509Error('key-invalid', 'The private key is out of range');
  },
  signer,
  agreement,
};

const edwards: PrivateFamily<CurvePrivateMaterial<EdwardsCurve>> = {
  generate: randomMaterial,
  publicHalf: publicPoint,
  signer,
};

const montgomery: PrivateFamily<CurvePrivateMaterial<MontgomeryCurve>> = {
  generate: randomMaterial,
  publicHalf: publicPoint,
  agreement,
};

const rsa: PrivateFamily<RsaPrivateMaterial> = {
  async generate(_, modulusLength = 3072, limits) {
    if (!Number.isInteger(modulusLength) || modulusLength < MIN_RSA_BITS || modulusLength % 8 !== 0) {
      throw new TypeError(`modulusLength must be a multiple of 8, and at least ${MIN_RSA_BITS}`);
    }
    checkLimit(limits, 'rsaModulusBits', modulusLength, 'RSA key');
    return readPkcs8(await backend.generateRsa(modulusLength)).material;
  },
  publicHalf(material, limits) {
    const bytes = encodeRsaPublicKey(material.n, material.e);
    checkLimit(limits, 'rsaModulusBits', readRsaPublicKey(bytes).bits, 'RSA key');
    if (isConsistentRsaKey(material)) return bytes;
    throw new CoseC509Error('key-invalid', 'The private half of the RSA key does not match its public half');
  },
  signer,
};

const mlDsa: PrivateFamily<MlDsaPrivateMaterial> = {
  generate: (type, modulusLength) => ({ type, seed: randomSecret(type, ML_DSA_SEED_LENGTH, modulusLength) }),
  publicHalf(material) {
    const row = backend.mlDsa();
    try {
      const bytes = row.publicKeyOf(material);
      if (bytes) return bytes;
    } catch {
      // Each back end has its own words for the same fault.
    }
    throw new CoseC509Error('key-invalid', `The parts of the ${material.type} private key contradict each other`);
  },
  signer: (material) => backend.mlDsa().createSigner(material),
};

const PRIVATE_FAMILIES: Readonly<Record<PrivateKeyFamily, PrivateFamily>> = {
  weierstrass,
  edwards,
  montgomery,
  rsa,
  'ml-dsa': mlDsa,
};

export function privateFamilyOf(type: PrivateKeyType): PrivateFamily {
  return PRIVATE_FAMILIES[familyOf(type)];
}

import { CoseC509Error } from '../support/errors.js';
import { quote } from '../support/text.js';
import type { PrivateKeyType } from './key-types.js';
import { ecdsa, eddsa, mlDsa, pkcs1, pss, type SignatureScheme, SM2 } from './schemes.js';

/**
 * The algorithms that a key can sign with, under their COSE names (RFC 9053, RFC 8230, RFC 8812, RFC 9864, RFC 9964).
 * The last five have no COSE identifier, and sign only certificates and requests.
 */
export type SignatureAlgorithm =
  | 'ES256'
  | 'ES384'
  | 'ES512'
  | 'ESP256'
  | 'ESP384'
  | 'ESP512'
  | 'ESB256'
  | 'ESB384'
  | 'ESB512'
  | 'EdDSA'
  | 'Ed25519'
  | 'Ed448'
  | 'PS256'
  | 'PS384'
  | 'PS512'
  | 'RS256'
  | 'RS384'
  | 'RS512'
  | 'ML-DSA-44'
  | 'ML-DSA-65'
  | 'ML-DSA-87'
  | 'ECDSA-SHAKE128'
  | 'ECDSA-SHAKE256'
  | 'PSS-SHAKE128'
  | 'PSS-SHAKE256'
  | 'SM2';

interface AlgorithmEntry {
  readonly id?: number;
  readonly scheme: SignatureScheme;
  /** The type of key that is generated for it. */
  readonly keyType: PrivateKeyType;
}

// In order of preference: a key signs with the first entry for its type that it is allowed to use.
export const ALGORITHMS: Readonly<Record<SignatureAlgorithm, AlgorithmEntry>> = {
  ES256: { id: -7, scheme: ecdsa('SHA-256'), keyType: 'P-256' },
  ES384: { id: -35, scheme: ecdsa('SHA-384'), keyType: 'P-384' },
  ES512: { id: -36, scheme: ecdsa('SHA-512'), keyType: 'P-521' },
  ESP256: { id: -9, scheme: ecdsa('SHA-256', 'P-256'), keyType: 'P-256' },
  ESP384: { id: -51, scheme: ecdsa('SHA-384', 'P-384'), keyType: 'P-384' },
  ESP512: { id: -52, scheme: ecdsa('SHA-512', 'P-521'), keyType: 'P-521' },
  ESB256: { id: -265, scheme: ecdsa('SHA-256', 'brainpoolP256r1'), keyType: 'brainpoolP256r1' },
  ESB384: { id: -267, scheme: ecdsa('SHA-384', 'brainpoolP384r1'), keyType: 'brainpoolP384r1' },
  ESB512: { id: -268, scheme: ecdsa('SHA-512', 'brainpoolP512r1'), keyType: 'brainpoolP512r1' },
  EdDSA: { id: -8, scheme: eddsa(), keyType: 'Ed25519' },
  Ed25519: { id: -19, scheme: eddsa('Ed25519'), keyType: 'Ed25519' },
  Ed448: { id: -53, scheme: eddsa('Ed448'), keyType: 'Ed448' },
  PS256: { id: -37, scheme: pss('SHA-256'), keyType: 'RSA' },
  PS384: { id: -38, scheme: pss('SHA-384'), keyType: 'RSA' },
  PS512: { id: -39, scheme: pss('SHA-512'), keyType: 'RSA' },
  RS256: { id: -257, scheme: pkcs1('SHA-256'), keyType: 'RSA' },
  RS384: { id: -258, scheme: pkcs1('SHA-384'), keyType: 'RSA' },
  RS512: { id: -259, scheme: pkcs1('SHA-512'), keyType: 'RSA' },
  'ML-DSA-44': { id: -48, scheme: mlDsa('ML-DSA-44'), keyType: 'ML-DSA-44' },
  'ML-DSA-65': { id: -49, scheme: mlDsa('ML-DSA-65'), keyType: 'ML-DSA-65' },
  'ML-DSA-87': { id: -50, scheme: mlDsa('ML-DSA-87'), keyType: 'ML-DSA-87' },
  'ECDSA-SHAKE128': { scheme: ecdsa('SHAKE128'), keyType: 'P-256' },
  'ECDSA-SHAKE256': { scheme: ecdsa('SHAKE256'), keyType: 'P-521' },
  'PSS-SHAKE128': { scheme: pss('SHAKE128'), keyType: 'RSA' },
  'PSS-SHAKE256': { scheme: pss('SHAKE256'), keyType: 'RSA' },
  SM2: { scheme: SM2, keyType: 'sm2p256v1' },
};

export function isSignatureAlgorithm(name: unknown): name is SignatureAlgorithm {
  return typeof name === 'string' && Object.hasOwn(ALGORITHMS, name);
}

/** The name of every algorithm that a key can sign with. */
export const SIGNATURE_ALGORITHMS: readonly SignatureAlgorithm[] = /* @__PURE__ */ Object.freeze(
  Object.keys(ALGORITHMS).filter(isSignatureAlgorithm),
);

/** The scheme of a name that the caller gave. */
export function schemeOfAlgorithm(algorithm: SignatureAlgorithm): SignatureScheme {
  if (isSignatureAlgorithm(algorithm)) return ALGORITHMS[algorithm].scheme;
  throw new TypeError(`algorithm must be one of ${SIGNATURE_ALGORITHMS.join(', ')}, not ${quote(String(algorithm))}`);
}

export interface CoseSignatureAlgorithm {
  readonly id: number;
  readonly name: SignatureAlgorithm;
  readonly scheme: SignatureScheme;
}

const coseAlgorithms = new Map<number | string, CoseSignatureAlgorithm>();
for (const name of SIGNATURE_ALGORITHMS) {
  const { id, scheme } = ALGORITHMS[name];
  if (id !== undefined) coseAlgorithms.set(id, { id, name, scheme }).set(name, { id, name, scheme });
}

/** Text is taken for our name of an algorithm, so a text `alg` from a message must not be passed. */
export function findCoseSignatureAlgorithm(idOrName: number | string): CoseSignatureAlgorithm | undefined {
  return coseAlgorithms.get(idOrName);
}

/** Like `findCoseSignatureAlgorithm`, but throws `algorithm-unsupported`. */
export function coseSignatureAlgorithm(idOrName: number | string): CoseSignatureAlgorithm {
  const found = coseAlgorithms.get(idOrName);
  if (found) return found;
  const shown = typeof idOrName === 'string' ? quote(idOrName) : idOrName;
  throw new CoseC509Error('algorithm-unsupported', `${shown} is not a supported COSE signature algorithm`);
}

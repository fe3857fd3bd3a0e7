import { type CborValue, encodeCbor, expectBytes, isInteger } from '../cbor/index.js';
import { hkdfExpand, hkdfExtract, type KeyType, type PublicKey } from '../crypto/index.js';
import type { HeaderBuckets } from '../headers/index.js';
import { isBytes, noBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { type Layer, parameterOf } from './layer.js';

/** The parameters of RFC 9053 5.1, 5.2 and 6.3.1. */
export const Agreement = {
  'ephemeral key': -1,
  'static key': -2,
  salt: -20,
  'PartyU identity': -21,
  'PartyU nonce': -22,
  'PartyU other': -23,
  'PartyV identity': -24,
  'PartyV nonce': -25,
  'PartyV other': -26,
} as const;

/** What a derived key is for: the AlgorithmID and keyDataLength of the KDF context. */
interface KeyPurpose {
  readonly id: number;
  readonly keyLength: number;
}

const A128KW: KeyPurpose = { id: -3, keyLength: 16 };
const A192KW: KeyPurpose = { id: -4, keyLength: 24 };
const A256KW: KeyPurpose = { id: -5, keyLength: 32 };

// RFC 9053 tables 14 and 16.
const AGREEMENTS = [
  { id: -25, name: 'ECDH-ES+HKDF-256', isStatic: false, hash: 'SHA-256', wrap: undefined },
  { id: -26, name: 'ECDH-ES+HKDF-512', isStatic: false, hash: 'SHA-512', wrap: undefined },
  { id: -27, name: 'ECDH-SS+HKDF-256', isStatic: true, hash: 'SHA-256', wrap: undefined },
  { id: -28, name: 'ECDH-SS+HKDF-512', isStatic: true, hash: 'SHA-512', wrap: undefined },
  { id: -29, name: 'ECDH-ES+A128KW', isStatic: false, hash: 'SHA-256', wrap: A128KW },
  { id: -30, name: 'ECDH-ES+A192KW', isStatic: false, hash: 'SHA-256', wrap: A192KW },
  { id: -31, name: 'ECDH-ES+A256KW', isStatic: false, hash: 'SHA-256', wrap: A256KW },
  { id: -32, name: 'ECDH-SS+A128KW', isStatic: true, hash: 'SHA-256', wrap: A128KW },
  { id: -33, name: 'ECDH-SS+A192KW', isStatic: true, hash: 'SHA-256', wrap: A192KW },
  { id: -34, name: 'ECDH-SS+A256KW', isStatic: true, hash: 'SHA-256', wrap: A256KW },
] as const;

export type AgreementAlgorithm = (typeof AGREEMENTS)[number];

/** How a recipient gets the content key. */
export type RecipientAlgorithm = AgreementAlgorithm['name'];

const CURVES = ['P-256', 'P-384', 'P-521', 'X25519', 'X448'] as const satisfies readonly KeyType[];

export function findAgreement(idOrName: CborValue): AgreementAlgorithm | undefined {
  return AGREEMENTS.find(({ id, name }) => id === idOrName || name === idOrName);
}

export function chooseAgreement(name: RecipientAlgorithm, option: string): AgreementAlgorithm {
  const algorithm = findAgreement(name);
  if (algorithm !== undefined) return algorithm;
  throw new TypeError(`${option} must be among ${AGREEMENTS.map((entry) => entry.name).join(', ')}`);
}

/** The curve of a key, if RFC 9053 6.3.1 defines ECDH on it. */
export function curveOf(key: PublicKey, whose: string): (typeof CURVES)[number] {
  const curve = CURVES.find((name) => name === key.type);
  if (curve !== undefined) return curve;
  throw new CoseC509Error('key-mismatch', `ECDH needs a key on ${CURVES.join(', ')}, which that of ${whose} is not`);
}

/** RFC 9053 6.3.1: the `alg` of a COSE_Key must match. A JWK's is text, and names one of JOSE's own derivations. */
export function checkKeyAlgorithm(key: PublicKey, { id, name }: AgreementAlgorithm): void {
  const { onlyFor } = key;
  if (typeof onlyFor !== 'number' || onlyFor === id) return;
  throw new CoseC509Error('key-mismatch', `A key that is only for the algorithm ${onlyFor} cannot be used for ${name}`);
}

/** The one integer that can be read from a header, but not written into the KDF context. */
const UNWRITABLE = -(2n ** 64n);

function partyInfo(layer: HeaderBuckets, party: 'PartyU' | 'PartyV'): CborValue[] {
  return (['identity', 'nonce', 'other'] as const).map((field) => {
    const value = parameterOf(layer, Agreement[`${party} ${field}`]);
    if (value === undefined) return null;
    return field === 'nonce' && isInteger(value) && value !== UNWRITABLE
      ? value
      : expectBytes(value, `${party} ${field}`, 'header-malformed');
  });
}

/** Whether a recipient has the unique value that RFC 9053 6.3.1 demands of two static keys. */
export function hasFreshness(layer: HeaderBuckets): boolean {
  return [Agreement.salt, Agreement['PartyU nonce']].some((label) => {
    const value = parameterOf(layer, label);
    return isBytes(value) ? value.length > 0 : isInteger(value);
  });
}

/** Derives the content key, or the key that wraps it (RFC 9053 section 5), and wipes `secret`. */
export function deriveKey(
  secret: Uint8Array,
  algorithm: AgreementAlgorithm,
  content: KeyPurpose,
  layer: Layer,
): Uint8Array {
  const { id, keyLength } = algorithm.wrap ?? content;
  const salt = expectBytes(parameterOf(layer, Agreement.salt) ?? noBytes(), 'salt', 'header-malformed');
  const context = [id, partyInfo(layer, 'PartyU'), partyInfo(layer, 'PartyV'), [8 * keyLength, layer.protectedBytes]];
  const prk = hkdfExtract(algorithm.hash, salt, secret);
  const key = hkdfExpand(algorithm.hash, prk, encodeCbor(context), keyLength);
  secret.fill(0);
  prk.fill(0);
  return key;
}

/** The Enc_structure of RFC 9052 5.3. */
export function encStructure(protectedBytes: Uint8Array, externalAad: Uint8Array): Uint8Array {
  return encodeCbor(['Encrypt', protectedBytes, externalAad]);
}

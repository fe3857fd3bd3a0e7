import type { CborValue } from '../cbor/index.js';
import type { KeyType, PublicKey } from '../crypto/index.js';
import { CoseC509Error } from '../support/errors.js';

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
export interface KeyPurpose {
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

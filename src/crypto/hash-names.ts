// The SHAKE lengths are those of RFC 8692 and RFC 9054.
const HASHES = {
  'SHA-1': { length: 20, oid: '1.3.14.3.2.26' },
  'SHA-224': { length: 28, oid: '2.16.840.1.101.3.4.2.4' },
  'SHA-256': { length: 32, oid: '2.16.840.1.101.3.4.2.1' },
  'SHA-384': { length: 48, oid: '2.16.840.1.101.3.4.2.2' },
  'SHA-512': { length: 64, oid: '2.16.840.1.101.3.4.2.3' },
  'SHA-512/224': { length: 28, oid: '2.16.840.1.101.3.4.2.5' },
  'SHA-512/256': { length: 32, oid: '2.16.840.1.101.3.4.2.6' },
  SHAKE128: { length: 32, oid: '2.16.840.1.101.3.4.2.11' },
  SHAKE256: { length: 64, oid: '2.16.840.1.101.3.4.2.12' },
  SM3: { length: 32, oid: '1.2.156.10197.1.401' },
} as const;

export type HashName = keyof typeof HASHES;
export type HmacHashName = Exclude<HashName, 'SHAKE128' | 'SHAKE256' | 'SM3'>;

export function isShake(name: HashName): name is 'SHAKE128' | 'SHAKE256' {
  return name === 'SHAKE128' || name === 'SHAKE256';
}

export function hashLength(name: HashName): number {
  return HASHES[name].length;
}

export function hashOid(name: HashName): string {
  return HASHES[name].oid;
}

/** A back end's hash function, for the software algorithms that it is built from. */
export type Hasher = (name: HashName, data: Uint8Array, length: number) => Uint8Array;

import { type CborValue, diagnose, expectArray, expectBytes, isInteger } from '../cbor/index.js';
import {
  type Certificate,
  type CertificateFormat,
  c509Array,
  c509Sequence,
  toC509,
  toX509,
} from '../certificate/index.js';
import { type HashName, hash } from '../crypto/index.js';
import { equalBytes } from '../support/bytes.js';
import { CoseC509Error, unlessRefused } from '../support/errors.js';
import { quote } from '../support/text.js';
import type { Parameter } from './parameters.js';

/** The name of a hash for c5t and x5t (RFC 9054). */
export type ThumbprintAlgorithm =
  'SHA-256' | 'SHA-256/64' | 'SHA-384' | 'SHA-512' | 'SHA-512/256' | 'SHAKE128' | 'SHAKE256';

interface CoseHash {
  readonly id: number;
  readonly name: ThumbprintAlgorithm | 'SHA-1';
  readonly hash: HashName;
  readonly length: number;
}

export const HASHES: readonly CoseHash[] = [
  { id: -16, name: 'SHA-256', hash: 'SHA-256', length: 32 },
  { id: -15, name: 'SHA-256/64', hash: 'SHA-256', length: 8 },
  { id: -43, name: 'SHA-384', hash: 'SHA-384', length: 48 },
  { id: -44, name: 'SHA-512', hash: 'SHA-512', length: 64 },
  { id: -17, name: 'SHA-512/256', hash: 'SHA-512/256', length: 32 },
  { id: -18, name: 'SHAKE128', hash: 'SHAKE128', length: 32 },
  { id: -45, name: 'SHAKE256', hash: 'SHAKE256', length: 64 },
  { id: -14, name: 'SHA-1', hash: 'SHA-1', length: 20 },
];

/** A COSE_CertHash as received. */
export interface Thumbprint {
  readonly algorithm: CoseHash;
  readonly digest: Uint8Array;
}

function findHash(id: CborValue): CoseHash | undefined {
  return HASHES.find((entry) => entry.id === id);
}

/** The hash that a caller asked for. SHA-1 is read on request, and never written. */
export function chooseHash(name: ThumbprintAlgorithm = 'SHA-256'): CoseHash {
  const offered = HASHES.filter((entry) => entry.name !== 'SHA-1');
  const chosen = offered.find((entry) => entry.name === name);
  if (chosen !== undefined) return chosen;
  throw new TypeError(`thumbprintAlgorithm must be one of ${offered.map((entry) => entry.name).join(', ')}`);
}

export function digestOf(algorithm: CoseHash, bytes: Uint8Array): Uint8Array {
  const digest = hash(algorithm.hash, bytes);
  return digest.length === algorithm.length ? digest : digest.slice(0, algorithm.length);
}

export function readThumbprint(value: CborValue, { name }: Parameter, allowWeakAlgorithms: boolean): Thumbprint {
  const items = expectArray(value, name, 'header-malformed');
  const [id] = items;
  if (items.length !== 2 || !(isInteger(id) || typeof id === 'string')) {
    throw new CoseC509Error('header-malformed', `${name} must be an array of a hash algorithm and a hash value`);
  }
  const digest = expectBytes(items[1], `The hash value of ${name}`, 'header-malformed');
  const algorithm = findHash(id);
  if (algorithm === undefined) {
    const shown = typeof id === 'string' ? quote(id) : diagnose(id);
    throw new CoseC509Error('algorithm-unsupported', `${name} uses the unknown hash algorithm ${shown}`);
  }
  if (algorithm.name === 'SHA-1' && !allowWeakAlgorithms) {
    throw new CoseC509Error('algorithm-weak', `${name} uses SHA-1, which needs allowWeakAlgorithms`);
  }
  if (digest.length !== algorithm.length) {
    const sizes = `${algorithm.length} bytes, not ${digest.length}`;
    throw new CoseC509Error('header-malformed', `A ${algorithm.name} hash value in ${name} has ${sizes}`);
  }
  return { algorithm, digest: new Uint8Array(digest) };
}

/** Whether the thumbprint is that of these very bytes. A c5t does not say which framing was hashed. */
export function isThumbprintOf({ algorithm, digest }: Thumbprint, certificate: Certificate): boolean {
  const matches = (bytes: Uint8Array): boolean => equalBytes(digestOf(algorithm, bytes), digest);
  if (certificate.format === 'x509') return matches(certificate.encoded);
  return matches(c509Sequence(certificate)) || matches(c509Array(certificate));
}

export const CONVERSIONS: Record<CertificateFormat, readonly ((certificate: Certificate) => Certificate)[]> = {
  x509: [(certificate) => toX509(certificate)],
  c509: (['draft-17', 'draft-21'] as const).flatMap((revision) =>
    [true, false].map(
      (compressPoint) => (certificate: Certificate) => toC509(certificate, { revision, compressPoint }),
    ),
  ),
};

/**
 * Whether a thumbprint of `format` names this certificate. An x5t may stand beside a re-encoded C509 certificate, or
 * a c5t beside its X.509 original: conversion is exactly invertible, so the converted bytes name the same certificate.
 */
export function namesCertificate(thumbprint: Thumbprint, format: CertificateFormat, certificate: Certificate): boolean {
  if (certificate.format === format) return isThumbprintOf(thumbprint, certificate);
  return CONVERSIONS[format].some((convert) => unlessRefused(() => isThumbprintOf(thumbprint, convert(certificate))));
}

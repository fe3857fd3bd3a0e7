import { isMlDsa, type KeyType } from '../crypto/index.js';

/** A cipher suite of RFC 9528 10.2. */
export type EdhocSuite = 0 | 1 | 2 | 3 | 4 | 5 | 6 | 24 | 25;

/** 0: both sign. 1: the Initiator signs and the Responder uses static DH. 2: the reverse. 3: both use static DH. */
export type EdhocMethod = 0 | 1 | 2 | 3;

/** The Initiator sends message_1 and message_3, the Responder message_2 and message_4. */
export type EdhocRole = 'initiator' | 'responder';

/** How one side proves that it holds its key. */
export type Proof = 'signature' | 'static-dh';

/** The parameters of RFC 9528 3.6. The application hash is the EDHOC hash in every suite. */
export interface Suite {
  readonly id: EdhocSuite;
  readonly aead: number;
  readonly hash: 'SHA-256' | 'SHA-384' | 'SHAKE256';
  readonly macLength: number;
  readonly curve: keyof typeof COORDINATE_LENGTH;
  readonly signature: keyof typeof SIGNATURES;
  readonly applicationAead: number;
}

/** Bytes of G_X and G_Y. */
export const COORDINATE_LENGTH = { X25519: 32, X448: 56, 'P-256': 32, 'P-384': 48 } as const;

/** COSE lets ES256 and EdDSA name other curves too. Each suite gets the one that matches its strength. */
const SIGNATURES = {
  Ed25519: { key: 'Ed25519', length: 64 },
  Ed448: { key: 'Ed448', length: 114 },
  ES256: { key: 'P-256', length: 64 },
  ES384: { key: 'P-384', length: 96 },
} as const;

/** In the default order of preference: the smallest messages first. */
export const SUITES: readonly Suite[] = [
  { id: 0, aead: 10, hash: 'SHA-256', macLength: 8, curve: 'X25519', signature: 'Ed25519', applicationAead: 10 },
  { id: 1, aead: 30, hash: 'SHA-256', macLength: 16, curve: 'X25519', signature: 'Ed25519', applicationAead: 10 },
  { id: 2, aead: 10, hash: 'SHA-256', macLength: 8, curve: 'P-256', signature: 'ES256', applicationAead: 10 },
  { id: 3, aead: 30, hash: 'SHA-256', macLength: 16, curve: 'P-256', signature: 'ES256', applicationAead: 10 },
  { id: 4, aead: 24, hash: 'SHA-256', macLength: 16, curve: 'X25519', signature: 'Ed25519', applicationAead: 24 },
  { id: 5, aead: 24, hash: 'SHA-256', macLength: 16, curve: 'P-256', signature: 'ES256', applicationAead: 24 },
  { id: 6, aead: 1, hash: 'SHA-256', macLength: 16, curve: 'X25519', signature: 'ES256', applicationAead: 1 },
  { id: 24, aead: 3, hash: 'SHA-384', macLength: 16, curve: 'P-384', signature: 'ES384', applicationAead: 3 },
  { id: 25, aead: 24, hash: 'SHAKE256', macLength: 16, curve: 'X448', signature: 'Ed448', applicationAead: 24 },
];

export interface Method extends Readonly<Record<EdhocRole, Proof>> {
  readonly id: EdhocMethod;
}

/** RFC 9528 Table 2. */
export const METHODS: readonly Method[] = [
  { id: 0, initiator: 'signature', responder: 'signature' },
  { id: 1, initiator: 'signature', responder: 'static-dh' },
  { id: 2, initiator: 'static-dh', responder: 'signature' },
  { id: 3, initiator: 'static-dh', responder: 'static-dh' },
];

/** The type of authentication key that a suite needs (RFC 9528 3.5.1). */
export function keyTypeFor(suite: Suite, proof: Proof): KeyType {
  return proof === 'signature' ? SIGNATURES[suite.signature].key : suite.curve;
}

/** A sentence to follow an error about keys of these types, if no choice of suite could mend it. */
export function noSuiteNote(types: readonly (KeyType | undefined)[]): string {
  return types.some(isMlDsa)
    ? '. EDHOC has no cipher suite for ML-DSA: use a key on a curve, which an ML-DSA CA can certify'
    : '';
}

/** Bytes of Signature_or_MAC_2 and Signature_or_MAC_3. */
export function proofLength(suite: Suite, proof: Proof): number {
  return proof === 'signature' ? SIGNATURES[suite.signature].length : suite.macLength;
}

/** The row of a table that the caller's `option` names. */
export function rowOf<Row extends { readonly id: number }>(table: readonly Row[], id: number, option: string): Row {
  const row = table.find((candidate) => candidate.id === id);
  if (row === undefined) throw new TypeError(`${option} takes the numbers ${listIds(table)}`);
  return row;
}

/** The rows that the caller's `option` names, in the caller's order. By default all of them. */
export function rowsOf<Row extends { readonly id: number }>(
  table: readonly Row[],
  ids: readonly number[] | undefined,
  option: string,
): readonly Row[] {
  if (ids === undefined) return table;
  if (!Array.isArray(ids) || ids.length === 0 || new Set(ids).size !== ids.length) {
    throw new TypeError(`${option} must be a non-empty array without repeats`);
  }
  return ids.map((id) => rowOf(table, id, option));
}

export function listIds(rows: readonly { readonly id: number }[]): string {
  return rows.map((row) => row.id).join(', ');
}

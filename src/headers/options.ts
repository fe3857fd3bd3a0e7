import type { Certificate, Revision } from '../certificate/index.js';
import { PATH_OPTIONS, type ValidatedPath, type ValidatePathOptions } from '../path/index.js';
import type { SenderOption } from './create.js';
import type { ExplainOption } from './explain/index.js';
import type { FetchOptions } from './fetch.js';
import type { KidDictionary } from './kid.js';
import type { KnownCertificates } from './known/known.js';
import type { LabelOptions } from './parameters.js';

/** How a peer's certificate is found and judged. */
export interface PeerOptions extends ValidatePathOptions, FetchOptions, LabelOptions, ExplainOption {
  /** The chains that a `kid` can name. */
  readonly kids?: KidDictionary;
  /** Resolves a c5t or x5t that `trust` cannot, and is told each chain that passes. */
  readonly known?: KnownCertificates;
  /** Read C509 certificates in headers as this revision. Default: told by their framing. */
  readonly revision?: Revision;
}

/** The names in `PeerOptions`, for the functions that take them. */
export const PEER_OPTIONS: readonly (keyof PeerOptions)[] = [
  ...PATH_OPTIONS,
  'intermediates',
  'kids',
  'known',
  'revision',
  'fetch',
  'signal',
  'labels',
  'explain',
];

/** What else may protect the end-entity certificate. */
export interface ProtectionOptions {
  /** Data outside the message that its signature or tag covers too. A certificate within it counts as protected. */
  readonly externalAad?: Uint8Array;
  /** Accept an end-entity certificate that the proof does not cover, as ISO mdoc needs. See RFC 9360 section 5. */
  readonly allowUnprotectedCertificate?: boolean;
}

/** The names in `ProtectionOptions`. */
export const PROTECTION_OPTIONS: readonly (keyof ProtectionOptions)[] = ['externalAad', 'allowUnprotectedCertificate'];

/**
 * What a peer's key does. Its certificate's keyUsage must allow it. `'enciphering'` and `'deciphering'` are key
 * agreement in one direction. `'keyAgreement'` is both, except for a sender, which only enciphers.
 */
export type KeyUse = 'signing' | 'keyAgreement' | 'enciphering' | 'deciphering';

/** Options of `resolveCertificateHeaders`. */
export interface ResolveOptions extends PeerOptions, ProtectionOptions, SenderOption {
  /** What the proof shows of the key. Default `'signing'`, or `'keyAgreement'` with `sender`. */
  readonly use?: KeyUse;
}

/**
 * Checks the signature or MAC against a candidate, which is not yet trusted, and gives `true` only if it holds.
 * A `CoseC509Error` that it throws counts as `false`, and is reported if no other candidate passes.
 */
export type Proof = (candidate: Certificate) => boolean | Promise<boolean>;

/** A peer that proved its key, with a certificate that leads to a trust anchor. */
export interface ValidatedPeer {
  /** The end-entity certificate, in the encoding that the proof was checked against. */
  readonly certificate: Certificate;
  /** Its validated path. */
  readonly path: ValidatedPath;
}

import type { AlgorithmIdentifier } from '../../der/index.js';
import type { Extension } from '../extensions/extension.js';
import type { DistributionPointName } from '../extensions/values.js';
import type { GeneralName } from '../names/general-name.js';
import type { Name } from '../names/name.js';

// A CRL as its issuer wrote it (RFC 5280 section 5). Times are POSIX seconds.

/** The extensions that only CRLs and their entries have. */
export const CRL_OIDS = {
  cRLNumber: '2.5.29.20',
  reasonCode: '2.5.29.21',
  invalidityDate: '2.5.29.24',
  deltaCRLIndicator: '2.5.29.27',
  issuingDistributionPoint: '2.5.29.28',
  certificateIssuer: '2.5.29.29',
} as const;

/** CRLReason (5.3.1), by value. */
export const CRL_REASONS = [
  'unspecified',
  'keyCompromise',
  'cACompromise',
  'affiliationChanged',
  'superseded',
  'cessationOfOperation',
  'certificateHold',
  undefined,
  'removeFromCRL',
  'privilegeWithdrawn',
  'aACompromise',
] as const;

/** Why a certificate is on a CRL. */
export type CrlReason = NonNullable<(typeof CRL_REASONS)[number]>;

/** 5.2.5. */
export interface IssuingDistributionPoint extends DistributionPointName {
  readonly onlyContainsUserCerts: boolean;
  readonly onlyContainsCACerts: boolean;
  /** ReasonFlags, in which bit n is worth 2^n. */
  readonly onlySomeReasons: number | undefined;
  readonly indirectCRL: boolean;
  readonly onlyContainsAttributeCerts: boolean;
  readonly encoded: Uint8Array;
}

export interface RevokedCertificate {
  readonly serialNumber: bigint;
  readonly revocationDate: number;
  /** An index into `CRL_REASONS`, unless it is one that RFC 5280 does not know. */
  readonly reasonCode: number | undefined;
  readonly invalidityDate: number | undefined;
  /** Only where it is written. It holds for the entries after this one too (5.3.3). */
  readonly certificateIssuer: readonly GeneralName[] | undefined;
  /** All of them, in order. */
  readonly extensions: readonly Extension[];
  /** Where its DER starts within that of the entries. */
  readonly offset: number;
}

/** Entries are read when they are asked for, and one that is malformed throws then. */
export interface RevokedCertificates extends Iterable<RevokedCertificate> {
  /** The DER of the entries, one after another. */
  readonly encoded: Uint8Array;
  /** `offset` is one that an entry gave. */
  at(offset: number): RevokedCertificate;
}

export interface CertificateList {
  readonly version: 1 | 2;
  readonly signatureAlgorithm: AlgorithmIdentifier;
  readonly issuer: Name;
  readonly thisUpdate: number;
  readonly nextUpdate: number | undefined;
  readonly revokedCertificates: RevokedCertificates | undefined;
  /** All of them, in order. The next four members are values from among them. */
  readonly extensions: readonly Extension[];
  readonly number: bigint | undefined;
  /** Present in a delta CRL. */
  readonly baseNumber: bigint | undefined;
  readonly authorityKeyId: Uint8Array | undefined;
  readonly issuingDistributionPoint: IssuingDistributionPoint | undefined;
  readonly encoded: Uint8Array;
  /** The span that the signature covers. */
  readonly tbs: Uint8Array;
  /** Absent if it is not whole octets, which makes it wrong rather than malformed. */
  readonly signature: Uint8Array | undefined;
}

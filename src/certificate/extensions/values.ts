import type { BitString } from '../../der/index.js';
import type { GeneralName } from '../names/general-name.js';
import type { NameAttribute, RelativeDistinguishedName } from '../names/name.js';

/** The bits of KeyUsage, in order (RFC 5280 4.2.1.3). */
export const KEY_USAGES = Object.freeze([
  'digitalSignature',
  'nonRepudiation',
  'keyEncipherment',
  'dataEncipherment',
  'keyAgreement',
  'keyCertSign',
  'cRLSign',
  'encipherOnly',
  'decipherOnly',
] as const);

/** A use that the keyUsage extension allows. */
export type KeyUsage = (typeof KEY_USAGES)[number];

/** The bits of ReasonFlags, in order (RFC 5280 4.2.1.13). */
export const REASON_FLAGS = [
  'unused',
  'keyCompromise',
  'cACompromise',
  'affiliationChanged',
  'superseded',
  'cessationOfOperation',
  'certificateHold',
  'privilegeWithdrawn',
  'aACompromise',
] as const;

export type ReasonFlag = (typeof REASON_FLAGS)[number];

/** At most one of the two is present. */
export interface DistributionPointName {
  readonly fullName?: readonly GeneralName[];
  readonly nameRelativeToCRLIssuer?: RelativeDistinguishedName;
}

/** Where CRLs are published (RFC 5280 4.2.1.13). */
export interface DistributionPoint extends DistributionPointName {
  readonly reasons?: readonly ReasonFlag[];
  readonly cRLIssuer?: readonly GeneralName[];
}

export interface PolicyQualifier {
  readonly id: string;
  /** Text for a CPS pointer and for a user notice that is one UTF8String. Otherwise the qualifier's whole DER. */
  readonly value: string | Uint8Array;
}

/** One certificate policy (RFC 5280 4.2.1.4). */
export interface PolicyInformation {
  readonly policy: string;
  readonly qualifiers?: readonly PolicyQualifier[];
}

/** Where a service is, in authorityInfoAccess and subjectInfoAccess. */
export interface AccessDescription {
  readonly method: string;
  readonly location: GeneralName;
}

/** One name constraint (RFC 5280 4.2.1.10). */
export interface GeneralSubtree {
  readonly base: GeneralName;
  /** RFC 5280 forbids both distances, so they are nearly always absent. */
  readonly minimum?: number;
  readonly maximum?: number;
}

/** A prefix or a range, as the bit strings of RFC 3779 2.1. */
export type IpAddressOrRange = { readonly prefix: BitString } | { readonly min: BitString; readonly max: BitString };

/** The addresses of one family (RFC 3779 2.2.3). */
export interface IpAddressFamily {
  /** 1 for IPv4, 2 for IPv6. */
  readonly afi: number;
  readonly safi?: number;
  readonly addresses: 'inherit' | readonly IpAddressOrRange[];
}

export type AsIdentifierChoice = 'inherit' | readonly (number | { readonly min: number; readonly max: number })[];

/** Autonomous system numbers and routing domain identifiers (RFC 3779 3.2.3). */
export interface AsIdentifiers {
  readonly asnum?: AsIdentifierChoice;
  readonly rdi?: AsIdentifierChoice;
}

/** A version 1 SCT (RFC 6962 3.2). */
export interface SignedCertificateTimestamp {
  readonly logId: Uint8Array;
  /** Milliseconds since 1970. */
  readonly timestamp: number;
  readonly extensions: Uint8Array;
  /** The TLS hash and signature octets as one number, such as 0x0403 for ECDSA with SHA-256. */
  readonly algorithm: number;
  readonly signature: Uint8Array;
}

/** The typed value of each extension in the C509 registry. OIDs are dotted strings. */
export interface ExtensionValues {
  subjectKeyIdentifier: Uint8Array;
  keyUsage: readonly KeyUsage[];
  subjectAltName: readonly GeneralName[];
  basicConstraints: { readonly ca: boolean; readonly pathLength?: number };
  cRLDistributionPoints: readonly DistributionPoint[];
  certificatePolicies: readonly PolicyInformation[];
  authorityKeyIdentifier: {
    readonly keyIdentifier?: Uint8Array;
    readonly issuer?: readonly GeneralName[];
    readonly serialNumber?: bigint;
  };
  extKeyUsage: readonly string[];
  authorityInfoAccess: readonly AccessDescription[];
  signedCertificateTimestamps: readonly SignedCertificateTimestamp[];
  /** For each attribute, its values. All values of one attribute have the same `type`. */
  subjectDirectoryAttributes: readonly (readonly NameAttribute[])[];
  issuerAltName: readonly GeneralName[];
  nameConstraints: { readonly permitted?: readonly GeneralSubtree[]; readonly excluded?: readonly GeneralSubtree[] };
  policyMappings: readonly { readonly issuerDomainPolicy: string; readonly subjectDomainPolicy: string }[];
  policyConstraints: { readonly requireExplicitPolicy?: number; readonly inhibitPolicyMapping?: number };
  freshestCRL: readonly DistributionPoint[];
  inhibitAnyPolicy: number;
  subjectInfoAccess: readonly AccessDescription[];
  ipAddrBlocks: readonly IpAddressFamily[];
  autonomousSysIds: AsIdentifiers;
  ipAddrBlocksV2: readonly IpAddressFamily[];
  autonomousSysIdsV2: AsIdentifiers;
  ocspNoCheck: null;
  precertificatePoison: null;
  tlsFeatures: readonly number[];
}

/** The name of an extension that has a typed value. */
export type ExtensionName = keyof ExtensionValues;

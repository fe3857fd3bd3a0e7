import { type Entry, Registry } from '../registries/registry.js';
import { asIdentifiers } from './as-identifiers.js';
import type { Codec } from './codec.js';
import { ipAddrBlocks } from './ip-addresses.js';
import { authorityKeyIdentifier, basicConstraints, extKeyUsage, keyUsage, subjectKeyIdentifier } from './keys.js';
import { distributionPoints, infoAccess } from './locations.js';
import { altName, nameConstraints, subjectDirectoryAttributes } from './names.js';
import { certificatePolicies, inhibitAnyPolicy, policyConstraints, policyMappings } from './policies.js';
import { flag, signedCertificateTimestamps, tlsFeatures } from './tls.js';
import type { ExtensionName, ExtensionValues } from './values.js';

interface ExtensionRow<T> extends Omit<Entry, 'name'> {
  readonly codec: Codec<T>;
  /** Its standard says that it must or should be critical, so we issue it that way. */
  readonly critical?: true;
  /** It constrains nothing, so a malformed value that is not critical spoils nothing else. */
  readonly informative?: true;
  /** An empty list, which its syntax forbids and tools write, can only mean what its absence does. */
  readonly sameIfEmpty?: true;
}

/** C509 Extensions (9.7). */
export const EXTENSION_TABLE: { readonly [N in ExtensionName]: ExtensionRow<ExtensionValues[N]> } = {
  subjectKeyIdentifier: { code: 1, oid: '2.5.29.14', codec: subjectKeyIdentifier, informative: true },
  keyUsage: { code: 2, oid: '2.5.29.15', codec: keyUsage, critical: true },
  subjectAltName: { code: 3, oid: '2.5.29.17', codec: altName, sameIfEmpty: true },
  basicConstraints: { code: 4, oid: '2.5.29.19', codec: basicConstraints, critical: true },
  cRLDistributionPoints: { code: 5, oid: '2.5.29.31', codec: distributionPoints, sameIfEmpty: true },
  certificatePolicies: { code: 6, oid: '2.5.29.32', codec: certificatePolicies, sameIfEmpty: true },
  authorityKeyIdentifier: { code: 7, oid: '2.5.29.35', codec: authorityKeyIdentifier, informative: true },
  extKeyUsage: { code: 8, oid: '2.5.29.37', codec: extKeyUsage },
  authorityInfoAccess: { code: 9, oid: '1.3.6.1.5.5.7.1.1', codec: infoAccess, informative: true },
  signedCertificateTimestamps: {
    code: { 'draft-17': 10 },
    oid: '1.3.6.1.4.1.11129.2.4.2',
    codec: signedCertificateTimestamps,
    informative: true,
  },
  subjectDirectoryAttributes: {
    code: { 'draft-17': 24 },
    oid: '2.5.29.9',
    codec: subjectDirectoryAttributes,
    informative: true,
  },
  issuerAltName: { code: 25, oid: '2.5.29.18', codec: altName, informative: true },
  nameConstraints: { code: 26, oid: '2.5.29.30', codec: nameConstraints, critical: true },
  policyMappings: { code: 27, oid: '2.5.29.33', codec: policyMappings, critical: true },
  policyConstraints: { code: 28, oid: '2.5.29.36', codec: policyConstraints, critical: true },
  freshestCRL: { code: 29, oid: '2.5.29.46', codec: distributionPoints, informative: true },
  inhibitAnyPolicy: { code: 30, oid: '2.5.29.54', codec: inhibitAnyPolicy, critical: true },
  subjectInfoAccess: { code: 31, oid: '1.3.6.1.5.5.7.1.11', codec: infoAccess, informative: true },
  ipAddrBlocks: { code: 32, oid: '1.3.6.1.5.5.7.1.7', codec: ipAddrBlocks, critical: true },
  autonomousSysIds: { code: 33, oid: '1.3.6.1.5.5.7.1.8', codec: asIdentifiers, critical: true },
  ipAddrBlocksV2: { code: 34, oid: '1.3.6.1.5.5.7.1.28', codec: ipAddrBlocks, critical: true },
  autonomousSysIdsV2: { code: 35, oid: '1.3.6.1.5.5.7.1.29', codec: asIdentifiers, critical: true },
  ocspNoCheck: { code: 36, oid: '1.3.6.1.5.5.7.48.1.5', codec: flag, informative: true },
  precertificatePoison: { code: { 'draft-17': 37 }, oid: '1.3.6.1.4.1.11129.2.4.3', codec: flag, critical: true },
  tlsFeatures: { code: 38, oid: '1.3.6.1.5.5.7.1.24', codec: tlsFeatures, informative: true },
};

export function isExtensionName(name: unknown): name is ExtensionName {
  return typeof name === 'string' && Object.hasOwn(EXTENSION_TABLE, name);
}

export const EXTENSIONS: Registry<Entry & { readonly name: ExtensionName }> = new Registry(
  Object.keys(EXTENSION_TABLE)
    .filter(isExtensionName)
    .map((name) => ({ name, code: EXTENSION_TABLE[name].code, oid: EXTENSION_TABLE[name].oid })),
);

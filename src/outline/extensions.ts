import {
  type AccessDescription,
  type AsIdentifiers,
  type DistributionPoint,
  type Extension,
  type ExtensionName,
  type ExtensionValues,
  formatName,
  type GeneralName,
  type GeneralSubtree,
  type IpAddressFamily,
  registeredName,
  type SignedCertificateTimestamp,
} from '../certificate/index.js';
import { toHex } from '../support/bytes.js';
import { unlessRefused } from '../support/errors.js';
import { addressText, formatGeneralName, oidText } from './names.js';
import { type Child, labelled, type Outline, row, sized } from './rows.js';
import { formatSerialNumber, hexLines, isoTime } from './text.js';

const names = (list: readonly GeneralName[]): string[] => list.map(formatGeneralName);
const optional = (label: string, value: string | number | undefined): Child =>
  value !== undefined && `${label}: ${value}`;
const textOrHex = (value: string | Uint8Array): string => (typeof value === 'string' ? value : `#${toHex(value)}`);

function distributionPoints(points: readonly DistributionPoint[]): Child[] {
  return points.map(({ fullName = [], nameRelativeToCRLIssuer: relative, reasons, cRLIssuer }) => {
    const [first = 'Distribution point', ...others] = names(fullName);
    return row(first, [
      ...others.map((name) => `or ${name}`),
      optional('Relative name', relative && formatName([relative])),
      optional('Reasons', reasons?.join(', ')),
      cRLIssuer && labelled('CRL issuer', names(cRLIssuer)),
    ]);
  });
}

const access = (descriptions: readonly AccessDescription[]): string[] =>
  descriptions.map(({ method, location }) => `${registeredName(method) ?? method}: ${formatGeneralName(location)}`);

function subtrees(label: string, list: readonly GeneralSubtree[] | undefined): Child {
  const rows = list?.map(({ base, minimum, maximum }) =>
    row(formatGeneralName(base), [optional('Minimum', minimum), optional('Maximum', maximum)]),
  );
  return rows && labelled(label, rows);
}

const FAMILIES = new Map([
  [1, { name: 'IPv4', length: 4 }],
  [2, { name: 'IPv6', length: 16 }],
]);

/** RFC 3779 2.1.2: the bits left out are zeros, except at the top of a range. */
function fullAddress(
  { bytes, unusedBits }: { bytes: Uint8Array; unusedBits: number },
  length: number,
  fill = 0,
): string {
  const address = new Uint8Array(Math.max(length, bytes.length)).fill(fill);
  address.set(bytes.map((byte, n) => (n === bytes.length - 1 ? byte | (fill >> (8 - unusedBits)) : byte)));
  return addressText(address);
}

function addressBlocks(families: readonly IpAddressFamily[]): Outline[] {
  return families.map(({ afi, safi, addresses }) => {
    const { name, length } = FAMILIES.get(afi) ?? { name: `Address family ${afi}`, length: 0 };
    const label = safi === undefined ? name : `${name}, SAFI ${safi}`;
    if (addresses === 'inherit') return labelled(label, [addresses]);
    const blocks = addresses.map((block) =>
      'prefix' in block
        ? `${fullAddress(block.prefix, length)}/${block.prefix.bytes.length * 8 - block.prefix.unusedBits}`
        : `${fullAddress(block.min, length)}-${fullAddress(block.max, length, 0xff)}`,
    );
    return labelled(label, blocks);
  });
}

function asIdentifiers({ asnum, rdi }: AsIdentifiers): Child[] {
  const choice = (label: string, ids: AsIdentifiers['asnum']): Child =>
    ids &&
    labelled(
      label,
      ids === 'inherit' ? [ids] : ids.map((id) => (typeof id === 'number' ? `${id}` : `${id.min}-${id.max}`)),
    );
  return [choice('AS numbers', asnum), choice('Routing domains', rdi)];
}

function timestamp({ logId, timestamp, extensions, algorithm, signature }: SignedCertificateTimestamp): Outline {
  const date = new Date(timestamp);
  return row(`Timestamp: ${Number.isNaN(date.getTime()) ? timestamp : isoTime(date)}`, [
    labelled('Log', hexLines(logId)),
    extensions.length > 0 && labelled('Extensions', hexLines(extensions)),
    `Algorithm: 0x${algorithm.toString(16).padStart(4, '0')}`,
    labelled('Signature', hexLines(signature)),
  ]);
}

const VIEWS: { readonly [N in ExtensionName]: (value: ExtensionValues[N]) => readonly Child[] } = {
  subjectKeyIdentifier: (identifier) => [toHex(identifier)],
  keyUsage: (usages) => [usages.join(', ') || undefined],
  subjectAltName: names,
  basicConstraints: ({ ca, pathLength }) => [
    `${ca ? 'CA' : 'not a CA'}${pathLength === undefined ? '' : `, path length ${pathLength}`}`,
  ],
  cRLDistributionPoints: distributionPoints,
  certificatePolicies: (policies) =>
    policies.map(({ policy, qualifiers = [] }) =>
      row(
        oidText(policy),
        qualifiers.map(({ id, value }) => `${registeredName(id) ?? id}: ${textOrHex(value)}`),
      ),
    ),
  authorityKeyIdentifier: ({ keyIdentifier, issuer, serialNumber }) => [
    keyIdentifier && toHex(keyIdentifier),
    issuer && labelled('Issuer', names(issuer)),
    serialNumber !== undefined && `Serial number: ${formatSerialNumber(serialNumber)}`,
  ],
  extKeyUsage: (purposes) => purposes.map(oidText),
  authorityInfoAccess: access,
  signedCertificateTimestamps: (timestamps) => timestamps.map(timestamp),
  subjectDirectoryAttributes: (attributes) => attributes.flat().map((attribute) => formatName([[attribute]])),
  issuerAltName: names,
  nameConstraints: ({ permitted, excluded }) => [subtrees('Permitted', permitted), subtrees('Excluded', excluded)],
  policyMappings: (mappings) =>
    mappings.map((mapping) => `${oidText(mapping.issuerDomainPolicy)} to ${oidText(mapping.subjectDomainPolicy)}`),
  policyConstraints: ({ requireExplicitPolicy, inhibitPolicyMapping }) => [
    optional('Require explicit policy after', requireExplicitPolicy),
    optional('Inhibit policy mapping after', inhibitPolicyMapping),
  ],
  freshestCRL: distributionPoints,
  inhibitAnyPolicy: (skip) => [`after ${skip}`],
  subjectInfoAccess: access,
  ipAddrBlocks: addressBlocks,
  autonomousSysIds: asIdentifiers,
  ipAddrBlocksV2: addressBlocks,
  autonomousSysIdsV2: asIdentifiers,
  ocspNoCheck: () => ['present'],
  precertificatePoison: () => ['present'],
  tlsFeatures: (features) => [features.join(', ') || undefined],
};

function typedView<N extends ExtensionName>(name: N, value: ExtensionValues[N]): readonly Child[] {
  return VIEWS[name](value);
}

export function extensionRow(extension: Extension): Outline {
  const { oid, name, critical, value } = extension;
  const label = `${name ?? oid}${critical ? ' (critical)' : ''}`;
  if (name !== undefined && value !== undefined) return labelled(label, typedView(name, value));
  const der = unlessRefused(() => extension.der);
  return row(`${label}: ${name === undefined ? 'unknown' : 'malformed'}`, der && hexLines(der));
}

/** `parts` are the bytes of each extension. */
export function extensionsRow(extensions: readonly Extension[], parts: readonly Uint8Array[] | undefined): Outline {
  const rows = extensions.map((extension, n) => sized(parts?.[n]?.length, extensionRow(extension)));
  return row(rows.length === 0 ? 'Extensions: none' : 'Extensions:', rows);
}

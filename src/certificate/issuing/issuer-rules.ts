import { isMlDsa, type PublicKey } from '../../crypto/index.js';
import { unlessRefused } from '../../support/errors.js';
import { type Extension, findExtension } from '../extensions/extension.js';
import type {
  DistributionPoint,
  ExtensionName,
  ExtensionValues,
  GeneralSubtree,
  KeyUsage,
} from '../extensions/values.js';
import { ADDRESS_LENGTHS, type GeneralName, hasPrefixMask, isBlank } from '../names/general-name.js';
import { ANY_POLICY } from '../registries/identifiers.js';

// What RFC 5280 4.2 forbids a CA to put in an extension, though its syntax can hold it.

/** Completes a sentence that starts with the extension's name. */
type Fault = string | undefined;

function firstFault<T>(items: readonly T[], faultOf: (item: T) => Fault): Fault {
  return items.map(faultOf).find((fault) => fault !== undefined);
}

/** In a constraint there are two `parts`: the address and its mask. */
function lengthFault({ type, value }: GeneralName, parts: 1 | 2): Fault {
  if (type !== 'iPAddress' && type !== 'macAddress') return undefined;
  const lengths = ADDRESS_LENGTHS[type].map((length) => parts * length);
  return lengths.includes(value.length)
    ? undefined
    : `has one ${type} of ${value.length} bytes, not ${lengths.join(' or ')}`;
}

function namesFault(names: readonly GeneralName[]): Fault {
  return firstFault(names, (name) => (isBlank(name) ? `has an empty ${name.type}` : lengthFault(name, 1)));
}

function subtreeFault({ base, minimum, maximum }: GeneralSubtree): Fault {
  if (minimum !== undefined || maximum !== undefined) return 'has a minimum or maximum';
  const isScattered = base.type === 'iPAddress' && !hasPrefixMask(base.value);
  return lengthFault(base, 2) ?? (isScattered ? 'has an iPAddress whose mask is not a prefix' : undefined);
}

function pointsFault(points: readonly DistributionPoint[]): Fault {
  return firstFault(points, ({ fullName, nameRelativeToCRLIssuer, cRLIssuer }) =>
    fullName || nameRelativeToCRLIssuer || cRLIssuer
      ? namesFault([...(fullName ?? []), ...(cRLIssuer ?? [])])
      : 'has a point with neither a name nor a cRLIssuer',
  );
}

function accessFault(list: ExtensionValues['authorityInfoAccess']): Fault {
  return namesFault(list.map(({ location }) => location));
}

/** What the rest of the certificate says. */
interface Subject {
  readonly isCa: boolean;
  readonly signsCertificates: boolean;
}

const RULES: { readonly [N in ExtensionName]?: (value: ExtensionValues[N], subject: Subject) => Fault } = {
  authorityKeyIdentifier: ({ issuer = [] }) => namesFault(issuer),
  keyUsage(usages, { isCa, signsCertificates }) {
    if (usages.length === 0) return 'names no usage';
    return signsCertificates && !isCa ? 'has keyCertSign, but the subject is not a CA' : undefined;
  },
  certificatePolicies: (policies) =>
    new Set(policies.map(({ policy }) => policy)).size < policies.length ? 'names a policy twice' : undefined,
  policyMappings: (mappings) =>
    mappings.some((pair) => Object.values(pair).includes(ANY_POLICY)) ? 'maps to or from anyPolicy' : undefined,
  subjectAltName: namesFault,
  issuerAltName: namesFault,
  basicConstraints: ({ ca, pathLength }, { signsCertificates }) =>
    pathLength !== undefined && !(ca && signsCertificates) ? 'has a pathLength without cA and keyCertSign' : undefined,
  nameConstraints({ permitted = [], excluded = [] }, { isCa }) {
    if (!isCa) return 'is present, but the subject is not a CA';
    const subtrees = [...permitted, ...excluded];
    return subtrees.length === 0 ? 'is empty' : firstFault(subtrees, subtreeFault);
  },
  policyConstraints: ({ requireExplicitPolicy, inhibitPolicyMapping }) =>
    (requireExplicitPolicy ?? inhibitPolicyMapping) === undefined ? 'is empty' : undefined,
  cRLDistributionPoints: pointsFault,
  freshestCRL: pointsFault,
  authorityInfoAccess: accessFault,
  subjectInfoAccess: accessFault,
};

/** Why these extensions must not be issued, if there is a reason. DER that does not parse is the caller's own affair. */
export function forbiddenIn(extensions: readonly Extension[]): string | undefined {
  const typed = <N extends ExtensionName>(name: N) => unlessRefused(() => findExtension(extensions, name));
  const subject = {
    isCa: typed('basicConstraints')?.ca === true,
    signsCertificates: typed('keyUsage')?.includes('keyCertSign') === true,
  };
  const faultOf = <N extends ExtensionName>(name: N): Fault => {
    const value = typed(name);
    const fault = value === undefined ? undefined : RULES[name]?.(value, subject);
    return fault && `${name} ${fault}`;
  };
  return firstFault(extensions, ({ name }) => name && faultOf(name));
}

export const SIGNING_USAGES: readonly KeyUsage[] = ['digitalSignature', 'nonRepudiation', 'keyCertSign', 'cRLSign'];

/** A bit that no certificate for this key may have (RFC 9881 section 5). */
export function forbiddenUsageOf({ type }: PublicKey, usages: readonly KeyUsage[] = []): KeyUsage | undefined {
  return isMlDsa(type) ? usages.find((usage) => !SIGNING_USAGES.includes(usage)) : undefined;
}

import { canSign, isAgreementCurve, type PublicKey } from '../../crypto/index.js';
import { isOid } from '../../der/index.js';
import { departsFromDer, rewritten } from '../departures.js';
import { createExtension, type Extension } from '../extensions/extension.js';
import { EXTENSION_TABLE, isExtensionName } from '../extensions/table.js';
import type { ExtensionName, KeyUsage } from '../extensions/values.js';
import { malformed } from '../failures.js';
import type { DeviceUsage } from '../issuing/profiles.js';
import { type GeneralName, isBlank } from '../names/general-name.js';
import { normalizeDnsName, normalizeMailbox, normalizeUri } from '../names/internet.js';
import { RSA_ENCRYPTION } from '../registries/algorithms.js';
import { KEY_PURPOSES } from '../registries/identifiers.js';
import { isUnregisteredId } from './template-create.js';

// Which of a request's extensions go into the certificate.

/** An extension that was asked for and left out, wholly or in part. */
export interface WithheldExtension {
  /** As it was asked for. */
  readonly extension: Extension;
  /** What was left out and why, safe to print. */
  readonly reason: string;
}

export interface GrantPolicy {
  readonly profile: 'intermediate' | 'device';
  readonly publicKey: PublicKey;
  readonly usage: DeviceUsage | undefined;
  readonly pathLength: number | undefined;
  readonly emptySubject: boolean;
  /** Names or OIDs. Default: the profile's. */
  readonly grant: readonly string[] | undefined;
  /** The issuer's own extensions, which always win. */
  readonly own: readonly Extension[];
}

const FOR_ANY: readonly ExtensionName[] = ['basicConstraints', 'keyUsage', 'extKeyUsage', 'subjectAltName'];

/** What a CA may ask for beyond those can only narrow its own power. */
const GRANTS: Readonly<Record<GrantPolicy['profile'], readonly ExtensionName[]>> = {
  device: FOR_ANY,
  intermediate: [...FOR_ANY, 'nameConstraints', 'policyConstraints', 'inhibitAnyPolicy'],
};

/** Purposes that authenticate the subject. The others let it speak for the CA, or vouch for code and time. */
const PURPOSES: readonly string[] = [
  'serverAuth',
  'clientAuth',
  'emailProtection',
  'secureShellClient',
  'secureShellServer',
  'bundleSecurity',
  'wisunFanDevice',
];

const CA_USAGES: readonly KeyUsage[] = ['keyCertSign', 'cRLSign'];
const SIGNING_USAGES: readonly KeyUsage[] = ['digitalSignature', 'nonRepudiation'];

/** The usages with which a key of this type establishes keys. */
export function establishmentUsages({ type, algorithm }: PublicKey): KeyUsage[] {
  if (isAgreementCurve(type)) return ['keyAgreement'];
  return algorithm.oid === RSA_ENCRYPTION ? ['keyEncipherment'] : [];
}

function allowedUsages({ profile, publicKey, usage }: GrantPolicy): KeyUsage[] {
  if (profile === 'intermediate') return [...CA_USAGES, ...SIGNING_USAGES];
  const signs = usage !== 'key-agreement' && canSign(publicKey.type);
  return [...(signs ? SIGNING_USAGES : []), ...(usage === 'signing' ? [] : establishmentUsages(publicKey))];
}

/** What goes in, and what does not. Both are present when an extension is narrowed. */
interface Verdict {
  readonly granted?: Extension;
  readonly reason?: string;
}

function without(refused: readonly string[], cause: string): string | undefined {
  const listed = refused.length > 8 ? [...refused.slice(0, 8), '…'] : refused;
  return refused.length > 0 ? `${cause} ${listed.join(', ')}` : undefined;
}

/** The syntax that RFC 5280 4.2.1.6 gives the names that are text. */
function isWellFormed({ type, value }: GeneralName): boolean {
  if (type === 'dNSName') return normalizeDnsName(value) !== undefined;
  if (type === 'rfc822Name' || type === 'smtpUtf8Mailbox') return normalizeMailbox(value) !== undefined;
  return type !== 'uniformResourceIdentifier' || (normalizeUri(value) !== undefined && !/^[^:]*:$/.test(value));
}

/** RFC 5280 has a CA mark its constraints critical, whatever the requester wrote. */
function asCritical({ oid, encoded }: Extension): Verdict {
  return { granted: createExtension({ oid, der: encoded, critical: true }) };
}

/** What we sign is DER, whatever the requester's tool wrote. Refuses a malformed value. */
function inDer(asked: Extension, name: ExtensionName): Extension {
  asked.typed(name);
  if (!departsFromDer(asked)) return asked;
  const der = rewritten(asked, name) ?? malformed(name, 'has text that is not ASCII');
  return createExtension({ oid: asked.oid, der, critical: asked.critical });
}

/** The limits of the profiles. They hold whatever `grant` lists. */
const RULES: { readonly [N in ExtensionName]?: (asked: Extension, policy: GrantPolicy) => Verdict } = {
  basicConstraints(asked, { profile, pathLength: most }) {
    const { ca, pathLength: wanted } = asked.typed('basicConstraints');
    if (ca !== (profile === 'intermediate')) return { reason: `the ${profile} profile is ${ca ? 'not ' : ''}a CA` };
    const capped = most !== undefined && (wanted === undefined || wanted > most);
    const value = { ca, pathLength: capped ? most : ca ? wanted : undefined };
    const reason = capped ? `the issuer limits pathLength to ${most}` : undefined;
    return { granted: createExtension({ name: 'basicConstraints', value }), reason };
  },
  keyUsage(asked, policy) {
    const [wanted, allowed] = [asked.typed('keyUsage'), allowedUsages(policy)];
    const kept = wanted.filter((usage) => allowed.includes(usage));
    const refused = wanted.filter((usage) => !allowed.includes(usage));
    const reason = without(refused, `this key under the ${policy.profile} profile does not get`);
    if (kept.length === 0) return { reason: reason ?? 'it names no usage' };
    const value = policy.profile === 'intermediate' ? [...kept, ...CA_USAGES] : kept;
    return { granted: createExtension({ name: 'keyUsage', value }), reason };
  },
  extKeyUsage(asked) {
    const nameOf = (oid: string): string => KEY_PURPOSES.byOid(oid)?.name ?? oid;
    const wanted = asked.typed('extKeyUsage');
    const value = wanted.filter((oid) => PURPOSES.includes(nameOf(oid)));
    const reason = without(
      wanted.map(nameOf).filter((name) => !PURPOSES.includes(name)),
      'only the issuer can give',
    );
    if (value.length === 0) return { reason };
    return { granted: createExtension({ name: 'extKeyUsage', value, critical: asked.critical }), reason };
  },
  subjectAltName(asked, { emptySubject }) {
    const value = asked.typed('subjectAltName');
    // RFC 5280 4.2.1.6.
    if (value.some(isBlank)) malformed('subjectAltName', 'has an empty name');
    const odd = value.find((name) => !isWellFormed(name));
    if (odd) malformed('subjectAltName', `has a malformed ${odd.type}`);
    return { granted: createExtension({ name: 'subjectAltName', value, critical: emptySubject }) };
  },
  nameConstraints: asCritical,
  policyConstraints: asCritical,
  inhibitAnyPolicy: asCritical,
};

function oidsOf(grant: readonly string[]): Set<string> {
  if (!Array.isArray(grant)) throw new TypeError('grant must be an array of extension names and OIDs');
  const oids = grant.map((id) => {
    if (isExtensionName(id)) return EXTENSION_TABLE[id].oid;
    if (isOid(id) || isUnregisteredId(id)) return id;
    throw new TypeError(`grant has ${id}, which is neither the name of an extension nor an OID`);
  });
  return new Set(oids);
}

export function grantExtensions(
  requested: readonly Extension[],
  policy: GrantPolicy,
): { granted: Extension[]; withheld: WithheldExtension[] } {
  const considered = oidsOf(policy.grant ?? GRANTS[policy.profile]);
  const judge = (asked: Extension): Verdict => {
    const { oid, name } = asked;
    if (policy.own.some((own) => own.oid === oid)) return { reason: 'the issuer sets it' };
    if (!considered.has(oid)) {
      return { reason: policy.grant ? 'it is not in grant' : `the ${policy.profile} profile does not grant it` };
    }
    if (name === undefined) return { granted: asked };
    if (asked.isNegligible && EXTENSION_TABLE[name].sameIfEmpty) return { reason: 'it is empty' };
    const regular = inDer(asked, name);
    return RULES[name]?.(regular, policy) ?? { granted: regular };
  };
  const seen = new Set<string>();
  const verdicts = requested.map((extension) => {
    if (seen.size === seen.add(extension.oid).size)
      malformed(extension.name ?? extension.oid, 'appears more than once');
    return { extension, ...judge(extension) };
  });
  return {
    granted: verdicts.flatMap(({ granted }) => granted ?? []),
    withheld: verdicts.flatMap(({ extension, reason }) => (reason === undefined ? [] : { extension, reason })),
  };
}

import { type Certificate, KEY_USAGES } from '../certificate/index.js';
import { isOid } from '../der/index.js';
import { assertCallback, checkFlag } from '../support/arguments.js';
import { CoseC509Error } from '../support/errors.js';
import { type LimitOptions, type Limits, resolveLimits } from '../support/limits.js';
import { readMoment, type TimeOption } from '../support/time.js';
import { type CrlIndex, type CrlInput, indexCallCrls } from './crl/collection.js';
import { type PeerName, type RequiredNames, readPeerName } from './names/peer.js';
import type { PolicyOptions } from './policies.js';
import { TrustStore } from './trust-store.js';
import type { KeyOperation, RequiredKeyUsage } from './usage.js';

/** What a source of revocation status says of a certificate. */
export type RevocationStatus = 'good' | 'revoked' | 'unknown';

/** What a revocation hook is told beside the certificate. */
export interface RevocationContext {
  /** The certificate whose key signed it. Absent if the end entity is pinned, or is itself an anchor. */
  readonly issuer: Certificate | undefined;
  /** The time that the path is judged at. Under `{ atLeast }`, the earliest that it can be. */
  readonly time: Date;
}

/**
 * Your own source of status, such as OCSP or a deny list. It is asked about each certificate of a path that has
 * passed every other check, on every call. It cannot overrule a CRL, and if it throws the call fails.
 */
export type RevocationHook = (
  certificate: Certificate,
  context: RevocationContext,
) => RevocationStatus | Promise<RevocationStatus>;

/** How a path is judged. OIDs are dotted strings. */
export interface PathOptions extends LimitOptions {
  /** From `createTrustStore`. */
  readonly trust: TrustStore;
  /** When the path must be valid: a date, `{ atLeast }` without a clock, or a function for either. Default: now. */
  readonly time?: TimeOption;
  /** CRLs for this call, beside those of the store. */
  readonly crls?: CrlInput;
  /** Whether a certificate that nothing revokes passes (`'if-available'`, default) or needs proof (`'require'`). */
  readonly revocation?: 'if-available' | 'require';
  /** Asked after the CRLs. Its `'good'` is proof enough for `revocation: 'require'`. */
  readonly checkRevocation?: RevocationHook;
  /** The certificate policies that are acceptable, and how they are processed. */
  readonly policy?: PolicyOptions;
  /** Uses that the end entity must allow, all of them. A certificate without keyUsage allows every use. */
  readonly keyUsage?: RequiredKeyUsage | readonly RequiredKeyUsage[];
  /** Purposes that the whole path must allow, all of them. A certificate without extKeyUsage allows every purpose. */
  readonly extendedKeyUsage?: string | readonly string[];
  /** The end entity must list each of `extendedKeyUsage` itself. */
  readonly requireExplicitPurpose?: boolean;
  /** Who the end entity must be. Of a list, one must match. */
  readonly name?: PeerName | readonly PeerName[];
  /** Also refuse certificates and CRLs that RFC 5280 forbids a CA to issue, anchors included. */
  readonly strict?: boolean;
  /** Critical extensions that you check yourself. Listing one that is enforced here does not switch it off. */
  readonly handledExtensions?: readonly string[];
  /** Accept signatures made with SHA-1, DSA, or RSA under 2048 bits. */
  readonly allowWeakAlgorithms?: boolean;
}

/** The names in `PathOptions`, for the functions that take them. */
export const PATH_OPTIONS: readonly (keyof PathOptions)[] = [
  'trust',
  'time',
  'crls',
  'revocation',
  'checkRevocation',
  'policy',
  'keyUsage',
  'extendedKeyUsage',
  'requireExplicitPurpose',
  'name',
  'strict',
  'handledExtensions',
  'allowWeakAlgorithms',
  'limits',
];

/** What is asked of the end entity's path, but not of a CRL signer's. */
export interface Demands {
  readonly keyUsages: readonly KeyOperation[];
  readonly purposes: readonly string[];
  readonly explicitPurpose: boolean;
  readonly names: RequiredNames | undefined;
  readonly policy: PolicyOptions;
}

/** What holds for every path of one call. */
export interface Settings {
  readonly trust: TrustStore;
  readonly limits: Limits;
  /** POSIX seconds. */
  readonly time: number;
  /** The present may be later than `time`, so nothing is too new. */
  readonly timeIsBound: boolean;
  /** If `time` is a timestamp's: the earliest and the latest that the present can be. */
  readonly present?: readonly [number, number];
  /** Seconds for which the end entity passes after it has expired. */
  readonly grace: number;
  /** Those that were there when the call began. */
  readonly crls: readonly CrlIndex[];
  /** Those of the `crls` option, which may come from a peer. */
  readonly callCrls: CrlIndex | undefined;
  readonly requiresStatus: boolean;
  readonly hook: RevocationHook | undefined;
  readonly strict: boolean;
  readonly handledExtensions: readonly string[];
  readonly allowWeakAlgorithms: boolean;
}

export const NO_DEMANDS: Demands = {
  keyUsages: [],
  purposes: [],
  explicitPurpose: false,
  names: undefined,
  policy: {},
};

const USAGES: readonly RequiredKeyUsage[] = ['signing', ...KEY_USAGES];
const POLICY_OPTIONS = ['initial', 'requireExplicit', 'inhibitMapping', 'inhibitAny'];
const NONE: readonly never[] = [];

export function readSettings(options: PathOptions): Settings {
  const trust = options?.trust;
  if (!(trust instanceof TrustStore)) throw new TypeError('trust must be a TrustStore, as createTrustStore gives');
  const { revocation = 'if-available', checkRevocation: hook } = options;
  const { at, isBound, grace } = readMoment(options.time);
  if (revocation !== 'if-available' && revocation !== 'require') {
    throw new TypeError("revocation must be 'if-available' or 'require'");
  }
  assertCallback(hook, 'checkRevocation');
  if (trust.anchors.length === 0 && trust.pinned.length === 0) {
    throw new CoseC509Error('no-trust-anchors', 'The trust store has no anchor and no pinned certificate');
  }
  const limits = resolveLimits(options.limits, trust.limits);
  const crls = trust.crls.size > 0 ? [trust.crls] : [];
  const callCrls = options.crls === undefined ? undefined : indexCallCrls(options.crls, limits);
  if (callCrls) crls.push(callCrls);
  return {
    trust,
    limits,
    time: Math.floor(at / 1000),
    timeIsBound: isBound,
    // Without a clock, nobody could tell afterwards that it had passed by grace alone.
    grace: isBound ? 0 : Math.floor(grace / 1000),
    crls,
    callCrls,
    requiresStatus: revocation === 'require',
    hook,
    strict: checkFlag(options.strict, 'strict'),
    handledExtensions: readOids(options.handledExtensions, 'handledExtensions', isExtensionId),
    allowWeakAlgorithms: checkFlag(options.allowWeakAlgorithms, 'allowWeakAlgorithms'),
  };
}

/** The latest that the present can be. */
export const latestTime = ({ time, timeIsBound }: Settings): number => (timeIsBound ? Number.POSITIVE_INFINITY : time);

/** A signature that is proven to have existed at `time`. */
export interface Timestamped {
  readonly time: Date;
}

/** The settings for another time: milliseconds that stand for the present, or a timestamp. */
export function settingsAt(settings: Settings, time: number | Timestamped): Settings {
  if (typeof time === 'number') return { ...settings, time: Math.floor(time / 1000) };
  const present = [settings.time, latestTime(settings)] as const;
  return { ...settings, time: Math.floor(time.time.getTime() / 1000), timeIsBound: false, grace: 0, present };
}

/** Without a clock, a path is judged at the first moment at which all of it has begun. */
export function settingsFor(links: readonly { readonly certificate: Certificate }[], settings: Settings): Settings {
  if (!settings.timeIsBound) return settings;
  const starts = links.map(({ certificate }) => certificate.fields.notBefore);
  return { ...settings, time: Math.max(settings.time, ...starts) };
}

export function readDemands(options: PathOptions): Demands {
  const keyUsages = toList(options.keyUsage);
  if (!keyUsages.every((usage) => USAGES.includes(usage))) {
    throw new TypeError(`keyUsage must be one or more of ${USAGES.join(', ')}`);
  }
  const purposes = readOids(options.extendedKeyUsage, 'extendedKeyUsage');
  const explicitPurpose = checkFlag(options.requireExplicitPurpose, 'requireExplicitPurpose');
  if (explicitPurpose && purposes.length === 0) throw new TypeError('requireExplicitPurpose needs extendedKeyUsage');
  const names = options.name === undefined ? undefined : toList(options.name).map(readPeerName);
  return { keyUsages, purposes, explicitPurpose, names, policy: readPolicy(options.policy) };
}

function readPolicy(policy: PolicyOptions | undefined): PolicyOptions {
  if (policy === undefined) return NO_DEMANDS.policy;
  if (
    typeof policy !== 'object' ||
    policy === null ||
    Object.keys(policy).some((key) => !POLICY_OPTIONS.includes(key))
  ) {
    throw new TypeError(`policy must be an object with any of ${POLICY_OPTIONS.join(', ')}`);
  }
  return {
    initial: policy.initial === undefined ? undefined : readOids(policy.initial, 'policy.initial'),
    requireExplicit: checkFlag(policy.requireExplicit, 'policy.requireExplicit'),
    inhibitMapping: checkFlag(policy.inhibitMapping, 'policy.inhibitMapping'),
    inhibitAny: checkFlag(policy.inhibitAny, 'policy.inhibitAny'),
  };
}

const isList = <T>(value: T | readonly T[]): value is readonly T[] => Array.isArray(value);

/** A copy, since the caller may change the list while a hook is awaited. */
function toList<T>(value: T | readonly T[] | undefined): readonly T[] {
  if (value === undefined) return NONE;
  return isList(value) ? [...value] : [value];
}

/** An extension with an unregistered C509 code has no OID. */
function isExtensionId(text: string): boolean {
  return isOid(text) || /^c509:\d+$/.test(text);
}

function readOids(
  value: string | readonly string[] | undefined,
  name: string,
  isValid: (text: string) => boolean = isOid,
): readonly string[] {
  const oids = toList(value);
  if (!oids.every(isValid)) throw new TypeError(`${name} must hold dotted OIDs, such as '1.3.6.1.5.5.7.3.2'`);
  return oids;
}

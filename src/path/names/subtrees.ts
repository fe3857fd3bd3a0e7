import {
  ADDRESS_LENGTHS,
  domainOfUri,
  type GeneralName,
  type GeneralSubtree,
  hasPrefixMask,
  normalizeDnsName,
  normalizeHost,
  normalizeMailbox,
  OTHER_NAME_IDS,
} from '../../certificate/index.js';
import { toHex } from '../../support/bytes.js';
import { preparedNameKey } from './distinguished.js';

// One name against one subtree, for each name form (RFC 5280 4.2.1.10).

/** A name made ready to be compared many times: text, or the octets of an address. */
export type Comparable = string | Uint8Array;

/** Whether a name is in the subtree. With `partly`, whether any name that it stands for is, as a wildcard does. */
export type Matcher = (name: Comparable, partly: boolean) => boolean;

/** The form whose constraints bind this name. Each type of otherName is a form of its own. */
export function formOf(name: GeneralName): string {
  if (name.type !== 'otherName') return name.type === 'smtpUtf8Mailbox' ? 'rfc822Name' : name.type; // RFC 9598 6
  // An otherName of a known type is here because it is malformed, which must not free it from its constraints.
  const { typeId } = name.value;
  if (typeId === OTHER_NAME_IDS.smtpUtf8Mailbox) return 'rfc822Name';
  return Object.entries(OTHER_NAME_IDS).find(([, id]) => id === typeId)?.[0] ?? `otherName ${typeId}`;
}

/** `undefined` for a malformed name, and for the forms whose constraints no standard defines. */
export function comparableOf(name: GeneralName): Comparable | undefined {
  switch (name.type) {
    case 'directoryName':
      return preparedNameKey(name.value);
    case 'dNSName':
      return normalizeDnsName(name.value);
    case 'uniformResourceIdentifier':
      return domainOfUri(name.value);
    case 'rfc822Name':
    case 'smtpUtf8Mailbox':
      return normalizeMailbox(name.value);
    case 'iPAddress':
    case 'macAddress':
      return ADDRESS_LENGTHS[name.type].includes(name.value.length) ? name.value : undefined;
    default:
      return undefined;
  }
}

/** `undefined` for a subtree that cannot be processed. */
export function matcherOf({ base, minimum = 0, maximum }: GeneralSubtree): Matcher | undefined {
  if (minimum !== 0 || maximum !== undefined) return undefined;
  switch (base.type) {
    case 'directoryName': {
      const prefix = preparedNameKey(base.value);
      return prefix === undefined ? undefined : onText((name) => name.startsWith(prefix));
    }
    case 'dNSName':
      return dnsMatcher(base.value);
    case 'uniformResourceIdentifier':
      return hostMatcher(base.value);
    case 'rfc822Name':
      return mailMatcher(base.value);
    case 'iPAddress':
      return ADDRESS_LENGTHS.iPAddress.includes(base.value.length / 2) && hasPrefixMask(base.value)
        ? ipMatcher(base.value)
        : undefined;
    case 'macAddress':
      return ADDRESS_LENGTHS.macAddress.includes(base.value.length / 2) ? maskMatcher(base.value) : undefined;
    default:
      return undefined;
  }
}

function onText(matches: (name: string, partly: boolean) => boolean): Matcher {
  return (name, partly) => typeof name === 'string' && matches(name, partly);
}

/** One host, or with a leading period all hosts below a domain. The empty text is the root, which holds them all. */
function hostMatcher(base: string): Matcher | undefined {
  if (base === '') return () => true;
  const host = normalizeHost(base.replace(/^\./, ''));
  if (host === undefined) return undefined;
  const suffix = `.${host}`;
  return onText(base.startsWith('.') ? (name) => name.endsWith(suffix) : (name) => name === host);
}

/** A domain and all below it. RFC 5280 has no leading period here, but CAs write it with the meaning it has in URIs. */
function dnsMatcher(base: string): Matcher | undefined {
  if (base === '' || base.startsWith('.')) return hostMatcher(base);
  const host = normalizeHost(base);
  if (host === undefined) return undefined;
  const suffix = `.${host}`;
  const wildcard = host.replace(/^[^.]*/, '*');
  return onText((name, partly) => name === host || name.endsWith(suffix) || (partly && name === wildcard));
}

/** RFC 9549 drops constraints on one mailbox. Those that were issued are still enforced. */
function mailMatcher(base: string): Matcher | undefined {
  if (base.includes('@')) {
    const mailbox = normalizeMailbox(base);
    return mailbox === undefined ? undefined : onText((name) => name === mailbox);
  }
  const matchesHost = hostMatcher(base);
  return matchesHost && onText((name) => matchesHost(name.slice(name.lastIndexOf('@') + 1), false));
}

/** `base` is an address followed by its mask (RFC 10031 3.4.1). */
function maskMatcher(base: Uint8Array): Matcher {
  return (name) => typeof name !== 'string' && isUnderMask(name, base);
}

/** To a dual-stack host, `::ffff:192.0.2.7` is `192.0.2.7` (RFC 4291 2.5.5.2), so what excludes one excludes both. */
function ipMatcher(base: Uint8Array): Matcher {
  const isMapped = (address: Uint8Array): boolean => toHex(address.subarray(0, 12)) === '00000000000000000000ffff';
  return (name, partly) =>
    typeof name !== 'string' &&
    (isUnderMask(name, base) || (partly && isMapped(name) && isUnderMask(name.subarray(12), base)));
}

function isUnderMask(address: Uint8Array, base: Uint8Array): boolean {
  const { length } = address;
  return (
    2 * length === base.length &&
    address.every((octet, i) => ((octet ^ (base[i] ?? 0)) & (base[length + i] ?? 0)) === 0)
  );
}

/** Whether every address under `inner` is under `outer` (RFC 10031 3.4.2). */
export function enclosesMask(outer: Uint8Array, inner: Uint8Array): boolean {
  const half = inner.length / 2;
  const isNarrower = outer.subarray(half).every((octet, i) => (octet & ~(inner[half + i] ?? 0)) === 0);
  return isNarrower && isUnderMask(inner.subarray(0, half), outer);
}

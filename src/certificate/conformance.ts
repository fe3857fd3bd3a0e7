import { quote } from '../support/text.js';
import type { Certificate } from './certificate.js';
import { departureOf } from './departures.js';
import type { Extension } from './extensions/extension.js';
import type { ExtensionName, GeneralSubtree } from './extensions/values.js';
import { forbiddenIn, forbiddenUsageOf } from './issuing/issuer-rules.js';
import type { GeneralName } from './names/general-name.js';
import { isIpAddressText, normalizeHost, normalizeMailbox, normalizeUri } from './names/internet.js';

// What RFC 5280 section 4 forbids a CA to issue, beyond what path validation must check.

/** Completes a sentence that starts with the certificate. */
type Fault = string | undefined;

/** Whether each must be critical, where 4.2 leaves no choice. */
const CRITICAL: { readonly [N in ExtensionName]?: boolean } = {
  authorityKeyIdentifier: false,
  subjectKeyIdentifier: false,
  subjectDirectoryAttributes: false,
  nameConstraints: true,
  policyConstraints: true,
  inhibitAnyPolicy: true,
  freshestCRL: false,
  authorityInfoAccess: false,
  subjectInfoAccess: false,
};

/** The preferred name syntax of RFC 1034 3.5 and RFC 1123 2.1. */
function isHostName(text: string): boolean {
  return normalizeHost(text) !== undefined && !/_|(?:^|\.)-|-(?:\.|$)/.test(text) && !isIpAddressText(text);
}

/** 4.2.1.6, which leaves wildcards to the application. */
function isWellFormedName({ type, value }: GeneralName): boolean {
  if (type === 'dNSName') return isHostName(value.replace(/^\*\./, ''));
  if (type === 'rfc822Name') return normalizeMailbox(value) !== undefined;
  return (
    type !== 'uniformResourceIdentifier' ||
    (normalizeUri(value) !== undefined && !/^[^:]*:(?:$|\/\/(?:$|[/?#]))/.test(value))
  );
}

/** 4.2.1.10. A leading period has a meaning in URIs and mail domains alone. An empty dNSName is the root. */
function isWellFormedBase({ type, value }: GeneralName): boolean {
  if (type === 'dNSName') return value === '' || isHostName(value);
  if (type === 'rfc822Name' && value.includes('@')) return normalizeMailbox(value) !== undefined;
  return (type !== 'rfc822Name' && type !== 'uniformResourceIdentifier') || isHostName(value.replace(/^\./, ''));
}

function extensionFault({ name, critical, value }: Extension): Fault {
  if (name === undefined) return undefined;
  if (value === undefined) return `has a malformed ${name}`;
  return CRITICAL[name] === !critical ? `has a ${critical ? 'critical' : 'non-critical'} ${name}` : undefined;
}

/** 4.1.2.2. A positive integer of 20 octets has 159 bits. */
function serialNumberFault({ serialNumber }: Certificate): Fault {
  if (serialNumber <= 0n) return 'has a serial number that is not positive';
  return serialNumber >> 159n > 0n ? 'has a serial number of more than 20 octets' : undefined;
}

const isCritical = ({ extensions }: Certificate, name: ExtensionName): boolean =>
  extensions.some((extension) => extension.name === name && extension.critical);

function namesFault(certificate: Certificate): Fault {
  const { issuer, subject } = certificate.fields;
  if (issuer.length === 0) return 'has an empty issuer';
  if (subject.length === 0 && !isCritical(certificate, 'subjectAltName')) {
    return 'has an empty subject, and no critical subjectAltName';
  }
  const names = (['subjectAltName', 'issuerAltName'] as const).flatMap((name) => certificate.extension(name) ?? []);
  const { permitted = [], excluded = [] } = certificate.extension('nameConstraints') ?? {};
  const bases = [...permitted, ...excluded].map(({ base }: GeneralSubtree) => base);
  const wrong = names.find((name) => !isWellFormedName(name)) ?? bases.find((base) => !isWellFormedBase(base));
  return wrong && `has the malformed ${wrong.type} ${quote(String(wrong.value))}`;
}

/** 4.1.2.6, 4.2.1.2, 4.2.1.3 and 4.2.1.9. */
function authorityFault(certificate: Certificate, hasIssued: boolean): Fault {
  const usages = certificate.extension('keyUsage');
  const misuse = forbiddenUsageOf(certificate.publicKey, usages);
  if (misuse) return `allows ${misuse} for an ${certificate.publicKey.type} key`;
  const isCa = certificate.extension('basicConstraints')?.ca === true;
  if ((isCa || usages?.includes('cRLSign')) && certificate.fields.subject.length === 0) {
    return 'is an issuer with an empty subject';
  }
  if (hasIssued || usages?.includes('keyCertSign')) {
    if (!isCritical(certificate, 'basicConstraints')) return 'signs certificates, but has no critical basicConstraints';
    if (usages === undefined) return 'signs certificates, but has no keyUsage';
  }
  return isCa && !certificate.extension('subjectKeyIdentifier') ? 'is a CA without subjectKeyIdentifier' : undefined;
}

/** 4.2.1.1. Natively signed end entities may save these bytes, as the draft's own example does. */
function authorityKeyFault(certificate: Certificate, isSelfSigned: boolean): Fault {
  const identifier = certificate.extension('authorityKeyIdentifier');
  const isNativeEndEntity = certificate.type === 2 && !certificate.extension('basicConstraints')?.ca;
  if (identifier === undefined ? isSelfSigned || isNativeEndEntity : identifier.keyIdentifier) return undefined;
  return 'has no authorityKeyIdentifier with a key identifier';
}

/** What a path shows of a certificate. */
export interface Role {
  readonly hasIssued: boolean;
  readonly isSelfSigned: boolean;
}

/** The first reason why no conforming CA could have issued `certificate`, whose extensions must not repeat. */
export function nonconformityOf(certificate: Certificate, { hasIssued, isSelfSigned }: Role): Fault {
  const { extensions } = certificate.fields;
  const forbidden = forbiddenIn(extensions);
  return (
    departureOf(certificate) ??
    serialNumberFault(certificate) ??
    extensions.map(extensionFault).find((fault) => fault !== undefined) ??
    (forbidden && `has an extension that is not allowed: ${forbidden}`) ??
    namesFault(certificate) ??
    authorityFault(certificate, hasIssued) ??
    authorityKeyFault(certificate, isSelfSigned)
  );
}

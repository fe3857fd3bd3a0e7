import { type Certificate, c509Sequence, type Extension, type ExtensionName } from '../certificate/index.js';
import { equalBytes, toLatin1 } from '../support/bytes.js';
import { CoseC509Error, unlessRefused } from '../support/errors.js';
import { isCa, isSameCertificate } from './candidates.js';
import type { Chain } from './chain.js';
import type { Claims } from './claims.js';

// RFC 9360 sections 2 and 5. A signature proves a key, not a name: unless it also covers the certificate, anyone who
// got a CA to certify the signer's key under another name can swap that certificate in.

export function unprotectedError(): CoseC509Error {
  return new CoseC509Error(
    'certificate-unprotected',
    'The end-entity certificate is not integrity protected (RFC 9360 section 2): no protected chain, bag, thumbprint ' +
      'or kid singles it out, and it is not in the external AAD. Formats that allow this need allowUnprotectedCertificate',
  );
}

/** Every candidate agrees with every chain and thumbprint, so one that is protected binds them all. */
export function bindsEveryCandidate({ chains, thumbprints }: Claims): boolean {
  return chains[0]?.isProtected === true || thumbprints[0]?.isProtected === true;
}

/** False when no certificate at all could be protected, so that nothing is fetched or verified in vain. */
export function mayProtect(claims: Claims, externalAad: Uint8Array): boolean {
  return claims.bags[0]?.isProtected === true || claims.kid?.isProtected === true || externalAad.length > 0;
}

function isSameExtension(a: Extension, b: Extension | undefined): boolean {
  return a.oid === b?.oid && unlessRefused(() => equalBytes(a.encoded, b.encoded)) === true;
}

function agreeOn(a: Certificate, b: Certificate, matters: (extension: Extension) => boolean): boolean {
  const [ofA, ofB] = [a.extensions.filter(matters), b.extensions.filter(matters)];
  const byOid = new Map(ofB.map((extension) => [extension.oid, extension]));
  return ofA.length === ofB.length && ofA.every((extension) => isSameExtension(extension, byOid.get(extension.oid)));
}

function haveSameNames(a: Certificate, b: Certificate): boolean {
  return a === b || (a.subject === b.subject && agreeOn(a, b, ({ name }) => name === 'subjectAltName'));
}

/** Extensions that say where to find things, and nothing about the holder. */
const POINTERS: readonly (ExtensionName | undefined)[] = [
  'subjectKeyIdentifier',
  'cRLDistributionPoints',
  'authorityInfoAccess',
];

/** Whether one issuer says the same in both, as in a renewal. */
function haveSameMeaning(a: Certificate, b: Certificate): boolean {
  if (isSameCertificate(a, b)) return true;
  return a.subject === b.subject && a.issuer === b.issuer && agreeOn(a, b, ({ name }) => !POINTERS.includes(name));
}

/**
 * The protected bags, if they speak of this party. A static sender shares them with the recipient (RFC 9360 section 3),
 * whose own message must not come back with an unprotected parameter that picks the recipient as its sender.
 */
function protectedBags({ bags, kid, uris }: Claims, isSender: boolean): readonly Certificate[] {
  const bagged = bags.flatMap((bag) => (bag.isProtected ? bag.value : []));
  if (!isSender) return bagged;
  const [first, ...others] = bagged.filter((certificate) => !isCa(certificate));
  const hasOneParty = others.every(({ publicKey }) => first?.publicKey.equals(publicKey));
  return hasOneParty && !kid?.isProtected && !uris[0]?.isProtected ? bagged : [];
}

/** What the caller and the protocol say about protection. */
export interface ProtectionRules {
  readonly externalAad: Uint8Array;
  readonly allowsUnprotected: boolean;
  readonly isSender: boolean;
}

/** Refuses a certificate that no protected bag, protected kid or external AAD singles out. A URI never does. */
export function checkProtection(
  certificate: Certificate,
  claims: Claims,
  filed: readonly Chain[],
  { externalAad, allowsUnprotected, isSender }: ProtectionRules,
): void {
  const { chains, thumbprints, kid } = claims;
  const hasKey = ({ publicKey }: Certificate): boolean => publicKey.equals(certificate.publicKey);
  const hasNames = (other: Certificate): boolean => haveSameNames(other, certificate);
  const contradicts = (set: readonly Certificate[]): boolean => set.length > 0 && !set.some(hasNames);

  const named = kid?.isProtected ? filed.map(([first]) => first).filter(hasKey) : [];
  if (contradicts(named)) {
    throw new CoseC509Error('header-conflict', `${kid?.parameter.name} is filed for the same key under another name`);
  }
  if (allowsUnprotected) return;
  const bagged = protectedBags(claims, isSender).filter(hasKey);
  if (contradicts(bagged)) throw unprotectedError();

  // Anyone on the way can add an unprotected parameter, so what one picks must make no difference.
  const isPicked = chains.length + thumbprints.length > 0 || (kid?.isProtected === false && filed.length > 0);
  if (isPicked && ![...bagged, ...named].every((member) => haveSameMeaning(member, certificate)))
    throw unprotectedError();
  const singlesOut = (set: readonly Certificate[]): boolean =>
    set.some((member) => isSameCertificate(member, certificate)) && set.every(hasNames);
  if (singlesOut(bagged) || singlesOut(named)) return;

  const aad = toLatin1(externalAad);
  const isInAad = (member: Certificate): boolean =>
    aad.includes(toLatin1(member.format === 'c509' ? c509Sequence(member) : member.encoded));
  if (!singlesOut([certificate, ...bagged, ...named].filter(isInAad))) throw unprotectedError();
}

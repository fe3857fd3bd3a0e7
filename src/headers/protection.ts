import { type Certificate, c509Sequence } from '../certificate/index.js';
import { toLatin1 } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { isSameCertificate } from './candidates.js';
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

/** A set of certificates binds a name to the proven key only if it has no other name for that key. */
function singlesOut(set: readonly Certificate[], certificate: Certificate): boolean {
  return (
    set.some((member) => isSameCertificate(member, certificate)) &&
    set.every((member) => !member.publicKey.equals(certificate.publicKey) || member.subject === certificate.subject)
  );
}

/** Whether a protected bag, a protected kid or the external AAD covers this certificate. A URI never does. */
export function protects(
  certificate: Certificate,
  { bags, kid }: Claims,
  filed: readonly Chain[],
  externalAad: Uint8Array,
): boolean {
  const bagged = bags.flatMap((bag) => (bag.isProtected ? bag.value : []));
  const named = kid?.isProtected ? filed.map((chain) => chain[0]) : [];
  if (singlesOut(bagged, certificate) || singlesOut(named, certificate)) return true;
  const bytes = certificate.format === 'c509' ? c509Sequence(certificate) : certificate.encoded;
  return toLatin1(externalAad).includes(toLatin1(bytes));
}

import { nonconformityOf } from '../certificate/conformance.js';
import { PathError } from './errors.js';
import { isSelfIssued, type Link } from './facts.js';

/** The `strict` option, for a path from the anchor down. */
export function checkConformance(links: readonly Link[]): void {
  for (const [index, link] of links.entries()) {
    const { certificate, facts, issuerKey, position } = link;
    // The signature of a trusted certificate is not checked, so its names have to tell.
    const isSelfSigned = isSelfIssued(facts) && (issuerKey?.equals(certificate.publicKey) ?? true);
    const fault =
      nonconformityOf(certificate, { hasIssued: position > 0, isSelfSigned }) ?? keyIdFault(link, links[index - 1]);
    if (fault !== undefined) throw new PathError('certificate-nonconforming', link, `${fault}, which strict refuses`);
  }
}

/** RFC 5280 4.2.1.2. */
function keyIdFault({ facts: { authorityKeyId } }: Link, issuer: Link | undefined): string | undefined {
  if (issuer === undefined || authorityKeyId === undefined || authorityKeyId === issuer.facts.keyId) return undefined;
  return "has an authorityKeyIdentifier that is not its issuer's subjectKeyIdentifier";
}

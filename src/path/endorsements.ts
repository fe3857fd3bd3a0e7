import { type Certificate, identityOf } from '../certificate/index.js';
import { PublicKey } from '../crypto/index.js';
import { type Task, wait } from '../support/tasks.js';
import { type Call, checkStoredSignature } from './call.js';
import { factsOf, isSelfIssued, type Link } from './facts.js';
import { addTo } from './multimap.js';
import { workingKey } from './signatures.js';

// Which keys belong to which CA. Only signatures are followed here: a certificate that has expired or been revoked
// still shows whose key it held. So the answers serve to refuse a path, and never to accept one.

/** A certificate to which signatures lead down from an anchor, through CAs alone. */
export interface Endorsement {
  readonly anchor: Certificate;
  readonly link: Link;
}

const inOrder = (certificates: readonly Certificate[]): Certificate[] =>
  certificates.toSorted((a, b) => (identityOf(a) < identityOf(b) ? -1 : 1));

/** Those whose subject has this `nameKey`, once for each name of an anchor. Each certificate is followed that often. */
function* endorsementsOf(call: Call, subject: string): Task<Endorsement[]> {
  const issuedBy = new Map<string, Certificate[]>([[subject, []]]);
  // Both loops also visit what they add.
  for (const name of issuedBy.keys()) {
    for (const certificate of inOrder(call.pool.named(name))) addTo(issuedBy, factsOf(certificate).issuer, certificate);
  }
  const found: Endorsement[] = [];
  for (const name of issuedBy.keys()) {
    const reached = new Map<Certificate, Endorsement>();
    const reach = (anchor: Certificate, certificate: Certificate, issuerKey?: PublicKey): unknown =>
      reached.set(certificate, { anchor, link: { certificate, facts: factsOf(certificate), issuerKey, position: 1 } });
    for (const anchor of inOrder(call.settings.trust.anchorsNamed(name))) reach(anchor, anchor);
    for (const endorsement of reached.values()) {
      const { anchor, link } = endorsement;
      if (link.facts.subject === subject) found.push(endorsement);
      for (const child of issuedBy.get(link.facts.subject) ?? []) {
        call.budget.spendSteps(1);
        const key = reached.has(child) ? undefined : yield* keyThatSigned(call, child, link);
        if (key) reach(anchor, child, key);
      }
    }
  }
  return found;
}

/** The key of `issuer`, if that is a CA and has signed `certificate`. */
function* keyThatSigned(call: Call, certificate: Certificate, issuer: Link): Task<PublicKey | undefined> {
  if (issuer.issuerKey !== undefined && issuer.facts.extensions.basicConstraints?.ca !== true) return undefined;
  const key = workingKey(issuer.certificate, issuer.issuerKey);
  if (!(key instanceof PublicKey)) return undefined;
  const isStored = !call.pool.isOffered(certificate) && !call.pool.isOffered(issuer.certificate);
  const outcome = isStored
    ? checkStoredSignature(call, certificate, key)
    : yield* wait(call.signatures.check(certificate, key));
  return outcome === true ? key : undefined;
}

/**
 * The names of the anchors under which `authority` means the CA that it means under the anchor named `start`. Two
 * anchors are related if they endorse one key for that name, or are both related to a third.
 */
export function* relatedAnchors(call: Call, authority: string, start: string): Task<ReadonlySet<string>> {
  const keysByAnchor = new Map<string, PublicKey[]>();
  for (const { anchor, link } of yield* endorsementsOf(call, authority)) {
    const key = workingKey(link.certificate, link.issuerKey);
    if (key instanceof PublicKey) addTo(keysByAnchor, factsOf(anchor).subject, key);
  }
  const related = new Set([start]);
  for (const name of related) {
    const known = keysByAnchor.get(name) ?? [];
    for (const [other, keys] of keysByAnchor) {
      if (!related.has(other) && keys.some((key) => known.some((candidate) => candidate.equals(key))))
        related.add(other);
    }
  }
  return related;
}

/** The issuers of an anchor or a pinned certificate, which its own path does not hold. */
export function* issuersOf(call: Call, { certificate, facts }: Link): Task<Endorsement[]> {
  const issuers: Endorsement[] = [];
  for (const endorsement of yield* endorsementsOf(call, facts.issuer)) {
    const { link } = endorsement;
    // A root's own signature may be weak or absent.
    const isItself = isSelfIssued(facts) && identityOf(link.certificate) === identityOf(certificate);
    if (isItself || (yield* keyThatSigned(call, certificate, link))) issuers.push(endorsement);
  }
  return issuers;
}

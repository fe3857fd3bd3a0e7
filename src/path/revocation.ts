import { identityOf } from '../certificate/index.js';
import { isTimedByCaller, withTimeout } from '../support/deadline.js';
import { CoseC509Error } from '../support/errors.js';
import { mayWait, type Task, wait } from '../support/tasks.js';
import { quote } from '../support/text.js';
import type { Call } from './call.js';
import { crlsFor, type Listing } from './crl/scope.js';
import { CrlSigners, type SignerPaths } from './crl/signers.js';
import { CrlStatus, describeCrl, unknownStatus } from './crl/status.js';
import { issuersOf } from './endorsements.js';
import { PathError } from './errors.js';
import { isSameSubject, isSelfIssued, type Link } from './facts.js';
import type { RevocationHook, RevocationStatus, Settings } from './options.js';
import type { SignedPath } from './search.js';

/** RFC 5280 6.1.3 (a) (3) for each certificate, from the top down. */
export function* checkRevocation({ anchor, links }: SignedPath, paths: SignerPaths, call: Call): Task<void> {
  const { settings } = call;
  const { crls, hook, requiresStatus } = settings;
  for (const [index, link] of links.entries()) {
    const issuer = links[index - 1];
    const status = new CrlStatus(link, crlsFor(link.facts, crls), settings);
    const signers = (): CrlSigners =>
      new CrlSigners({ issuer: link.facts.issuer, anchor, links: links.slice(0, index + 1) }, paths, call);
    if (status.listings.length > 0) {
      yield* issuer ? status.checkNotListed(signers()) : checkTrustedNotListed(link, status, paths, call);
    }
    // Of those that are trusted as they are, the hook is asked only about the end entity.
    if (issuer === undefined && (link.position > 0 || paths.pending.length > 0)) continue;
    const answer = hook ? yield* ask(hook, link, issuer, settings) : 'unknown';
    if (answer === 'revoked') {
      throw new PathError('certificate-revoked', link, 'is revoked by checkRevocation', {
        expected: "'good' or 'unknown'",
        actual: "'revoked'",
      });
    }
    if (answer === 'good' || !requiresStatus || issuer === undefined) continue;
    const gap = yield* status.findGap(signers());
    if (gap !== undefined) throw unknownStatus(link, gap);
  }
}

/**
 * A root is no part of the path (RFC 5280 6.1), and tools number it apart from what it issues, often both from 1. So an
 * entry with its serial number means the root only if it cannot mean an end entity.
 */
function isAboutCa({ crl, entry }: Listing): boolean {
  return entry.reason === 'cACompromise' || crl.fields.scope.onlyAuthorities;
}

/** An anchor or a pinned certificate needs no proof of status, but an issuer that we trust can still revoke it. */
function* checkTrustedNotListed(link: Link, status: CrlStatus, paths: SignerPaths, call: Call): Task<void> {
  const issuers = yield* issuersOf(call, link);
  const [first] = issuers;
  if (first !== undefined) {
    const links = issuers.map((endorsement) => endorsement.link);
    const signers = new CrlSigners({ issuer: link.facts.issuer, anchor: first.anchor, links }, paths, call);
    const isRoot = link.position > 0 && links.every((issuer) => isSameSubject(issuer, link));
    return yield* status.checkNotListed(signers, isRoot ? status.listings.filter(isAboutCa) : status.listings);
  }
  // Its issuer may lead to another anchor, through certificates that a revoked peer has withheld.
  const [listing] = status.listings;
  const hasOtherAnchor = call.settings.trust.anchors.some(
    (other) => identityOf(other) !== identityOf(link.certificate),
  );
  if (listing && hasOtherAnchor && !isSelfIssued(link.facts)) {
    throw unknownStatus(link, `${describeCrl(listing.crl)} lists it, but no known issuer of it leads to an anchor`);
  }
}

function* ask(
  hook: RevocationHook,
  link: Link,
  issuer: Link | undefined,
  { time, limits: { lookupTimeout } }: Settings,
): Task<RevocationStatus> {
  let answer: RevocationStatus;
  try {
    const given = hook(link.certificate, { issuer: issuer?.certificate, time: new Date(time * 1000) });
    const late = () => new CoseC509Error('timeout', `no answer within limits.lookupTimeout (${lookupTimeout})`);
    const timed = (pending: Promise<RevocationStatus>) =>
      isTimedByCaller(hook) || !mayWait() ? pending : withTimeout(lookupTimeout, pending, late);
    answer = typeof given === 'string' ? given : yield* wait(timed(Promise.resolve(given)));
  } catch (cause) {
    // Not a PathError: a source that is down must end the call, not send the search on to a path that avoids it.
    const message = `checkRevocation failed for ${quote(link.certificate.subject)}`;
    throw new CoseC509Error('revocation-unknown', message, { cause });
  }
  if (answer === 'good' || answer === 'revoked' || answer === 'unknown') return answer;
  throw new TypeError("checkRevocation must give 'good', 'revoked' or 'unknown'");
}

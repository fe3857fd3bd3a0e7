import type { GeneralName } from '../certificate/index.js';
import { quote } from '../support/text.js';
import type { Budget } from './budget.js';
import { formatTime, listed, PathError } from './errors.js';
import { isSelfIssued, type Link } from './facts.js';
import { checkNameConstraints } from './names/constraints.js';
import { checkPeerName } from './names/peer.js';
import type { Demands, Settings } from './options.js';
import { checkPolicies } from './policies.js';
import { checkResources } from './resources.js';
import { checkConformance } from './strict.js';
import { checkPurpose, checkUsage } from './usage.js';

/**
 * RFC 5280 6.1 for a path whose names chain and whose signatures hold, apart from revocation.
 * Gives the user_constrained_policy_set.
 */
export function checkPath(links: readonly Link[], demands: Demands, settings: Settings, budget: Budget): string[] {
  let matchedNames: readonly GeneralName[] = [];
  for (const link of links) {
    const isLast = link.position === 0;
    checkValidity(link, settings.time, isLast ? settings.grace : 0);
    checkExtensions(link, settings.handledExtensions);
    if (!isLast) checkAuthority(link);
    // RFC 5280 gives a CA's extKeyUsage no meaning. CAs set it to limit what they can issue, so it binds here.
    for (const purpose of demands.purposes) checkPurpose(link, purpose, isLast && demands.explicitPurpose);
    if (!isLast) continue;
    for (const usage of demands.keyUsages) checkUsage(link, link.facts.extensions.keyUsage, usage);
    if (demands.names) matchedNames = checkPeerName(link, demands.names);
  }
  if (settings.strict) checkConformance(links);
  checkPathLength(links);
  checkNameConstraints(links, matchedNames, budget);
  checkResources(links);
  return checkPolicies(links, demands.policy, budget);
}

/** Both ends belong to the period (4.1.2.5). */
function checkValidity(link: Link, time: number, grace: number): void {
  const { notBefore, notAfter } = link.certificate.fields;
  if (time >= notBefore && time <= notAfter + grace) return;
  const details = {
    expected: `a time from ${formatTime(notBefore)} to ${formatTime(notAfter)}`,
    actual: formatTime(time),
  };
  throw time < notBefore
    ? new PathError('certificate-not-yet-valid', link, 'is not yet valid', details)
    : new PathError('certificate-expired', link, 'has expired', details);
}

/** 6.1.4 (o) and 6.1.5 (f). */
function checkExtensions(link: Link, handled: readonly string[]): void {
  const { defect, otherCritical } = link.facts;
  if (defect) throw new PathError('certificate-malformed', link, `is malformed (${defect.message})`, { cause: defect });
  const unhandled = otherCritical?.find(({ oid }) => !handled.includes(oid));
  if (unhandled === undefined) return;
  throw new PathError('critical-extension-unhandled', link, 'has a critical extension that nothing handles', {
    expected: 'an enforced extension, or one in handledExtensions',
    actual: listed([unhandled], ({ oid, name }) => (name ? `${oid} (${name})` : oid)),
  });
}

/** 6.1.4 (k) and (n). */
export function checkAuthority(link: Link): void {
  const { basicConstraints, keyUsage } = link.facts.extensions;
  // Being made an anchor is the out-of-band word of (k), for a certificate that has no other way to say it.
  const isOldRoot =
    link.issuerKey === undefined && (link.certificate.version < 3 || keyUsage?.includes('keyCertSign') === true);
  if (!(basicConstraints?.ca ?? isOldRoot)) {
    throw new PathError('issuer-not-ca', link, 'has issued a certificate, but is not a CA', {
      expected: 'basicConstraints with cA true',
      actual: basicConstraints ? 'cA false' : 'no basicConstraints',
    });
  }
  checkUsage(link, keyUsage, 'keyCertSign');
}

/** 6.1.4 (l) and (m). */
function checkPathLength(links: readonly Link[]): void {
  for (const authority of links) {
    const allowed = authority.facts.extensions.basicConstraints?.pathLength;
    if (allowed === undefined) continue;
    const below = links.filter(
      ({ position, facts }) => position > 0 && position < authority.position && !isSelfIssued(facts),
    );
    const excess = below[allowed];
    if (excess === undefined) continue;
    throw new PathError(
      'path-length-exceeded',
      excess,
      `is a CA too far below ${quote(authority.certificate.subject)}`,
      {
        expected: `at most ${allowed} CAs below it`,
        actual: `${below.length}`,
      },
    );
  }
}

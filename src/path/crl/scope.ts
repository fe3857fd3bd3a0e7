import { type Certificate, type DistributionPoint, REASON_FLAGS } from '../../certificate/index.js';
import { type Facts, factsOf } from '../facts.js';
import { nameKey } from '../names/distinguished.js';
import { directoryKey, generalNameKey } from '../names/general.js';
import type { CrlIndex } from './collection.js';
import type { Crl } from './crl.js';
import type { CrlEntry } from './entries.js';
import { ALL_REASONS, pointNames } from './fields.js';

/** A CRL with its entry for a certificate. */
export interface Listing {
  readonly crl: Crl;
  readonly entry: CrlEntry;
}

/** With more CRLs than this from one issuer, remembering which of them list a certificate is cheaper than looking. */
const LONG_HISTORY = 16;
const remembered = new WeakMap<readonly Crl[], WeakMap<Certificate, readonly Listing[]>>();

/** The `nameKey` of each cRLIssuer. */
function crlIssuersOf(point: DistributionPoint | undefined): string[] | undefined {
  return point?.cRLIssuer?.flatMap(({ type, value }) => (type === 'directoryName' ? [nameKey(value)] : []));
}

/** The CRLs of the certificate's issuer and of those whom it names as cRLIssuer, in lists that are newest first. */
export function crlsFor(facts: Facts, indexes: readonly CrlIndex[]): (readonly Crl[])[] {
  const delegates = facts.extensions.cRLDistributionPoints?.flatMap((point) => crlIssuersOf(point) ?? []);
  const lists: (readonly Crl[])[] = [];
  for (const issuer of delegates?.length ? new Set([facts.issuer, ...delegates]) : [facts.issuer]) {
    for (const index of indexes) {
      const crls = index.get(issuer);
      if (crls) lists.push(crls);
    }
  }
  return lists;
}

export function entryIn(crl: Crl, certificate: Certificate): CrlEntry | undefined {
  return crl.fields.entries.find(factsOf(certificate).issuer, certificate.serialNumber);
}

/**
 * Those that revoke the certificate or put it on hold. A CRL's scope says what it is complete for, and so limits only
 * whom it can vouch for: an issuer and a serial number name one certificate (RFC 5280 4.1.2.2). Attribute certificates
 * alone are numbered apart.
 */
export function listingsIn(crls: readonly Crl[], certificate: Certificate): readonly Listing[] {
  const known = remembered.get(crls)?.get(certificate);
  if (known) return known;
  const listings: Listing[] = [];
  for (const crl of crls) {
    const entry = entryIn(crl, certificate);
    if (entry && entry.reason !== 'removeFromCRL' && !crl.fields.scope.onlyAttributes) listings.push({ crl, entry });
  }
  if (crls.length > LONG_HISTORY) {
    remembered.set(crls, (remembered.get(crls) ?? new WeakMap()).set(certificate, listings));
  }
  return listings;
}

/** RFC 5280 6.3.3 (b) and (d): gives the interim_reasons_mask of a CRL, which is zero if its scope lacks the certificate. */
export function coverageOf(facts: Facts): (crl: Crl) => number {
  const isAuthority = facts.extensions.basicConstraints?.ca === true;
  // The last point stands for the issuer's CRLs that no distribution point names (the end of 6.3.3).
  const points = [...(facts.extensions.cRLDistributionPoints ?? []), undefined].map((point) => {
    const delegates = crlIssuersOf(point);
    const mask = point?.reasons?.reduce((bits, flag) => bits | (1 << REASON_FLAGS.indexOf(flag)), 0) ?? ALL_REASONS;
    return { point, delegates, issuers: delegates ?? [facts.issuer], mask };
  });
  const names: (readonly string[] | undefined)[] = [];
  return ({ fields: { issuer, scope } }) => {
    if (scope.onlyAttributes || (isAuthority ? scope.onlyUsers : scope.onlyAuthorities)) return 0;
    let reasons = 0;
    for (const [index, { point, delegates, issuers, mask }] of points.entries()) {
      if (!issuers.includes(issuer) || (delegates !== undefined && !scope.indirect)) continue;
      if (scope.names !== undefined) {
        names[index] ??= namesOf(point, issuers, facts);
        if (!names[index].some((name) => scope.names?.has(name))) continue;
      }
      reasons |= mask & scope.reasons;
    }
    return reasons;
  };
}

/** The names of which the CRL's issuingDistributionPoint must have one. */
function namesOf(point: DistributionPoint | undefined, issuers: readonly string[], facts: Facts): readonly string[] {
  if (point !== undefined) return pointNames(point, issuers) ?? point.cRLIssuer?.map(generalNameKey) ?? [];
  return [directoryKey(facts.issuer), ...(facts.extensions.issuerAltName?.map(generalNameKey) ?? [])];
}

export function hasSameScope({ fields: a }: Crl, { fields: b }: Crl): boolean {
  return a.issuer === b.issuer && a.scope.key === b.scope.key;
}

/** Whether `delta` can be laid over `complete` (RFC 5280 5.2.4 and 6.3.3 (c)). */
export function updates(delta: Crl, complete: Crl): boolean {
  if (delta.baseNumber === undefined || delta.number === undefined || complete.number === undefined) return false;
  return (
    hasSameScope(delta, complete) &&
    delta.fields.authorityKeyId === complete.fields.authorityKeyId &&
    delta.baseNumber <= complete.number &&
    complete.number < delta.number
  );
}

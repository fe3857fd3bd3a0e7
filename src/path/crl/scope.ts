import { type DistributionPoint, REASON_FLAGS } from '../../certificate/index.js';
import type { Facts } from '../facts.js';
import { nameKey } from '../names/distinguished.js';
import { directoryKey, generalNameKey } from '../names/general.js';
import { type CrlIndex, newestFirst } from './collection.js';
import type { Crl } from './crl.js';
import { ALL_REASONS, pointNames } from './fields.js';

/** A CRL that speaks for a certificate, and the interim_reasons_mask that it speaks for. */
export interface Applicable {
  readonly crl: Crl;
  reasons: number;
}

/** RFC 5280 6.3.3 (b) and (d): the CRLs, complete or delta, whose scope holds the certificate. Newest first. */
export function applicableCrls(facts: Facts, indexes: readonly CrlIndex[]): Applicable[] {
  const found: Applicable[] = [];
  // The last point stands for the issuer's CRLs that no distribution point names (the end of 6.3.3).
  for (const point of [...(facts.extensions.cRLDistributionPoints ?? []), undefined]) {
    const issuers = point?.cRLIssuer?.flatMap(({ type, value }) => (type === 'directoryName' ? [nameKey(value)] : []));
    const mask = point?.reasons?.reduce((bits, flag) => bits | (1 << REASON_FLAGS.indexOf(flag)), 0) ?? ALL_REASONS;
    let names: readonly string[] | undefined;
    for (const crl of issuedBy(issuers ?? [facts.issuer], indexes)) {
      const { scope } = crl.fields;
      const reasons = mask & scope.reasons;
      const isAuthority = facts.extensions.basicConstraints?.ca === true;
      if (reasons === 0 || scope.onlyAttributes || (isAuthority ? scope.onlyUsers : scope.onlyAuthorities)) continue;
      if (issuers !== undefined && !scope.indirect) continue;
      if (scope.names !== undefined) {
        names ??= namesOf(point, issuers ?? [facts.issuer], facts);
        if (!names.some((name) => scope.names?.has(name))) continue;
      }
      const earlier = found.find((candidate) => candidate.crl === crl);
      if (earlier) earlier.reasons |= reasons;
      else found.push({ crl, reasons });
    }
  }
  return found.length > 1 ? found.sort((a, b) => newestFirst(a.crl, b.crl)) : found;
}

function issuedBy(issuers: readonly string[], indexes: readonly CrlIndex[]): readonly Crl[] {
  let crls: readonly Crl[] = [];
  for (const issuer of issuers) {
    for (const index of indexes) {
      const more = index.get(issuer);
      if (more) crls = crls.length === 0 ? more : crls.concat(more);
    }
  }
  return crls;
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

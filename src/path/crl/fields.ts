import {
  type CertificateList,
  CRL_OIDS,
  type IssuingDistributionPoint,
  nonconformityOfCrl,
} from '../../certificate/crl/index.js';
import { type DistributionPointName, EXTENSION_TABLE } from '../../certificate/index.js';
import { toLatin1 } from '../../support/bytes.js';
import type { Steps } from '../../support/steps.js';
import { nameKey } from '../names/distinguished.js';
import { directoryKey, generalNameKey } from '../names/general.js';
import { CrlEntries, unhandledIn } from './entries.js';

/** All the bits of ReasonFlags but `unused` (RFC 5280 6.3.2). */
export const ALL_REASONS = 0x1fe;

const HANDLED = [
  CRL_OIDS.cRLNumber,
  CRL_OIDS.deltaCRLIndicator,
  CRL_OIDS.issuingDistributionPoint,
  EXTENSION_TABLE.authorityKeyIdentifier.oid,
  EXTENSION_TABLE.issuerAltName.oid,
  EXTENSION_TABLE.freshestCRL.oid,
];

/** An issuingDistributionPoint (5.2.5), ready to be compared. */
export interface Scope {
  /** Equal for two CRLs of one issuer that have the same scope. */
  readonly key: string;
  /** The `generalNameKey` of each name of the distribution point. */
  readonly names: ReadonlySet<string> | undefined;
  readonly onlyUsers: boolean;
  readonly onlyAuthorities: boolean;
  readonly onlyAttributes: boolean;
  readonly reasons: number;
  readonly indirect: boolean;
}

/** What validation reads from a CRL. */
export interface CrlFields {
  readonly list: CertificateList;
  /** The `nameKey` of the issuer. */
  readonly issuer: string;
  /** POSIX seconds. */
  readonly thisUpdate: number;
  readonly nextUpdate: number | undefined;
  readonly authorityKeyId: string | undefined;
  readonly scope: Scope;
  readonly entries: CrlEntries;
  /** The OID of a critical extension that cannot be processed, which makes the whole CRL unusable (5.2, 5.3). */
  readonly unhandled: string | undefined;
  /** Why `strict` lets it vouch for nothing. */
  readonly nonconformity: string | undefined;
}

export function* fieldsOf(list: CertificateList): Steps<CrlFields> {
  const issuer = nameKey(list.issuer);
  const scope = scopeOf(list.issuingDistributionPoint, issuer);
  const entries = yield* CrlEntries.of(list, issuer);
  const misattributed = entries.namesIssuers && !scope.indirect ? CRL_OIDS.certificateIssuer : undefined;
  return {
    list,
    issuer,
    thisUpdate: list.thisUpdate,
    nextUpdate: list.nextUpdate,
    authorityKeyId: list.authorityKeyId && toLatin1(list.authorityKeyId),
    scope,
    entries,
    unhandled: unhandledIn(list.extensions, HANDLED) ?? entries.unhandled ?? misattributed,
    nonconformity: nonconformityOfCrl(list) ?? entries.nonconformity,
  };
}

function scopeOf(point: IssuingDistributionPoint | undefined, issuer: string): Scope {
  const names = point && pointNames(point, [issuer]);
  return {
    key: point ? toLatin1(point.encoded) : '',
    names: names && new Set(names),
    onlyUsers: point?.onlyContainsUserCerts === true,
    onlyAuthorities: point?.onlyContainsCACerts === true,
    onlyAttributes: point?.onlyContainsAttributeCerts === true,
    reasons: ALL_REASONS & (point?.onlySomeReasons ?? ALL_REASONS),
    indirect: point?.indirectCRL === true,
  };
}

/** The `generalNameKey` of each name of a distribution point, whose CRLs have one of `issuers` (4.2.1.13). */
export function pointNames(point: DistributionPointName, issuers: readonly string[]): string[] | undefined {
  const { fullName, nameRelativeToCRLIssuer: relative } = point;
  return relative ? issuers.map((issuer) => directoryKey(issuer + nameKey([relative]))) : fullName?.map(generalNameKey);
}

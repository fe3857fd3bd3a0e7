import { namesOfBits, REASON_FLAGS } from '../../certificate/index.js';
import { PublicKey } from '../../crypto/index.js';
import type { Task } from '../../support/tasks.js';
import { quote } from '../../support/text.js';
import { formatTime, listed, PathError } from '../errors.js';
import type { Link } from '../facts.js';
import { latestTime, type Settings } from '../options.js';
import type { Crl } from './crl.js';
import { ALL_REASONS } from './fields.js';
import { coverageOf, entryIn, hasSameScope, type Listing, listingsIn, updates } from './scope.js';
import type { CrlSigners } from './signers.js';

/** RFC 5280 6.3.3 for one certificate. Unlike the RFC it reads every CRL, so that their order cannot matter. */
export class CrlStatus {
  readonly #link: Link;
  readonly #lists: readonly (readonly Crl[])[];
  readonly #settings: Settings;
  /** The CRLs that list it at the time of the call, however stale they are. None has been authenticated. */
  readonly listings: readonly Listing[];
  /** No CRL from after this speaks in its favour. */
  readonly #latest: number;
  /** Nor does one that was stale before this. */
  readonly #earliest: number;
  #current: readonly Crl[] | undefined;

  /** `lists` is what `crlsFor` gives. */
  constructor(link: Link, lists: readonly (readonly Crl[])[], settings: Settings) {
    this.#link = link;
    this.#lists = lists;
    this.#settings = settings;
    // A CA drops an entry once the certificate has expired (3.3), which a device without a clock cannot rule out.
    const { time, present } = settings;
    const { notAfter } = link.certificate.fields;
    // A compromise may come to light after a timestamp, so the status that counts then is the last that there can be.
    const last = (moment: number): number => Math.max(time, Math.min(moment, notAfter));
    this.#earliest = present ? last(present[0]) : time;
    this.#latest = present ? last(present[1]) : settings.timeIsBound ? notAfter : time;
    // A later CRL speaks for an earlier time only if it dates the revocation back to it.
    const isInForce = ({ crl, entry }: Listing): boolean =>
      Math.min(crl.fields.thisUpdate, present ? entry.suspectSince : entry.since) <= latestTime(settings);
    this.listings = lists.flatMap((crls) => listingsIn(crls, link.certificate).filter(isInForce));
  }

  /** Fails if one of `listings` is authentic and stands, or may be authentic. */
  *checkNotListed(signers: CrlSigners, listings = this.listings): Task<void> {
    let doubt: string | undefined;
    for (const listing of listings) {
      const { crl, entry } = listing;
      const signer = yield* signers.signerOf(crl, 'revoke');
      if (!(signer instanceof PublicKey)) {
        if (signer.undecided) doubt ??= `${describeCrl(crl)} lists it, but ${signer.problem}`;
      } else if (crl.fields.unhandled) {
        doubt ??= `${describeCrl(crl)} lists it, but ${unhandledProblem(crl)}`;
      } else if (!(yield* this.#isLifted(listing, (later) => signers.isSignedBy(later, signer)))) {
        throw new PathError('certificate-revoked', this.#link, `is revoked by ${describeCrl(crl)}`, {
          expected: `no entry for serial number ${this.#link.certificate.serialNumber.toString(16)}`,
          actual: `${entry.reason} since ${formatTime(entry.since)}`,
        });
      }
    }
    if (doubt !== undefined) throw unknownStatus(this.#link, doubt);
  }

  /** `undefined` if current CRLs cover every reason. Otherwise what is missing. */
  *findGap(signers: CrlSigners): Task<string | undefined> {
    const reasonsOf = coverageOf(this.#link.facts);
    let covered = 0;
    let hasDelta = false;
    let gap: string | undefined;
    for (const crls of this.#lists) {
      for (const crl of crls) {
        const reasons = reasonsOf(crl) & ~covered;
        hasDelta ||= reasons !== 0 && crl.baseNumber !== undefined;
        if (reasons === 0 || crl.baseNumber !== undefined) continue;
        const problem = yield* this.#problemOf(crl, signers);
        if (problem === undefined) covered |= reasons;
        else gap ??= `${describeCrl(crl)} ${problem}`;
        if (covered === ALL_REASONS) return undefined;
      }
    }
    if (gap !== undefined) return gap;
    if (covered !== 0) return `no CRL for the reasons ${listed(namesOfBits(REASON_FLAGS, ALL_REASONS & ~covered))}`;
    if (hasDelta) return 'only delta CRLs, and no complete one';
    return `no CRL of ${quote(this.#link.certificate.issuer)} whose scope holds it`;
  }

  /** Why a complete CRL cannot vouch for the certificate. */
  *#problemOf(crl: Crl, signers: CrlSigners): Task<string | undefined> {
    const { thisUpdate, nextUpdate } = crl.fields;
    const flaw = this.#flawOf(crl);
    if (flaw !== undefined) return flaw;
    if (thisUpdate > this.#latest) return `is later than ${formatTime(this.#latest)}`;
    const isCurrent = this.#isCurrent(crl);
    const deltas = isCurrent ? [] : this.#currentCrls().filter((delta) => updates(delta, crl));
    if (isCurrent || deltas.length > 0) {
      const signer = yield* signers.signerOf(crl, 'vouch');
      if (!(signer instanceof PublicKey)) return signer.problem;
      if (isCurrent) return undefined;
      for (const delta of deltas) if (yield* signers.isSignedBy(delta, signer)) return undefined;
    }
    return nextUpdate === undefined ? 'has no nextUpdate' : `has been stale since ${formatTime(nextUpdate)}`;
  }

  /** What keeps a CRL from speaking in any certificate's favour. */
  #flawOf(crl: Crl): string | undefined {
    const { unhandled, nonconformity } = crl.fields;
    if (unhandled) return unhandledProblem(crl);
    return this.#settings.strict && nonconformity ? `${nonconformity}, which strict refuses` : undefined;
  }

  /** Whether a current CRL by the same key undoes the entry. */
  *#isLifted({ crl: listing, entry }: Listing, hasSameKey: (crl: Crl) => Task<boolean>): Task<boolean> {
    const { certificate } = this.#link;
    const isHold = entry.reason === 'certificateHold';
    const follows = (crl: Crl): boolean => hasSameScope(crl, listing) && isLater(crl, listing);
    // A complete CRL ends a hold by leaving it out, and ends nothing else.
    const releases = (crl: Crl): boolean =>
      isHold && crl.baseNumber === undefined && follows(crl) && entryIn(crl, certificate) === undefined;
    for (const crl of this.#currentCrls()) {
      if (releases(crl) && (yield* hasSameKey(crl))) return true;
      if (crl.baseNumber === undefined || !follows(crl)) continue;
      const reason = entryIn(crl, certificate)?.reason;
      // A delta CRL can remove any entry of a CRL that it updates (6.3.3 (k)), and a hold of any age.
      const removes =
        reason === 'removeFromCRL' && (isHold || listing.baseNumber !== undefined || updates(crl, listing));
      if (removes && (yield* hasSameKey(crl))) return true;
      // It also keeps a stale complete CRL current.
      for (const base of isHold && reason === undefined ? this.#lists.flat() : []) {
        if (!updates(crl, base) || !releases(base) || this.#flawOf(base) !== undefined) continue;
        if ((yield* hasSameKey(base)) && (yield* hasSameKey(crl))) return true;
      }
    }
    return false;
  }

  #currentCrls(): readonly Crl[] {
    this.#current ??= this.#lists.flat().filter((crl) => this.#isCurrent(crl) && this.#flawOf(crl) === undefined);
    return this.#current;
  }

  /** A CRL without nextUpdate could be replayed for ever, so it is never current. */
  #isCurrent({ fields: { thisUpdate, nextUpdate } }: Crl): boolean {
    return nextUpdate !== undefined && thisUpdate <= this.#latest && this.#earliest <= nextUpdate;
  }
}

export function unknownStatus(link: Link, actual: string): PathError {
  return new PathError('revocation-unknown', link, 'has no known revocation status', {
    expected: 'a current CRL that can be verified',
    actual,
  });
}

function isLater(a: Crl, b: Crl): boolean {
  if (a.number !== undefined && b.number !== undefined) return a.number > b.number;
  return a.fields.thisUpdate > b.fields.thisUpdate;
}

export function describeCrl(crl: Crl): string {
  return `the CRL that ${quote(crl.issuer)} issued at ${formatTime(crl.fields.thisUpdate)}`;
}

function unhandledProblem(crl: Crl): string {
  return `has the unhandled critical extension ${crl.fields.unhandled}`;
}

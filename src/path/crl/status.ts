import { namesOfBits, REASON_FLAGS } from '../../certificate/index.js';
import { PublicKey } from '../../crypto/index.js';
import { quote } from '../../support/text.js';
import { formatTime, listed, PathError } from '../errors.js';
import type { Link } from '../facts.js';
import type { Crl } from './crl.js';
import { ALL_REASONS, type CrlEntry, serialKey } from './fields.js';
import { type Applicable, hasSameScope, updates } from './scope.js';

/** Why a CRL was not traced to a signer. */
export interface Unauthenticated {
  /** Completes a sentence that starts with the CRL. */
  readonly problem: string;
  /** Its signature could not be checked, or its signer may have been withheld, so it may well be genuine. */
  readonly undecided: boolean;
}

/** How CRLs are authenticated for one certificate of one path. */
export interface CrlTrust {
  /** RFC 5280 6.3.3 (f) and (g): the validated key that signed the CRL. */
  signerOf(crl: Crl): Promise<PublicKey | Unauthenticated>;
  isSignedBy(crl: Crl, key: PublicKey): boolean;
}

/** RFC 5280 6.3.3 for one certificate. Unlike the RFC it reads every CRL in scope, so that their order cannot matter. */
export class CrlStatus {
  readonly #link: Link;
  readonly #applicable: readonly Applicable[];
  readonly #trust: CrlTrust;
  readonly #time: number;
  readonly #serial: string;

  constructor(link: Link, applicable: readonly Applicable[], trust: CrlTrust, time: number) {
    this.#link = link;
    this.#applicable = applicable;
    this.#trust = trust;
    this.#time = time;
    this.#serial = serialKey(link.certificate.serialNumber);
  }

  /** Fails if a CRL lists the certificate, however stale that CRL is. Only such a CRL has its signature checked. */
  async checkNotListed(): Promise<void> {
    let doubt: string | undefined;
    for (const { crl } of this.#applicable) {
      const entry = this.#entryIn(crl);
      if (entry === undefined || entry.reason === 'removeFromCRL') continue;
      // A later CRL speaks for an earlier time only if it dates the revocation back to it.
      if (crl.fields.thisUpdate > this.#time && entry.since > this.#time) continue;
      const signer = await this.#trust.signerOf(crl);
      if (!(signer instanceof PublicKey)) {
        if (signer.undecided) doubt ??= `${describe(crl)} lists it, but ${signer.problem}`;
      } else if (crl.fields.unhandled) {
        doubt ??= `${describe(crl)} lists it, but ${unhandledProblem(crl)}`;
      } else if (!this.#isLifted(crl, entry, signer)) {
        throw new PathError('certificate-revoked', this.#link, `is revoked by ${describe(crl)}`, {
          expected: `no entry for serial number ${this.#serial}`,
          actual: `${entry.reason} since ${formatTime(entry.since)}`,
        });
      }
    }
    if (doubt !== undefined) throw unknownStatus(this.#link, doubt);
  }

  /** `undefined` if current CRLs cover every reason. Otherwise what is missing. */
  async findGap(): Promise<string | undefined> {
    let covered = 0;
    let gap: string | undefined;
    for (const { crl, reasons } of this.#applicable) {
      if (crl.baseNumber !== undefined || (reasons & ~covered) === 0) continue;
      const problem = await this.#problemOf(crl);
      if (problem === undefined) covered |= reasons;
      else gap ??= `${describe(crl)} ${problem}`;
      if (covered === ALL_REASONS) return undefined;
    }
    if (gap !== undefined) return gap;
    if (covered === 0) return 'only delta CRLs, and no complete one';
    return `no CRL for the reasons ${listed(namesOfBits(REASON_FLAGS, ALL_REASONS & ~covered))}`;
  }

  /** Why a complete CRL cannot vouch for the certificate. */
  async #problemOf(crl: Crl): Promise<string | undefined> {
    const { thisUpdate, nextUpdate, unhandled } = crl.fields;
    if (unhandled) return unhandledProblem(crl);
    if (thisUpdate > this.#time) return `is later than ${formatTime(this.#time)}`;
    const isCurrent = this.#isCurrent(crl);
    const deltas = isCurrent ? [] : this.#usable().filter((delta) => updates(delta, crl));
    if (isCurrent || deltas.length > 0) {
      const signer = await this.#trust.signerOf(crl);
      if (!(signer instanceof PublicKey)) return signer.problem;
      if (isCurrent || deltas.some((delta) => this.#trust.isSignedBy(delta, signer))) return undefined;
    }
    return nextUpdate === undefined ? 'has no nextUpdate' : `has been stale since ${formatTime(nextUpdate)}`;
  }

  /** A delta CRL can remove any entry (6.3.3 (k)). A complete CRL ends a hold by leaving it out, and nothing else. */
  #isLifted(listing: Crl, entry: CrlEntry, signer: PublicKey): boolean {
    return this.#usable().some((crl) => {
      if (!hasSameScope(crl, listing) || !isLater(crl, listing)) return false;
      const reason = this.#entryIn(crl)?.reason;
      const lifts =
        crl.baseNumber === undefined
          ? entry.reason === 'certificateHold' && reason === undefined
          : reason === 'removeFromCRL' && (listing.baseNumber !== undefined || updates(crl, listing));
      return lifts && this.#trust.isSignedBy(crl, signer);
    });
  }

  #usable(): Crl[] {
    return this.#applicable.map(({ crl }) => crl).filter((crl) => !crl.fields.unhandled && this.#isCurrent(crl));
  }

  /** A CRL without nextUpdate could be replayed for ever, so it is never current. */
  #isCurrent({ fields: { thisUpdate, nextUpdate } }: Crl): boolean {
    return nextUpdate !== undefined && thisUpdate <= this.#time && this.#time <= nextUpdate;
  }

  #entryIn(crl: Crl): CrlEntry | undefined {
    return crl.fields.entries.get(this.#link.facts.issuer)?.get(this.#serial);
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

function describe(crl: Crl): string {
  return `the CRL that ${quote(crl.issuer)} issued at ${formatTime(crl.fields.thisUpdate)}`;
}

function unhandledProblem(crl: Crl): string {
  return `has the unhandled critical extension ${crl.fields.unhandled}`;
}

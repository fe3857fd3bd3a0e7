import type { Certificate } from '../certificate/index.js';
import { checkFlag } from '../support/arguments.js';
import { type Moment, readMoment, type TimeOption } from '../support/time.js';
import type { Claims } from './claims.js';
import {
  Claim,
  ClaimError,
  type ClaimKey,
  type ClaimsSet,
  isText,
  readClaimKeys,
  readNumericDate,
  showValue,
} from './registry.js';

/** Seconds, or text such as `'30s'`, `'5m'`, `'2h'` or `'7d'`. */
export type Duration = number | string;

/** What is asked of a token's claims. Text is compared exactly, and of a list one must match. */
export interface ClaimOptions {
  /** The `iss` to accept, or a function that gives it for the signer's certificate. */
  readonly issuer?: string | readonly string[] | ((signer: Certificate) => string | readonly string[] | undefined);
  /** `iss` must be the signer's `subject`, or a URI, DNS or email name in its certificate. */
  readonly bindIssuer?: boolean;
  /** Who we are. `aud` must name us. */
  readonly audience?: string | readonly string[];
  /** The `sub` to accept. */
  readonly subject?: string | readonly string[];
  /** How long ago `iat` may be. */
  readonly maxAge?: Duration;
  /** How far the issuer's clock may be from ours. It applies to claims, not to certificates. Default 0. */
  readonly clockTolerance?: Duration;
  /** Claims that must be present, each by its registered name or its key. */
  readonly requiredClaims?: readonly ClaimKey[];
  /** The time at which the token and its signer's path must be valid. Default: now. */
  readonly time?: TimeOption;
}

/** The names in `ClaimOptions`. */
export const CLAIM_OPTIONS: readonly (keyof ClaimOptions)[] = [
  'issuer',
  'bindIssuer',
  'audience',
  'subject',
  'maxAge',
  'clockTolerance',
  'requiredClaims',
  'time',
];

const UNITS: Readonly<Record<string, number>> = { s: 1, m: 60, h: 3600, d: 86_400 };

/** Gives seconds. */
export function readDuration(value: Duration, name: string): number {
  const [, amount, unit = ''] = (isText(value) && /^(\d+) ?([smhd])$/.exec(value)) || [];
  const seconds = isText(value) ? Number(amount) * (UNITS[unit] ?? Number.NaN) : value;
  if (Number.isFinite(seconds) && seconds >= 0) return seconds;
  throw new TypeError(`${name} must be a number of seconds, or text such as '30s', '5m', '2h' or '7d'`);
}

function readTexts(value: unknown, name: string): readonly string[] | undefined {
  if (value === undefined) return undefined;
  const list = [value].flat();
  if (list.length > 0 && list.every(isText)) return list;
  throw new TypeError(`${name} must be text, or a non-empty array of it`);
}

/** The form of `iss` picks the type of name, so that a name of one type cannot escape the constraints on another. */
function isNameOf(signer: Certificate, iss: string): boolean {
  if (/^[\w.-]+=/.test(iss)) return iss === signer.subject;
  const form = iss.includes(':') ? 'uniformResourceIdentifier' : iss.includes('@') ? 'rfc822Name' : 'dNSName';
  return signer.extension('subjectAltName')?.some(({ type, value }) => type === form && value === iss) === true;
}

const missing = (key: ClaimKey): ClaimError => new ClaimError('claim-missing', key, 'is required, but missing');

function checkOneOf(key: number, value: Claims['aud'], accepted: readonly string[] | undefined): void {
  if (accepted === undefined) return;
  if (value === undefined) throw missing(key);
  if ([value].flat().some((text) => accepted.includes(text))) return;
  const expected = accepted.map(showValue).join(' or ');
  throw new ClaimError('claim-mismatch', key, `is ${showValue(value)}, but must be ${expected}`);
}

const iso = (milliseconds: number): string => new Date(milliseconds).toISOString().replace('.000', '');

/** The caller's demands on claims, as they were when the call was made. */
export class ClaimDemands {
  /** Whether any of them speaks of the signer's certificate. */
  readonly needsSigner: boolean;
  readonly #issuers: readonly string[] | undefined;
  readonly #issuerOf: ((signer: Certificate) => unknown) | undefined;
  readonly #bindsIssuer: boolean;
  readonly #audiences: readonly string[] | undefined;
  readonly #subjects: readonly string[] | undefined;
  readonly #required: readonly ClaimKey[];
  readonly #now: Moment;
  /** Milliseconds. */
  readonly #maxAge: number | undefined;
  readonly #tolerance: number;

  constructor(options: ClaimOptions) {
    const { issuer, maxAge, clockTolerance = 0 } = options;
    this.#issuerOf = typeof issuer === 'function' ? issuer : undefined;
    this.#issuers = typeof issuer === 'function' ? undefined : readTexts(issuer, 'issuer');
    this.#bindsIssuer = checkFlag(options.bindIssuer, 'bindIssuer');
    this.needsSigner = this.#bindsIssuer || this.#issuerOf !== undefined;
    this.#audiences = readTexts(options.audience, 'audience');
    this.#subjects = readTexts(options.subject, 'subject');
    this.#required = readClaimKeys(options.requiredClaims, 'requiredClaims');
    this.#now = readMoment(options.time);
    this.#maxAge = maxAge === undefined ? undefined : 1000 * readDuration(maxAge, 'maxAge');
    this.#tolerance = 1000 * readDuration(clockTolerance, 'clockTolerance');
    if (this.#now.isBound && maxAge !== undefined) throw new TypeError('maxAge needs a clock, not time.atLeast');
  }

  /** RFC 7519 4.1.4 and 4.1.5. Without a clock, a token is judged at the first moment at which it can be valid. */
  checkPeriod(set: ClaimsSet): void {
    const [exp, nbf = -Infinity] = [readNumericDate(set.get(Claim.exp)), readNumericDate(set.get(Claim.nbf))];
    const now = this.#now.isBound ? Math.max(this.#now.at, nbf) : this.#now.at;
    if (exp !== undefined && now >= exp + this.#tolerance) {
      throw new ClaimError('token-expired', Claim.exp, `ended the token at ${iso(exp)}, and it is ${iso(now)}`);
    }
    if (now < nbf - this.#tolerance) {
      throw new ClaimError('token-not-yet-valid', Claim.nbf, `starts the token at ${iso(nbf)}, and it is ${iso(now)}`);
    }
  }

  check({ iss, sub, aud, iat, all }: Claims): void {
    const absent = this.#required.find((key) => all.get(key) === undefined);
    if (absent !== undefined) throw missing(absent);
    checkOneOf(Claim.iss, iss, this.#issuers);
    checkOneOf(Claim.sub, sub, this.#subjects);
    checkOneOf(Claim.aud, aud, this.#audiences);
    if (this.#maxAge === undefined) return;
    if (iat === undefined) throw missing(Claim.iat);
    const [issued, now] = [iat.getTime(), this.#now.at];
    // A token from the future would stay young for as long as its issuer liked.
    if (issued > now + this.#tolerance) {
      throw new ClaimError('token-not-yet-valid', Claim.iat, `is ${iso(issued)}, and it is only ${iso(now)}`);
    }
    if (now - issued > this.#maxAge + this.#tolerance) {
      throw new ClaimError('token-expired', Claim.iat, `is ${iso(issued)}, over ${this.#maxAge / 1000} seconds ago`);
    }
  }

  /** The first of the signers that may issue under this `iss`. */
  issuerAmong<Signer extends { readonly signer: Certificate }>(
    signers: readonly [Signer, ...Signer[]],
    iss: string | undefined,
  ): Signer {
    if (!this.needsSigner) return signers[0];
    if (iss === undefined) throw missing(Claim.iss);
    const found = signers.find(({ signer }) => this.#mayIssue(signer, iss));
    if (found) return found;
    const signer = showValue(signers[0].signer.subject);
    throw new ClaimError(
      'claim-mismatch',
      Claim.iss,
      `is ${showValue(iss)}, which is no name of the signer, ${signer}`,
    );
  }

  #mayIssue(signer: Certificate, iss: string): boolean {
    if (this.#bindsIssuer && !isNameOf(signer, iss)) return false;
    const issuerOf = this.#issuerOf;
    if (issuerOf === undefined) return true;
    const names = [issuerOf(signer) ?? []].flat();
    if (!names.every(isText)) throw new TypeError('issuer must give text, an array of it, or undefined');
    return names.includes(iss);
  }
}

import { type Certificate, identityOf } from '../../certificate/index.js';
import { PublicKey } from '../../crypto/index.js';
import { CoseC509Error, type ErrorCode } from '../../support/errors.js';
import { type Task, wait } from '../../support/tasks.js';
import type { Call } from '../call.js';
import { relatedAnchors } from '../endorsements.js';
import { PathError } from '../errors.js';
import { type Facts, factsOf, type Link } from '../facts.js';
import { latestTime } from '../options.js';
import type { SignedPath } from '../search.js';
import { type Outcome, outcomeOf, workingKey } from '../signatures.js';
import type { Crl } from './crl.js';

/**
 * What a CRL is wanted for. To vouch, its signer needs the very anchor of the path (RFC 5280 6.3.3 (f)). To revoke, any
 * key that is trusted for the issuing CA will do, or else a second path would lead round the revocation.
 */
export type CrlUse = 'vouch' | 'revoke';

/** Why a CRL was not traced to a signer. */
export interface Unauthenticated {
  /** Completes a sentence that starts with the CRL. */
  readonly problem: string;
  /** Its signature could not be checked, or its signer may have been withheld, so it may well be genuine. */
  readonly undecided: boolean;
}

/** How the paths of CRL signers are validated. */
export interface SignerPaths {
  /** The signers whose paths wait for this status, and so cannot help it. */
  readonly pending: readonly Certificate[];
  /** Throws a `PathError` if there is no valid path to an anchor that `accepts` allows. */
  validate(signer: Certificate, use: CrlUse, accepts: (anchor: Certificate) => boolean): Task<SignedPath>;
}

/** What is known of the issuer of the certificate in question. */
export interface Issuance {
  /** The issuer's `nameKey`. */
  readonly issuer: string;
  readonly anchor: Certificate;
  /** Signers that need no path of their own, from the top down. The certificate may itself be its CA's CRL signer. */
  readonly links: readonly Link[];
}

type Signer = PublicKey | Unauthenticated;

/** A signer whose path fails in one of these ways may well be valid. A stricter call must not lose its revocations. */
const UNDECIDED: ReadonlySet<ErrorCode> = new Set([
  'revocation-unknown',
  'limit-exceeded',
  'algorithm-weak',
  'algorithm-unsupported',
  'critical-extension-unhandled',
]);

const UNKNOWN: Unauthenticated = { problem: 'is signed by no known certificate with cRLSign', undecided: false };

/** Finds who signed the CRLs for one certificate of one path (RFC 5280 6.3.3 (f) and (g)). */
export class CrlSigners {
  readonly #issuance: Issuance;
  readonly #paths: SignerPaths;
  readonly #call: Call;
  // Each is worked out once, so that the work does not grow with the number of CRLs.
  readonly #keys = new Map<Link, Signer>();
  readonly #candidates = new Map<string, readonly Certificate[]>();
  readonly #validated = { vouch: new Map<Certificate, Signer>(), revoke: new Map<Certificate, Signer>() };
  #related: ReadonlySet<string> | undefined;

  constructor(issuance: Issuance, paths: SignerPaths, call: Call) {
    this.#issuance = issuance;
    this.#paths = paths;
    this.#call = call;
  }

  /** `key` is one that `signerOf` gave. */
  *isSignedBy(crl: Crl, key: PublicKey): Task<boolean> {
    return (yield* this.#check(crl, key)) === true;
  }

  /** The validated key that signed the CRL. */
  *signerOf(crl: Crl, use: CrlUse): Task<Signer> {
    const problems: Unauthenticated[] = [];
    const onPath = this.#issuance.links.filter(({ facts }) => facts.subject === crl.fields.issuer).reverse();
    for (const link of onPath) {
      const result = yield* this.#try(crl, this.#keyOf(link));
      if (result instanceof PublicKey) return result;
      problems.push(result);
    }
    for (const certificate of this.#others(crl, onPath)) {
      const isTooNew = certificate.fields.notBefore > Math.max(latestTime(this.#call.settings), crl.fields.thisUpdate);
      if (isTooNew || (yield* this.#isRuledOut(crl, certificate))) continue;
      const signer = this.#validated[use].get(certificate) ?? (yield* this.#validate(certificate, use));
      this.#validated[use].set(certificate, signer);
      const result = yield* this.#try(crl, signer);
      if (result instanceof PublicKey) return result;
      if (signer instanceof PublicKey) problems.push(result);
      // A signer that is itself in doubt casts that doubt only on the CRLs that it has signed.
      else if (!signer.undecided || (yield* this.#maySignerBe(crl, certificate))) problems.unshift(result);
    }
    const found = problems.find(({ undecided }) => undecided) ?? problems[0] ?? UNKNOWN;
    // If the path has no signer for this CRL, the real one is off it, and a revoked peer may have withheld it.
    return onPath.some(isCrlSigner) ? found : { ...found, undecided: true };
  }

  #keyOf(link: Link): Signer {
    const signer = this.#keys.get(link) ?? signerAt(link, isCrlSigner(link));
    this.#keys.set(link, signer);
    return signer;
  }

  *#try(crl: Crl, signer: Signer): Task<Signer> {
    if (!(signer instanceof PublicKey)) return signer;
    this.#call.budget.spendCrlKey(signer);
    const outcome = yield* this.#check(crl, signer);
    if (outcome instanceof CoseC509Error) return uncheckable(outcome);
    return outcome ? signer : { problem: "has a signature that its issuer's key does not verify", undecided: false };
  }

  *#check(crl: Crl, key: PublicKey): Task<Outcome> {
    const { settings, budget } = this.#call;
    // A call's own CRLs may be a peer's, and new each time, so the cache does not bound their cost.
    if (settings.callCrls?.has(crl.fields.issuer)) budget.spendSteps(1);
    try {
      return yield* wait(settings.trust.cache.isCrlSignedBy(crl, key, settings));
    } catch (error) {
      return outcomeOf(error);
    }
  }

  /** The store's own keys are tried before their paths are, so that many of them cost no budget. A peer's are not. */
  *#isRuledOut(crl: Crl, certificate: Certificate): Task<boolean> {
    return !this.#call.pool.isOffered(certificate) && !(yield* this.#maySignerBe(crl, certificate));
  }

  *#maySignerBe(crl: Crl, certificate: Certificate): Task<boolean> {
    const key = workingKey(certificate, undefined);
    return !(key instanceof PublicKey) || (yield* this.#check(crl, key)) !== false;
  }

  /** Signers off the path, in an order that does not depend on the input's. */
  #others({ fields: { issuer, authorityKeyId } }: Crl, onPath: readonly Link[]): Certificate[] {
    let candidates = this.#candidates.get(issuer);
    if (candidates === undefined) {
      const { pool, settings } = this.#call;
      const taken = new Set([...onPath.map(({ certificate }) => certificate), ...this.#paths.pending].map(identityOf));
      const anchors = settings.trust.anchorsNamed(issuer).filter((anchor) => maySignCrls(factsOf(anchor), true));
      const others = pool.named(issuer).filter((certificate) => maySignCrls(factsOf(certificate), false));
      const distinct = new Map([...others, ...anchors].map((certificate) => [identityOf(certificate), certificate]));
      candidates = [...distinct]
        .filter(([identity]) => !taken.has(identity))
        .sort(([a], [b]) => (a < b ? -1 : 1))
        .map(([, certificate]) => certificate);
      this.#candidates.set(issuer, candidates);
    }
    const rank = (certificate: Certificate): number => (factsOf(certificate).keyId === authorityKeyId ? 0 : 1);
    return candidates.toSorted((a, b) => rank(a) - rank(b));
  }

  *#validate(signer: Certificate, use: CrlUse): Task<Signer> {
    const { anchor } = this.#issuance;
    try {
      const path = yield* use === 'vouch'
        ? this.#paths.validate(signer, use, (other) => other === anchor)
        : this.#validateRevoker(signer);
      return signerAt(path.target, true);
    } catch (error) {
      if (!(error instanceof PathError)) throw error;
      return { problem: `has no valid signer (${error.message})`, undecided: UNDECIDED.has(error.code) };
    }
  }

  /** Anchors of one name are keys of one CA, and a signer that is itself an anchor is trusted for its name. */
  *#validateRevoker(signer: Certificate): Task<SignedPath> {
    const own = factsOf(this.#issuance.anchor).subject;
    const path = yield* unlessInDoubt(this.#paths.validate(signer, 'revoke', () => true));
    if (path && (path.links.length === 1 || factsOf(path.anchor).subject === own)) return path;
    this.#related ??= yield* relatedAnchors(this.#call, this.#issuance.issuer, own);
    const accepts = (anchor: Certificate): boolean =>
      anchor === signer || this.#related?.has(factsOf(anchor).subject) === true;
    return path && accepts(path.anchor) ? path : yield* this.#paths.validate(signer, 'revoke', accepts);
  }
}

/** Doubt about a signer counts only under a related anchor, so the search is made again under those. */
function* unlessInDoubt(validation: Task<SignedPath>): Task<SignedPath | undefined> {
  try {
    return yield* validation;
  } catch (error) {
    if (error instanceof PathError && UNDECIDED.has(error.code)) return undefined;
    throw error;
  }
}

function signerAt({ certificate, issuerKey }: Link, maySign: boolean): Signer {
  if (!maySign) return { problem: 'is from an issuer whose keyUsage lacks cRLSign', undecided: false };
  const key = workingKey(certificate, issuerKey);
  return key instanceof PublicKey ? key : uncheckable(key);
}

function uncheckable(cause: CoseC509Error): Unauthenticated {
  return { problem: `cannot be verified (${cause.message})`, undecided: true };
}

const isCrlSigner = ({ facts, position }: Link): boolean => maySignCrls(facts, position > 0);

/** A CA without keyUsage may sign anything. Any other certificate must have been given the bit. */
function maySignCrls({ extensions }: Facts, hasIssued: boolean): boolean {
  return extensions.keyUsage?.includes('cRLSign') ?? (hasIssued || extensions.basicConstraints?.ca === true);
}

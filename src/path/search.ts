import { type Certificate, identityOf } from '../certificate/index.js';
import type { PublicKey } from '../crypto/index.js';
import { fromLatin1, toHex } from '../support/bytes.js';
import { CoseC509Error, type ErrorCode } from '../support/errors.js';
import { quote } from '../support/text.js';
import { type Call, checkStoredSignature } from './call.js';
import { PathError, shortened } from './errors.js';
import { type Facts, factsOf, isSameSubject, isSelfIssued, type Link } from './facts.js';
import { latestTime } from './options.js';
import { type Outcome, workingKey } from './signatures.js';

/** A path whose names chain and whose signatures hold. */
export interface SignedPath {
  readonly anchor: Certificate;
  readonly target: Link;
  /** From the anchor down to the target. */
  readonly links: readonly Link[];
}

/** A certificate from which a chain of names leads down to the end entity. */
interface Candidate {
  readonly certificate: Certificate;
  readonly facts: Facts;
  /** Its position in the shortest such chain. */
  readonly position: number;
  /** The lower, the likelier it is to be the issuer. */
  penalty: number;
  /** It has failed a check that it would fail in every path. */
  failsEveryPath: boolean;
  /** It has been followed from below a certificate that is no CA. */
  wasFollowed: boolean;
}

/** A name that candidates give as their issuer. */
interface Authority {
  readonly position: number;
  readonly issued: Candidate[];
  /** The key identifiers that they give for it. */
  keyIds?: ReadonlySet<string | undefined>;
}

interface Step {
  readonly candidate: Candidate;
  readonly issuerKey: PublicKey | undefined;
  /** It, or one above it, is no CA. The path cannot be valid, and is followed only to report the cause. */
  readonly passesNonCa: boolean;
  /** Its signature is between two of the store's own certificates, and counts only once a path leads through it. */
  isUnpaid: boolean;
  key?: PublicKey | CoseC509Error;
  /** How many of the candidates that name it as their issuer have been tried. */
  tried: number;
}

/** How much a failure says. The one reported is the first of the highest rank. */
const Rank = { otherKey: 1, wrongSignature: 2, uncheckable: 3, tooLong: 4, invalid: 5, revoked: 6 } as const;

const IN_EVERY_PATH: ReadonlySet<ErrorCode> = new Set([
  'certificate-expired',
  'certificate-not-yet-valid',
  'certificate-malformed',
  'certificate-revoked',
  'critical-extension-unhandled',
  'issuer-not-ca',
  'key-usage',
  'extended-key-usage',
  'name-mismatch',
]);

/**
 * Finds the paths whose names chain and whose signatures hold. Names are followed upwards, breadth first, which takes
 * linear time whatever loops they form. Signatures are then followed downwards from the anchors, so a key is used
 * only once an anchor has vouched for it, and forged certificates cannot multiply the paths.
 */
export class PathSearch {
  readonly #call: Call;
  readonly #target: Candidate;
  readonly #accepts: ((anchor: Certificate) => boolean) | undefined;
  readonly #authorities = new Map<string, Authority>();
  readonly #anchors: Candidate[] = [];
  /** The path so far, from the anchor down. */
  readonly #steps: Step[] = [];
  #failure: { readonly rank: number; readonly position: number; readonly create: () => PathError } | undefined;

  /** With `accepts`, the target is a CRL signer: only the anchors that it allows will do, and no pin. */
  constructor(call: Call, target: Certificate, accepts?: (anchor: Certificate) => boolean) {
    this.#call = call;
    this.#target = candidateOf(target, 0);
    this.#accepts = accepts;
  }

  /** Each path, the most promising first. A promise among them is a signature check, to be awaited. */
  *paths(): Generator<SignedPath | Promise<unknown>> {
    const steps = this.#steps;
    const anchor = this.#trustedAs();
    if (anchor) yield { ...this.#pathTo(this.#target, undefined), anchor };
    if (!this.#target.failsEveryPath) this.#followNames();
    for (let anchorsTried = 0; !this.#target.failsEveryPath; ) {
      const step = steps.at(-1);
      if (step === undefined) {
        const candidate = this.#anchors[anchorsTried++];
        if (candidate === undefined) break;
        steps.push({ candidate, issuerKey: undefined, passesNonCa: false, isUnpaid: false, key: undefined, tried: 0 });
        continue;
      }
      const child = this.#authorities.get(step.candidate.facts.subject)?.issued[step.tried++];
      if (child === undefined) {
        steps.pop();
        continue;
      }
      const issuerKey = this.#issuerKeyFor(step, child);
      if (issuerKey === undefined) continue;
      const isUnpaid = child !== this.#target && this.#isStored(child) && this.#isStored(step.candidate);
      let outcome = isUnpaid
        ? checkStoredSignature(this.#call, child.certificate, issuerKey)
        : this.#call.signatures.check(child.certificate, issuerKey);
      // Asked again, it gives what it has found.
      for (; outcome instanceof Promise; outcome = this.#call.signatures.check(child.certificate, issuerKey))
        yield outcome;
      if (outcome !== true) {
        this.#noteUnsigned(child, step.candidate, outcome);
        continue;
      }
      if (child === this.#target) {
        this.#payForSteps();
        yield this.#pathTo(child, issuerKey);
        continue;
      }
      const passesNonCa = step.passesNonCa || child.facts.extensions.basicConstraints?.ca !== true;
      child.wasFollowed ||= step.passesNonCa;
      steps.push({ candidate: child, issuerKey, passesNonCa, isUnpaid, key: undefined, tried: 0 });
    }
  }

  /** Says why the path that was given last is not valid. */
  reject(error: PathError): void {
    if (error.code === 'certificate-revoked') this.#note(Rank.revoked, error.position, () => error);
    else this.#note(Rank.invalid, 0, () => error);
    if (!IN_EVERY_PATH.has(error.code)) return;
    const [failed] = this.#steps.splice(this.#steps.length - error.position);
    (failed?.candidate ?? this.#target).failsEveryPath = true;
  }

  /** The most useful reason why no path was valid. */
  failure(): PathError {
    return this.#failure?.create() ?? this.#unknownIssuerError();
  }

  /** The pinned certificate or anchor that the target is. It is then its own first path. */
  #trustedAs(): Certificate | undefined {
    const { trust } = this.#call.settings;
    const { certificate, facts } = this.#target;
    const anchor = trust.findAnchor(certificate, facts.subject);
    if (this.#accepts) return anchor && this.#accepts(anchor) ? anchor : undefined;
    return trust.findPinned(certificate, facts.subject) ?? anchor;
  }

  #followNames(): void {
    const { settings, pool } = this.#call;
    this.#addCandidate(this.#target);
    // The loop also visits the authorities that it adds.
    for (const [name, { position }] of this.#authorities) {
      for (const anchor of settings.trust.anchorsNamed(name)) {
        if (this.#accepts?.(anchor) ?? true) this.#anchors.push(candidateOf(anchor, position));
      }
      for (const certificate of pool.named(name)) {
        if (certificate !== this.#target.certificate) this.#addCandidate(candidateOf(certificate, position));
      }
    }
    this.#sort(this.#anchors);
    for (const { issued } of this.#authorities.values()) this.#sort(issued);
  }

  #isStored({ certificate }: Candidate): boolean {
    return !this.#call.pool.isOffered(certificate);
  }

  #payForSteps(): void {
    for (const step of this.#steps) {
      if (step.isUnpaid) this.#call.budget.spendSignature();
      step.isUnpaid = false;
    }
  }

  #addCandidate(candidate: Candidate): void {
    const { issuer } = candidate.facts;
    if (issuer === '') return; // An issuer must have a name (RFC 5280 4.1.2.4).
    const authority = this.#authorities.get(issuer);
    if (authority) authority.issued.push(candidate);
    else this.#authorities.set(issuer, { position: candidate.position + 1, issued: [candidate] });
  }

  /** A total order that ignores the order of the input, which therefore cannot decide where the budget runs out. */
  #sort(candidates: Candidate[]): void {
    if (candidates.length < 2) return;
    const { settings } = this.#call;
    for (const candidate of candidates) {
      const { notBefore, notAfter } = candidate.certificate.fields;
      const isCurrent = notBefore <= latestTime(settings) && settings.time <= notAfter;
      const keyRank = this.#call.pool.rankOfKey(candidate.certificate);
      candidate.penalty = (this.#isNamedByKeyId(candidate.facts) ? 0 : 8) + (isCurrent ? 0 : 4) + keyRank;
    }
    candidates.sort(
      (a, b) =>
        a.position - b.position ||
        a.penalty - b.penalty ||
        b.certificate.fields.notBefore - a.certificate.fields.notBefore ||
        (identityOf(a.certificate) < identityOf(b.certificate) ? -1 : 1),
    );
  }

  /** Whether a candidate's authorityKeyIdentifier names this one. */
  #isNamedByKeyId({ subject, keyId }: Facts): boolean {
    const authority = this.#authorities.get(subject);
    if (authority === undefined || keyId === undefined) return false;
    authority.keyIds ??= new Set(authority.issued.map(({ facts }) => facts.authorityKeyId));
    return authority.keyIds.has(keyId);
  }

  /** The key that must have signed `child`, if the path can go on through it. */
  #issuerKeyFor(step: Step, child: Candidate): PublicKey | undefined {
    this.#call.budget.spendSteps(1);
    if (child.failsEveryPath || (step.passesNonCa && child.wasFollowed)) return undefined;
    if (this.#closesLoop(child) || this.#exceedsPathLength(child)) return undefined;
    const { candidate: issuer } = step;
    step.key ??= workingKey(issuer.certificate, step.issuerKey);
    if (!(step.key instanceof CoseC509Error)) return step.key;
    this.#noteUncheckable(child, issuer, step.key);
    return undefined;
  }

  #pathTo({ certificate, facts }: Candidate, issuerKey: PublicKey | undefined): SignedPath {
    const target = { certificate, facts, issuerKey, position: 0 };
    const links: Link[] = this.#steps.map(({ candidate, issuerKey }, index, { length }) => {
      return { certificate: candidate.certificate, facts: candidate.facts, issuerKey, position: length - index };
    });
    links.push(target);
    return { anchor: (links[0] ?? target).certificate, target, links };
  }

  /** A name and key come at most once among the CAs of a path (RFC 4158 2.4.2). */
  #closesLoop(child: Candidate): boolean {
    return child !== this.#target && this.#steps.some(({ candidate }) => isSameSubject(candidate, child));
  }

  #exceedsPathLength(child: Candidate): boolean {
    const length = this.#steps.length + child.position;
    const { pathLength } = this.#call.settings.limits;
    if (length <= pathLength) return false;
    const details = { expected: `at most ${pathLength} certificates (limits.pathLength)`, actual: `${length}` };
    this.#note(Rank.tooLong, 0, () => new PathError('limit-exceeded', this.#target, 'has too long a path', details));
    return true;
  }

  #noteUnsigned(child: Candidate, issuer: Candidate, outcome: Exclude<Outcome, true>): void {
    const [wanted, found] = [child.facts.authorityKeyId, issuer.facts.keyId];
    if (wanted !== undefined && found !== undefined && wanted !== found) {
      const details = { expected: `key identifier ${formatKeyId(wanted)}`, actual: formatKeyId(found) };
      const problem = `was issued by a ${quote(issuer.certificate.subject)} with another key than the one known`;
      this.#note(Rank.otherKey, child.position, () => new PathError('issuer-unknown', child, problem, details));
    } else if (outcome === false) {
      const details = {
        expected: `a signature by ${quote(issuer.certificate.subject)}`,
        actual: 'one that does not verify',
      };
      const create = () => new PathError('certificate-signature-invalid', child, 'has a wrong signature', details);
      this.#note(Rank.wrongSignature, child.position, create);
    } else {
      this.#noteUncheckable(child, issuer, outcome);
    }
  }

  #noteUncheckable(child: Candidate, issuer: Candidate, cause: CoseC509Error): void {
    const problem = `cannot be verified with the key of ${quote(issuer.certificate.subject)} (${cause.message})`;
    this.#note(Rank.uncheckable, child.position, () => new PathError(cause.code, child, problem, { cause }));
  }

  /** Within a rank, the failure nearest to the end entity is that of the path that came furthest. */
  #note(rank: number, position: number, create: () => PathError): void {
    const best = this.#failure;
    if (best && (rank < best.rank || (rank === best.rank && position >= best.position))) return;
    this.#failure = { rank, position, create };
  }

  /** No chain of names reaches an anchor. The certificate to blame is the one that got furthest. */
  #unknownIssuerError(): PathError {
    const candidates = [...this.#authorities.values()].flatMap(({ issued }) => issued);
    this.#sort(candidates);
    const last = candidates.at(-1) ?? this.#target;
    const isInLoop = candidates.some(({ facts }) => facts.subject === last.facts.issuer);
    let problem = isInLoop ? 'has issuers that form a loop' : 'has an unknown issuer';
    if (isSelfIssued(last.facts)) problem = 'is self-issued and not trusted';
    const expected = `${isInLoop ? 'an anchor' : 'an anchor or intermediate'} named ${quote(last.certificate.issuer)}`;
    return new PathError('issuer-unknown', last, problem, { expected, actual: 'none' });
  }
}

function candidateOf(certificate: Certificate, position: number): Candidate {
  return { certificate, facts: factsOf(certificate), position, penalty: 0, failsEveryPath: false, wasFollowed: false };
}

function formatKeyId(keyId: string): string {
  return shortened(toHex(fromLatin1(keyId)));
}

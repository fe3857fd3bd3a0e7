import type { Certificate } from '../../certificate/index.js';
import { PathError, type TrustStore } from '../../path/index.js';
import { CoseC509Error, type ErrorCode, unlessRefused } from '../../support/errors.js';
import type { Limits } from '../../support/limits.js';
import { type Task, wait } from '../../support/tasks.js';
import { inSearchOrder, isNamedBy } from '../candidates.js';
import type { Claims } from '../claims.js';
import type { ValidatedPeer } from '../options.js';
import type { CertificateSources } from '../sources.js';
import type { Trial } from '../trial.js';
import type { Encoded } from './known.js';
import { asNamedBy, referenceOf } from './reference.js';

/** The length of SHA-256/64, under which two certificates can have one thumbprint. */
const SHORT_HASH = 8;

/** Whether the fault may lie in what a thumbprint led to here, and not in the certificate that the peer means. */
export function chainMayHelp(failure: CoseC509Error, { thumbprints }: Claims): boolean {
  if (!(failure instanceof PathError)) {
    const isAboutHeaders = failure.code === 'certificate-unprotected' || failure.code === 'header-conflict';
    return !isAboutHeaders && thumbprints.every(({ value }) => value.digest.length === SHORT_HASH);
  }
  const { certificate } = failure;
  const isAboutIssuer = certificate !== undefined && !thumbprints.some((claim) => isNamedBy(claim, certificate));
  return isAboutIssuer || failure.code === 'issuer-unknown' || failure.code === 'certificate-signature-invalid';
}

/** One attempt to find a peer among the chains of `known`. */
export class Recall {
  /** Why the chains that it found were refused, or why it could not be asked. */
  failure: CoseC509Error | undefined;
  isDown = false;
  /** The failure is the peer's own, and no other source would change it. */
  isFinal = false;
  readonly #sources: CertificateSources;
  readonly #trial: Trial;
  readonly #trust: TrustStore;
  readonly #limits: Limits;

  constructor(sources: CertificateSources, trial: Trial, trust: TrustStore, limits: Limits) {
    this.#sources = sources;
    this.#trial = trial;
    this.#trust = trust;
    this.#limits = limits;
  }

  get isValidating(): boolean {
    return this.#trial.isValidating;
  }

  /** Adds the issuers that it finds to `pool`. One thumbprint is enough to ask by, since all must agree. */
  *run(claims: Claims, pool: Certificate[]): Task<ValidatedPeer | undefined> {
    const [claim, ...others] = claims.thumbprints;
    if (claim === undefined) return undefined;
    const reference = referenceOf(claim);
    const lookup = this.#sources.find(reference);
    const found = lookup instanceof Promise ? yield* wait(lookup.catch((error: unknown) => this.#down(error))) : lookup;

    const candidates: Certificate[] = [];
    for (const chain of found) {
      const first = chain.length > this.#limits.headerCertificates ? undefined : this.#read(chain[0]);
      const candidate = first && asNamedBy(claim.value, reference.format, first);
      if (candidate === undefined || !others.every((other) => isNamedBy(other, candidate))) continue;
      candidates.push(candidate === first ? candidate : (this.#read(candidate) ?? candidate));
      pool.push(...chain.slice(1).flatMap((issuer) => this.#read(issuer) ?? []));
    }
    const peer = yield* this.#trial.run(inSearchOrder(candidates));
    this.#sources.note(reference, peer?.path);
    if (peer === undefined && this.#trial.failure !== undefined) {
      this.failure = this.#trial.failure;
      this.isFinal = !chainMayHelp(this.failure, claims);
    }
    return peer;
  }

  #down(error: unknown): [] {
    if (!(error instanceof CoseC509Error && error.code.startsWith('store-'))) throw error;
    this.failure = error;
    this.isDown = true;
    return [];
  }

  /** As if it had come in a message: under the call's limits, and with what the trust store knows of these bytes. */
  #read(stored: Encoded | undefined): Certificate | undefined {
    if (stored === undefined) return undefined;
    const { encoded, format, revision } = stored;
    const byFraming = unlessRefused(() => this.#trust.decode(encoded, format, this.#limits));
    if (byFraming !== undefined && byFraming.revision === revision) return byFraming;
    return unlessRefused(() => this.#trust.decode(encoded, format, this.#limits, revision));
  }
}

/** A reference that led to no certificate, here or at a URI. */
const UNKNOWN: readonly ErrorCode[] = ['certificate-unknown', 'thumbprint-mismatch'];
const UNFETCHED: readonly ErrorCode[] = [
  'uri-not-allowed',
  'fetch-failed',
  'network-failed',
  'transfer-failed',
  'coap-malformed',
  'timeout',
];

/** The error for a peer that no source gave. It carries the peer's references if sending the chain could help. */
export function refusalOf(
  error: CoseC509Error,
  claims: Claims,
  trial: Trial,
  recall: Recall | undefined,
): CoseC509Error {
  const { chains, bags, thumbprints, uris } = claims;
  if (chains.length > 0 || thumbprints.length === 0) return error;
  const isDoubtful =
    recall !== undefined &&
    (error === recall.failure || (error === trial.failure && bags.length === 0 && chainMayHelp(error, claims)));
  const isUnfetched = uris.length > 0 && !trial.isValidating && !recall?.isValidating && UNFETCHED.includes(error.code);
  if (!isDoubtful && !isUnfetched && !UNKNOWN.includes(error.code)) return error;
  if (recall?.failure !== undefined && (recall.isDown || recall.isFinal)) return recall.failure;
  // All who wait for one fetch get the same error.
  const own = isUnfetched
    ? new CoseC509Error(error.code, error.message, 'cause' in error ? { cause: error.cause } : {})
    : error;
  return Object.assign(own, { references: thumbprints.map(referenceOf) });
}

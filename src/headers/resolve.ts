import { type Certificate, type CertificateFormat, checkRevision, type Revision } from '../certificate/index.js';
import { type KeyOperation, PathValidator, type Timestamped, type TrustStore } from '../path/index.js';
import { assertObject, checkChoice, checkFlag, checkOptionalBytes } from '../support/arguments.js';
import { noBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import type { Limits } from '../support/limits.js';
import { optionNames, RESTRICTING } from '../support/option-names.js';
import { mayWait, run, type Task, wait } from '../support/tasks.js';
import {
  agreeing,
  hintedCandidates,
  inSearchOrder,
  isNamedBy,
  namedCandidates,
  poolOf,
  unknownError,
} from './candidates.js';
import { type ClaimReader, type Claims, readClaims } from './claims.js';
import { type Explainer, explainerFor } from './explain/index.js';
import { explainThumbprint } from './explain/thumbprints.js';
import { chainMayHelp, Recall, refusalOf } from './known/recall.js';
import {
  type KeyUse,
  PEER_OPTIONS,
  type PeerOptions,
  PROTECTION_OPTIONS,
  type Proof,
  type ProtectionOptions,
  type ResolveOptions,
  type ValidatedPeer,
} from './options.js';
import { type HeaderBuckets, type ParameterSet, parameterSet } from './parameters.js';
import {
  bindsEveryCandidate,
  checkProtection,
  mayProtect,
  type ProtectionRules,
  unprotectedError,
} from './protection.js';
import { CertificateSources } from './sources.js';
import { Trial } from './trial.js';

/** What the protocol, rather than its user, decides. */
export interface Role {
  readonly use: KeyUse | 'digitalSignature';
  /** Read the `-sender` parameters. */
  readonly sender?: boolean;
  /** The proof covers the certificate itself, as EDHOC's MAC does. */
  readonly coversCertificate?: boolean;
}

function operationOf({ use, sender }: Role): KeyOperation {
  if (use !== 'keyAgreement') return use;
  return sender ? 'enciphering' : 'enciphering and deciphering';
}

/** Resolves the header maps of one message, under one work budget, and by the options as they were when it was made. */
export class PeerResolver implements ClaimReader {
  readonly parameters: ParameterSet;
  readonly limits: Limits;
  readonly allowWeakAlgorithms: boolean;
  readonly explainer: Explainer | undefined;
  readonly #trust: TrustStore;
  readonly #revision: Revision | undefined;
  readonly #operation: KeyOperation;
  /** Absent if the proof covers the certificate. */
  readonly #protection: ProtectionRules | undefined;
  readonly #sources: CertificateSources;
  readonly #validator: PathValidator;

  constructor(options: PeerOptions & ProtectionOptions, role: Role) {
    assertObject(options, 'options');
    this.#validator = new PathValidator(options);
    checkRevision(options.revision);
    this.parameters = parameterSet(options.labels, role.sender);
    this.limits = this.#validator.limits;
    this.allowWeakAlgorithms = checkFlag(options.allowWeakAlgorithms, 'allowWeakAlgorithms');
    this.explainer = explainerFor(options, this.limits);
    this.#trust = options.trust;
    this.#revision = options.revision;
    this.#operation = operationOf(role);
    this.#sources = new CertificateSources(options, this.parameters, this.limits);
    const aad = checkOptionalBytes(options.externalAad, 'externalAad');
    const allowsUnprotected = checkFlag(options.allowUnprotectedCertificate, 'allowUnprotectedCertificate');
    this.#protection = role.coversCertificate
      ? undefined
      : { externalAad: aad ? new Uint8Array(aad) : noBytes(), allowsUnprotected, isSender: this.parameters.isSender };
  }

  decode(bytes: Uint8Array, format: CertificateFormat): Certificate {
    return this.#trust.decode(bytes, format, this.limits, this.#revision);
  }

  /** For a message with several layers: reads now what `resolve` will need for them from the caller's `kids`. */
  readAhead(layers: readonly HeaderBuckets[]): void {
    this.#sources.readAhead(layers);
  }

  /** `time`, in milliseconds or a timestamp's, takes the place of the options' time, which was read when the resolver was made. */
  resolve(headers: HeaderBuckets, proof: Proof, time?: number | Timestamped): Promise<ValidatedPeer> {
    return run(this.resolving(headers, proof, time));
  }

  /** `resolve`, as part of a larger task. */
  *resolving(headers: HeaderBuckets, proof: Proof, time?: number | Timestamped): Task<ValidatedPeer> {
    const claims = readClaims(headers, this);
    const { chains, bags, thumbprints, uris, kid } = claims;
    // A static sender only borrows the recipient's bag, so the bag alone names nobody.
    const searchesBags = bags.length > 0 && !this.parameters.isSender;
    if (chains.length + thumbprints.length + uris.length === 0 && kid === undefined && !searchesBags) {
      throw new CoseC509Error('certificate-missing', 'No header parameter carries or names a certificate');
    }
    const rules = bindsEveryCandidate(claims) ? undefined : this.#protection;
    if (rules?.allowsUnprotected === false && !mayProtect(claims, rules.externalAad)) throw unprotectedError();

    const filed = yield* wait(this.#sources.filedFor(claims));
    const pool = poolOf(claims, filed);
    const newTrial = (): Trial =>
      new Trial(this.limits, proof, (certificate) => {
        if (rules !== undefined) checkProtection(certificate, claims, filed, rules);
        return this.#validator.validating(certificate, pool, this.#operation, time);
      });
    const trial = newTrial();
    for (const { parameter, value } of chains.length === 0 ? thumbprints : []) {
      const preparing = this.#trust.prepareThumbprints(parameter.format, value.algorithm.hash);
      if (preparing) yield preparing;
    }
    let recall: Recall | undefined;
    try {
      const named = namedCandidates(claims, pool, this.#trust);
      let peer = yield* trial.run(named ?? hintedCandidates(claims, filed, searchesBags));

      const mayRecall = this.#sources.hasKnown && chains.length === 0 && thumbprints.length > 0;
      if (peer === undefined && mayRecall && (trial.failure === undefined || chainMayHelp(trial.failure, claims))) {
        // A trial of its own, so that nothing in `known` keeps the fetch from being tried.
        recall = new Recall(this.#sources, newTrial(), this.#trust, this.limits);
        const recalled = yield* recall.run(claims, pool);
        if (recalled !== undefined) return recalled;
      }

      // Nothing is fetched for a certificate that is at hand, however it fared.
      if (peer === undefined && named === undefined && !recall?.isFinal)
        peer = yield* this.#follow(claims, pool, trial);
      if (peer === undefined) throw trial.failure ?? recall?.failure ?? unknownError(claims);
      const remembering = this.#sources.remember(peer.path, this.explainer !== undefined);
      if (remembering && mayWait()) yield remembering;
      return peer;
    } catch (thrown) {
      if (!(thrown instanceof CoseC509Error)) throw thrown;
      // Once a candidate was tried, the thumbprint has done its work.
      const unmatched = (trial.failure ?? recall?.failure) === undefined ? thumbprints : [];
      const atHand = { pool: [...pool, ...this.#sources.recent], trust: this.#trust };
      yield* explainThumbprint(thrown, unmatched[0], atHand, this.explainer);
      throw refusalOf(thrown, claims, trial, recall);
    }
  }

  *#follow(claims: Claims, pool: Certificate[], trial: Trial): Task<ValidatedPeer | undefined> {
    const { uris, thumbprints } = claims;
    const [thumbprint] = thumbprints;
    for (const uri of uris) {
      if (trial.foundKey) break;
      const decode = (bytes: Uint8Array): Certificate => this.decode(bytes, uri.parameter.format);
      const isMeant = thumbprint?.isProtected
        ? (encoded: readonly Uint8Array[]): boolean => encoded.some((bytes) => isNamedBy(thumbprint, decode(bytes)))
        : undefined;
      try {
        const encoded = yield* wait(this.#sources.fetch(uri, isMeant));
        if (encoded === undefined) break;
        const fetched = encoded.map(decode);
        pool.push(...fetched);
        const peer = yield* trial.run(agreeing(inSearchOrder(fetched), uri, claims));
        if (peer !== undefined) return peer;
      } catch (error) {
        // A service that moves to C509 may give both c5u and x5u, of which only one is allowed here.
        if (uri === uris.at(-1) || !(error instanceof CoseC509Error)) throw error;
      }
    }
    return undefined;
  }
}

const checkNames = optionNames(
  'resolveCertificateHeaders',
  [...PEER_OPTIONS, ...PROTECTION_OPTIONS, 'sender', 'use'],
  { algorithms: 'check alg in the proof', publicKey: 'pin a certificate in trust, or compare keys in the proof' },
  { ...RESTRICTING, use: ['keyUse'], publicKey: [], contentType: [], typ: [], timestamps: [] },
);

/**
 * Finds the certificate that two header buckets carry or name, has `proof` check the peer's signature against it,
 * and validates its path. `proof` must cover the very bytes that `protectedHeaders` was decoded from.
 */
export async function resolveCertificateHeaders(
  headers: Partial<HeaderBuckets>,
  proof: Proof,
  options: ResolveOptions,
): Promise<ValidatedPeer> {
  assertObject(headers, 'headers');
  assertObject(options, 'options');
  checkNames(options);
  const { protectedHeaders = new Map(), unprotectedHeaders = new Map() } = headers;
  if (headers instanceof Map || !(protectedHeaders instanceof Map && unprotectedHeaders instanceof Map)) {
    throw new TypeError('headers must be { protectedHeaders, unprotectedHeaders }, each a Map');
  }
  if (typeof proof !== 'function') throw new TypeError('proof must be a function');
  const sender = checkFlag(options.sender, 'sender');
  const use = checkChoice(
    options.use,
    'use',
    sender ? ['keyAgreement', 'enciphering'] : ['signing', 'keyAgreement', 'enciphering', 'deciphering'],
  );
  return new PeerResolver(options, { use, sender }).resolve({ protectedHeaders, unprotectedHeaders }, proof);
}

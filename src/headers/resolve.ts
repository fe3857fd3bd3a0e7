import { expectBytes } from '../cbor/index.js';
import { type Certificate, type CertificateFormat, checkRevision } from '../certificate/index.js';
import { PathValidator } from '../path/index.js';
import { checkCertificates } from '../path/trust-store.js';
import { assertObject, checkChoice, checkFlag, checkOptionalBytes } from '../support/arguments.js';
import { noBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import type { Limits } from '../support/limits.js';
import { agreeing, inSearchOrder, namedCandidates, poolOf, unknownError } from './candidates.js';
import { type Claim, type ClaimReader, readClaims } from './claims.js';
import { checkFetcher, type Fetcher, fetchCertificates } from './fetch.js';
import { checkKids, lookUpKid } from './kid.js';
import type { KeyUse, PeerOptions, Proof, ProtectionOptions, ResolveOptions, ValidatedPeer } from './options.js';
import { type HeaderBuckets, type ParameterSet, parameterSet } from './parameters.js';
import { bindsEveryCandidate, mayProtect, protects, unprotectedError } from './protection.js';
import { Trial } from './trial.js';

/** What the protocol, rather than its user, decides. */
export interface Role {
  readonly use: KeyUse | 'digitalSignature';
  /** Read the `-sender` parameters. */
  readonly sender?: boolean;
  /** The proof covers the certificate itself, as EDHOC's MAC does. */
  readonly coversCertificate?: boolean;
}

/** Resolves the header maps of one message, under one work budget. */
export class PeerResolver implements ClaimReader {
  readonly parameters: ParameterSet;
  readonly limits: Limits;
  readonly allowWeakAlgorithms: boolean;
  readonly externalAad: Uint8Array;
  readonly #options: PeerOptions;
  readonly #intermediates: readonly Certificate[];
  readonly #use: Role['use'];
  readonly #needsProtection: boolean;
  readonly #validator: PathValidator;

  constructor(options: PeerOptions & ProtectionOptions, role: Role) {
    assertObject(options, 'options');
    this.#validator = new PathValidator(options);
    checkFetcher(options.fetch);
    checkKids(options.kids);
    checkRevision(options.revision);
    this.parameters = parameterSet(options.labels, role.sender);
    this.limits = this.#validator.limits;
    this.allowWeakAlgorithms = checkFlag(options.allowWeakAlgorithms, 'allowWeakAlgorithms');
    this.externalAad = checkOptionalBytes(options.externalAad, 'externalAad') ?? noBytes();
    this.#options = options;
    this.#intermediates = checkCertificates(options.intermediates, 'intermediates');
    this.#use = role.use;
    this.#needsProtection =
      !checkFlag(options.allowUnprotectedCertificate, 'allowUnprotectedCertificate') && !role.coversCertificate;
  }

  decode(bytes: Uint8Array, format: CertificateFormat): Certificate {
    return this.#options.trust.decode(bytes, format, this.limits, this.#options.revision);
  }

  /** `time`, in milliseconds, takes the place of the options' time, which was read when the resolver was made. */
  async resolve(headers: HeaderBuckets, proof: Proof, time?: number): Promise<ValidatedPeer> {
    const { trust, kids, fetch } = this.#options;
    const claims = readClaims(headers, this);
    const { chains, bags, thumbprints, uris, kid } = claims;
    // A static sender only borrows the recipient's bag, so the bag alone names nobody.
    const searchesBags = bags.length > 0 && thumbprints.length === 0 && !this.parameters.isSender;
    if (chains.length + thumbprints.length + uris.length === 0 && kid === undefined && !searchesBags) {
      throw new CoseC509Error('certificate-missing', 'No header parameter carries or names a certificate');
    }
    const isBound = !this.#needsProtection || bindsEveryCandidate(claims);
    if (!isBound && !mayProtect(claims, this.externalAad)) throw unprotectedError();

    const filed =
      kid && kids ? await lookUpKid(kids, expectBytes(kid.value, kid.parameter.name, 'header-malformed')) : [];
    const pool = poolOf(claims, filed);
    const trial = new Trial(this.limits, proof, (certificate) =>
      isBound || protects(certificate, claims, filed, this.externalAad)
        ? this.#validator.validate(certificate, pool.concat(this.#intermediates), this.#use, time)
        : undefined,
    );
    const named = namedCandidates(claims, filed, pool, trust);
    let peer = await trial.run(named ?? (searchesBags ? inSearchOrder(pool) : []));

    // Nothing is fetched for a certificate that is at hand, however it fared.
    for (const uri of uris) {
      if (peer !== undefined || named !== undefined || trial.foundKey || fetch === undefined) break;
      try {
        const fetched = await this.#fetch(fetch, uri);
        pool.push(...fetched);
        peer = await trial.run(agreeing(inSearchOrder(fetched), uri.parameter.name, claims, filed));
      } catch (error) {
        // A service that moves to C509 may give both c5u and x5u, of which only one is allowed here.
        if (uri === uris.at(-1) || !(error instanceof CoseC509Error)) throw error;
      }
    }
    if (peer === undefined) throw trial.failure ?? unknownError(claims);
    return peer;
  }

  async #fetch(fetch: Fetcher, { value, parameter }: Claim<string>): Promise<Certificate[]> {
    const encoded = await fetchCertificates(fetch, value, parameter, this.#options.signal, this.limits);
    return encoded.map((bytes) => this.decode(bytes, parameter.format));
  }
}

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
  const { protectedHeaders = new Map(), unprotectedHeaders = new Map() } = headers;
  if (headers instanceof Map || !(protectedHeaders instanceof Map && unprotectedHeaders instanceof Map)) {
    throw new TypeError('headers must be { protectedHeaders, unprotectedHeaders }, each a Map');
  }
  if (typeof proof !== 'function') throw new TypeError('proof must be a function');
  const sender = checkFlag(options.sender, 'sender');
  const use = checkChoice(options.use, 'use', sender ? ['keyAgreement'] : ['signing', 'keyAgreement']);
  return new PeerResolver(options, { use, sender }).resolve({ protectedHeaders, unprotectedHeaders }, proof);
}

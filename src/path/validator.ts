import { assertCertificate, type Certificate, identityOf } from '../certificate/index.js';
import type { Limits } from '../limits.js';
import { Budget } from './budget.js';
import { checkPath } from './checks.js';
import { PathError } from './errors.js';
import { factsOf } from './facts.js';
import { type Demands, NO_DEMANDS, type PathOptions, readDemands, readSettings } from './options.js';
import { Pool } from './pool.js';
import { checkRevocation, type SignerSource } from './revocation.js';
import { type Call, PathSearch, type SignedPath } from './search.js';
import { Signatures } from './signatures.js';
import { checkCertificates } from './trust-store.js';
import type { RequiredKeyUsage } from './usage.js';

/** A path that was valid when it was judged. */
export interface ValidatedPath {
  /** The end entity first, then each issuer below the anchor. */
  readonly certificates: readonly [Certificate, ...Certificate[]];
  /** The anchor that it leads to. For an end entity that is pinned or is an anchor, the store's own copy of it. */
  readonly anchor: Certificate;
  /** The user-constrained policy set of RFC 5280 6.1.6, as sorted OIDs. `2.5.29.32.0` stands for any policy. */
  readonly policies: readonly string[];
}

/** Options of `validatePath`. */
export interface ValidatePathOptions extends PathOptions {
  /** Untrusted certificates that may be issuers or CRL signers, in any order. */
  readonly intermediates?: readonly Certificate[];
}

/** One path to be found. */
interface Request {
  readonly target: Certificate;
  readonly pool: Pool;
  readonly demands: Demands;
  /** For a CRL signer: the anchor that it must lead to. */
  readonly anchor?: Certificate;
  /** The CRL signers whose paths wait for this one, and so cannot help it. */
  readonly pending: readonly Certificate[];
}

interface Found extends SignedPath {
  readonly policies: string[];
}

/** Validates any number of candidates for one end entity, at one time and under one work budget. */
export class PathValidator {
  /** The call's limits, laid over the store's. */
  readonly limits: Limits;
  readonly #call: Call;
  readonly #demands: Demands;

  constructor(options: PathOptions) {
    const settings = readSettings(options);
    const budget = new Budget(settings.limits);
    this.limits = settings.limits;
    this.#call = { settings, budget, signatures: new Signatures(settings.trust.cache, settings, budget) };
    this.#demands = readDemands(options);
  }

  /** A `PathError` is a verdict on this candidate. Any other error ends the call. `usage` adds to `keyUsage`. */
  async validate(
    certificate: Certificate,
    intermediates: readonly Certificate[],
    usage?: RequiredKeyUsage,
  ): Promise<ValidatedPath> {
    const { settings, budget } = this.#call;
    const demands = usage ? { ...this.#demands, keyUsages: [usage, ...this.#demands.keyUsages] } : this.#demands;
    const pool = new Pool(intermediates, settings.trust, budget);
    const { anchor, links, policies } = await this.#find({ target: certificate, pool, demands, pending: [] });
    // Many senders include the root. It is not on the path, but is as safe to remember.
    for (const copy of pool.offeredNamed(factsOf(anchor).subject)) {
      if (settings.trust.cache.isSame(copy, anchor)) settings.trust.cache.remember(copy, undefined, settings);
    }
    const certificates: [Certificate, ...Certificate[]] = [certificate];
    for (const link of links.slice(1, -1).reverse()) certificates.push(link.certificate);
    return Object.freeze({ certificates: Object.freeze(certificates), anchor, policies: Object.freeze(policies) });
  }

  async #find(request: Request): Promise<Found> {
    const { target, pool } = request;
    const facts = factsOf(target);
    const trusted = request.anchor ? undefined : this.#call.settings.trust.findTrusted(target, facts.subject);
    if (trusted) {
      const link = { certificate: target, facts, position: 0, issuerKey: undefined };
      return await this.#judge({ anchor: trusted, target: link, links: [link] }, request);
    }
    const search = new PathSearch(this.#call, target, pool, request.anchor);
    for (const path of search.paths()) {
      try {
        return await this.#judge(path, request);
      } catch (error) {
        if (!(error instanceof PathError)) throw error;
        search.reject(error);
      }
    }
    throw search.failure();
  }

  async #judge({ anchor, target, links }: SignedPath, request: Request): Promise<Found> {
    const { settings, budget } = this.#call;
    const policies = checkPath(links, request.demands, settings, budget);
    if (settings.crls.length > 0 || settings.hook || settings.requiresStatus) {
      await checkRevocation(links, this.#signerSource(anchor, request), this.#call);
    }
    for (const link of links) {
      if (link.issuerKey || link.position === 0)
        settings.trust.cache.remember(link.certificate, link.issuerKey, settings);
    }
    return { anchor, target, links, policies };
  }

  #signerSource(anchor: Certificate, { pool, pending }: Request): SignerSource {
    return {
      named: (subject) =>
        pool.named(subject).filter((signer) => !pending.some((other) => identityOf(other) === identityOf(signer))),
      validate: async (target) =>
        (await this.#find({ target, pool, demands: NO_DEMANDS, anchor, pending: [...pending, target] })).target,
    };
  }
}

/**
 * Builds a path from `certificate` to an anchor of `trust`, and validates it by RFC 5280 section 6.
 * Rejects with a `PathError` that names the certificate and the check, if there is no valid one.
 */
export async function validatePath(certificate: Certificate, options: ValidatePathOptions): Promise<ValidatedPath> {
  assertCertificate(certificate, 'certificate');
  const validator = new PathValidator(options);
  return await validator.validate(certificate, checkCertificates(options.intermediates, 'intermediates'));
}

/**
 * Judges a path again, in full, as of now and with the CRLs of now. Use it for a peer that stays connected. With the
 * store that validated it, no signature is verified again for as long as you keep `path`.
 */
export async function revalidatePath(path: ValidatedPath, options: PathOptions): Promise<ValidatedPath> {
  const [certificate, ...intermediates] = checkCertificates(path?.certificates, 'path.certificates');
  assertCertificate(certificate, 'path.certificates[0]');
  return await new PathValidator(options).validate(certificate, intermediates);
}

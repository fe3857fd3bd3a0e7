import { assertCertificate, type Certificate } from '../certificate/index.js';
import type { Limits } from '../support/limits.js';
import { optionNames } from '../support/option-names.js';
import { run, type Task } from '../support/tasks.js';
import { Budget } from './budget.js';
import type { Call } from './call.js';
import { checkPath } from './checks.js';
import type { SignerPaths } from './crl/signers.js';
import { isSameEncoding } from './encodings.js';
import { PathError } from './errors.js';
import { factsOf } from './facts.js';
import {
  type Demands,
  NO_DEMANDS,
  PATH_OPTIONS,
  type PathOptions,
  readDemands,
  readSettings,
  type Settings,
  settingsAt,
  settingsFor,
  type Timestamped,
} from './options.js';
import { Pool } from './pool.js';
import { checkRevocation } from './revocation.js';
import { PathSearch, type SignedPath } from './search.js';
import { Signatures } from './signatures.js';
import { checkCertificates } from './trust-store.js';
import type { KeyOperation } from './usage.js';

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

/** What was offered with a path but is not on it. One of them may sign the CRL that revokes the path later. */
const offPath = new WeakMap<ValidatedPath, readonly Certificate[]>();

/** Validates any number of candidates for one end entity, under one work budget. */
export class PathValidator {
  /** The call's limits, laid over the store's. */
  readonly limits: Limits;
  readonly #settings: Settings;
  readonly #demands: Demands;
  readonly #intermediates: readonly Certificate[];
  readonly #budget: Budget;

  /** Made from another validator, it judges as that one does, under a budget of its own. */
  constructor(options: ValidatePathOptions | PathValidator) {
    this.#settings = options instanceof PathValidator ? options.#settings : readSettings(options);
    this.#demands = options instanceof PathValidator ? options.#demands : readDemands(options);
    this.#intermediates =
      options instanceof PathValidator
        ? options.#intermediates
        : checkCertificates(options.intermediates, 'intermediates').slice();
    this.limits = this.#settings.limits;
    this.#budget = new Budget(this.limits);
  }

  /**
   * A `PathError` is a verdict on this candidate. Any other error ends the call. `sent` adds to `intermediates`,
   * and `usage` to `keyUsage`. `time`, as `readTime` gives it, takes the place of the options' time.
   */
  validate(...parameters: Parameters<PathValidator['validating']>): Promise<ValidatedPath> {
    return run(this.validating(...parameters));
  }

  /** `validate`, as part of a larger task. */
  *validating(
    certificate: Certificate,
    sent: readonly Certificate[],
    usage?: KeyOperation,
    time?: number | Timestamped,
  ): Task<ValidatedPath> {
    const settings = time === undefined ? this.#settings : settingsAt(this.#settings, time);
    const budget = this.#budget;
    const { cache } = settings.trust;
    const offered = this.#intermediates.length === 0 ? sent.slice() : [...new Set([...sent, ...this.#intermediates])];
    const pool = new Pool(certificate, offered, sent, settings.trust, budget);
    const call = { settings, budget, pool, signatures: new Signatures(cache, settings, budget) };
    const demands = usage ? { ...this.#demands, keyUsages: [usage, ...this.#demands.keyUsages] } : this.#demands;
    const { path, policies } = yield* findValidPath(call, certificate, demands);
    const { anchor, links } = path;
    // Many senders include the root. It is not on the path, but is as safe to remember.
    for (const copy of pool.offeredNamed(factsOf(anchor).subject)) {
      if (isSameEncoding(copy, anchor)) cache.remember(copy, undefined, settings);
    }
    const certificates: [Certificate, ...Certificate[]] = [certificate];
    for (const link of links.slice(1, -1).reverse()) certificates.push(link.certificate);
    const result = { certificates, anchor, policies };
    const others = offered.filter((other) => !certificates.includes(other) && !isSameEncoding(other, anchor));
    if (others.length > 0) offPath.set(result, others);
    return result;
  }
}

/** What limits the path of a CRL signer. */
interface Nesting {
  readonly accepts: (anchor: Certificate) => boolean;
  readonly pending: readonly Certificate[];
}

function* findValidPath(
  call: Call,
  target: Certificate,
  demands: Demands,
  nesting?: Nesting,
): Task<{ path: SignedPath; policies: string[] }> {
  const { settings, budget } = call;
  const search = new PathSearch(call, target, nesting?.accepts);
  for (const path of search.paths()) {
    if (path instanceof Promise) {
      yield path;
      continue;
    }
    try {
      const onPath = settingsFor(path.links, settings);
      const policies = checkPath(path.links, demands, onPath, budget);
      if (settings.crls.length > 0 || settings.hook || settings.requiresStatus) {
        const judging = { ...call, settings: onPath };
        yield* checkRevocation(path, signerPaths(judging, nesting?.pending ?? []), judging);
      }
      for (const { certificate, issuerKey, position } of path.links) {
        if (issuerKey || position === 0) call.signatures.remember(certificate, issuerKey);
      }
      return { path, policies };
    } catch (error) {
      if (!(error instanceof PathError)) throw error;
      search.reject(error);
    }
  }
  throw search.failure();
}

function signerPaths(call: Call, pending: readonly Certificate[]): SignerPaths {
  return {
    pending,
    *validate(signer, use, accepts) {
      // A stricter call must not lose a revocation that a lenient one would heed. Nor must a call about the past lose
      // one that is dated back to it by a key that the CA has had only since.
      const time = Math.max(call.settings.time, signer.fields.notBefore);
      const settings =
        use === 'vouch'
          ? { ...call.settings, grace: 0 }
          : { ...call.settings, time, requiresStatus: false, strict: false };
      const nesting = { accepts, pending: [...pending, signer] };
      return (yield* findValidPath({ ...call, settings }, signer, NO_DEMANDS, nesting)).path;
    },
  };
}

const OPTIONS = [...PATH_OPTIONS, 'intermediates'];
const checkValidateNames = /* @__PURE__ */ optionNames('validatePath', OPTIONS);
const checkRevalidateNames = /* @__PURE__ */ optionNames('revalidatePath', OPTIONS);

/**
 * Builds a path from `certificate` to an anchor of `trust`, and validates it by RFC 5280 section 6.
 * Rejects with a `PathError` that names the certificate and the check, if there is no valid one.
 *
 * @example
 * ```js
 * const [device, ...intermediates] = parseCertificates(await readFile('device.c509'));
 * const path = await validatePath(device, { trust, intermediates, name: { subject: 'CN=sensor 7,O=Example' } });
 * console.log(path.anchor.subject);
 * ```
 * @throws {PathError} If no path is valid, such as `issuer-unknown`, `certificate-revoked` or `name-mismatch`.
 * @throws {TypeError} If an option is missing, of the wrong type, or a misspelt demand.
 */
export async function validatePath(certificate: Certificate, options: ValidatePathOptions): Promise<ValidatedPath> {
  assertCertificate(certificate, 'certificate');
  checkValidateNames(options);
  return await new PathValidator(options).validate(certificate, []);
}

/**
 * Judges a path again, in full, as of now and with the CRLs of now. Use it for a peer that stays connected. With the
 * store that validated it, no signature is verified again for as long as you keep `path`.
 */
export async function revalidatePath(path: ValidatedPath, options: ValidatePathOptions): Promise<ValidatedPath> {
  const [certificate, ...issuers] = checkCertificates(path?.certificates, 'path.certificates');
  assertCertificate(certificate, 'path.certificates[0]');
  checkRevalidateNames(options);
  // Of two encodings the later is used, so the path's own stay on it.
  return await new PathValidator(options).validate(certificate, [...(offPath.get(path) ?? []), ...issuers]);
}

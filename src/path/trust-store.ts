import { Certificate, type CertificateFormat, identityOf, type Revision } from '../certificate/index.js';
import type { HashName } from '../crypto/index.js';
import { assertObject } from '../support/arguments.js';
import { assertSignal } from '../support/deadline.js';
import { type LimitOptions, type Limits, resolveLimits } from '../support/limits.js';
import { runAtOnce, runInSlices, type Steps } from '../support/steps.js';
import { FactCache } from './cache.js';
import { type CrlIndex, type CrlInput, indexCrls, NO_CRLS } from './crl/collection.js';
import { EncodingSet } from './encodings.js';
import { factsOf } from './facts.js';
import { addTo } from './multimap.js';
import { nameKey } from './names/distinguished.js';
import { ThumbprintIndex } from './thumbprints.js';

/** What a trust store holds. Its `limits` size its caches, and are the default for each call that uses it. */
export interface TrustStoreOptions extends LimitOptions {
  /** CA certificates that are trusted to issue. */
  readonly anchors?: readonly Certificate[];
  /** Certificates that are trusted as end entities, each exactly as it is. They vouch for no other. */
  readonly pinned?: readonly Certificate[];
  /** Known but not trusted: issuers for path building, signers of CRLs, and the targets of c5t and x5t. */
  readonly certificates?: readonly Certificate[];
  /** CRLs, which every call consults. */
  readonly crls?: CrlInput;
}

/** Options of `loadCrls`. */
export interface LoadCrlsOptions {
  /** Stops the load, and leaves the store's CRLs as they are. */
  readonly signal?: AbortSignal;
}

const OPTIONS = ['anchors', 'pinned', 'certificates', 'crls', 'limits'];
/** Not frozen, which would put every copy and loop on V8's slow path. No caller is ever given it. */
const NONE: readonly Certificate[] = [];

export function checkCertificates(value: readonly Certificate[] | undefined, name: string): readonly Certificate[] {
  if (value === undefined) return NONE;
  if (Array.isArray(value) && value.findIndex((item) => !(item instanceof Certificate)) < 0) return value;
  throw new TypeError(`${name} must be an array of certificates, as parseCertificates gives`);
}

/** Whom a verifier trusts, and what it knows. Make one and keep it: it remembers the signatures that it has checked. */
export class TrustStore {
  /** The CAs that are trusted to issue. */
  readonly anchors: readonly Certificate[];
  /** The end entities that are trusted as they are. */
  readonly pinned: readonly Certificate[];
  /** @internal */
  readonly limits: Limits;
  /** @internal */
  readonly cache: FactCache;
  readonly #anchors = new Map<string, Certificate[]>();
  readonly #known = new Map<string, Certificate[]>();
  /** By `identityOf`, since many devices may share one subject. */
  readonly #anchorsByIdentity = new Map<string, Certificate>();
  readonly #pinned = new Map<string, Certificate>();
  readonly #pinnedSubjects = new Set<string>();
  readonly #thumbprints = new ThumbprintIndex();
  readonly #knownEncodings = new EncodingSet();
  #crls = NO_CRLS;
  /** Calls that replace the CRLs are numbered as they are made. These are the latest, and the one in force. */
  #lastLoad = 0;
  #loadInForce = 0;

  /** @internal */
  constructor(options: TrustStoreOptions) {
    this.anchors = Object.freeze([...checkCertificates(options.anchors, 'anchors')]);
    this.pinned = Object.freeze([...checkCertificates(options.pinned, 'pinned')]);
    this.limits = resolveLimits(options.limits);
    this.cache = new FactCache(this.limits);
    for (const anchor of this.anchors) {
      this.#thumbprints.add(anchor);
      if (this.#anchorsByIdentity.has(identityOf(anchor))) continue;
      this.#anchorsByIdentity.set(identityOf(anchor), anchor);
      addTo(this.#anchors, factsOf(anchor).subject, anchor);
    }
    for (const certificate of this.pinned) {
      this.#pinned.set(identityOf(certificate), certificate);
      this.#pinnedSubjects.add(nameKey(certificate.fields.subject));
      this.#thumbprints.add(certificate);
    }
    if (options.certificates !== undefined) this.addCertificates(options.certificates);
    if (options.crls !== undefined) this.replaceCrls(options.crls);
    Object.freeze(this);
  }

  /** Makes more certificates known. That does not make them trusted. One that is known already is passed over. */
  addCertificates(certificates: readonly Certificate[]): void {
    for (const certificate of checkCertificates(certificates, 'certificates')) {
      if (!this.#knownEncodings.add(certificate)) continue;
      addTo(this.#known, nameKey(certificate.fields.subject), certificate);
      this.#thumbprints.add(certificate);
    }
  }

  /** Replaces all the store's CRLs, from the next call on. If one cannot be read, it throws and the old ones stay. */
  replaceCrls(crls: CrlInput): void {
    runAtOnce(this.#load(indexCrls(crls, this.limits), ++this.#lastLoad));
  }

  /**
   * `replaceCrls` for a server: it pauses every few milliseconds, and the old CRLs hold until all the new ones are read.
   * Once it resolves, these CRLs are in force, or those of a later call.
   */
  async loadCrls(crls: CrlInput, options: LoadCrlsOptions = {}): Promise<void> {
    assertObject(options, 'options');
    checkOptionNames(options, ['signal']);
    assertSignal(options.signal);
    await runInSlices(this.#load(indexCrls(crls, this.limits), ++this.#lastLoad), options.signal);
  }

  /** A later load ends this one only by succeeding, so that one which fails takes no revocation with it. */
  *#load(steps: Steps<CrlIndex>, number: number): Steps<void> {
    while (this.#loadInForce < number) {
      const step = steps.next();
      if (step.done) [this.#crls, this.#loadInForce] = [step.value, number];
      else yield;
    }
  }

  /** @internal */
  get crls(): CrlIndex {
    return this.#crls;
  }

  /** @internal The pinned, then the known certificates. */
  *certificates(): Generator<Certificate> {
    yield* this.pinned;
    for (const named of this.#known.values()) yield* named;
  }

  /** @internal `subject` is a `nameKey`. */
  anchorsNamed(subject: string): readonly Certificate[] {
    return this.#anchors.get(subject) ?? NONE;
  }

  /** @internal `subject` is a `nameKey`. */
  knownNamed(subject: string): readonly Certificate[] {
    return this.#known.get(subject) ?? NONE;
  }

  /** @internal The pinned certificate that this one is, in any encoding. */
  findPinned(certificate: Certificate, subject: string): Certificate | undefined {
    return this.#pinnedSubjects.has(subject) ? this.#pinned.get(identityOf(certificate)) : undefined;
  }

  /** @internal The anchor that this one is, in any encoding. */
  findAnchor(certificate: Certificate, subject: string): Certificate | undefined {
    return this.#anchors.has(subject) ? this.#anchorsByIdentity.get(identityOf(certificate)) : undefined;
  }

  /** @internal Like `decodeCertificate`, but bytes that were part of a valid path give the object that they gave then. */
  decode(bytes: Uint8Array, format: CertificateFormat, limits: Limits, revision?: Revision): Certificate {
    return this.cache.decode(bytes, format, limits, revision);
  }

  /** @internal What to wait for before `findByThumbprint`, so that a large store is not hashed without a pause. */
  prepareThumbprints(format: CertificateFormat, hash: HashName): Promise<void> | undefined {
    return this.#thumbprints.prepare(format, hash);
  }

  /** @internal Searches the anchors, the pinned and the known certificates. */
  findByThumbprint(format: CertificateFormat, hash: HashName, digest: Uint8Array): Certificate[] {
    return this.#thumbprints.find(format, hash, digest);
  }
}

/**
 * Makes the `trust` option of every call that verifies. With no anchor or pin, each such call fails.
 *
 * @example
 * ```js
 * const trust = createTrustStore({ anchors: parseCertificates(await readFile('root.c509')) });
 * ```
 * @throws {TypeError} If the options are no object, or an anchor is no `Certificate`.
 */
export function createTrustStore(options: TrustStoreOptions): TrustStore {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw new TypeError('createTrustStore takes an object such as { anchors }');
  }
  checkOptionNames(options, OPTIONS);
  return new TrustStore(options);
}

function checkOptionNames(options: object, names: readonly string[]): void {
  const unknown = Object.keys(options).find((name) => !names.includes(name));
  if (unknown !== undefined) throw new TypeError(`${unknown} is not one of ${names.join(', ')}`);
}

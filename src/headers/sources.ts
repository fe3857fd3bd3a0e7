import { type CborValue, expectBytes } from '../cbor/index.js';
import type { Certificate } from '../certificate/index.js';
import type { ValidatedPath } from '../path/index.js';
import { isBytes, toLatin1 } from '../support/bytes.js';
import { checkLimit, type Limits } from '../support/limits.js';
import { type Supervision, supervisionOf } from '../support/supervision.js';
import type { Chain } from './chain.js';
import { type Claim, type Claims, isOnlyKid } from './claims.js';
import { checkFetcher, type Fetcher, fetchCertificates } from './fetch.js';
import { checkKids, type KidDictionary, lookUpKid } from './kid.js';
import { KnownGuard } from './known/guard.js';
import { checkKnown, type Encoded } from './known/known.js';
import type { CertificateReference } from './known/reference.js';
import type { PeerOptions } from './options.js';
import type { HeaderBuckets, ParameterSet } from './parameters.js';

type Filed = readonly Chain[];
type Found = readonly (readonly Encoded[])[];

/** The caller's `kids`, `known` and `fetch`, for one message. Each is asked once about a reference, however often it stands. */
export class CertificateSources {
  readonly #kids: KidDictionary | undefined;
  readonly #known: KnownGuard | undefined;
  readonly #fetch: Fetcher | undefined;
  readonly #signal: AbortSignal | undefined;
  readonly #supervision: Supervision | undefined;
  readonly #parameters: ParameterSet;
  readonly #limits: Limits;
  #filed: Map<string, Filed | Promise<Filed>> | undefined;
  #fetched: Map<string, Promise<Uint8Array[]>> | undefined;
  #found: Map<string, Found | Promise<Found>> | undefined;
  #asked = 0;

  constructor(options: PeerOptions, parameters: ParameterSet, limits: Limits) {
    const { kids, known, fetch, signal } = options;
    checkFetcher(fetch);
    checkKids(kids);
    checkKnown(known);
    this.#known = known && KnownGuard.of(known);
    this.#supervision = known && supervisionOf(options);
    this.#kids = kids;
    this.#fetch = fetch;
    this.#signal = signal;
    this.#parameters = parameters;
    this.#limits = limits;
  }

  /** Reads a `Map` of kids now, for layers that are resolved after a wait. */
  readAhead(layers: readonly HeaderBuckets[]): void {
    if (!(this.#kids instanceof Map)) return;
    const isKid = ([label]: readonly CborValue[]): boolean => this.#parameters.find(label)?.form === 'kid';
    for (const { protectedHeaders, unprotectedHeaders } of layers) {
      const [, kid] = [...protectedHeaders].find(isKid) ?? [...unprotectedHeaders].find(isKid) ?? [];
      if (isBytes(kid)) this.#lookUp(this.#kids, kid);
    }
  }

  /** The chains filed under the kid. Beside another parameter it is a hint, and often text in the field. */
  filedFor(claims: Claims): Filed | Promise<Filed> {
    const { kid } = claims;
    if (kid === undefined || this.#kids === undefined || !(isBytes(kid.value) || isOnlyKid(claims))) return [];
    return this.#lookUp(this.#kids, expectBytes(kid.value, kid.parameter.name, 'header-malformed'));
  }

  /** The encoded certificates behind a URI, or `undefined` if fetching is off. */
  fetch(
    { value: uri, parameter }: Claim<string>,
    isMeant?: (certificates: readonly Uint8Array[]) => boolean,
  ): Promise<Uint8Array[]> | undefined {
    const fetch = this.#fetch;
    if (fetch === undefined) return undefined;
    this.#fetched ??= new Map();
    const get = (): Promise<Uint8Array[]> =>
      fetchCertificates(fetch, uri, parameter, this.#signal, this.#limits, isMeant);
    return this.#once(this.#fetched, `${parameter.format} ${uri}`, get);
  }

  get hasKnown(): boolean {
    return this.#known !== undefined;
  }

  /** What `known` has under a reference. Nothing says that it matches. */
  find(reference: CertificateReference): Found | Promise<Found> {
    const { format, algorithm, hash } = reference;
    this.#found ??= new Map();
    const ask = (): Found | Promise<Found> =>
      this.#known?.find(reference, this.#limits, this.#signal, this.#supervision) ?? [];
    return this.#once(this.#found, `${format} ${algorithm} ${toLatin1(hash)}`, ask);
  }

  /** Tells how what `find` gave has fared. */
  note(reference: CertificateReference, path: ValidatedPath | undefined): void {
    this.#known?.note(reference, path);
  }

  /** The latest peers that were given to `known` under `explain`. */
  get recent(): readonly Certificate[] {
    return this.#known?.recent ?? [];
  }

  remember(path: ValidatedPath, isExplaining: boolean): Promise<void> | undefined {
    if (isExplaining) this.#known?.keepRecent(path.certificates[0]);
    return this.#known?.remember(path, this.#limits, this.#signal, this.#supervision);
  }

  #lookUp(kids: KidDictionary, kid: Uint8Array): Filed | Promise<Filed> {
    this.#filed ??= new Map();
    return this.#once(this.#filed, toLatin1(kid), () => lookUpKid(kids, kid, this.#limits, this.#signal));
  }

  #once<T>(answers: Map<string, T>, reference: string, ask: () => T): T {
    let answer = answers.get(reference);
    if (answer !== undefined) return answer;
    // A message has one static sender, though each of its many recipients can name another.
    if (this.#parameters.isSender) checkLimit(this.#limits, 'signerCandidates', ++this.#asked, 'Senders looked up');
    answer = ask();
    answers.set(reference, answer);
    return answer;
  }
}

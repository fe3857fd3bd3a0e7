import { type Certificate, isSignedByOrWait } from '../certificate/index.js';
import { createPublicKey, type PublicKey } from '../crypto/index.js';
import { Tag } from '../der/index.js';
import { toLatin1 } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { mayWait } from '../support/tasks.js';
import type { Budget } from './budget.js';
import type { Conditions, FactCache } from './cache.js';

/** An error says that the signature could not be checked: the algorithm is weak or unknown, or the key is unusable. */
export type Outcome = boolean | CoseC509Error;

/** The signature checks of one validation. A cached one is paid for like any other, so the cache cannot change a verdict. */
export class Signatures {
  readonly #cache: FactCache;
  readonly #conditions: Conditions;
  readonly #budget: Budget;
  readonly #checked: { readonly signed: Certificate; readonly key: PublicKey; readonly outcome: Outcome }[] = [];
  /** The checks that failed, other than those that the cache knew of. */
  #wrong: (readonly [Certificate, PublicKey])[] | undefined;

  constructor(cache: FactCache, conditions: Conditions, budget: Budget) {
    this.#cache = cache;
    this.#conditions = conditions;
    this.#budget = budget;
  }

  /** Gives a promise where `verifyOrWait` does. */
  check(certificate: Certificate, key: PublicKey): Outcome | Promise<Outcome> {
    for (const earlier of this.#checked) {
      if (earlier.signed === certificate && earlier.key === key) return earlier.outcome;
    }
    this.#budget.spendSignature();
    const known = this.#cache.knownVerdict(certificate, key, this.#conditions);
    const record = (outcome: Outcome): Outcome => {
      this.#checked.push({ signed: certificate, key, outcome });
      if (outcome === false && known === undefined) this.#wrong = [...(this.#wrong ?? []), [certificate, key]];
      return outcome;
    };
    try {
      const verdict = known ?? this.#verifyOrJoin(certificate, key);
      return typeof verdict === 'boolean' ? record(verdict) : verdict.catch(outcomeOf).then(record);
    } catch (error) {
      return record(outcomeOf(error));
    }
  }

  /** Tells the cache what was found out about a certificate of a valid path. */
  remember(certificate: Certificate, signer: PublicKey | undefined): void {
    this.#cache.remember(certificate, signer, this.#conditions);
    if (this.#wrong === undefined) return;
    for (const [signed, key] of this.#wrong) {
      if (signed === certificate) this.#cache.rememberWrongKey(certificate, key, this.#conditions);
    }
  }

  /** The cache learns of a certificate only once its path is valid. Until then, calls with the same chain share checks. */
  #verifyOrJoin(certificate: Certificate, key: PublicKey): boolean | Promise<boolean> {
    const [cache, conditions] = [this.#cache, this.#conditions];
    const flights = inFlight.get(cache);
    let name = flights?.size && mayWait() ? nameOfCheck(certificate, key, conditions) : undefined;
    const verdict = (name !== undefined && flights?.get(name)) || isSignedByOrWait(certificate, key, conditions);
    if (typeof verdict === 'boolean') return verdict;
    name ??= nameOfCheck(certificate, key, conditions);
    return share(cache, name, verdict);
  }
}

/** The checks that are being waited for, for each trust store. */
const inFlight = new WeakMap<FactCache, Map<string, Promise<boolean>>>();

function share(cache: FactCache, name: string, verdict: Promise<boolean>): Promise<boolean> {
  const flights = inFlight.get(cache) ?? new Map<string, Promise<boolean>>();
  if (flights.has(name)) return verdict;
  const shared = verdict.finally(() => flights.delete(name));
  inFlight.set(cache, flights.set(name, shared));
  return shared;
}

/** Everything that the outcome of a check depends on. */
function nameOfCheck(certificate: Certificate, key: PublicKey, { allowWeakAlgorithms, limits }: Conditions): string {
  const { oid, parameters } = key.algorithm;
  const parts = [certificate.encoded, key.encoded, parameters].map(
    (part) => part && `${part.length}:${toLatin1(part)}`,
  );
  return [allowWeakAlgorithms, limits.rsaModulusBits, certificate.revision, oid, ...parts].join();
}

/** For an error from a signature check. */
export function outcomeOf(error: unknown): Outcome {
  if (!(error instanceof CoseC509Error)) throw error;
  // A key of another type is just not the signer.
  return error.code === 'key-mismatch' ? false : error;
}

/** RFC 5280 6.1.4 (d) to (f): a DSA key without parameters has its issuer's. Gives the error of an unusable key. */
export function workingKey(certificate: Certificate, issuerKey: PublicKey | undefined): PublicKey | CoseC509Error {
  try {
    const key = certificate.publicKey;
    const inherits = key.type === 'DSA' && issuerKey?.type === 'DSA' && key.algorithm.parameters?.[0] !== Tag.sequence;
    return inherits ? createPublicKey(issuerKey.algorithm, key.encoded) : key;
  } catch (error) {
    if (error instanceof CoseC509Error) return error;
    throw error;
  }
}

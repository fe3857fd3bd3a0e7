import { type Certificate, isSignedBy } from '../certificate/index.js';
import { createPublicKey, type PublicKey } from '../crypto/index.js';
import { Tag } from '../der/index.js';
import { CoseC509Error } from '../support/errors.js';
import type { Budget } from './budget.js';
import type { Conditions, FactCache } from './cache.js';
import { Crl } from './crl/crl.js';

/** An error says that the signature could not be checked: the algorithm is weak or unknown, or the key is unusable. */
export type Outcome = boolean | CoseC509Error;

/** The signature checks of one validation. A cached one is paid for like any other, so the cache cannot change a verdict. */
export class Signatures {
  readonly #cache: FactCache;
  readonly #conditions: Conditions;
  readonly #budget: Budget;
  readonly #checked: { readonly signed: Certificate | Crl; readonly key: PublicKey; readonly outcome: Outcome }[] = [];

  constructor(cache: FactCache, conditions: Conditions, budget: Budget) {
    this.#cache = cache;
    this.#conditions = conditions;
    this.#budget = budget;
  }

  /** What to wait for before `check`, if that is going to import the key. */
  preload(certificate: Certificate, key: PublicKey): Promise<void> | undefined {
    if (key.isImported || this.#cache.isKnownSigner(certificate, key, this.#conditions)) return undefined;
    return key.preload();
  }

  check(signed: Certificate | Crl, key: PublicKey): Outcome {
    for (const earlier of this.#checked) {
      if (earlier.signed === signed && earlier.key === key) return earlier.outcome;
    }
    this.#budget.spendSignature();
    const outcome = this.#verify(signed, key);
    this.#checked.push({ signed, key, outcome });
    return outcome;
  }

  #verify(signed: Certificate | Crl, key: PublicKey): Outcome {
    const conditions = this.#conditions;
    try {
      if (signed instanceof Crl) return this.#cache.isCrlSignedBy(signed, key, conditions);
      return this.#cache.isKnownSigner(signed, key, conditions) || isSignedBy(signed, key, conditions);
    } catch (error) {
      if (!(error instanceof CoseC509Error)) throw error;
      // A key of another type is just not the signer.
      return error.code === 'key-mismatch' ? false : error;
    }
  }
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

import type { Certificate } from '../certificate/index.js';
import { PathError, type ValidatedPath } from '../path/index.js';
import { CoseC509Error } from '../support/errors.js';
import { checkLimit, type Limits } from '../support/limits.js';
import { type Task, wait } from '../support/tasks.js';
import { quote } from '../support/text.js';
import type { Proof, ValidatedPeer } from './options.js';

/** How far a candidate came. The failure reported is that of the first to come furthest. */
const Stage = { none: 0, keyType: 1, proof: 2, protection: 3, path: 4 } as const;

/** Validates the path of a candidate whose key is proven. Throws at once if the proof does not cover it. */
type Validate = (certificate: Certificate) => Task<ValidatedPath>;

/** Tries candidates for the end entity in turn: several may have the proven key, and only one a valid path. */
export class Trial {
  failure: CoseC509Error | undefined;
  /** Stays set if validating a path ended the call, as a failed revocation hook does. */
  isValidating = false;
  readonly #limits: Limits;
  readonly #proof: Proof;
  readonly #validate: Validate;
  #furthest: number = Stage.none;
  #tried = 0;

  constructor(limits: Limits, proof: Proof, validate: Validate) {
    this.#limits = limits;
    this.#proof = proof;
    this.#validate = validate;
  }

  /** Whether a candidate that failed had the right key. */
  get foundKey(): boolean {
    return this.#furthest > Stage.proof;
  }

  *run(candidates: readonly Certificate[]): Task<ValidatedPeer | undefined> {
    for (const certificate of candidates) {
      checkLimit(this.#limits, 'signerCandidates', ++this.#tried, 'Certificates tried as the end entity');
      let stage: number = Stage.proof;
      try {
        const outcome = this.#proof(certificate);
        const proven = typeof outcome === 'boolean' ? outcome : yield* wait(Promise.resolve(outcome));
        if (typeof proven !== 'boolean') throw new TypeError('proof must give true or false');
        if (!proven) throw wrongSignature(certificate, candidates.length);
        stage = Stage.protection;
        const path = this.#validate(certificate);
        stage = Stage.path;
        this.isValidating = true;
        return { certificate, path: yield* path };
      } catch (error) {
        // A spent budget or a failed revocation hook is no verdict on this one candidate.
        if (!(error instanceof CoseC509Error) || (stage === Stage.path && !(error instanceof PathError))) throw error;
        this.isValidating = false;
        if (stage === Stage.proof && error.code === 'key-mismatch') stage = Stage.keyType;
        if (stage > this.#furthest) [this.failure, this.#furthest] = [error, stage];
      }
    }
    return undefined;
  }
}

function wrongSignature(certificate: Certificate, candidates: number): CoseC509Error {
  const keys = candidates === 1 ? `the key of ${quote(certificate.subject)}` : `any of ${candidates} certificates`;
  return new CoseC509Error('signature-invalid', `The signature does not verify with ${keys}`);
}

import type { PublicKey } from '../crypto/index.js';
import { checkLimit, type Limits } from '../support/limits.js';

/**
 * The work done in one call, over all its candidate paths. Pay before doing the work.
 * Running out ends the call, not just one candidate.
 */
export class Budget {
  readonly #limits: Limits;
  #steps = 0;
  #signatures = 0;
  #comparisons = 0;
  #policyNodes = 0;
  #crlKeys: Set<PublicKey> | undefined;

  constructor(limits: Limits) {
    this.#limits = limits;
  }

  spendSteps(count: number): void {
    this.#steps += count;
    if (this.#steps <= this.#limits.pathSteps) return; // The hot path spares itself a look-up by name.
    checkLimit(this.#limits, 'pathSteps', this.#steps, 'Steps in the search for a path');
  }

  spendSignature(): void {
    checkLimit(this.#limits, 'pathSignatures', ++this.#signatures, 'Signatures on candidate paths and CRLs');
  }

  /** A key counts as one signature however many CRLs it checks, so that old or forged ones cannot use up the budget. */
  spendCrlKey(key: PublicKey): void {
    this.#crlKeys ??= new Set();
    if (!this.#crlKeys.has(key)) this.spendSignature();
    this.#crlKeys.add(key);
  }

  spendComparisons(count: number): void {
    this.#comparisons += count;
    checkLimit(this.#limits, 'nameComparisons', this.#comparisons, 'Comparisons with name constraints');
  }

  spendPolicyNodes(count: number): void {
    this.#policyNodes += count;
    checkLimit(this.#limits, 'policyNodes', this.#policyNodes, 'Nodes and edges of the policy graph');
  }
}

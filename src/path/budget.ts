import { checkLimit, type Limits } from '../limits.js';

const WORK = {
  pathSteps: 'Steps in the search for a path',
  pathSignatures: 'Signatures on candidate paths and CRLs',
  nameComparisons: 'Comparisons with name constraints',
  policyNodes: 'Nodes and edges of the policy graph',
} as const;

type Work = keyof typeof WORK;

/** The work done in one call, over all its candidate paths. Running out ends the call, not just one candidate. */
export class Budget {
  readonly #limits: Limits;
  readonly #spent: Record<Work, number> = { pathSteps: 0, pathSignatures: 0, nameComparisons: 0, policyNodes: 0 };

  constructor(limits: Limits) {
    this.#limits = limits;
  }

  /** Call it before doing the work. */
  spend(work: Work, amount = 1): void {
    this.#spent[work] += amount;
    checkLimit(this.#limits, work, this.#spent[work], WORK[work]);
  }
}

import { type Certificate, identityOf } from '../certificate/index.js';
import type { Budget } from './budget.js';
import { slotOf } from './encodings.js';
import { factsOf } from './facts.js';
import { addTo } from './multimap.js';
import type { TrustStore } from './trust-store.js';

/** Some bytes from within the key, which are the same whether or not its point is compressed. */
const keyHintOf = ({ fields }: Certificate): number => slotOf(fields.subjectKey.bytes.subarray(0, 24));

/** The untrusted certificates of one validation: the end entity, those offered with it, and those that the store knows. */
export class Pool {
  readonly #offered = new Map<string, Certificate[]>();
  readonly #sent: readonly Certificate[];
  #keyRanks: ReadonlyMap<number, number> | undefined;
  readonly #trust: TrustStore;
  readonly #budget: Budget;

  /** `sent` are those of `offered` that came from the peer. */
  constructor(
    target: Certificate,
    offered: readonly Certificate[],
    sent: readonly Certificate[],
    trust: TrustStore,
    budget: Budget,
  ) {
    for (const certificate of offered) addTo(this.#offered, factsOf(certificate).subject, certificate);
    // The end entity may sign a CRL. Being last, it also stands for any copy of itself.
    addTo(this.#offered, factsOf(target).subject, target);
    this.#sent = sent.slice();
    this.#trust = trust;
    this.#budget = budget;
  }

  /** Those whose subject has this `nameKey`, each in one encoding only. */
  named(subject: string): readonly Certificate[] {
    const offered = this.offeredNamed(subject);
    const known = this.#trust.knownNamed(subject);
    const count = offered.length + known.length;
    this.#budget.spendSteps(count);
    if (count < 2) return offered.length > 0 ? offered : known;
    // Of two with one identity the later stays, so a path holds the encoding that was offered.
    return [...new Map(known.concat(offered).map((certificate) => [identityOf(certificate), certificate])).values()];
  }

  /** Whether this very object was offered, and so is not the store's. */
  isOffered(certificate: Certificate): boolean {
    return this.offeredNamed(factsOf(certificate).subject).includes(certificate);
  }

  /**
   * 0 if the peer sent its key, 1 if the caller gave it, and otherwise 2. A sender that leaves out key identifiers still
   * shows which key of its CA it means, by sending it.
   */
  rankOfKey(certificate: Certificate): number {
    const ranked = (all: readonly Certificate[], rank: number) => all.map((one) => [keyHintOf(one), rank] as const);
    this.#keyRanks ??= new Map([...ranked([...this.#offered.values()].flat(), 1), ...ranked(this.#sent, 0)]);
    return this.#keyRanks.get(keyHintOf(certificate)) ?? 2;
  }

  offeredNamed(subject: string): readonly Certificate[] {
    return this.#offered.get(subject) ?? [];
  }
}

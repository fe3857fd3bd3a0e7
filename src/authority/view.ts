import { setImmediate as nextTurn } from 'node:timers/promises';
import { delay, withTimeout } from '../support/deadline.js';
import { CoseC509Error } from '../support/errors.js';
import { type Fact, type FactType, type Index, keyOf, keysOf, thumbprintKeysOf, VERSION } from './facts.js';
import type { Ledger, LedgerRecord } from './ledger/ledger.js';

/** Entries in one read. */
const PAGE = 500;

/** A fact, and where in the ledger it stands. */
export type Found<T extends FactType> = Fact<T> & { readonly position: number };

interface Data {
  readonly version: number;
  readonly time: string;
  readonly facts: readonly Fact[];
}

const isData = (data: unknown): data is Data => Reflect.get(Object(data), 'version') === VERSION;
const isOfType = <T extends FactType>(fact: { type: FactType }, type: T): fact is Fact<T> => fact.type === type;

function factsIn<T extends FactType>({ position, data }: LedgerRecord, type: T): Found<T>[] {
  if (!isData(data))
    throw new CoseC509Error('store-corrupt', `the ledger has an entry that is not of version ${VERSION}`);
  return data.facts.flatMap((fact) => (isOfType(fact, type) ? [Object.assign({ position }, fact)] : []));
}

/** Reads facts, and writes those that follow from them only if nothing that was read has changed meanwhile. */
export class View {
  readonly #ledger: Ledger;
  readonly #timeout: number;
  readonly #seen = new Map<string, number>();
  readonly #added: Fact[] = [];

  constructor(ledger: Ledger, timeout: number) {
    this.#ledger = ledger;
    this.#timeout = timeout;
  }

  /** A view for reads whose being outdated does no harm. */
  aside(): View {
    return new View(this.#ledger, this.#timeout);
  }

  async last<T extends FactType>(type: T, index: Index<T>, value = ''): Promise<Found<T> | undefined> {
    const key = keyOf(type, index, value);
    const record = await this.#inTime(this.#ledger.last(key));
    this.#note(key, record?.position ?? 0);
    return record && factsIn(record, type).findLast((fact) => keysOf<T>(fact).includes(key));
  }

  /** Oldest first. */
  async all<T extends FactType>(type: T, index: Index<T>, value = ''): Promise<Found<T>[]> {
    const key = keyOf(type, index, value);
    return (await this.under(type, key)).filter((fact) => index === 'all' || keysOf<T>(fact).includes(key));
  }

  /** Every fact of one type in the entries under a key of the ledger. */
  async under<T extends FactType>(type: T, key: string): Promise<Found<T>[]> {
    const pages: Found<T>[][] = [];
    for (let after = 0; ; await nextTurn()) {
      const records = await this.#inTime(this.#ledger.find(key, after, PAGE));
      pages.push(records.flatMap((record) => factsIn(record, type)));
      after = records.at(-1)?.position ?? after;
      if (records.length === PAGE) continue;
      this.#note(key, after);
      return pages.flat();
    }
  }

  /** Later reads do not see it. */
  add(fact: Fact): void {
    this.#added.push(fact);
  }

  /** Appends all that was added as one entry. `false` if something that was read has changed. */
  async commit(): Promise<boolean> {
    const facts = this.#added;
    if (facts.length === 0) return true;
    const keys = new Set(facts.flatMap((fact) => [...keysOf(fact), ...thumbprintKeysOf(fact)]));
    const data: Data = { version: VERSION, time: new Date().toISOString(), facts };
    return this.#inTime(this.#ledger.append({ keys: [...keys], data }, this.#seen));
  }

  /**
   * Runs `work` on a new view until its facts are appended. The result is thus what it would be if no other process
   * had run meanwhile, although nothing is locked while it signs.
   */
  async decide<Result>(work: (view: View) => Promise<Result>): Promise<Result> {
    const deadline = performance.now() + this.#timeout;
    for (let attempt = 0; ; attempt++) {
      const view = this.aside();
      const result = await work(view);
      if (await view.commit()) return result;
      if (performance.now() > deadline) {
        throw new CoseC509Error('store-locked', 'other processes kept changing the same entries of the ledger');
      }
      if (attempt > 0) await delay(Math.random() * Math.min(2 ** attempt, 200), undefined);
    }
  }

  /** The first read counts, so a change between two reads is noticed too. */
  #note(key: string, position: number): void {
    if (!this.#seen.has(key)) this.#seen.set(key, position);
  }

  #inTime<T>(call: Promise<T>): Promise<T> {
    const late = (): CoseC509Error =>
      new CoseC509Error(
        'store-unavailable',
        `the ledger did not answer within limits.authorityTimeout (${this.#timeout} ms)`,
      );
    return withTimeout(this.#timeout, call, late);
  }
}

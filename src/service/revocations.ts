import type { Authority } from '../authority/types.js';
import { type Crl, readCrls } from '../path/crl/crl.js';
import type { Limits } from '../support/limits.js';
import { runInSlices } from '../support/steps.js';
import type { Generation } from './generation.js';
import { aboutError, type Log } from './log.js';
import type { Metrics, Snapshot } from './metrics.js';

const AUTHORITY = 'authority';

/** Keeps the trust store in force supplied with the CRLs of the authority, the files and the URLs. */
export class Revocations {
  readonly #log: Log;
  readonly #metrics: Metrics;
  #own: readonly Crl[] = [];
  #generation: Generation | undefined;
  #following = new AbortController();

  constructor(log: Log, metrics: Metrics) {
    this.#log = log;
    this.#metrics = metrics;
  }

  get bySource(): Snapshot['crls'] {
    return this.#sourcesOf(this.#generation);
  }

  /** Resolves once the first CRL is here. It ends when the authority is closed. */
  async watch(authority: Authority, limits: Limits): Promise<void> {
    await authority.watch({
      onCrl: async (der) => {
        this.#own = await runInSlices(readCrls(der, limits));
        this.#changed(AUTHORITY);
      },
      onError: (error) => this.#failed(AUTHORITY, error),
    });
  }

  /** Gives a new trust store all that is known by now. Nothing may be awaited between this and its taking over. */
  supply(generation: Generation): void {
    for (const source of generation.crlSources) source.takeOver(this.#generation?.crlSources ?? []);
    this.#load(generation);
  }

  /** Refreshes this generation's sources in place of the last one's. */
  follow(generation: Generation): void {
    const isReload = this.#generation !== undefined;
    this.stop();
    this.#generation = generation;
    this.#following = new AbortController();
    for (const source of generation.crlSources) {
      const onError = (error: unknown): void => this.#failed(source.name, error);
      void source.follow(this.#following.signal, isReload, () => this.#changed(source.name), onError);
    }
  }

  stop(): void {
    this.#following.abort();
  }

  #sourcesOf(generation: Generation | undefined): Snapshot['crls'] {
    return [[AUTHORITY, this.#own], ...(generation?.crlSources ?? []).map(({ name, crls }) => [name, crls] as const)];
  }

  #load(generation: Generation): void {
    generation.trust.replaceCrls(this.#sourcesOf(generation).flatMap(([, crls]) => crls));
  }

  #changed(source: string): void {
    if (this.#generation === undefined) return;
    this.#load(this.#generation);
    this.#log.write('info', 'crl', { source });
  }

  #failed(source: string, error: unknown): void {
    this.#metrics.crlFailures.inc({ source });
    this.#log.sample('error', 'crl-failed', { source, ...aboutError(error) });
  }
}

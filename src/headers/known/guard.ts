import { type Certificate, wireBytes } from '../../certificate/index.js';
import { hash } from '../../crypto/index.js';
import { deviceOf } from '../../path/device.js';
import type { ValidatedPath } from '../../path/index.js';
import { equalBytes, toLatin1 } from '../../support/bytes.js';
import { abortError, withDeadline } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import { defaultLimits, type Limits } from '../../support/limits.js';
import { SharedWork } from '../../support/shared-work.js';
import { overdue, type Supervision } from '../../support/supervision.js';
import { BoundedTable } from '../../support/table.js';
import { chainsIn } from '../chain.js';
import { type Encoded, immediate, type KnownCertificates } from './known.js';
import type { CertificateReference } from './reference.js';

type Found = readonly (readonly Encoded[])[];

/** Milliseconds after which a chain that is sent again makes us look whether the store still has it. */
const RECHECK_INTERVAL = 60_000;

/** How many of the latest peers `explain` tries a wrong thumbprint on. */
const RECENT_PEERS = 16;

const keyOf = ({ format, algorithm, hash }: CertificateReference): string => `${format} ${algorithm} ${toLatin1(hash)}`;

/**
 * A certificate ends in its signature, which tells validated ones apart as well as a hash would. The second sample is
 * for ML-DSA, whose last 84 bytes at most are hints that often agree.
 */
const tagOf = (chain: readonly Encoded[]): string =>
  chain
    .map(({ encoded }) => `${encoded.length} ${toLatin1(encoded.subarray(-12))}${toLatin1(encoded.subarray(-96, -84))}`)
    .join();

const ownReference = (certificate: Certificate): CertificateReference => ({
  format: certificate.format,
  algorithm: 'SHA-256',
  hash: hash('SHA-256', wireBytes(certificate)),
});

function holds(found: Found, chain: readonly Certificate[]): boolean {
  const isSame = ({ encoded }: Certificate, other: Encoded | undefined): boolean =>
    other !== undefined && equalBytes(encoded, other.encoded);
  return found.some((other) => chain.every((certificate, index) => isSame(certificate, other[index])));
}

function unavailable(cause: unknown): CoseC509Error {
  const isOurs = cause instanceof CoseC509Error;
  const code = isOurs && cause.code === 'store-corrupt' ? cause.code : 'store-unavailable';
  return new CoseC509Error(code, `known.find failed${isOurs ? `: ${cause.message}` : ''}`, { cause });
}

const tooLate = (method: keyof KnownCertificates, { lookupTimeout }: Limits): CoseC509Error =>
  overdue(`known.${method} did not answer within limits.lookupTimeout (${lookupTimeout})`);

/** Stands between all calls of this process and one `known`, so that neither strangers nor repeats load its store. */
export class KnownGuard {
  static readonly #guards = new WeakMap<KnownCertificates, KnownGuard>();
  readonly #known: KnownCertificates;
  readonly #finds = new SharedWork<string, Found>();
  readonly #writes = new SharedWork<string, void>();
  /** References that led to a validated peer. They never wait behind a stranger's. */
  readonly #proven = new BoundedTable<string, true>({ maxEntries: defaultLimits.cachedCertificates });
  /** When the store was last seen to have each chain, and how many misses there had been by then. */
  readonly #stored = new BoundedTable<string, { readonly at: number; readonly misses: number }>({
    maxEntries: defaultLimits.cachedCertificates,
  });
  readonly #waiting = new Set<() => void>();
  /** Filled only under `explain`, latest first. A store cannot be asked for a hash over the wrong bytes. */
  #recent: readonly Certificate[] = [];
  #finding = 0;
  #misses = 0;
  #written = 0;
  #isSlow = false;

  static of(known: KnownCertificates): KnownGuard {
    const guard = KnownGuard.#guards.get(known) ?? new KnownGuard(known);
    KnownGuard.#guards.set(known, guard);
    return guard;
  }

  private constructor(known: KnownCertificates) {
    this.#known = known;
  }

  /** A miss is never cached: another process may remember the chain at any moment. */
  find(
    reference: CertificateReference,
    limits: Limits,
    signal: AbortSignal | undefined,
    supervision?: Supervision,
  ): Found | Promise<Found> {
    return (
      immediate.get(this.#known.find)?.(reference.hash) ??
      this.#findInTime(reference, limits, signal).catch((error: unknown) => {
        if (!signal?.aborted) supervision?.onStoreFailure('known.find', error);
        throw error;
      })
    );
  }

  /** Notes how a reference fared. After a failure the store may have lost chains, or hold them damaged. */
  note(reference: CertificateReference, path: ValidatedPath | undefined): void {
    if (immediate.has(this.#known.find)) return;
    if (path === undefined) this.#misses++;
    else if (!this.#proven.get(keyOf(reference))) this.#proven.set(keyOf(reference), true, { owner: deviceOf(path) });
  }

  get recent(): readonly Certificate[] {
    return this.#recent;
  }

  keepRecent(certificate: Certificate): void {
    const others = this.#recent.filter(({ encoded }) => !equalBytes(encoded, certificate.encoded));
    this.#recent = [certificate, ...others].slice(0, RECENT_PEERS);
  }

  /** Gives what to wait for, so that the peer's next message finds the chain in any process. That never rejects. */
  remember(
    path: ValidatedPath,
    limits: Limits,
    signal: AbortSignal | undefined,
    supervision?: Supervision,
  ): Promise<void> | undefined {
    if (this.#known.remember === undefined) return undefined;
    const chain = [...path.certificates] as const;
    const tag = tagOf(chain);
    const seen = this.#stored.get(tag);
    const findNow = immediate.get(this.#known.find);
    const isStored = findNow
      ? holds(findNow(ownReference(chain[0]).hash), chain)
      : seen?.misses === this.#misses && performance.now() - seen.at < RECHECK_INTERVAL;
    if (isStored || (this.#isSlow && this.#writes.size >= limits.concurrentLookups)) return undefined;

    const owner = deviceOf(path);
    const write = async (signal: AbortSignal): Promise<void> => {
      const misses = this.#misses;
      const mayHold = seen !== undefined && findNow === undefined;
      if (!(mayHold && holds(await this.#ask(ownReference(chain[0]), signal), chain))) {
        await this.#known.remember?.(chain, { owner, signal });
        this.#written++;
      }
      this.#stored.set(tag, { at: performance.now(), misses }, { owner });
    };
    const writeInTime = (): Promise<void> =>
      withDeadline(limits.lookupTimeout, undefined, write, () => tooLate('remember', limits)).catch((cause: unknown) =>
        supervision?.onStoreFailure('known.remember', cause),
      );
    const started = performance.now();
    const written = this.#writes.join(tag, writeInTime).then(() => {
      if (performance.now() - started < limits.rememberWait) this.#isSlow = false;
    });
    // One message finds out that the store is slow. The others do not wait until it has been quick again.
    if (this.#isSlow) return undefined;
    return withDeadline(limits.rememberWait, signal, () => written).catch(() => {
      this.#isSlow ||= !signal?.aborted;
    });
  }

  async #findInTime(reference: CertificateReference, limits: Limits, signal: AbortSignal | undefined): Promise<Found> {
    const key = keyOf(reference);
    const { lookupTimeout } = limits;
    const timedOut = (): CoseC509Error => tooLate('find', limits);
    const start = async (abandoned: AbortSignal): Promise<Found> => {
      if (this.#proven.get(key)) return this.#ask(reference, abandoned);
      await this.#turn(limits, abandoned);
      try {
        // The turn lasts as long as the store works on it, whether or not anybody still waits.
        return await withDeadline(lookupTimeout, undefined, (late) => this.#ask(reference, late), timedOut);
      } finally {
        const [next] = this.#waiting;
        if (next === undefined) this.#finding--;
        else next();
      }
    };
    // An answer that was sought before a write of ours must not serve a message that comes after it.
    return withDeadline(
      lookupTimeout,
      signal,
      (late) => this.#finds.join(`${this.#written} ${key}`, start, late),
      timedOut,
    );
  }

  #turn({ concurrentLookups }: Limits, abandoned: AbortSignal): Promise<void> | undefined {
    if (this.#finding < concurrentLookups) return void this.#finding++;
    return new Promise((resolve, reject) => {
      const start = (): void => {
        this.#waiting.delete(start);
        resolve();
      };
      this.#waiting.add(start);
      abandoned.addEventListener('abort', () => this.#waiting.delete(start) && reject(abortError(abandoned)));
    });
  }

  async #ask(reference: CertificateReference, signal: AbortSignal): Promise<Found> {
    let answer: unknown;
    try {
      answer = await this.#known.find({ ...reference, hash: reference.hash.slice() }, { signal });
    } catch (cause) {
      throw unavailable(cause);
    }
    return chainsIn(answer, 'A chain from known.find');
  }
}

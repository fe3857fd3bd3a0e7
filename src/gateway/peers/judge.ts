import { checkInteger } from '../../support/arguments.js';
import { onAbort } from '../../support/deadline.js';
import { CoseC509Error, type ErrorCode } from '../../support/errors.js';
import { defaultLimits, type Limits } from '../../support/limits.js';
import { quote } from '../../support/text.js';
import { readTime } from '../../support/time.js';
import { Cancellation, Deadlines } from '../deadlines.js';
import type { Emit } from '../events.js';
import type { GatewayUpdate } from '../options.js';
import { assertCurrent, ExpiryWatch } from '../own-identity.js';
import type { GatewayPeer } from '../peer.js';
import type { EdhocProfile } from '../profile.js';
import type { Basis } from './context.js';
import type { HeldPeer, PeerCredential } from './held-peer.js';

const OUTAGES: readonly ErrorCode[] = [
  'revocation-unknown',
  'store-unavailable',
  'network-failed',
  'timeout',
  'aborted',
];

/** Whether an error says that a peer cannot be judged just now, and nothing about the peer. */
export const isOutage = ({ code }: CoseC509Error): boolean => OUTAGES.includes(code);

interface JudgeOptions {
  readonly limits: Limits;
  readonly hookTimeout: number | undefined;
  /** Milliseconds for which the profile lets an expired peer pass. */
  readonly grace?: number;
  readonly emit: Emit;
  readonly report: (error: unknown) => void;
}

/** The profile in force at one server or client, and how long a verdict under it holds. */
export class Judge {
  readonly deadlines: Deadlines;
  readonly emit: Emit;
  readonly grace: number;
  readonly #interval: number;
  readonly #watch: ExpiryWatch;
  #profile: EdhocProfile;
  #crls: unknown;
  #epoch = 0;
  #profileEpoch = 0;
  #isClosed = false;

  constructor(profile: EdhocProfile, { limits, hookTimeout, grace = 0, emit, report }: JudgeOptions) {
    if (hookTimeout !== undefined) checkInteger(hookTimeout, 'hookTimeout', 1, Number.MAX_SAFE_INTEGER);
    const maxWaits = 4 * Math.max(limits.pendingRequests, defaultLimits.pendingRequests);
    this.deadlines = new Deadlines(
      hookTimeout ?? (limits.exchangeLifetime || defaultLimits.exchangeLifetime),
      maxWaits,
      emit,
    );
    this.emit = emit;
    this.grace = grace;
    this.#interval = limits.revalidationInterval;
    this.#profile = profile;
    this.#watch = new ExpiryWatch(emit, report);
  }

  /** Begins to watch our own certificates. It comes last, so that wrong options leave no timer behind. */
  start(): void {
    this.#watch.follow(this.#profile);
  }

  get profile(): EdhocProfile {
    return this.#profile;
  }

  /** For a verdict that is sought from now on. */
  get basis(): Basis {
    return { epoch: this.#currentEpoch(), since: Date.now() };
  }

  update(changes: GatewayUpdate<GatewayPeer>): void {
    const profile = this.#profile.with(changes);
    if (changes.identity !== undefined) {
      assertCurrent(profile);
      if (!this.#isClosed) this.#watch.follow(profile);
    }
    this.#profile = profile;
    this.#profileEpoch = ++this.#epoch;
  }

  /** Whether a verdict needs no second look yet. */
  holds(peer: HeldPeer, { epoch, since }: Basis, now: number): boolean {
    const { options } = this.#profile;
    // The path of a later verdict may end before the one that the context began with.
    if (epoch !== this.#currentEpoch() || (options.time ? readTime(options.time) : now) >= peer.expires) return false;
    const canLapse = (options.trust?.crls.size ?? 0) > 0 || this.#asksOthers;
    return !canLapse || (now >= since && now - since < this.#interval);
  }

  /** Whether only the trust store's CRLs and the peer's expiry can overturn a verdict. */
  restsOnCrls({ epoch }: Basis): boolean {
    return epoch >= this.#profileEpoch && !this.#asksOthers;
  }

  isPastExpiry(peer: HeldPeer): boolean {
    return readTime(this.#profile.options.time) >= peer.expires;
  }

  /** Whether a valid peer passes by grace alone. It may then renew its certificate, and do nothing else. */
  hasExpired(peer: HeldPeer): boolean {
    return this.grace > 0 && this.isPastExpiry(peer);
  }

  /** All the checks of a handshake that can be made again. */
  validate(credential: PeerCredential, abandoned: AbortSignal): Promise<HeldPeer> {
    const profile = this.#profile;
    const { authorize } = profile;
    const call = new Cancellation();
    onAbort(abandoned, call.abort);
    const judge = async (): Promise<HeldPeer> => {
      const peer = await credential.validate(profile.bind(call, this.deadlines));
      if (authorize === undefined || (await authorize(peer.view(), undefined, call)) === true) return peer;
      throw new CoseC509Error(
        'peer-unauthorized',
        `authorize no longer gives true for the peer ${quote(peer.subject)}`,
      );
    };
    return this.deadlines.wait('revalidation', judge(), call);
  }

  close(error: CoseC509Error): void {
    this.#isClosed = true;
    this.#watch.stop();
    this.deadlines.close(error);
  }

  get #asksOthers(): boolean {
    const { options, authorize, looksUpCcs } = this.#profile;
    return looksUpCcs || (options.crls ?? options.checkRevocation ?? authorize) !== undefined;
  }

  /** Moves on whenever the profile or the trust store's CRLs are replaced. */
  #currentEpoch(): number {
    const crls = this.#profile.options.trust?.crls;
    if (crls !== this.#crls) this.#epoch++;
    this.#crls = crls;
    return this.#epoch;
  }
}

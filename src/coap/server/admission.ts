import { type CoapMessage, optionNumbers } from '../../coap-message/message.js';
import { checkInteger } from '../../support/arguments.js';
import { startTimer, type Timer } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import { defaultLimits } from '../../support/limits.js';
import { BoundedTable, type EntryOptions } from '../../support/table.js';
import { hasOption, isProtected, type LinkAddress } from '../exchange.js';
import { MAX_DATAGRAM_BYTES, type Settings } from '../settings.js';
import { type RateLimit, RateLimiter } from './rate-limit.js';

/** The options of a server that bound the work it takes on. */
export interface LoadOptions {
  /** Answers a peer that asks more often with 4.29. Default: no limit. */
  readonly rateLimit?: RateLimit;
  /** Milliseconds after which a request gets 5.03 and its signal is aborted. Default: `limits.exchangeLifetime`. */
  readonly handlerTimeout?: number;
}

/** A request, as far as the tables that hold it are concerned. */
export interface Tenant extends LinkAddress {
  readonly request: CoapMessage;
  /** The weight of its request. */
  readonly bytes: number;
  end(reason?: CoseC509Error): void;
  /** Ends it, and sends what remains only once. */
  stopConfirming(): void;
  /** Ends it, and sends nothing more. */
  cancel(): void;
}

type Pool = BoundedTable<Tenant, Tenant>;

/** What a request may weigh on average: a full block with a dozen options. */
export const USUAL_BYTES = 4096;

/** With room for one request of any ordinary weight, however few are allowed. */
const boundsFor = (maxEntries: number) => ({ maxEntries, maxBytes: maxEntries * USUAL_BYTES + 4 * MAX_DATAGRAM_BYTES });

function chargeOf({ owner: { owner, member, stranger }, bytes }: Tenant): EntryOptions {
  return { owner, member, stranger, bytes };
}

const EVICTED = new CoseC509Error('aborted', 'the server needed the room for a peer that holds less');

/** Decides which requests, separate responses and observations a server holds, over all its links. */
export class Admission {
  readonly #settings: Settings;
  readonly #rateLimiter: RateLimiter | undefined;
  readonly #handlerTimeout: number;
  readonly #onError: (error: unknown) => void;
  // A request cannot show whose it is until it has been let in. So that neither strangers nor one device can shut the
  // door, those that may yet prove to be a device's have a pool of their own.
  readonly #strangers: Pool;
  readonly #unverified: Pool;
  readonly #devices: Pool;
  readonly #responses: Pool;
  readonly #observers: BoundedTable<string, Tenant>;

  constructor(settings: Settings, options: LoadOptions, onError: (error: unknown) => void) {
    const { limits, meter } = settings;
    const { rateLimit, handlerTimeout = limits.exchangeLifetime || defaultLimits.exchangeLifetime } = options;
    checkInteger(handlerTimeout, 'handlerTimeout', 1, Number.MAX_SAFE_INTEGER);
    this.#settings = settings;
    this.#rateLimiter = rateLimit === undefined ? undefined : new RateLimiter(rateLimit, settings);
    this.#handlerTimeout = handlerTimeout;
    this.#onError = onError;

    // The table's sweep is the deadline, so a request needs no timer of its own.
    const newPool = (): Pool =>
      new BoundedTable({
        ...boundsFor(limits.pendingRequests),
        lifetime: handlerTimeout,
        sweeps: true,
        onDrop: (tenant, _key, reason) => {
          if (reason === 'expired') return this.#timeOut(tenant, 'request');
          meter.shed('request', 'evicted', tenant);
          tenant.end(EVICTED);
        },
      });
    [this.#strangers, this.#unverified, this.#devices] = [newPool(), newPool(), newPool()];
    this.#responses = new BoundedTable({
      ...boundsFor(limits.pendingRequests),
      onDrop(tenant) {
        meter.shed('response', 'evicted', tenant);
        tenant.stopConfirming();
      },
    });
    this.#observers = new BoundedTable({
      ...boundsFor(limits.observations),
      onDrop: (tenant) => this.#dismiss(tenant, 'evicted'),
    });
    meter.watch('requests', () => this.#strangers.size + this.#unverified.size + this.#devices.size);
    meter.watch('responses', () => this.#responses.size);
    meter.watch('observations', () => this.#observers.size);
  }

  /** Takes on a request for its present owner, until `leave`. */
  enter(tenant: Tenant): boolean {
    const isAdmitted = this.#poolOf(tenant).admit(tenant, tenant, chargeOf(tenant));
    if (!isAdmitted) this.#settings.meter.shed('request', 'full', tenant);
    return isAdmitted;
  }

  /** False if it had no place. */
  leave(tenant: Tenant): boolean {
    return this.#poolOf(tenant).delete(tenant);
  }

  throttle(tenant: Tenant): CoapMessage | undefined {
    const refusal = this.#rateLimiter?.charge(tenant.owner);
    if (refusal !== undefined) this.#settings.meter.shed('request', 'rate-limit', tenant);
    return refusal;
  }

  /** Whether a response may be sent until it is acknowledged. Silent clients must not use up our memory. */
  holdResponse(tenant: Tenant): boolean {
    const isAdmitted = this.#responses.admit(tenant, tenant, chargeOf(tenant));
    if (!isAdmitted) this.#settings.meter.shed('response', 'full', tenant);
    return isAdmitted;
  }

  /** It evicts nobody yet: the resource may turn out not to be observable. */
  hasRoomToObserve(id: string, tenant: Tenant): boolean {
    const observers = this.#observers;
    const { maxEntries, maxBytes } = boundsFor(this.#settings.limits.observations);
    if (observers.size < maxEntries && observers.bytes + tenant.bytes <= maxBytes) return true;
    if (observers.peek(id) !== undefined || observers.rivalOf(chargeOf(tenant)) !== undefined) return true;
    this.#settings.meter.shed('observation', 'full', tenant);
    return false;
  }

  /** If the room has gone while the handler ran, the next notification is the last. */
  addObserver(id: string, tenant: Tenant): void {
    if (!this.#observers.admit(id, tenant, chargeOf(tenant))) this.#dismiss(tenant, 'full');
  }

  hasObserver(id: string): boolean {
    return this.#observers.peek(id) !== undefined;
  }

  /** An observer has left its pool, so work on a notification needs a deadline of its own. */
  timeObserver(tenant: Tenant): Timer {
    return startTimer(this.#handlerTimeout, () => this.#timeOut(tenant, 'observation'));
  }

  cancelObserver(id: string): void {
    const observer = this.#observers.peek(id);
    this.#observers.delete(id);
    observer?.cancel();
  }

  /** Gives back what a request held after it was answered. */
  release(tenant: Tenant, observerId: string | undefined): void {
    this.#responses.delete(tenant);
    if (observerId !== undefined && this.#observers.peek(observerId) === tenant) this.#observers.delete(observerId);
  }

  clear(): void {
    for (const table of [this.#strangers, this.#unverified, this.#devices, this.#rateLimiter]) table?.clear();
  }

  #poolOf({ owner, request }: Tenant): Pool {
    if (!owner.stranger) return this.#devices;
    // A combined request still has a handshake to finish.
    return isProtected(request) && !hasOption(request, optionNumbers.edhoc) ? this.#unverified : this.#strangers;
  }

  #timeOut(tenant: Tenant, resource: 'request' | 'observation'): void {
    const what = resource === 'request' ? 'a request got no answer' : "a notification's body was not read";
    const error = new CoseC509Error('timeout', `${what} in handlerTimeout (${this.#handlerTimeout} ms)`);
    this.#settings.meter.shed(resource, 'timeout', tenant);
    tenant.end(error);
    this.#onError(error);
  }

  #dismiss(observer: Tenant, reason: 'evicted' | 'full'): void {
    this.#settings.meter.shed('observation', reason, observer);
    observer.end(EVICTED);
    if (!this.holdResponse(observer)) observer.stopConfirming();
  }
}

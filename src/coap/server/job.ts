import { type CoapMessage, getUintOption, optionNumbers } from '../../coap-message/message.js';
import { toLatin1 } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import {
  type CallingLink,
  type CoapAddress,
  isProtected,
  type Owner,
  type Source,
  unavailable,
  weightOf,
} from '../exchange.js';
import type { Incoming } from '../udp/endpoint.js';
import { type Admission, type Tenant, USUAL_BYTES } from './admission.js';

export const OVER = new CoseC509Error('aborted', 'the exchange is over');

/** One request, from its arrival to the end of its response or observation. */
export class Job implements Source, Tenant {
  readonly key: string;
  readonly remote: CoapAddress;
  readonly link: CallingLink | undefined;
  owner: Owner;
  readonly request: CoapMessage;
  bytes: number;
  readonly token: Uint8Array;
  /** The client has lost interest, so nothing more is sent. */
  isCancelled = false;
  /** There is room to wait for acknowledgements. */
  confirms = true;
  isObserver = false;
  isLaterBlock = false;
  stopSending: (() => void) | undefined;
  /** Stops waiting for the layers, when none of them is in `wait` and so could answer for itself. */
  abandon: (() => void) | undefined;
  readonly #admission: Admission;
  readonly #index: number;
  #controller: AbortController | undefined;
  #waits: ((reason: CoseC509Error) => void)[] = [];
  #endedBy: CoseC509Error | undefined;

  /** `index` tells the server's links apart. */
  constructor(
    { from, message, token, isUnreachable }: Incoming,
    admission: Admission,
    link: CallingLink,
    index: number,
  ) {
    this.key = from.key;
    this.remote = from.remote;
    this.owner = from.owner;
    this.request = message;
    this.bytes = weightOf(message);
    this.token = token;
    this.#admission = admission;
    this.#index = index;
    this.link = isUnreachable ? undefined : link;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#endedBy !== undefined) this.#controller.abort(this.#endedBy);
    return this.#controller.signal;
  }

  get isOver(): boolean {
    return this.#endedBy !== undefined;
  }

  /** Anyone can forge an address and a token, so they name only an observation of the same owner and protection. */
  get observerId(): string {
    const { owner, stranger } = this.owner;
    return JSON.stringify([this.#index, this.key, stranger || owner, isProtected(this.request), toLatin1(this.token)]);
  }

  get #isRegistration(): boolean {
    return getUintOption(this.request, optionNumbers.observe) === 0;
  }

  identify(device: string): CoapMessage | undefined {
    if (!this.owner.stranger && this.owner.owner === device) return undefined;
    const hadPlace = this.#admission.leave(this);
    this.owner = { owner: device, stranger: false };
    return hadPlace && this.#admission.enter(this) ? undefined : unavailable();
  }

  weigh(message: CoapMessage): CoapMessage | undefined {
    // A body that came in blocks is charged to its upload while the handler runs, and to the observation after that.
    const bytes = weightOf(message);
    if (bytes <= Math.max(this.bytes, USUAL_BYTES)) return undefined;
    const isAssembled = message.payload.length > this.request.payload.length;
    const hadPlace = this.#admission.leave(this);
    this.bytes = isAssembled ? bytes - message.payload.length : bytes;
    const isAdmitted = hadPlace && this.#admission.enter(this);
    if (isAssembled && this.#isRegistration) this.bytes = bytes;
    return isAdmitted ? undefined : unavailable();
  }

  throttle(): CoapMessage | undefined {
    return this.#admission.throttle(this);
  }

  mayObserve(): boolean {
    return this.link !== undefined && this.#isRegistration && this.#admission.hasRoomToObserve(this.observerId, this);
  }

  wait<Result>(work: PromiseLike<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      if (this.#endedBy === undefined) this.#waits.push(reject);
      else reject(this.#endedBy);
      const settle =
        <Outcome>(pass: (outcome: Outcome) => void) =>
        (outcome: Outcome) => {
          this.#waits = this.#waits.filter((each) => each !== reject);
          pass(outcome);
        };
      work.then(settle(resolve), settle(reject));
    });
  }

  waitInTime<Result>(work: PromiseLike<Result>): Promise<Result> {
    if (!this.isObserver) return this.wait(work);
    const timer = this.#admission.timeObserver(this);
    return this.wait(work).finally(() => clearTimeout(timer));
  }

  end(reason = OVER): void {
    if (this.#endedBy !== undefined) return;
    this.#endedBy = reason;
    if (this.#waits.length === 0) this.abandon?.();
    for (const reject of this.#waits) reject(reason);
    this.#controller?.abort(reason);
  }

  stopConfirming(): void {
    this.confirms = false;
    this.stopSending?.();
    this.end();
  }

  cancel(): void {
    this.isCancelled = true;
    this.stopConfirming();
  }
}

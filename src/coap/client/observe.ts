import { type CoapMessage, codes, optionNumbers, uintOption, withOptions } from '../../coap-message/message.js';
import { abortable, abortError, onAbort, startTimer, type Timer, withDeadline } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import { type BackOff, withNewTag } from '../blockwise/client.js';
import { type Exchange, hasOption, maxAgeOf } from '../exchange.js';
import { newToken } from '../token.js';

const REGISTER = uintOption(optionNumbers.observe, 0);
const DEREGISTER = uintOption(optionNumbers.observe, 1);
const RENEW = new CoseC509Error('aborted', 'the observation is being renewed');

/** Seconds after which an observation is renewed whatever the Max-Age: half of what our servers wait for. */
const MAX_SILENCE = 12 * 60 * 60;
/** Milliseconds over which the clients of one server spread their renewals, at most. */
const MAX_JITTER = 2000;

interface ObserveOptions {
  readonly signal: AbortSignal;
  /** Milliseconds for the response to each registration. */
  readonly timeout: number | undefined;
  readonly ackTimeout: number;
  readonly backOff: BackOff | undefined;
}

/** One registration, from its request until it is renewed or given up. */
class Round {
  readonly #controller = new AbortController();
  readonly #stopListening: () => void;
  readonly #jitter: number;
  #staleness: Timer | undefined;
  #renewal: Timer | undefined;
  #isAnswered = false;
  #isDue = false;

  constructor(signal: AbortSignal, jitter: number) {
    this.#jitter = jitter;
    this.#stopListening = onAbort(signal, (error) => this.#abort(error));
  }

  /** Aborted with `RENEW`, or with the reason why the observation is over. */
  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /** The registration has been answered, with a state that is good for so long. */
  expireIn(milliseconds: number): void {
    clearTimeout(this.#staleness);
    if (!this.signal.aborted) this.#staleness = startTimer(milliseconds, () => this.#abort(RENEW));
    this.#isAnswered = true;
    if (this.#isDue) this.renewSoon();
  }

  /** It waits for the answer to the registration, so that no series of calls can keep that from arriving. */
  readonly renewSoon = (): void => {
    this.#isDue = true;
    if (this.#isAnswered && !this.signal.aborted) this.#renewal ??= startTimer(this.#jitter, () => this.#abort(RENEW));
  };

  end(): void {
    this.#stopListening();
    this.#abort(RENEW);
  }

  #abort(reason: CoseC509Error): void {
    clearTimeout(this.#staleness);
    clearTimeout(this.#renewal);
    this.#controller.abort(reason);
  }
}

/**
 * Gives the states of a resource (RFC 7641 3). When the latest has grown stale, the server may have restarted, so the
 * observation is registered again. When the reader leaves or `signal` is aborted, it is cancelled.
 */
export async function* observe(
  exchange: Exchange,
  untagged: CoapMessage,
  { signal, timeout, ackTimeout, backOff }: ObserveOptions,
): AsyncGenerator<CoapMessage, void, undefined> {
  const token = newToken();
  // Only a Request-Tag tells a server whose blocks are wanted when two requests differ in their bodies alone.
  const request = untagged.payload.length > 0 ? withNewTag(untagged) : untagged;
  let isRegistered = false;

  async function* register(round: Round): AsyncGenerator<CoapMessage, void, undefined> {
    const note = (response: CoapMessage): CoapMessage => {
      isRegistered = hasOption(response, optionNumbers.observe);
      // At the default ACK_TIMEOUT, this adds the 5 to 15 seconds of RFC 7641 3.3.1.
      const margin = ackTimeout * (2.5 + 5 * Math.random());
      if (isRegistered) round.expireIn(1000 * Math.min(maxAgeOf(response), MAX_SILENCE) + margin);
      return response;
    };

    const registration = exchange(withOptions(request, REGISTER), {
      signal: round.signal,
      token,
      renew: round.renewSoon,
    });
    const first = await (timeout === undefined ? registration : withDeadline(timeout, undefined, () => registration));
    // A renewal is our own doing, so it is we who wait.
    if (isRegistered && first.code === codes.tooManyRequests && backOff) return backOff(maxAgeOf(first), signal);
    if (first.notifications === undefined) {
      isRegistered = false;
      return yield first;
    }
    yield note(first);
    if (!isRegistered) return;
    for await (const notification of first.notifications) {
      yield note(notification);
      if (!isRegistered) return;
    }
    // A stream that stops without a last response says nothing that can be trusted.
    round.renewSoon();
    await abortable(new Promise(() => {}), round.signal);
  }

  try {
    do {
      if (signal.aborted) throw abortError(signal);
      const round = new Round(signal, Math.min(ackTimeout, MAX_JITTER) * Math.random());
      try {
        yield* register(round);
      } catch (error) {
        if (error !== RENEW) throw error;
      } finally {
        round.end();
      }
    } while (isRegistered);
  } finally {
    if (isRegistered) {
      const cancel = (signal: AbortSignal) => exchange(withOptions(request, DEREGISTER), { signal, token });
      // If this fails, the Reset that answers the next notification does the same.
      await withDeadline(ackTimeout, undefined, cancel).catch(() => {});
    }
  }
}

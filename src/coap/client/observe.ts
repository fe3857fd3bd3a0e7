import { type CoapMessage, getUintOption, optionNumbers, uintOption, withOptions } from '../../coap-message/message.js';
import { abortable, onAbort, startTimer, type Timer, withDeadline } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import { withNewTag } from '../blockwise/client.js';
import { type Exchange, hasOption } from '../exchange.js';
import { newToken } from '../token.js';

const REGISTER = uintOption(optionNumbers.observe, 0);
const DEREGISTER = uintOption(optionNumbers.observe, 1);
/** A layer below throws this from its notifications to have the observation registered again at once. */
export const RENEW = new CoseC509Error('aborted', 'the observation is being renewed');

/** Seconds for which a response without Max-Age is fresh (RFC 7252 5.10.5). */
export const DEFAULT_MAX_AGE = 60;
/** Seconds after which an observation is renewed whatever the Max-Age: half of what our servers wait for. */
const MAX_SILENCE = 12 * 60 * 60;

interface ObserveOptions {
  readonly signals: readonly (AbortSignal | undefined)[];
  /** Milliseconds for the response to each registration. */
  readonly timeout: number | undefined;
  readonly ackTimeout: number;
}

/**
 * Gives the states of a resource (RFC 7641 3). When the latest has grown stale, the server may have restarted, so the
 * observation is registered again. When the reader leaves or one of `signals` is aborted, it is cancelled.
 */
export async function* observe(
  exchange: Exchange,
  untagged: CoapMessage,
  { signals, timeout, ackTimeout }: ObserveOptions,
): AsyncGenerator<CoapMessage, void, undefined> {
  const token = newToken();
  // Only a Request-Tag tells a server whose blocks are wanted when two requests differ in their bodies alone.
  const request = untagged.payload.length > 0 ? withNewTag(untagged) : untagged;
  let isRegistered = false;

  async function* register(round: AbortController): AsyncGenerator<CoapMessage, void, undefined> {
    let timer: Timer | undefined;
    const note = (response: CoapMessage): CoapMessage => {
      isRegistered = hasOption(response, optionNumbers.observe);
      const maxAge = Math.min(getUintOption(response, optionNumbers.maxAge) ?? DEFAULT_MAX_AGE, MAX_SILENCE);
      clearTimeout(timer);
      if (!isRegistered || round.signal.aborted) return response;
      // At the default ACK_TIMEOUT, this adds the 5 to 15 seconds of RFC 7641 3.3.1.
      timer = startTimer(1000 * maxAge + ackTimeout * (2.5 + 5 * Math.random()), () => round.abort(RENEW));
      return response;
    };
    onAbort(round.signal, () => clearTimeout(timer));

    const registration = exchange(withOptions(request, REGISTER), { signal: round.signal, token });
    const first = await (timeout === undefined ? registration : withDeadline(timeout, undefined, () => registration));
    yield note(first);
    if (first.notifications === undefined) isRegistered = false;
    for await (const notification of first.notifications ?? []) yield note(notification);
    // A stream that stops without a last response says nothing that can be trusted: wait, then register again.
    if (isRegistered) await abortable(new Promise(() => {}), round.signal);
  }

  try {
    do {
      const round = new AbortController();
      const listeners = signals.map((signal) => onAbort(signal, (error) => round.abort(error)));
      try {
        yield* register(round);
      } catch (error) {
        if (error !== RENEW) throw error;
      } finally {
        round.abort(RENEW);
        for (const stopListening of listeners) stopListening();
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

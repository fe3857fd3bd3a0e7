import type { Call, Reply } from '../../coap/exchange.js';
import type { Settings } from '../../coap/settings.js';
import { type CoapMessage, codes } from '../../coap-message/message.js';
import { decodeUtf8 } from '../../support/bytes.js';
import { onAbort, startTimer } from '../../support/deadline.js';
import { CoseC509Error, type ErrorCode } from '../../support/errors.js';
import { SHUTTING_DOWN } from '../wire.js';
import { backOff } from './back-off.js';

/** Milliseconds for which a registration is tried again. A restart takes a few seconds. */
const PATIENCE = 15_000;
const LONGEST_PAUSE = 2000;

/** Failures that a forger or a restarting server can cause, and that say nothing about the server's certificate. */
const PASSING: readonly ErrorCode[] = [
  'coap-malformed',
  'decryption-failed',
  'network-failed',
  'oscore-context-unknown',
  'oscore-malformed',
  'oscore-replay',
  'response-unprotected',
  'timeout',
  'transfer-failed',
];

const mayPass = (error: unknown): boolean => error instanceof CoseC509Error && PASSING.includes(error.code);

const isFarewell = ({ code, payload }: CoapMessage): boolean =>
  code === codes.serviceUnavailable && decodeUtf8(payload) === SHUTTING_DOWN;

/** Carries an accepted observation over a restart of its server, and past forged answers to its registrations. */
export class Renewals {
  readonly #settings: Settings;
  /** The last notification of a server that has shut down. The reader gets it only if the server stays away. */
  #farewell: CoapMessage | undefined;

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  async *follow(notifications: AsyncIterable<CoapMessage>, call: Call): AsyncIterable<CoapMessage> {
    for await (const notification of notifications) {
      if (isFarewell(notification)) {
        this.#farewell = notification;
        call.renew?.();
      } else {
        yield notification;
      }
    }
  }

  async register(send: (call: Call) => Promise<Reply>, call: Call): Promise<Reply> {
    const farewell = this.#farewell;
    // It stays tied to the caller's signal, which later ends the notifications.
    const controller = new AbortController();
    const { signal } = controller;
    onAbort(call.signal, (error) => controller.abort(error));
    let isPatient = true;
    const timer = startTimer(Math.min(PATIENCE, this.#settings.limits.requestTimeout), () => {
      isPatient = false;
      if (farewell) controller.abort(new CoseC509Error('timeout', 'the server has not come back'));
    });
    try {
      for (let failures = 0; ; failures++) {
        try {
          const reply = await send({ ...call, signal });
          this.#farewell = undefined;
          return reply;
        } catch (error) {
          if (!isPatient || signal.aborted || !mayPass(error)) throw error;
        }
        await backOff(this.#settings.timing, failures, signal, LONGEST_PAUSE);
      }
    } catch (error) {
      if (farewell === undefined || call.signal?.aborted || !mayPass(error)) throw error;
      return farewell;
    } finally {
      clearTimeout(timer);
    }
  }
}

import type { Settings } from '../../coap/settings.js';
import { delay } from '../../support/deadline.js';

/** ACK_TIMEOUT of RFC 7252 4.8. A larger one is meant for a slow link, and says nothing about a busy server. */
const LONGEST_FIRST_WAIT = 2000;

/** Waits before another try: twice as long after each failure, and at random so that a fleet falls out of step. */
export function backOff(
  { ackTimeout }: Settings['timing'],
  failures: number,
  signal: AbortSignal | undefined,
  longest: number,
): Promise<void> {
  const mean = Math.min(Math.min(ackTimeout, LONGEST_FIRST_WAIT) * 2 ** failures, longest);
  return delay(mean * (0.5 + Math.random()), signal);
}

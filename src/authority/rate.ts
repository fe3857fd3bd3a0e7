import { checkInteger } from '../support/arguments.js';
import { CoseC509Error } from '../support/errors.js';
import { checkOptions } from './options.js';
import type { View } from './view.js';

const HOUR = 3_600_000;

/** How often one device is issued a certificate, by all processes together. The operator is not limited. */
export interface IssueRate {
  /** Certificates at once. Default 10. */
  readonly burst?: number;
  /** Milliseconds until it may have one more. Default: an hour, or a tenth of the certificate's lifetime if less. */
  readonly interval?: number;
}

/** The error with the code `rate-limited`. */
export class RateLimitError extends CoseC509Error {
  override name = 'RateLimitError';
  /** Milliseconds until the device may ask again. */
  readonly retryAfter: number;

  constructor(retryAfter: number) {
    super(
      'rate-limited',
      `The device has had too many certificates, and may ask again in ${Math.ceil(retryAfter / 1000)} s`,
    );
    this.retryAfter = retryAfter;
  }
}

export function checkRate(rate: IssueRate = {}): IssueRate {
  checkOptions('rateLimit', rate, ['burst', 'interval']);
  const { burst, interval } = rate;
  if (burst !== undefined) checkInteger(burst, 'rateLimit.burst', 1, 2 ** 31);
  if (interval !== undefined) checkInteger(interval, 'rateLimit.interval', 0, Number.MAX_SAFE_INTEGER);
  return { burst, interval };
}

/** Takes one token from the bucket of each of a device's identities. */
export async function spend(view: View, devices: readonly string[], rate: IssueRate, lifetime: number): Promise<void> {
  const { burst = 10, interval = Math.min(HOUR, Math.ceil(lifetime / 10)) } = rate;
  for (const device of devices) {
    const now = Date.now();
    const { spent, time } = (await view.last('rate', 'device', device)) ?? { spent: 0, time: now };
    // A time that a wrong clock wrote must not lock the device out for as long as that clock was ahead.
    const refilled = interval === 0 || time > now + HOUR ? spent : Math.max(0, now - time) / interval;
    const owed = Math.max(0, spent - refilled) + 1;
    if (owed > burst) throw new RateLimitError(Math.ceil((owed - burst) * interval) + 1);
    view.add({ type: 'rate', device, spent: owed, time: now });
  }
}

import { PathError } from '../path/errors.js';
import type { PathValidator } from '../path/index.js';
import { isBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import type { Moment } from '../support/time.js';
import { type CheckOptions, checkToken, invalid } from './check.js';
import { MALFORMED } from './token.js';

/** Milliseconds that an authority's clock may be ahead of ours. */
const CLOCK_SKEW = 5 * 60_000;

interface Judge extends Omit<CheckOptions, 'limits'> {
  /** For the authority's path, at `now`. */
  readonly validator: PathValidator;
  readonly now: Moment;
}

/** What a token over `data` establishes. Whoever stole an expired authority's key picks the time, so that counts for nothing. */
export async function judgeToken(token: unknown, data: Uint8Array, judge: Judge) {
  const { validator, now } = judge;
  if (!isBytes(token)) throw new CoseC509Error(MALFORMED, 'The timestamp must be a byte string');
  const { info, authority, certificates } = checkToken(token, data, { ...judge, limits: validator.limits });
  const path = await validator.validate(authority, certificates, 'signing').catch((error: unknown) => {
    if (error instanceof PathError) error.message = `The timestamp's authority is refused: ${error.message}`;
    throw error;
  });
  const { accuracy, policy, serialNumber } = info;
  const time = new Date(info.time);
  if (!now.isBound && info.time > now.at + CLOCK_SKEW) {
    throw invalid(`is of ${time.toISOString()}, and it is only ${new Date(now.at).toISOString()}`);
  }
  return { time, accuracy, policy, serialNumber, authority, path };
}

import { CoseC509Error } from '../support/errors.js';

/** Refuses C509 that breaks the draft's rules. */
export function malformed(what: string, cause: string): never {
  throw new CoseC509Error('certificate-malformed', `${what} ${cause}`);
}

/** Refuses a value that the other format cannot hold. */
export function notConvertible(what: string, cause: string): never {
  throw new CoseC509Error('not-convertible', `Cannot convert ${what}: ${cause}`);
}

/** The result of `attempt`, or `undefined` if it refuses its input. A reached limit is never passed over. */
export function unlessRefused<T>(attempt: () => T): T | undefined {
  try {
    return attempt();
  } catch (error) {
    if (error instanceof CoseC509Error && error.code !== 'limit-exceeded') return undefined;
    throw error;
  }
}

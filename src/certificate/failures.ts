import { CoseC509Error } from '../support/errors.js';

/** Refuses C509 that breaks the draft's rules. */
export function malformed(what: string, cause: string): never {
  throw new CoseC509Error('certificate-malformed', `${what} ${cause}`);
}

/** Refuses a value that the other format cannot hold. */
export function notConvertible(what: string, cause: string): never {
  throw new CoseC509Error('not-convertible', `Cannot convert ${what}: ${cause}`);
}

import { CoseC509Error } from '../support/errors.js';

/** An error of the system's network calls, as one of ours. `action` follows the word "cannot". */
export function networkError(action: string, cause: unknown): CoseC509Error {
  // An AggregateError, from a name with several addresses, has a code but no message.
  const reason = cause instanceof Error ? cause.message || String(Reflect.get(cause, 'code')) : String(cause);
  return new CoseC509Error('network-failed', `cannot ${action}: ${reason}`, { cause });
}

import { CoseC509Error } from './errors.js';

/**
 * The key under which a gateway adds itself to the options of a handshake. A symbol goes along with each copy of them,
 * and is no option of a user's.
 */
export const SUPERVISION = Symbol('supervision');

/** What a gateway wants of the layers below it. */
export interface Supervision {
  /** Its signal costs nothing until it is read, unlike the option `signal`. */
  readonly call: { readonly signal: AbortSignal };
  /** Hears of each call to a store that fails, also where the handshake goes on without it. */
  onStoreFailure(operation: 'known.find' | 'known.remember', error: unknown): void;
}

export const supervisionOf = (options: object): Supervision | undefined => Reflect.get(options, SUPERVISION);

/** The error of a store that has missed a deadline of its own. */
export const overdue = (message: string): CoseC509Error =>
  new CoseC509Error('store-unavailable', message, { cause: new CoseC509Error('timeout', message) });

/** Whether a store has failed for lack of time. Each layer that passes such an error on makes it the cause of its own. */
export function isOverdue(error: unknown): boolean {
  return error instanceof CoseC509Error && (error.code === 'timeout' || isOverdue(error.cause));
}

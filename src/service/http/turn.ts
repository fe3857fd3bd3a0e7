import { setImmediate } from 'node:timers/promises';

let ending: Promise<void> | undefined;

/**
 * Resolves once the event loop has read what is ready on its sockets, which is at once when little is going on. All who
 * wait in one turn share a promise, so they go on in step: the same code runs for each while the processor's caches
 * hold it, and the process at the other end is woken once for the lot.
 */
export function endOfTurn(): Promise<void> {
  ending ??= setImmediate().then(() => {
    ending = undefined;
  });
  return ending;
}

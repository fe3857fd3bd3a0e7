import { setImmediate } from 'node:timers';
import { isCrowded } from '../../support/crowd.js';
import type { Backend } from '../primitives.js';

// One check alone takes nearly twice as long by way of the thread pool. A caller who awaits each call before making
// the next trips neither count, however fast the calls come.

/** More checks than one call makes, with no microtask between them, come from calls that were started together. */
const CHECKS_IN_A_ROW = 8;
/** More callbacks than this that check signatures in one round of the event loop mean that input is queueing. */
const CALLBACKS_IN_A_ROUND = 2;

const settled = Promise.resolve();
let checks = 0;
let callbacks = 0;
let isCallbackCounted = false;

function endRow(): void {
  checks = 0;
  if (isCallbackCounted) return;
  isCallbackCounted = true;
  // Asked for from a microtask, a tick comes once all the promises that the callback set off have run.
  process.nextTick(endCallback);
}

function endCallback(): void {
  isCallbackCounted = false;
  if (callbacks++ === 0) setImmediate(endRound);
}

function endRound(): void {
  callbacks = 0;
}

export const prefersAside: Backend['prefersAside'] = () => {
  if (checks++ === 0) void settled.then(endRow);
  return checks > CHECKS_IN_A_ROW || callbacks >= CALLBACKS_IN_A_ROUND || isCrowded();
};

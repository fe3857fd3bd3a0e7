import * as timers from 'node:timers';
import { setCrowded } from '../../support/crowd.js';
import type { LinkAddress } from '../exchange.js';

// Taken now, so that an application's fake timers hold up no datagram.
const { setImmediate } = timers;

/** The most datagrams that Node reads from one socket in a turn. */
export const DATAGRAMS_IN_A_TURN = 32;

/** So many senders in one turn mean that input is queueing. */
const CROWD = 8;

let ending: Promise<void> | undefined;

/**
 * Resolves once the event loop has read what is ready on its sockets, which is at once when little is going on. All who
 * wait in one turn share a promise, so they go on in step: the same code runs for each while the processor's caches
 * hold it, and the process at the other end is woken once for the lot.
 */
export function endOfTurn(): Promise<void> {
  ending ??= new Promise((resolve) => {
    setImmediate(() => {
      ending = undefined;
      resolve();
    });
  });
  return ending;
}

type Receive = (bytes: Uint8Array, from: LinkAddress) => void;

/**
 * Passes on the datagrams of one turn in step. In step a shorter path finishes first, so a sender's further datagrams
 * follow one by one, before the loop reads again: a deregistration must not overtake its registration.
 */
export function inStep(receive: Receive): Receive {
  let senders: Set<string> | undefined;
  return (bytes, from) => {
    if (senders?.has(from.key)) return void setImmediate(receive, bytes, from);
    senders ??= new Set();
    senders.add(from.key);
    void endOfTurn().then(() => {
      if (senders !== undefined && senders.size >= CROWD) {
        setCrowded(true);
        // Asked for from a microtask, a tick comes once all that these datagrams set off has run.
        process.nextTick(setCrowded, false);
      }
      senders = undefined;
      receive(bytes, from);
    });
  };
}

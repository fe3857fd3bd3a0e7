import { installNetwork } from '../../helpers/memory-network.js';

const realTurn = () => new Promise((resolve) => setImmediate(resolve));

/** Timers that fire only when told to, with the two methods of Node's that the product uses. */
function createClock() {
  const timers = new Set();
  const clock = {
    now: 0,
    setTimeout(callback, delay = 0) {
      const timer = {
        callback,
        unref: () => timer,
        refresh() {
          timer.due = clock.now + Math.max(delay, 1);
          timers.add(timer);
          return timer;
        },
      };
      return timer.refresh();
    },
    clearTimeout: (timer) => void timers.delete(timer),
    next(until = Infinity) {
      let first;
      for (const timer of timers) if (timer.due <= until && !(first?.due <= timer.due)) first = timer;
      if (first === undefined) return false;
      timers.delete(first);
      clock.now = first.due;
      first.callback();
      return true;
    },
    async advance(milliseconds) {
      const until = clock.now + milliseconds;
      do await realTurn();
      while (clock.next(until));
      clock.now = until;
    },
    count: () => timers.size,
  };
  return clock;
}

/** Runs `work(network, clock)` on a network in memory, with time that passes only when it says so. */
export async function withNetwork(options, work) {
  const clock = createClock();
  const real = { setTimeout, clearTimeout };
  const realDate = Date.now;
  const start = Date.now();
  Object.assign(globalThis, { setTimeout: clock.setTimeout, clearTimeout: clock.clearTimeout });
  performance.now = () => clock.now;
  Date.now = () => start + Math.floor(clock.now);
  const network = installNetwork(clock, options);
  try {
    return await work(network, clock);
  } finally {
    network.uninstall();
    Object.assign(globalThis, real);
    Date.now = realDate;
    delete performance.now;
  }
}

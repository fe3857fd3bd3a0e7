import { onTestFinished, vi } from 'vitest';
import { installNetwork } from './memory-network.js';

export { pause } from './memory-network.js';

const clock = {
  advance: (milliseconds) => vi.advanceTimersByTimeAsync(milliseconds),
  next: () => vi.getTimerCount() > 0 && vi.advanceTimersToNextTimer(),
};

/** A network in memory and fake time, until the test ends. The options are those of `installNetwork`. */
export function simulateNetwork(options) {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'Date', 'performance'] });
  const network = installNetwork(clock, options);
  onTestFinished(() => {
    network.uninstall();
    vi.useRealTimers();
  });
  return network;
}

/** Closes a server at once, whether time is faked or not. */
export async function closeNow(server) {
  const closed = server.close({ grace: 0 });
  if (vi.isFakeTimers()) await clock.advance(1);
  await closed;
}

import { expect, test, vi } from 'vitest';
import { SharedWork } from '../../src/support/shared-work.js';
import { failure } from '../helpers/errors.js';

test('callers share work while it is in flight, and no longer', async () => {
  const work = new SharedWork();
  const start = vi.fn(async () => start.mock.calls.length);
  expect(await Promise.all([work.join('a', start), work.join('a', start), work.join('b', start)])).toEqual([1, 1, 2]);
  expect([work.size, await work.join('a', start)]).toEqual([0, 3]);
  expect(start.mock.calls.map(([signal]) => signal.aborted)).toEqual([false, false, false]);
});

test('work is abandoned when its last caller leaves, and not before', async () => {
  const work = new SharedWork();
  const start = vi.fn(() => new Promise(() => {}));
  const callers = [new AbortController(), new AbortController()];
  const waits = callers.map(({ signal }) => work.join('a', start, signal));
  for (const [index, caller] of callers.entries()) {
    expect([work.has('a'), start.mock.calls[0][0].aborted]).toEqual([true, false]);
    caller.abort();
    await expect(waits[index]).rejects.toThrow(failure('aborted'));
  }
  expect([work.has('a'), start.mock.calls[0][0].aborted]).toEqual([false, true]);
});

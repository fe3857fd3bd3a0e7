import { abortError } from './deadline.js';

/** Long work that yields wherever it can be paused, so that one piece of code serves callers who wait and who do not. */
export type Steps<T> = Generator<void, T, void>;

/** Milliseconds of work between turns of the event loop. */
const SLICE = 5;

export function runAtOnce<T>(steps: Steps<T>): T {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

/** Lets timers and I/O run between slices. The first slice runs before this returns. */
export async function runInSlices<T>(steps: Steps<T>, signal?: AbortSignal): Promise<T> {
  for (;;) {
    if (signal?.aborted) throw abortError(signal);
    const end = performance.now() + SLICE;
    do {
      const step = steps.next();
      if (step.done) return step.value;
    } while (performance.now() < end);
    await new Promise((resolve) => setTimeout(resolve));
  }
}

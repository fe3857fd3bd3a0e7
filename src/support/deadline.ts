import { CoseC509Error } from './errors.js';

/** `setTimeout` fires at once when it is given more. */
const MAX_DELAY = 2 ** 31 - 1;

export type Timer = ReturnType<typeof setTimeout>;

export function startTimer(milliseconds: number, callback: () => void): Timer {
  return setTimeout(callback, Math.min(milliseconds, MAX_DELAY));
}

/** Why `signal` was aborted, as one of our errors. */
export function abortError(signal: AbortSignal): CoseC509Error {
  const cause: unknown = signal.reason;
  if (cause instanceof CoseC509Error) return cause;
  return cause instanceof Error && cause.name === 'TimeoutError'
    ? new CoseC509Error('timeout', "the caller's deadline has passed", { cause })
    : new CoseC509Error('aborted', 'the operation was aborted', { cause });
}

/** Calls `listener` when `signal` is aborted, or at once if it has been. The result stops listening. */
export function onAbort(signal: AbortSignal | undefined, listener: (error: CoseC509Error) => void): () => void {
  if (signal === undefined) return () => {};
  const notify = (): void => listener(abortError(signal));
  if (signal.aborted) notify();
  else signal.addEventListener('abort', notify, { once: true });
  return () => signal.removeEventListener('abort', notify);
}

/** Stops waiting for `work` when `signal` is aborted, whether or not the work stops. */
export function abortable<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  return new Promise((resolve, reject) => {
    const stopListening = onAbort(signal, reject);
    work.then(resolve, reject).finally(stopListening);
  });
}

/** Runs `work` with a signal that is aborted when `signal` is, or when `timeout` milliseconds have passed. */
export async function withDeadline<T>(
  timeout: number,
  signal: AbortSignal | undefined,
  work: (signal: AbortSignal) => Promise<T>,
  timedOut: () => CoseC509Error = () => new CoseC509Error('timeout', `no complete response within ${timeout} ms`),
): Promise<T> {
  if (signal?.aborted) throw abortError(signal);
  const controller = new AbortController();
  const stopListening = onAbort(signal, (error) => controller.abort(error));
  const timer = startTimer(timeout, () => controller.abort(timedOut()));
  try {
    return await abortable(work(controller.signal), controller.signal);
  } finally {
    clearTimeout(timer);
    stopListening();
  }
}

/** `withDeadline` for work that takes no signal, since making one costs as much as a call to a store. */
export function withTimeout<T>(timeout: number, work: Promise<T>, timedOut: () => CoseC509Error): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = startTimer(timeout, () => reject(timedOut()));
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

const timed = new WeakSet<object>();

/** Marks a hook whose caller ends the wait itself, as the gateway does, so that it gets no second deadline. */
export function timedByCaller<Hook extends object>(hook: Hook): Hook {
  timed.add(hook);
  return hook;
}

export const isTimedByCaller = (hook: object): boolean => timed.has(hook);

/** Resolves after `milliseconds`, or rejects when `signal` is aborted. */
export function delay(milliseconds: number, signal: AbortSignal | undefined): Promise<void> {
  let timer: Timer;
  const passed = new Promise<void>((resolve) => {
    timer = startTimer(milliseconds, resolve);
  });
  return abortable(passed, signal).finally(() => clearTimeout(timer));
}

/** Checks an argument at the public edge. */
export function assertSignal(signal: unknown): asserts signal is AbortSignal | undefined {
  if (signal !== undefined && !(signal instanceof AbortSignal)) throw new TypeError('signal must be an AbortSignal');
}

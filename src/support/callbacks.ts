// For the edges alone: a warning needs Node.

/** Reports an error that has no caller to go to. */
export function warn(error: unknown): void {
  process.emitWarning(error instanceof Error ? error : new Error('a callback failed', { cause: error }));
}

/** Calls a user's listener. A peer decides when it runs, so its failure must not end the process. */
export function notify<Event>(listener: (event: Event) => unknown, event: Event): void {
  try {
    const result = listener(event);
    if (result instanceof Promise) result.catch(warn);
  } catch (error) {
    warn(error);
  }
}

/** Work that yields each promise that it needs. One body then serves both a caller who can wait and one who cannot. */
export type Task<T> = Generator<Promise<unknown>, T, unknown>;

let isPatient = true;

/** False within `runNow`. Whatever gives a promise only because that is faster must then do without. */
export const mayWait = (): boolean => isPatient;

/** `await`, for a task: `yield* wait(value)`. */
export function* wait<T>(value: T | Promise<T>): Task<T> {
  return value instanceof Promise ? ((yield value) as T) : value;
}

export async function run<T>(task: Task<T>): Promise<T> {
  let step = task.next();
  while (!step.done) {
    let value: unknown;
    try {
      value = await step.value;
    } catch (error) {
      step = task.throw(error);
      continue;
    }
    step = task.next(value);
  }
  return step.value;
}

/** A task that must wait is left where it stands, so that it cannot take the refusal for a verdict and go on. */
export function runNow<T>(task: Task<T>, refusal: string): T {
  const before = isPatient;
  isPatient = false;
  try {
    const step = task.next();
    if (step.done) return step.value;
    step.value.catch(() => {});
    throw new TypeError(refusal);
  } finally {
    isPatient = before;
  }
}

import { abortError, onAbort } from '../support/deadline.js';

interface Waiter {
  readonly start: () => void;
  previous: Waiter | undefined;
  next: Waiter | undefined;
}

/** Runs a bounded number of tasks at once, and the others in the order of their coming. */
export class Turns {
  readonly #atOnce: number;
  #running = 0;
  #first: Waiter | undefined;
  #last: Waiter | undefined;

  constructor(atOnce: number) {
    this.#atOnce = atOnce;
  }

  get isIdle(): boolean {
    return this.#running === 0;
  }

  /** `signal` takes a task out of the line. One that has started keeps its turn until it ends. */
  async run<Result>(task: () => Promise<Result>, signal?: AbortSignal): Promise<Result> {
    if (signal?.aborted) throw abortError(signal);
    if (this.#running < this.#atOnce) this.#running++;
    else await this.#wait(signal);
    try {
      return await task();
    } finally {
      if (this.#first === undefined) this.#running--;
      else this.#first.start();
    }
  }

  #wait(signal: AbortSignal | undefined): Promise<void> {
    return new Promise((resolve, reject) => {
      const start = (): void => {
        stopListening();
        this.#unlink(waiter);
        resolve();
      };
      const waiter: Waiter = { start, previous: this.#last, next: undefined };
      if (this.#last === undefined) this.#first = waiter;
      else this.#last.next = waiter;
      this.#last = waiter;
      const stopListening = onAbort(signal, (error) => {
        this.#unlink(waiter);
        reject(error);
      });
    });
  }

  #unlink({ previous, next }: Waiter): void {
    if (previous === undefined) this.#first = next;
    else previous.next = next;
    if (next === undefined) this.#last = previous;
    else next.previous = previous;
  }
}

interface Waiter {
  readonly start: () => void;
  next: Waiter | undefined;
}

/** Runs a bounded number of tasks at once, and the others in the order of their coming. */
export class Turns {
  #free: number;
  #first: Waiter | undefined;
  #last: Waiter | undefined;

  constructor(atOnce: number) {
    this.#free = atOnce;
  }

  async run<Result>(task: () => Promise<Result>): Promise<Result> {
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((start) => this.#wait({ start, next: undefined }));
    try {
      return await task();
    } finally {
      const waiter = this.#first;
      this.#first = waiter?.next;
      if (waiter === undefined) this.#free++;
      else waiter.start();
    }
  }

  #wait(waiter: Waiter): void {
    if (this.#first === undefined || this.#last === undefined) this.#first = waiter;
    else this.#last.next = waiter;
    this.#last = waiter;
  }
}

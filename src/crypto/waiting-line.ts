interface Waiter {
  readonly start: () => void;
  next: Waiter | undefined;
}

/** Runs a bounded number of tasks at a time, and the others in the order in which they came. */
export class WaitingLine {
  readonly #width: number;
  #running = 0;
  #first: Waiter | undefined;
  #last: Waiter | undefined;

  constructor(width: number) {
    this.#width = width;
  }

  get isBusy(): boolean {
    return this.#running > 0;
  }

  async run<Result>(task: () => Result | Promise<Result>): Promise<Result> {
    if (this.#running < this.#width) this.#running++;
    else await new Promise<void>((start) => this.#append({ start, next: undefined }));
    try {
      return await task();
    } finally {
      this.#handOver();
    }
  }

  #append(waiter: Waiter): void {
    if (this.#last) this.#last.next = waiter;
    else this.#first = waiter;
    this.#last = waiter;
  }

  #handOver(): void {
    const waiter = this.#first;
    this.#first = waiter?.next;
    if (this.#first === undefined) this.#last = undefined;
    if (waiter === undefined) this.#running--;
    else {
      // Or one in V8's old generation would keep all later ones alive.
      waiter.next = undefined;
      waiter.start();
    }
  }
}

import { WINDOW_SIZE } from '../../oscore/replay.js';
import { abortable } from '../../support/deadline.js';

/**
 * Holds a request back while it would push an earlier one, which may still be retransmitted, out of the server's
 * replay window. Requests enter in the order in which they ask.
 */
export class SendWindow {
  readonly #unsettled = new Set<number>();
  readonly #waiting = new Map<number, () => void>();
  #tickets = 0;
  #oldest = 0;

  /** Resolves when the request may take a sequence number. Call the result once it has arrived or is given up. */
  async enter(signal: AbortSignal | undefined): Promise<() => void> {
    const ticket = this.#tickets++;
    this.#unsettled.add(ticket);
    const leave = (): void => this.#leave(ticket);
    if (ticket - this.#oldest < WINDOW_SIZE) return leave;
    try {
      await abortable(new Promise<void>((resolve) => this.#waiting.set(ticket, resolve)), signal);
      return leave;
    } catch (error) {
      leave();
      throw error;
    } finally {
      this.#waiting.delete(ticket);
    }
  }

  #leave(ticket: number): void {
    this.#unsettled.delete(ticket);
    while (this.#oldest < this.#tickets && !this.#unsettled.has(this.#oldest)) {
      this.#waiting.get(this.#oldest + WINDOW_SIZE)?.();
      this.#oldest++;
    }
  }
}

import { CoseC509Error } from '../../support/errors.js';

export type KeyPath = readonly (string | number)[];

/** Where a configuration came from. */
export interface Source {
  /** The file as it was named, or another word for messages. */
  readonly name: string;
  /** What relative paths start from. */
  readonly directory: string;
  readonly env: Readonly<Record<string, string | undefined>>;
  /** The line of that key, or of the nearest one above it. */
  lineOf(path: KeyPath): number | undefined;
}

export const invalid = (message: string, cause?: unknown): CoseC509Error =>
  new CoseC509Error('config-invalid', message, { cause });

export const reasonOf = (error: unknown): string =>
  error instanceof Error ? error.message || String(Reflect.get(error, 'code')) : String(error);

/** One key of a configuration. It stays with the value, so that a fault found later is still given its line. */
export class Place {
  readonly #source: Source;
  readonly #path: KeyPath;

  constructor(source: Source, path: KeyPath = []) {
    this.#source = source;
    this.#path = path;
  }

  get source(): Source {
    return this.#source;
  }

  /** Such as `routes[0].forward`. A slip such as `token:abc` makes a secret part of the key, so that is left out. */
  get key(): string {
    return this.#path
      .map((step) => (typeof step === 'number' ? step : step.replace(/([:=]).+/s, '$1…')))
      .map((step, index) => (typeof step === 'number' ? `[${step}]` : index ? `.${step}` : step))
      .join('');
  }

  child(step: string | number): Place {
    return new Place(this.#source, [...this.#path, step]);
  }

  error(message: string, cause?: unknown): CoseC509Error {
    const line = this.#source.lineOf(this.#path);
    const where = line === undefined ? this.#source.name : `${this.#source.name} line ${line}`;
    return invalid([where, this.key, message].filter(Boolean).join(': '), cause);
  }

  /** Runs `work`, and lays whatever it throws at this key. */
  async blame<T>(work: () => T | Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      if (error instanceof CoseC509Error && error.code === 'config-invalid') throw error;
      throw this.error(reasonOf(error), error);
    }
  }
}

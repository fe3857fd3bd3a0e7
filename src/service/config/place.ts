import { CoseC509Error } from '../../support/errors.js';
import { escapeText } from '../../support/text.js';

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
  /** The key or item whose unquoted value this one may be the rest of, since a comma ends a value within brackets. */
  cutFrom(path: KeyPath): string | number | undefined;
  /** What is allowed, but unlikely to be meant. */
  readonly warnings: string[];
}

export const invalid = (message: string, cause?: unknown): CoseC509Error =>
  new CoseC509Error('config-invalid', message, { cause });

export const COMMA = 'a comma ends a value within brackets; put quotes around a value that holds one';

export const reasonOf = (error: unknown): string =>
  error instanceof Error ? error.message || String(Reflect.get(error, 'code')) : String(error);

/** One key of a configuration. It stays with the value, so that a fault found later is still given its line. */
export class Place {
  readonly #source: Source;
  readonly #path: KeyPath;
  /** The secret that this may be a part of. It takes the blame, and nothing is quoted. */
  readonly #secret: Place | undefined;

  constructor(source: Source, path: KeyPath = [], secret?: Place) {
    this.#source = source;
    this.#path = path;
    this.#secret = secret;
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
    return new Place(this.#source, [...this.#path, step], this.#secret);
  }

  /** `child`, for a step that is no more than the rest of a value if `isSecret` says that the one before it is secret. */
  guardedChild(step: string | number, isSecret: (before: string | number) => boolean): Place {
    const path = [...this.#path, step];
    const before = this.#source.cutFrom(path);
    if (before === undefined || !isSecret(before)) return this.child(step);
    return new Place(this.#source, path, this.child(before));
  }

  error(message: string, cause?: unknown): CoseC509Error {
    const secret = this.#secret;
    if (secret === undefined) return invalid(this.#about(message), cause);
    return secret.error(`${COMMA}, or else a space after the comma and a value after each key`);
  }

  warn(message: string): void {
    this.#source.warnings.push(escapeText(this.#about(message)));
  }

  /** For a part of a list of texts: says that it was cut off the item before it, if it may have been. */
  warnIfCut(): void {
    if (this.#secret !== undefined) this.#secret.warn(`what follows it is read as another item, since ${COMMA}`);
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

  #about(message: string): string {
    const line = this.#source.lineOf(this.#path);
    const where = line === undefined ? this.#source.name : `${this.#source.name} line ${line}`;
    return [where, this.key, message].filter(Boolean).join(': ');
  }
}

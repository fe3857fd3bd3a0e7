import { parseArgs } from 'node:util';
import { CoseC509Error } from '../entries/index.js';
import { listOf, quote, UsageError } from './failure.js';

/** One option, as it is both parsed and shown in the help. */
export interface Option {
  /** What its value is called. An option with neither this nor `choices` is a flag. */
  readonly value?: string;
  readonly choices?: readonly string[];
  readonly short?: string;
  readonly repeatable?: boolean;
  /** Its value is a file to read, or `-`. */
  readonly input?: boolean;
  readonly help: string;
}

export type Options<Name extends string = string> = Readonly<Record<Name, Option>>;

type Values = ReadonlyMap<string, readonly string[]>;

/** Turns an option's text into a value, or throws an error whose message says what it must be. */
export type Parser<T> = (text: string) => T;

/** Parses a name from a list, in any case. */
export function oneOf<T extends string>(choices: readonly T[]): Parser<T> {
  return (text) => {
    const choice = choices.find((known) => known.toLowerCase() === text.toLowerCase());
    if (choice === undefined) throw new UsageError(`must be ${listOf(choices)}`);
    return choice;
  };
}

/** A checked command line. */
export class Arguments<in Name extends string> {
  readonly #values: Values;
  readonly #operandName: string | undefined;
  readonly operand: string | undefined;

  constructor(values: Values, operandName: string | undefined, operand: string | undefined) {
    this.#values = values;
    this.#operandName = operandName;
    this.operand = operand;
  }

  requiredOperand(): string {
    if (this.operand === undefined) throw new UsageError(`${this.#operandName} is missing`);
    return this.operand;
  }

  has(name: Name): boolean {
    return this.#values.has(name);
  }

  all(name: Name): readonly string[] {
    return this.#values.get(name) ?? [];
  }

  text(name: Name): string | undefined {
    return this.all(name)[0];
  }

  required(name: Name): string {
    const text = this.text(name);
    if (text === undefined) throw new UsageError(`--${name} is missing`);
    return text;
  }

  /** The value, typed as one of the option's own `choices`. */
  choice<T extends string>(name: Name, choices: readonly T[]): T | undefined {
    return this.parse(name, oneOf(choices));
  }

  parseAll<T>(name: Name, parser: Parser<T>): T[] {
    return this.all(name).map((text) => {
      try {
        return parser(text);
      } catch (error) {
        if (error instanceof UsageError) throw new UsageError(`--${name} ${error.message}, not ${quote(text)}`);
        throw error instanceof CoseC509Error ? new UsageError(`--${name}: ${error.message}`) : error;
      }
    });
  }

  parse<T>(name: Name, parser: Parser<T>): T | undefined {
    return this.parseAll(name, parser)[0];
  }

  /** Refuses options that would have no effect, so that nobody relies on one. */
  forbid(names: readonly Name[], reason: string): void {
    const given = names.find((name) => this.has(name));
    if (given !== undefined) throw new UsageError(`--${given} ${reason}`);
  }

  atMostOne(...names: Name[]): void {
    const [first, ...others] = names.filter((name) => this.has(name));
    this.forbid(others, `cannot be used with --${first}`);
  }
}

const isStdin = (path: string | undefined): boolean => path === '-' || path === '/dev/stdin';

const takesValue = (option: Option): boolean => option.value !== undefined || option.choices !== undefined;

/** A word, and all that it becomes by losing a letter. Words that are one slip apart have one of these in common. */
const shortened = (word: string): string[] => [
  word,
  ...[...word].map((_, at) => word.slice(0, at) + word.slice(at + 1)),
];

/** The one of `names` that is one slip away from a mistyped one, or else shares the longest start with it. */
export function closest(typed: string, names: readonly string[]): string | undefined {
  // Among shorter words, one letter makes another word.
  const forms = typed.length >= 5 ? shortened(typed) : [];
  const slipped = names.find((name) => shortened(name).some((form) => forms.includes(form)));
  if (slipped !== undefined) return slipped;
  for (let length = typed.length; length >= Math.min(3, typed.length) && length > 0; length--) {
    const match = names.find((name) => name.startsWith(typed.slice(0, length)));
    if (match !== undefined) return match;
  }
  return undefined;
}

interface Token {
  readonly name: string;
  readonly rawName: string;
  readonly value: string | undefined;
  readonly inlineValue: boolean | undefined;
}

function checkToken({ name, rawName, value, inlineValue }: Token, options: Options, repeated: boolean): void {
  const option = Object.hasOwn(options, name) ? options[name] : undefined;
  if (option === undefined) {
    const meant = rawName.startsWith('--') ? closest(name, Object.keys(options)) : undefined;
    throw new UsageError(`${rawName} is not an option${meant === undefined ? '' : `; did you mean --${meant}?`}`);
  }
  if (!takesValue(option)) {
    if (value !== undefined) throw new UsageError(`${rawName} takes no value`);
    return;
  }
  // parseArgs takes the next word whatever it is. A negative number is a value, and another option is not.
  if (value === undefined || (!inlineValue && /^-\D/.test(value))) {
    throw new UsageError(`${rawName} needs ${option.value ?? listOf(option.choices ?? [])}`);
  }
  if (repeated && !option.repeatable) throw new UsageError(`${rawName} can be given only once`);
}

export function parseArguments(argv: readonly string[], options: Options, operandName?: string): Arguments<string> {
  const configuration = Object.entries(options).map(([name, option]) => [
    name,
    { type: takesValue(option) ? 'string' : 'boolean', ...(option.short && { short: option.short }) },
  ]);
  // Not strict: the checks below are the same, and their messages fit on one line.
  const parsed = parseArgs({
    args: [...argv],
    options: Object.fromEntries(configuration),
    strict: false,
    tokens: true,
  });
  const tokens = parsed.tokens.filter((token) => token.kind === 'option');
  if (tokens.some(({ name }) => name === 'help')) return new Arguments(new Map([['help', []]]), operandName, undefined);

  const values = new Map<string, string[]>();
  for (const token of tokens) {
    checkToken(token, options, values.has(token.name));
    values.set(token.name, [...(values.get(token.name) ?? []), token.value ?? '']);
  }
  const extra = parsed.positionals[operandName === undefined ? 0 : 1];
  if (extra !== undefined) throw new UsageError(`${quote(extra)} is one argument too many`);

  const [operand] = parsed.positionals;
  const readers = tokens
    .filter(({ name, value }) => isStdin(value) && options[name]?.input)
    .map(({ name }) => `--${name}`);
  if (isStdin(operand) && operandName !== undefined) readers.unshift(operandName);
  if (readers.length > 1) {
    throw new UsageError(`stdin can be read only once, but both ${readers[0]} and ${readers[1]} name it`);
  }
  const args = new Arguments<string>(values, operandName, operand);
  for (const [name, { choices }] of Object.entries(options)) if (choices) args.parseAll(name, oneOf(choices));
  return args;
}

import type { Limits } from '../entries/index.js';
import type { Arguments, Option, Options } from './arguments.js';
import type { Inputs } from './io/inputs.js';
import type { Terminal } from './io/terminal.js';

export type { Option, Options };

/** What a running command works with. `Name` covers the options that it may ask for. */
export interface Call<Name extends string = never> {
  readonly args: Arguments<Name>;
  readonly terminal: Terminal;
  readonly inputs: Inputs;
  readonly limits: Limits;
}

/** A call that has at least the options of this table. */
export type CallWith<Table> = Call<keyof Table & string>;

export interface Command<Name extends string = string> {
  /** What follows the command's name. */
  readonly synopsis: string;
  readonly description: string;
  /** The name of its one argument that is not an option, if it takes one. */
  readonly operand?: string;
  readonly options: Options<Name>;
  readonly examples: readonly string[];
  /** Fails by throwing. */
  run(call: Call<Name>): Promise<void>;
}

/** Warns of options that have no effect here. One that makes a demand on a peer is refused, with `forbid`. */
export function ignore<Name extends string>(
  { args, terminal }: Call<Name>,
  names: readonly NoInfer<Name>[],
  reason: string,
): void {
  for (const name of names) if (args.has(name)) terminal.warn(`Warning: --${name} is ignored, as it ${reason}`);
}

export function namesOf<Name extends string>(options: Options<Name>): Name[] {
  return Object.keys(options).filter((name): name is Name => Object.hasOwn(options, name));
}

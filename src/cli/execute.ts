import { defaultLimits, type Limits } from '../entries/index.js';
import { type Arguments, closest, parseArguments } from './arguments.js';
import type { Command, Options } from './command.js';
import { ExitCode, listOf, quote, systemCode, systemFailure, verdictOf } from './failure.js';
import { helpOf } from './help.js';
import { Inputs } from './io/inputs.js';
import { type Host, Terminal } from './io/terminal.js';
import { limit } from './options/values.js';

const COMMON_OPTIONS: Options = {
  limit: { value: 'NAME=VALUE', repeatable: true, help: 'Change one of the limits that errors name' },
  quiet: { short: 'q', help: 'Print only data and errors' },
  help: { short: 'h', help: 'Show this help' },
};

function readLimits(args: Arguments<'limit'>, terminal: Terminal): Limits {
  const given = args.parseAll('limit', limit);
  const values = Object.fromEntries(given);
  const overruled = given.find(([name, value]) => values[name] !== value);
  if (overruled) terminal.warn(`Warning: --limit gives ${overruled[0]} two values, and the last one holds`);
  return { ...defaultLimits, ...values };
}

/** Parses a command's arguments, runs it, and turns whatever it throws into one line and an exit code. */
async function execute(name: string, command: Command, argv: readonly string[], host: Host): Promise<number> {
  const options = { ...command.options, ...COMMON_OPTIONS };
  try {
    const args = parseArguments(argv, options, command.operand);
    const terminal = new Terminal(host, args.has('quiet'));
    const limits = readLimits(args, terminal);
    if (args.has('help')) await terminal.print(helpOf(name, { ...command, options }));
    else await command.run({ args, terminal, limits, inputs: new Inputs(terminal, limits) });
    return ExitCode.success;
  } catch (error) {
    const { message, exitCode } = verdictOf(error, Object.keys(options));
    const pointer = exitCode === ExitCode.usage ? ` (see c509 ${name} --help)` : '';
    new Terminal(host).warn(`c509 ${name}: ${message}${pointer}`);
    return exitCode;
  }
}

/** Runs a command under a name, and resolves to its exit code. */
export type Executable = (name: string, argv: readonly string[], host: Host) => Promise<number>;

/** Ties `run` to the option names, so that a misspelt one does not compile. */
export function defineCommand<Name extends string>(command: Command<Name>): Executable {
  return (name, argv, host) => execute(name, command, argv, host);
}

export function reportUnwritten(error: unknown, host: Host): number {
  if (systemCode(error) === 'EPIPE') return ExitCode.success;
  const { message, exitCode } = verdictOf(systemFailure('write to stdout', error), []);
  new Terminal(host).warn(`c509: ${message}`);
  return exitCode;
}

export function refuseCommand(typed: string, names: readonly string[], host: Host, program = 'c509'): number {
  const meant = closest(typed, names);
  const advice = meant === undefined ? `use ${listOf(names)}` : `did you mean ${meant}?`;
  new Terminal(host).warn(`${program}: ${quote(typed)} is not a command; ${advice} (see ${program} --help)`);
  return ExitCode.usage;
}

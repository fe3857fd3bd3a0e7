import type { BigIntStats } from 'node:fs';
import { access, constants, open, realpath, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { isatty } from 'node:tty';
import type { Call, CallWith } from '../command.js';
import { Failure, systemCode, systemFailure, UsageError } from '../failure.js';
import { forTerminal } from '../views/text.js';
import { writeWhole } from './files.js';
import { fileIdOf } from './inputs.js';

export const OUTPUT_OPTIONS = {
  output: { short: 'o', value: 'FILE', help: 'Write to FILE instead of stdout' },
  force: { help: 'Replace FILE if it exists' },
};

export const ENCODING_OPTION = {
  encoding: { choices: ['binary', 'hex', 'base64'], help: 'Write binary output as text, which all commands read' },
} as const;

const PRIVATE_MODE = 0o600;

/** What is written. Text is our own, and `untrusted` bytes are someone else's. */
type Content = string | Uint8Array | { readonly untrusted: Uint8Array };

function render(content: Content, toTerminal: boolean): Uint8Array {
  if (typeof content === 'string') return Buffer.from(content);
  if ('untrusted' in content) return toTerminal ? Buffer.from(forTerminal(content.untrusted)) : content.untrusted;
  if (!toTerminal) return content;
  throw notToTerminal();
}

function notToTerminal(): UsageError {
  return new UsageError('binary output is not written to a terminal: use -o FILE, a pipe, or --encoding hex');
}

async function statIfExists(path: string): Promise<BigIntStats | undefined> {
  try {
    return await stat(path, { bigint: true });
  } catch (error) {
    if (systemCode(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/** Where a command's data goes: stdout, or the file of `-o`. */
export class Output {
  readonly #call: Call;
  readonly #force: boolean;
  /** `undefined` for stdout. */
  readonly path: string | undefined;

  private constructor(call: Call, path: string | undefined, force: boolean) {
    this.#call = call;
    this.path = path === '-' || path === '/dev/stdout' ? undefined : path;
    this.#force = force;
  }

  /** Fails now if the file cannot be written, before a passphrase is typed or a request has its effect. */
  static async open(call: CallWith<typeof OUTPUT_OPTIONS>, path = call.args.text('output')): Promise<Output> {
    if (path === '') throw new UsageError('the name of the output file is empty');
    const output = new Output(call, path, call.args.has('force'));
    await output.#attempt(async (file) => {
      if ((await output.#check(file)) === undefined) await access(dirname(file), constants.W_OK);
    });
    return output;
  }

  /** `secret` data gets mode 0600. A file that is replaced otherwise keeps its mode. */
  async write(content: Content, { secret = false } = {}): Promise<void> {
    const { terminal } = this.#call;
    if (this.path === undefined) return terminal.print(render(content, terminal.host.stdout.isTTY === true));
    await this.#attempt(async (file) => {
      const existing = await this.#check(file);
      if (existing === undefined || existing.isFile()) {
        const mode = secret ? PRIVATE_MODE : existing && Number(existing.mode) & 0o777;
        return writeWhole(existing ? await realpath(file) : file, render(content, false), {
          replace: this.#force,
          mode,
        });
      }
      // A device or a pipe, such as /dev/null, is written to and never replaced.
      const device = await open(file, constants.O_WRONLY);
      try {
        await device.writeFile(render(content, isatty(device.fd)));
      } finally {
        await device.close();
      }
    });
  }

  async #check(file: string): Promise<BigIntStats | undefined> {
    const existing = await statIfExists(file);
    if (existing?.isDirectory()) throw new Failure(`cannot write ${file}: it is a directory`);
    if (!existing?.isFile()) return existing;
    if (this.#call.inputs.isSecretFile(fileIdOf(existing))) {
      throw new Failure(`${file} holds a key or passphrase that would be lost: write to another file`);
    }
    if (!this.#force) throw alreadyExists(file);
    return existing;
  }

  async #attempt(work: (file: string) => Promise<void>): Promise<void> {
    if (this.path === undefined) return;
    try {
      await work(this.path);
    } catch (error) {
      throw systemCode(error) === 'EEXIST' ? alreadyExists(this.path) : systemFailure(`write ${this.path}`, error);
    }
  }
}

function alreadyExists(file: string): Failure {
  return new Failure(`${file} exists: add --force to replace it`);
}

/** Opens the output for data of our own making. If that `isBinary`, it takes `--encoding`, or must not meet a terminal. */
export async function openEncoded(
  call: CallWith<typeof OUTPUT_OPTIONS & typeof ENCODING_OPTION>,
  isBinary: boolean,
): Promise<(data: Uint8Array | string, options?: { secret: boolean }) => Promise<void>> {
  const { args, terminal } = call;
  if (!isBinary) args.forbid(['encoding'], 'is for binary output, and this format is text');
  const encoding = args.choice('encoding', ENCODING_OPTION.encoding.choices) ?? 'binary';
  const output = await Output.open(call);
  if (isBinary && encoding === 'binary' && output.path === undefined && terminal.host.stdout.isTTY)
    throw notToTerminal();
  return (data, options) =>
    output.write(encoding === 'binary' ? data : `${Buffer.from(data).toString(encoding)}\n`, options);
}

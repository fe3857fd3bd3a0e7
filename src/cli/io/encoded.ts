import type { CallWith } from '../command.js';
import { Failure } from '../failure.js';
import { encoded } from '../views/text.js';
import { type Content, notToTerminal } from './content.js';
import { type Bound, boundOf, raising } from './inputs.js';
import { type OUTPUT_OPTIONS, Output } from './output.js';

export const ENCODING_OPTION = {
  encoding: { choices: ['binary', 'hex', 'base64'], help: 'Write binary output as text, which all commands read' },
} as const;

/** The output for a key, certificate, request or message of our own making. */
export interface EncodedOutput {
  readonly output: Output;
  /** Refuses a file that could not be read back. */
  encode(data: Uint8Array | string): Content;
  write(data: Uint8Array | string): Promise<void>;
}

const ENCODED_SIZE = {
  binary: (size: number) => size,
  hex: (size: number) => 2 * size + 1,
  base64: (size: number) => 4 * Math.ceil(size / 3) + 1,
};

/** Data that `isBinary` takes `--encoding`, or must not meet a terminal. `bound` is that of its readers. */
export async function openEncoded(
  call: CallWith<typeof OUTPUT_OPTIONS & typeof ENCODING_OPTION>,
  isBinary: boolean,
  bound: Bound = boundOf(call.limits, 'fileBytes'),
): Promise<EncodedOutput> {
  const { args, terminal } = call;
  if (!isBinary) args.forbid(['encoding'], 'is for binary output, and this format is text');
  const encoding = args.choice('encoding', ENCODING_OPTION.encoding.choices) ?? 'binary';
  const output = await Output.open(call);
  if (isBinary && encoding === 'binary' && output.path === undefined && terminal.host.stdout.isTTY) {
    throw notToTerminal();
  }

  function encode(data: Uint8Array | string): Content {
    const size = ENCODED_SIZE[encoding](Buffer.byteLength(data));
    if (size > bound.max) {
      throw new Failure(`the output would have ${size} bytes, and only ${bound.max} can be read back${raising(bound)}`);
    }
    if (typeof data === 'string') return { text: [data] };
    return encoding === 'binary' ? { binary: data } : { text: line(encoded(data, encoding)) };
  }
  return { output, encode, write: async (data) => output.write(encode(data)) };
}

function* line(pieces: Iterable<string>): Generator<string> {
  yield* pieces;
  yield '\n';
}

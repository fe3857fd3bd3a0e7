import { openSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { ReadStream } from 'node:tty';
import { escapeText } from '../../entries/index.js';
import { ExitCode, Failure, UsageError } from '../failure.js';
import type { Host } from './terminal.js';

/** The controlling terminal, for when stdin carries data. */
function openKeyboard(): ReadStream | undefined {
  try {
    return new ReadStream(openSync('/dev/tty', 'r'));
  } catch {
    return undefined;
  }
}

/** Asks each question without echoing the answer. Gives `undefined` if nobody is there to ask. */
export async function askSecretly(host: Host, questions: readonly string[]): Promise<string[] | undefined> {
  if (!host.stderr.isTTY) return undefined;
  const keyboard = host.stdin.isTTY ? undefined : openKeyboard();
  const input = host.stdin.isTTY ? host.stdin : keyboard;
  if (input === undefined) return undefined;
  // With no output stream, readline edits the line and shows none of it.
  const reader = createInterface({ input, terminal: true, historySize: 0 });
  const lines = reader[Symbol.asyncIterator]();
  try {
    const answers: string[] = [];
    for (const question of questions) {
      host.stderr.write(`${escapeText(question)}: `);
      const line = await lines.next();
      host.stderr.write('\n');
      if (line.done) throw new Failure('interrupted', ExitCode.interrupted);
      answers.push(line.value);
    }
    return answers;
  } finally {
    reader.close();
    keyboard?.destroy();
  }
}

export async function choosePassphrase(host: Host): Promise<string> {
  const answers = await askSecretly(host, ['New passphrase', 'The same again']);
  if (answers === undefined) {
    throw new UsageError('--encrypt needs a terminal to ask at: use --passphrase-file or --passphrase-env');
  }
  const [first, second] = answers;
  if (!first || first !== second) throw new Failure(first ? 'the passphrases differ' : 'the passphrase is empty');
  return first;
}

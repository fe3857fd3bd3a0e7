import { existsSync, realpathSync } from 'node:fs';
import { join, relative, sep } from 'node:path';
import { type Authority, type OpenAuthorityOptions, openAuthority } from '../../entries/authority.js';
import type { CallWith, Options } from '../command.js';
import { Failure, UsageError } from '../failure.js';
import { KEY_MODULE_OPTION, PASSPHRASE_OPTIONS, readKeyModule, readPrivateKey } from '../options/keys.js';
import { integer } from '../options/values.js';

export const DAY = 86_400_000;

/** Gives milliseconds. */
export const days = (text: string): number => DAY * integer(1, 100_000)(text);

export const LEDGER_OPTION = {
  ledger: { value: 'URL', help: 'A PostgreSQL ledger. Default: the one that the CA was made with' },
} satisfies Options;

export const SIGNING_OPTIONS = {
  'key-module': {
    ...KEY_MODULE_OPTION['key-module'],
    help: "A module that gives the CA's key. Default: the one that the CA was made with",
  },
  ...PASSPHRASE_OPTIONS,
  'passphrase-file': {
    ...PASSPHRASE_OPTIONS['passphrase-file'],
    help: "Take the passphrase of the CA's key from the first line of FILE",
  },
  ...LEDGER_OPTION,
} satisfies Options;

export function readLedger({ args }: CallWith<typeof LEDGER_OPTION>): string | undefined {
  const url = args.text('ledger');
  // It is not repeated, since it may hold a password.
  if (url !== undefined && !/^postgres(?:ql)?:\/\//.test(url))
    throw new UsageError('--ledger must start with postgres://');
  return url;
}

/** Not even `--force` replaces what a CA cannot do without. */
export function protectAuthority({ args }: CallWith<{ output: unknown }>): void {
  const [directory, output] = [args.requiredOperand(), args.text('output')];
  if (output === undefined || !existsSync(output) || !existsSync(directory) || output.startsWith('/dev/')) return;
  const [first = ''] = relative(realpathSync(directory), realpathSync(output)).split(sep);
  if (['authority.json', 'ca.key', 'ledger'].includes(first))
    throw new Failure(`${output} is part of the CA: write to another file`);
}

async function using<T>(
  call: CallWith<typeof LEDGER_OPTION>,
  options: OpenAuthorityOptions,
  work: (authority: Authority) => Promise<T>,
): Promise<T> {
  const authority = await openAuthority(call.args.requiredOperand(), {
    ...options,
    ledger: readLedger(call),
    limits: call.limits,
  });
  return work(authority).finally(() => authority.close());
}

/** For the commands that need neither the key nor its passphrase. */
export function withLedger<T>(
  call: CallWith<typeof LEDGER_OPTION>,
  work: (authority: Authority) => Promise<T>,
): Promise<T> {
  return using(call, { locked: true }, work);
}

export async function withKey<T>(
  call: CallWith<typeof SIGNING_OPTIONS>,
  work: (authority: Authority) => Promise<T>,
): Promise<T> {
  const file = join(call.args.requiredOperand(), 'ca.key');
  const key = (await readKeyModule(call, '')) ?? (existsSync(file) ? await readPrivateKey(call, file, '') : undefined);
  return using(call, { key }, work);
}

import {
  CoseC509Error,
  type Identity,
  importPrivateKey,
  importPublicKey,
  type PrivateKey,
  type PublicKey,
  unpackFile,
} from '../../entries/index.js';
import type { Call, CallWith, Options } from '../command.js';
import { blaming, Failure, UsageError } from '../failure.js';
import type { Input, Inputs } from '../io/inputs.js';
import { askSecretly } from '../io/prompt.js';

// A passphrase is never an argument: other users can read those in the list of processes.

/** The start of the option names for one key: nothing, or such as `issuer-`. */
type Prefix = '' | `${string}-`;
type PassphraseName<P extends Prefix> = `${P}passphrase-${'file' | 'env'}`;

export const PASSPHRASE_OPTIONS = {
  'passphrase-file': { value: 'FILE', input: true, help: "Take the key's passphrase from the first line of FILE" },
  'passphrase-env': { value: 'NAME', help: 'Take it from an environment variable. With neither, a terminal is asked' },
} satisfies Options;

/** The passphrase options of a second key, such as `--issuer-passphrase-file`. */
export function passphraseOptionsOf<Role extends string>(role: Role): Options<PassphraseName<`${Role}-`>>;
export function passphraseOptionsOf(role: string): Options {
  return {
    [`${role}-passphrase-file`]: { value: 'FILE', input: true, help: `As --passphrase-file, for --${role}-key` },
    [`${role}-passphrase-env`]: { value: 'NAME', help: `As --passphrase-env, for --${role}-key` },
  };
}

/** The names of one key's passphrase options. */
export const passphraseNames = <P extends Prefix>(prefix: P): PassphraseName<P>[] => [
  `${prefix}passphrase-file`,
  `${prefix}passphrase-env`,
];

export const IDENTITY_OPTIONS = {
  key: { value: 'KEY', input: true, help: 'The private key' },
  chain: { value: 'CHAIN', input: true, repeatable: true, help: "The key's certificate, then its issuers" },
  ...PASSPHRASE_OPTIONS,
} satisfies Options;

/** The passphrase that the command line points to, if it does. */
export async function givenPassphrase<P extends Prefix>(
  { args, inputs, terminal }: Call<NoInfer<PassphraseName<P>>>,
  prefix: P,
): Promise<string | Uint8Array | undefined> {
  args.atMostOne(...passphraseNames(prefix));
  const variable = args.text(`${prefix}passphrase-env`);
  if (variable !== undefined) {
    const value = terminal.host.env[variable];
    // The name is not repeated: someone may have put the passphrase itself there.
    if (!value) throw new UsageError(`--${prefix}passphrase-env names a variable that is empty or not set`);
    return value;
  }
  const path = args.text(`${prefix}passphrase-file`);
  return path === undefined ? undefined : readPassword(inputs, path);
}

export async function readPassword(inputs: Inputs, path: string): Promise<Uint8Array> {
  const input = await inputs.read(path, 'fileBytes');
  inputs.protect(input);
  const line = firstLine(Buffer.from(input.bytes));
  if (line.length === 0) throw new Failure(`the first line of ${input.name} is empty, and must hold the secret`);
  return line;
}

/** Bytes are kept as they are, as OpenSSL keeps them, unless a byte-order mark says what they mean. */
function firstLine(file: Buffer): Uint8Array {
  const mark = file.toString('latin1', 0, 3);
  const encoding = mark.startsWith('\xff\xfe') ? 'utf-16le' : mark.startsWith('\xfe\xff') ? 'utf-16be' : undefined;
  const isMarked = encoding !== undefined || mark === '\xef\xbb\xbf';
  const bytes = isMarked ? Buffer.from(new TextDecoder(encoding).decode(file)) : file;
  const end = bytes.findIndex((byte) => byte === 0x0a || byte === 0x0d);
  return end < 0 ? bytes : bytes.subarray(0, end);
}

export const needsPassphrase = (error: unknown): boolean =>
  error instanceof CoseC509Error && error.code === 'passphrase-required';

async function unlock<P extends Prefix>(
  call: Call<NoInfer<PassphraseName<P>>>,
  { name, bytes }: Input,
  prefix: P,
): Promise<PrivateKey> {
  const attempt = (passphrase: string | Uint8Array | undefined): Promise<PrivateKey> =>
    blaming(name, () => importPrivateKey(bytes, { passphrase, limits: call.limits }));
  const given = await givenPassphrase(call, prefix);
  try {
    return await attempt(given);
  } catch (error) {
    // Blanks may belong to a passphrase, so they stay. An editor may have added them, and they cannot be seen.
    if (
      error instanceof CoseC509Error &&
      error.code === 'passphrase-wrong' &&
      /^\s|\s$/.test(Buffer.from(given ?? '').toString())
    ) {
      throw new CoseC509Error(error.code, `${error.message}; the one given starts or ends with a blank`);
    }
    if (!needsPassphrase(error)) throw error;
    const [typed] = (await askSecretly(call.terminal.host, [`Passphrase for ${name}`])) ?? [];
    if (typed) return attempt(typed);
    throw new Failure(`${name} is encrypted: give --${prefix}passphrase-file FILE or --${prefix}passphrase-env NAME`);
  }
}

export async function readPrivateKey<P extends Prefix>(
  call: Call<NoInfer<PassphraseName<P>>>,
  path: string,
  prefix: P,
): Promise<PrivateKey> {
  const input = await call.inputs.read(path, 'fileBytes');
  call.inputs.protect(input);
  return unlock(call, input, prefix);
}

/** The key in a public key's file or a certificate, or the public half of a private key. */
export async function readPublicKey(call: CallWith<typeof PASSPHRASE_OPTIONS>, path: string): Promise<PublicKey> {
  const { inputs, limits } = call;
  const input = await inputs.read(path, 'fileBytes');
  const entries = await blaming(input.name, () => unpackFile(input.bytes, { limits }));
  if (!entries.some(({ kind }) => kind === 'private-key')) {
    return blaming(input.name, () => importPublicKey(input.bytes, { limits }));
  }
  inputs.protect(input);
  return (await unlock(call, input, '')).publicKey;
}

export async function readIdentity(call: CallWith<typeof IDENTITY_OPTIONS>): Promise<Identity> {
  const keyPath = call.args.required('key');
  call.args.required('chain');
  const chain = await call.inputs.certificates(call.args.all('chain'));
  return { key: await readPrivateKey(call, keyPath, ''), chain };
}

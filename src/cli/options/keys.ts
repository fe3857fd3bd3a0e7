import {
  CoseC509Error,
  CURVE_NAMES,
  type Curve,
  type Identity,
  importPrivateKey,
  importPublicKey,
  type Limits,
  type PrivateKey,
  type PublicKey,
  unpackFile,
} from '../../entries/index.js';
import { oneOf } from '../arguments.js';
import type { Call, CallWith, Options } from '../command.js';
import { blaming, Failure, ifReadable, UsageError } from '../failure.js';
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
export function passphraseOptionsOf<Role extends string>(role: Role, key?: string): Options<PassphraseName<`${Role}-`>>;
export function passphraseOptionsOf(role: string, key = `--${role}-key`): Options {
  return {
    [`${role}-passphrase-file`]: { value: 'FILE', input: true, help: `As --passphrase-file, for ${key}` },
    [`${role}-passphrase-env`]: { value: 'NAME', help: `As --passphrase-env, for ${key}` },
  };
}

/** The names of one key's passphrase options. */
export const passphraseNames = <P extends Prefix>(prefix: P): PassphraseName<P>[] => [
  `${prefix}passphrase-file`,
  `${prefix}passphrase-env`,
];

export const CURVE_OPTION = {
  curve: { value: 'CURVE', help: 'Read a raw key, in binary or hex, of this curve, such as P-256 or Ed25519' },
} satisfies Options;

/** What `--curve` says. Where either half of a key would do, `Ed25519:private` or `Ed25519:public` says which it is. */
interface RawKey {
  readonly curve: Curve;
  readonly half: 'private' | 'public' | undefined;
}

function rawKey(text: string): RawKey {
  const [curve = '', half] = text.split(/:(.*)/s);
  return { curve: oneOf(CURVE_NAMES)(curve), half: half === undefined ? half : oneOf(['private', 'public'])(half) };
}

/** The curve of a key of which only this half will do. */
export function readCurve({ args }: Call<'curve'>, half: 'private' | 'public'): Curve | undefined {
  const raw = args.parse('curve', rawKey);
  if (raw?.half === undefined || raw.half === half) return raw?.curve;
  throw new UsageError(`--curve names a ${raw.half} key, and a ${half} one is needed`);
}

export const KEY_MODULE_OPTION = {
  'key-module': {
    value: 'FILE',
    help: 'In place of --key, a module whose default export gives the key, as from an HSM',
  },
} satisfies Options;

export const ISSUER_KEY_OPTIONS = {
  'issuer-key': { value: 'KEY', input: true, help: "The issuer's private key" },
  'issuer-key-module': { value: 'FILE', help: 'As --key-module, for --issuer-key' },
  ...passphraseOptionsOf('issuer'),
} satisfies Options;

export const IDENTITY_OPTIONS = {
  key: { value: 'KEY', input: true, help: 'The private key' },
  ...KEY_MODULE_OPTION,
  chain: { value: 'CHAIN', input: true, repeatable: true, help: "The key's certificate, then its issuers" },
  ...CURVE_OPTION,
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

/** A key, with the passphrase that was given or typed. */
interface Unlocked {
  readonly key: PrivateKey;
  readonly passphrase: string | Uint8Array | undefined;
}

async function unlock<P extends Prefix>(
  call: Call<NoInfer<PassphraseName<P>>>,
  { name, bytes }: Input,
  prefix: P,
  curve?: Curve,
): Promise<Unlocked> {
  const attempt = async (passphrase: Unlocked['passphrase']): Promise<Unlocked> => ({
    key: await blaming(name, () => importPrivateKey(bytes, { passphrase, curve, limits: call.limits })),
    passphrase,
  });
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

export async function unlockKey<P extends Prefix>(
  call: Call<NoInfer<PassphraseName<P>>>,
  path: string,
  prefix: P,
  curve?: Curve,
): Promise<Unlocked> {
  const input = await call.inputs.read(path, 'fileBytes');
  call.inputs.protect(input);
  return unlock(call, input, prefix, curve);
}

export async function readPrivateKey<P extends Prefix>(
  call: Call<NoInfer<PassphraseName<P>>>,
  path: string,
  prefix: P,
  curve?: Curve,
): Promise<PrivateKey> {
  return (await unlockKey(call, path, prefix, curve)).key;
}

/** The key of `--key-module` or its like, if that is given. */
export async function readKeyModule<P extends Prefix>(
  { args, limits }: Call<NoInfer<`${P}key-module` | PassphraseName<P>>>,
  prefix: P,
): Promise<PrivateKey | undefined> {
  const path = args.text(`${prefix}key-module`);
  if (path === undefined) return undefined;
  args.forbid(passphraseNames(prefix), `cannot be used with --${prefix}key-module, which opens its own key`);
  const { importKeyModule } = await import('../../entries/authority.js');
  return importKeyModule(path, { limits });
}

export async function readIssuerKey(call: CallWith<typeof ISSUER_KEY_OPTIONS>): Promise<PrivateKey | undefined> {
  call.args.atMostOne('issuer-key', 'issuer-key-module');
  const path = call.args.text('issuer-key');
  return path === undefined ? readKeyModule(call, 'issuer-') : readPrivateKey(call, path, 'issuer-');
}

type KeyCall = Call<'key' | 'key-module' | 'curve' | PassphraseName<''>>;

/** Whether `--key` or `--key-module` is given. */
export function hasKey({ args }: KeyCall): boolean {
  args.atMostOne('key-module', 'key');
  args.atMostOne('key-module', 'curve');
  return args.has('key') || args.has('key-module');
}

export function requireKey(call: KeyCall): void {
  if (!hasKey(call)) call.args.required('key');
}

/** The private key of `--key`, which may be raw, or of `--key-module`. */
export async function readOwnKey(call: KeyCall): Promise<PrivateKey> {
  requireKey(call);
  return (
    (await readKeyModule(call, '')) ?? readPrivateKey(call, call.args.required('key'), '', readCurve(call, 'private'))
  );
}

/** The same, where the public half is enough. */
export async function readOwnPublicKey(call: KeyCall): Promise<PublicKey> {
  requireKey(call);
  return (await readKeyModule(call, ''))?.publicKey ?? readPublicKey(call, call.args.required('key'), '');
}

/** Which half of a key a raw file holds. To guess could put a secret into a certificate. */
async function halfOf({ name, bytes }: Input, { curve, half }: RawKey, limits: Limits): Promise<'private' | 'public'> {
  if (half !== undefined) return half;
  const asPrivate = await importPrivateKey(bytes, { curve, limits }).then(
    ({ publicKey }) => publicKey,
    () => undefined,
  );
  const asPublic = ifReadable(() => importPublicKey(bytes, { curve, limits }));
  // A private key in a format of its own gives one public key either way.
  if (asPrivate === undefined || asPublic === undefined || asPublic.equals(asPrivate))
    return asPrivate ? 'private' : 'public';
  throw new UsageError(`${name} may be either half of a key: write --curve ${curve}:private or ${curve}:public`);
}

/** The key in a public key's file or a certificate, or the public half of a private key. */
export async function readPublicKey<P extends Prefix>(
  call: Call<NoInfer<'curve' | PassphraseName<P>>>,
  path: string,
  prefix: P,
): Promise<PublicKey> {
  const { args, inputs, limits } = call;
  const raw = args.parse('curve', rawKey);
  const input = await inputs.read(path, 'fileBytes');
  if (raw !== undefined) {
    const { curve } = raw;
    if ((await halfOf(input, raw, limits)) === 'public')
      return blaming(input.name, () => importPublicKey(input.bytes, { curve, limits }));
    inputs.protect(input);
    return (await unlock(call, input, prefix, curve)).key.publicKey;
  }
  const entries = await blaming(input.name, () => unpackFile(input.bytes, { limits }));
  if (!entries.some(({ kind }) => kind === 'private-key')) {
    return blaming(input.name, () => importPublicKey(input.bytes, { limits }));
  }
  inputs.protect(input);
  return (await unlock(call, input, prefix)).key.publicKey;
}

export async function readIdentity(call: CallWith<typeof IDENTITY_OPTIONS>): Promise<Identity> {
  requireKey(call);
  call.args.required('chain');
  const chain = await call.inputs.certificates(call.args.all('chain'));
  return { key: await readOwnKey(call), chain };
}

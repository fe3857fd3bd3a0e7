import { readFile, stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { importPrivateKey } from '../certificate/index.js';
import { assertPrivateKey, type PrivateKey } from '../crypto/index.js';
import { LocalKey } from '../crypto/private-key.js';
import { withTimeout } from '../support/deadline.js';
import { CoseC509Error } from '../support/errors.js';
import { type LimitOptions, type Limits, resolveLimits } from '../support/limits.js';
import { quote } from '../support/text.js';
import { unavailable } from './ledger/ledger.js';
import { FILES, isMissing, type Settings } from './settings.js';

const late = (what: string): CoseC509Error => new CoseC509Error('timeout', `${what} within limits.authorityTimeout`);

/** Runs a module whose default export is a `PrivateKey`, a promise of one, or a function that gives one. */
export async function importKeyModule(path: string, options: LimitOptions = {}): Promise<PrivateKey> {
  if (typeof path !== 'string' || path === '') throw new TypeError('path must be that of a module');
  const { authorityTimeout } = resolveLimits(options.limits);
  const load = async (): Promise<PrivateKey> => {
    await stat(path);
    const { default: exported }: { default: unknown } = await import(pathToFileURL(path).href);
    const key: unknown = await (typeof exported === 'function' ? exported() : exported);
    assertPrivateKey(key, 'its default export');
    return key;
  };
  const named = `The key module ${quote(path)}`;
  return withTimeout(authorityTimeout, load(), () => late('it did not finish')).catch((cause) => {
    throw new CoseC509Error('key-invalid', `${named} gives no key: ${cause instanceof Error ? cause.message : cause}`, {
      cause,
    });
  });
}

/** A key that does not answer must not hold up its caller for ever. */
export function withDeadline(key: PrivateKey, { authorityTimeout }: Limits): PrivateKey {
  const sign = key.sign?.bind(key);
  if (key instanceof LocalKey || sign === undefined) return key;
  return {
    publicKey: key.publicKey,
    algorithm: key.algorithm,
    sign: (...input) =>
      withTimeout(authorityTimeout, Promise.resolve(sign(...input)), () => late("The CA's key did not sign")),
  };
}

/** Without the key an authority can still revoke and list, so its absence is given, to be thrown once it is needed. */
export async function readKey(
  directory: string,
  { keyModule }: Settings,
  passphrase: string | Uint8Array | undefined,
  limits: Limits,
): Promise<PrivateKey | CoseC509Error> {
  if (keyModule !== undefined) {
    // Or else a service that owns the directory could choose what root runs.
    const { uid } = await stat(join(directory, FILES.settings));
    if (uid === 0 || uid === process.getuid?.()) return importKeyModule(resolve(directory, keyModule), { limits });
    return new CoseC509Error('key-invalid', `${FILES.settings} is another user's, so the key module has to be given`);
  }
  const path = join(directory, FILES.key);
  try {
    return await importPrivateKey(await readFile(path), { passphrase, limits });
  } catch (error) {
    if (error instanceof CoseC509Error && error.code === 'passphrase-required') return error;
    if (!isMissing(error)) throw unavailable(quote(path), error);
    return new CoseC509Error('key-invalid', `${quote(directory)} has no ${FILES.key}, and no other key was given`);
  }
}

import { readFile, realpath } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { importPrivateKey } from '../certificate/index.js';
import { checkIssuer } from '../certificate/issuing/issue.js';
import type { PrivateKey } from '../crypto/index.js';
import { LocalKey } from '../crypto/private-key.js';
import { withTimeout } from '../support/deadline.js';
import { CoseC509Error } from '../support/errors.js';
import { type LimitOptions, type Limits, resolveLimits } from '../support/limits.js';
import { snapshot } from '../support/snapshot.js';
import { quote } from '../support/text.js';
import { OpenAuthority } from './authority.js';
import { keyId } from './identifiers.js';
import { openFileLedger } from './ledger/file.js';
import { type Ledger, unavailable } from './ledger/ledger.js';
import { isPostgresUrl, openPostgresLedger } from './ledger/postgres.js';
import { checkOptions } from './options.js';
import { checkRate, type IssueRate } from './rate.js';
import { FILES, isMissing, readSettings, type Settings } from './settings.js';
import type { Authority } from './types.js';
import { View } from './view.js';

/** Options of `openAuthority`. */
export interface OpenAuthorityOptions extends LimitOptions {
  /** For the key in the directory. */
  readonly passphrase?: string | Uint8Array;
  /** The CA's key, if it is kept elsewhere, such as in an HSM. */
  readonly key?: PrivateKey;
  /** A `postgres://` URL, or a ledger that stays yours to close. Default: the one that the authority was made with. */
  readonly ledger?: string | Ledger;
  readonly rateLimit?: IssueRate;
}

export const OPEN_OPTIONS = ['passphrase', 'key', 'ledger', 'rateLimit', 'limits'];

export function checkOpenOptions(directory: string, { ledger }: OpenAuthorityOptions): void {
  if (typeof directory !== 'string' || directory === '') throw new TypeError('directory must be a path');
  if (
    ledger === undefined ||
    (typeof ledger === 'string' ? isPostgresUrl(ledger) : typeof ledger?.append === 'function')
  )
    return;
  throw new TypeError('ledger must be a URL that starts with postgres://, or a Ledger');
}

export async function openLedger(
  directory: string,
  settings: Settings,
  given: string | Ledger | undefined,
  options: { readonly create: boolean; readonly limits: Limits },
): Promise<Ledger> {
  const ledger = given ?? settings.ledger;
  if (ledger === undefined)
    throw unavailable(`the authority ${quote(directory)}`, "its ledger is the application's own");
  if (typeof ledger !== 'string') return ledger;
  return isPostgresUrl(ledger)
    ? openPostgresLedger(ledger, { ...options, name: settings.ledgerName })
    : openFileLedger(resolve(await realpath(directory), ledger), options);
}

/** A key that does not answer must not hold up its caller for ever. */
export function withDeadline(key: PrivateKey, { authorityTimeout }: Limits): PrivateKey {
  const sign = key.sign?.bind(key);
  if (key instanceof LocalKey || sign === undefined) return key;
  const late = (): CoseC509Error =>
    new CoseC509Error('timeout', "The CA's key did not sign within limits.authorityTimeout");
  const { publicKey, algorithm } = key;
  return {
    publicKey,
    algorithm,
    sign: (...input) => withTimeout(authorityTimeout, Promise.resolve(sign(...input)), late),
  };
}

/** Without the key an authority can still revoke and list, so its absence is an error only once it is needed. */
async function readKey(
  directory: string,
  { passphrase }: OpenAuthorityOptions,
  limits: Limits,
): Promise<PrivateKey | CoseC509Error> {
  const path = join(directory, FILES.key);
  try {
    return await importPrivateKey(await readFile(path), { passphrase, limits });
  } catch (error) {
    if (error instanceof CoseC509Error && error.code === 'passphrase-required') return error;
    if (!isMissing(error)) throw unavailable(quote(path), error);
    return new CoseC509Error('key-mismatch', `${quote(directory)} has no ${FILES.key}, and no other key was given`);
  }
}

/** Refuses a ledger that is not this CA's, since it would know none of its revocations. */
export async function checkLedger(ledger: Ledger, { chain }: Settings, limits: Limits): Promise<void> {
  const id = keyId(chain[0].publicKey);
  const keys = await new View(ledger, limits.authorityTimeout).all('authority', 'all');
  if (keys.some(({ key }) => key === id)) return;
  throw new CoseC509Error('store-corrupt', `The ledger is not that of ${quote(chain[0].subject)}`);
}

/** Opens the authority that `createAuthority` or `c509 ca init` made in a directory. */
export async function openAuthority(directory: string, given: OpenAuthorityOptions = {}): Promise<Authority> {
  checkOptions('openAuthority', given, OPEN_OPTIONS);
  checkOpenOptions(directory, given);
  const options = { ...given, passphrase: snapshot(given.passphrase) };
  const [limits, rate] = [resolveLimits(options.limits), checkRate(options.rateLimit)];
  const settings = await readSettings(directory);
  let key = options.key ?? (await readKey(directory, options, limits));
  if (!(key instanceof CoseC509Error)) {
    checkIssuer({ key, chain: settings.chain });
    key = withDeadline(key, limits);
  }
  const ledger = await openLedger(directory, settings, options.ledger, { create: false, limits });
  const authority = new OpenAuthority({ settings, key, ledger, ownsLedger: ledger !== options.ledger, rate, limits });
  await checkLedger(ledger, settings, limits).catch(async (error) => {
    await authority.close();
    throw error;
  });
  return authority;
}

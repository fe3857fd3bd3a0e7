import { realpath } from 'node:fs/promises';
import { resolve } from 'node:path';
import { checkIssuer } from '../certificate/issuing/issue.js';
import type { PrivateKey } from '../crypto/index.js';
import { checkFlag } from '../support/arguments.js';
import { CoseC509Error } from '../support/errors.js';
import { type LimitOptions, type Limits, resolveLimits } from '../support/limits.js';
import { snapshot } from '../support/snapshot.js';
import { quote } from '../support/text.js';
import { OpenAuthority } from './authority.js';
import { keyId } from './identifiers.js';
import { readKey, withDeadline } from './key.js';
import { openFileLedger } from './ledger/file.js';
import { type Ledger, unavailable } from './ledger/ledger.js';
import { isPostgresUrl, openPostgresLedger } from './ledger/postgres.js';
import { checkOptions } from './options.js';
import { checkRate, type IssueRate } from './rate.js';
import { readSettings, type Settings } from './settings.js';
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
  /** Leaves the key alone, for a program that only revokes and lists. */
  readonly locked?: boolean;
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

/** Refuses a ledger that is not this CA's, since it would know none of its revocations. */
export async function checkLedger(ledger: Ledger, { chain }: Settings, limits: Limits): Promise<void> {
  const id = keyId(chain[0].publicKey);
  const keys = await new View(ledger, limits.authorityTimeout).all('authority', 'all');
  if (keys.some(({ key }) => key === id)) return;
  throw new CoseC509Error('store-corrupt', `The ledger is not that of ${quote(chain[0].subject)}`);
}

/** Opens the authority that `createAuthority` or `c509 ca init` made in a directory. */
export async function openAuthority(directory: string, given: OpenAuthorityOptions = {}): Promise<Authority> {
  checkOptions('openAuthority', given, [...OPEN_OPTIONS, 'locked']);
  checkOpenOptions(directory, given);
  const options = { ...given, passphrase: snapshot(given.passphrase) };
  const [limits, rate] = [resolveLimits(options.limits), checkRate(options.rateLimit)];
  const settings = await readSettings(directory);
  let key = checkFlag(options.locked, 'locked')
    ? new CoseC509Error('key-invalid', 'The authority was opened without its key')
    : (options.key ?? (await readKey(directory, settings, options.passphrase, limits)));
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

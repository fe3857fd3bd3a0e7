import { randomUUID } from 'node:crypto';
import { readdir, realpath, rm } from 'node:fs/promises';
import { join, relative, resolve } from 'node:path';
import {
  type Certificate,
  encodeCertificates,
  exportPrivateKey,
  type FileInput,
  type IssueOptions,
  type Issuer,
  issueCertificate,
  type Name,
  normalizeUri,
  toC509,
  toPem,
  toX509,
} from '../certificate/index.js';
import { checkIssuer } from '../certificate/issuing/issue.js';
import { checkIssuerChain, refuseIssuance } from '../certificate/issuing/profiles.js';
import { type Curve, generateKey, type PrivateKey, type SignatureAlgorithm } from '../crypto/index.js';
import { LocalKey } from '../crypto/private-key.js';
import type { Crl } from '../path/index.js';
import { makeDirectory, removeFile, writeDurably } from '../stores/files.js';
import { CoseC509Error } from '../support/errors.js';
import { type Limits, resolveLimits } from '../support/limits.js';
import { snapshot } from '../support/snapshot.js';
import { quote } from '../support/text.js';
import { type Past, readPast, recordPast } from './adoption.js';
import { converted } from './chain.js';
import { OPERATOR, store } from './facts.js';
import { keyId, subjectId } from './identifiers.js';
import { importKeyModule, withDeadline } from './key.js';
import { whileLocked } from './ledger/file.js';
import { unavailable } from './ledger/ledger.js';
import { isPostgresUrl } from './ledger/postgres.js';
import {
  checkLedger,
  checkOpenOptions,
  OPEN_OPTIONS,
  type OpenAuthorityOptions,
  openAuthority,
  openLedger,
} from './open.js';
import { checkLifetime, checkOptions } from './options.js';
import { checkRate } from './rate.js';
import { isCompromised, isIssuedBy } from './records.js';
import { encodeSettings, FILES, isMissing, readSettings, type Settings } from './settings.js';
import type { Authority } from './types.js';
import { View } from './view.js';

/** Options of `createAuthority`. The validity, `pathLength` and `extensions` are those of the CA's own certificate. */
export interface CreateAuthorityOptions
  extends Omit<OpenAuthorityOptions, 'locked'>,
    Pick<IssueOptions, 'notBefore' | 'notAfter' | 'pathLength' | 'extensions'> {
  /** The name of a new CA. Default: that of the one that it `succeeds`. */
  readonly subject?: string | Name;
  /** What kind of key to make, if no `key` is given. Default `'ES256'`. */
  readonly algorithm?: SignatureAlgorithm | Curve;
  /** In place of `key`: the path of a module for `importKeyModule`, which `openAuthority` runs too. */
  readonly keyModule?: string;
  /** Makes the new CA an intermediate below this one, whose key is not kept. */
  readonly issuer?: Issuer;
  /** Adopts an existing CA: the certificate of `key`, then its issuers. */
  readonly chain?: readonly Certificate[];
  /** The adopted CA's last CRL, whose entries and number carry on. */
  readonly crl?: Crl | FileInput;
  /** Certificates that the adopted CA has issued, so that they can be revoked by subject and key. */
  readonly issued?: readonly Certificate[];
  /** The directory of the authority whose next key this is. The two share a ledger, and it lends its settings. */
  readonly succeeds?: string;
  /** Milliseconds that a device's certificate lasts. Default: two years. */
  readonly lifetime?: number;
  /** Milliseconds that a CRL lasts. Default: seven days. */
  readonly crlLifetime?: number;
  /** Where the CRL is published, to be written in every certificate. */
  readonly crlUri?: string;
}

const DAY = 86_400_000;
const FOR_NEW = ['subject', 'algorithm', 'issuer', 'notBefore', 'notAfter', 'pathLength', 'extensions'] as const;
const OPTIONS = [
  ...OPEN_OPTIONS,
  ...FOR_NEW,
  'chain',
  'crl',
  'issued',
  'keyModule',
  'succeeds',
  'lifetime',
  'crlLifetime',
  'crlUri',
];
/** While it is there and the settings are not, the other files are what a failed attempt left, and no CA's. */
const UNFINISHED = 'unfinished';

function checkCreateOptions(options: CreateAuthorityOptions): void {
  const forbid = (names: readonly (keyof CreateAuthorityOptions)[], reason: string): void => {
    const name = names.find((candidate) => options[candidate] !== undefined);
    if (name) throw new TypeError(`${name} ${reason}`);
  };
  const { chain, succeeds, subject, crlUri } = options;
  const key = options.key ?? options.keyModule;
  if (options.key !== undefined) forbid(['keyModule'], 'is in place of key');
  if (chain === undefined) forbid(['crl', 'issued'], 'is for a CA that is adopted, with key and chain');
  else forbid(FOR_NEW, 'is for a new CA, and chain adopts an existing one');
  if (chain !== undefined && key === undefined) throw new TypeError('chain needs key');
  if ((chain ?? succeeds ?? subject) === undefined)
    throw new TypeError('Give a subject, or adopt a CA with key and chain');
  if (key !== undefined) forbid(['algorithm'], 'is for a new key, and key is given');
  if (key !== undefined && !(key instanceof LocalKey))
    forbid(['passphrase'], 'is for a key in the directory, where this key will not be');
  if (succeeds !== undefined) forbid(['crl', 'issued'], 'is for a new ledger, and succeeds shares one');
  if (crlUri !== undefined && (typeof crlUri !== 'string' || !normalizeUri(crlUri)))
    throw new TypeError('crlUri must be an absolute URI');
  checkLifetime(options.lifetime, 'lifetime');
  checkLifetime(options.crlLifetime, 'crlLifetime');
  checkRate(options.rateLimit);
}

/** A new certificate is signed as X.509, so that it exists in both formats. */
async function chainOf(
  options: CreateAuthorityOptions,
  key: PrivateKey,
  subject: string | Name,
  limits: Limits,
): Promise<Settings['chain']> {
  const { issuer, notBefore, notAfter, pathLength, extensions } = options;
  const profile = issuer === undefined ? 'root' : 'intermediate';
  const content = {
    subject,
    key: withDeadline(key, limits),
    issuer,
    notBefore,
    notAfter,
    pathLength,
    extensions,
    limits,
  };
  const given = options.chain ?? [
    await issueCertificate({ ...content, profile, format: 'x509' }),
    ...(issuer?.chain ?? []),
  ];
  const certificate = checkIssuer({ key, chain: given });
  checkIssuerChain(given, 'device');
  if (certificate.extension('keyUsage')?.includes('cRLSign') === false) {
    refuseIssuance(`${quote(certificate.subject)} lacks cRLSign, so it could never be revoked`);
  }
  given.reduce((below, above) => {
    if (isIssuedBy(below, above)) return above;
    throw new CoseC509Error(
      'issuer-unknown',
      `The chain is out of order: ${quote(above.subject)} did not issue ${quote(below.subject)}`,
    );
  });
  const [first = certificate, ...issuers] = converted(given, toC509) ?? given;
  return [first, ...issuers];
}

/** Fails if the directory has anything of an authority's. Otherwise it tells whether an earlier attempt left files. */
async function checkVacant(directory: string): Promise<boolean> {
  const names: string[] = await readdir(directory).catch((error) => (isMissing(error) ? [] : Promise.reject(error)));
  const isUnfinished = names.includes(UNFINISHED) && !names.includes(FILES.settings);
  const found = Object.values(FILES).find((name) => names.includes(name));
  if (found === undefined || isUnfinished) return isUnfinished;
  throw new CoseC509Error(
    'authority-exists',
    `${quote(directory)} has ${quote(found)} already, and a CA is never replaced`,
  );
}

interface Draft {
  readonly settings: Settings;
  readonly keyFile: string | undefined;
  readonly past: Past;
  readonly predecessor: Settings | undefined;
}

async function startLedger(
  directory: string,
  draft: Draft,
  options: CreateAuthorityOptions,
  limits: Limits,
): Promise<void> {
  const { settings, past, predecessor } = draft;
  const { chain } = settings;
  const ledger = await openLedger(directory, settings, options.ledger, { create: predecessor === undefined, limits });
  try {
    if (predecessor) await checkLedger(ledger, predecessor, limits);
    const base = new View(ledger, limits.authorityTimeout);
    await base.decide(async (view) => {
      const key = keyId(chain[0].publicKey);
      if ((await view.last('authority', 'all')) && !predecessor)
        throw new CoseC509Error('authority-exists', 'The ledger has a CA already');
      if (await isCompromised(view, key)) throw new CoseC509Error('key-compromised', "The CA's key is compromised");
      view.add({ type: 'authority', key, chain: chain.map(store) });
      for (const { fields } of chain) view.add({ type: 'owner', name: subjectId(fields.subject), owner: OPERATOR });
    });
    await recordPast(base, past);
  } finally {
    if (ledger !== options.ledger) await ledger.close();
  }
}

/** The settings come last, so that whatever ends this early, there is a whole authority or none. */
async function writeAuthority(
  directory: string,
  draft: Draft,
  options: CreateAuthorityOptions,
  limits: Limits,
): Promise<void> {
  const { settings, keyFile } = draft;
  const path = (name: string): string => join(directory, name);
  const clear = async (): Promise<void> => {
    for (const name of Object.values(FILES)) await rm(path(name), { recursive: true, force: true });
  };
  if (await checkVacant(directory)) await clear();
  await writeDurably(path(UNFINISHED), '');
  try {
    if (keyFile !== undefined) await writeDurably(path(FILES.key), keyFile);
    if (settings.chain.every(({ format }) => format === 'c509')) {
      await writeDurably(path(FILES.c509), encodeCertificates(settings.chain, { limits }));
    }
    const x509 = converted(settings.chain, toX509);
    if (x509) await writeDurably(path(FILES.pem), toPem(x509, { limits }));
    await startLedger(directory, draft, options, limits);
  } catch (error) {
    await clear()
      .then(() => removeFile(path(UNFINISHED)))
      .catch(() => {});
    throw error;
  }
  await writeDurably(path(FILES.settings), encodeSettings(settings));
  await removeFile(path(UNFINISHED));
}

/** Where the settings say that the ledger is. */
async function placeOf(
  directory: string,
  { ledger, succeeds }: CreateAuthorityOptions,
  predecessor: Settings | undefined,
): Promise<string | undefined> {
  if (ledger !== undefined) return typeof ledger === 'string' ? ledger : undefined;
  if (succeeds === undefined) return FILES.ledger;
  const shared = predecessor?.ledger;
  return shared === undefined || isPostgresUrl(shared)
    ? shared
    : relative(directory, await realpath(resolve(await realpath(succeeds), shared)));
}

/** Makes a root, makes an intermediate, or adopts a CA, in a directory that holds none. Resolves to it, open. */
export async function createAuthority(directory: string, given: CreateAuthorityOptions): Promise<Authority> {
  checkOptions('createAuthority', given, OPTIONS);
  checkOpenOptions(directory, given);
  checkCreateOptions(given);
  const { key: givenKey, ledger, issuer, ...rest } = given;
  const options = { ...snapshot(rest), ledger, issuer: issuer && { key: issuer.key, chain: snapshot(issuer.chain) } };
  const { succeeds, keyModule, passphrase, rateLimit } = options;
  const limits = resolveLimits(options.limits);
  const failed = (cause: unknown): never => {
    throw unavailable(quote(directory), cause);
  };

  await checkVacant(directory).catch(failed);
  const predecessor = succeeds === undefined ? undefined : await readSettings(succeeds);
  const key =
    givenKey ??
    (await (keyModule === undefined
      ? generateKey(options.algorithm, { limits })
      : importKeyModule(keyModule, { limits })));
  const chain = await chainOf(options, key, options.subject ?? predecessor?.chain[0].subjectName ?? [], limits);
  const past = await readPast(chain[0], options.issued ?? [], options.crl, limits);
  const keyFile =
    key instanceof LocalKey && keyModule === undefined ? await exportPrivateKey(key, { passphrase }) : undefined;
  const write = async (): Promise<void> => {
    await makeDirectory(directory);
    const absolute = await realpath(directory);
    const settings = {
      chain,
      ledger: await placeOf(absolute, options, predecessor),
      ledgerName: predecessor?.ledgerName ?? randomUUID(),
      keyModule: keyModule && resolve(keyModule),
      lifetime: options.lifetime ?? predecessor?.lifetime ?? 730 * DAY,
      crlLifetime: options.crlLifetime ?? predecessor?.crlLifetime ?? 7 * DAY,
      crlUri: options.crlUri ?? predecessor?.crlUri,
    };
    const draft = { settings, keyFile, past, predecessor };
    const deadline = performance.now() + limits.authorityTimeout;
    await whileLocked(absolute, deadline, () => writeAuthority(absolute, draft, options, limits));
  };
  await write().catch(failed);
  return openAuthority(directory, { key, ledger, rateLimit, limits });
}

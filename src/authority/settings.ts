import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Certificate } from '../certificate/index.js';
import { CoseC509Error } from '../support/errors.js';
import { quote } from '../support/text.js';
import { restore, type StoredCertificate, store } from './facts.js';
import { unavailable } from './ledger/ledger.js';
import { checkLifetime, checkOptions } from './options.js';

/** The files in an authority's directory. The two copies of its chain are for other programs. */
export const FILES = {
  settings: 'authority.json',
  key: 'ca.key',
  c509: 'ca.c509',
  pem: 'ca.pem',
  ledger: 'ledger',
} as const;

const FORMAT = 'cose-c509 authority';
const VERSION = 1;

/** What `authority.json` holds. */
export interface Settings {
  readonly chain: readonly [Certificate, ...Certificate[]];
  /** A PostgreSQL URL, or a path from the authority's directory. Absent for a ledger of the application's own. */
  readonly ledger: string | undefined;
  /** Tells it from other ledgers in a database. */
  readonly ledgerName: string;
  /** The module that gives the key, if that is not in the directory. */
  readonly keyModule: string | undefined;
  /** Of a device's certificate, in milliseconds. */
  readonly lifetime: number;
  readonly crlLifetime: number;
  readonly crlUri: string | undefined;
}

export function encodeSettings({ chain, ...rest }: Settings): string {
  return `${JSON.stringify({ format: FORMAT, version: VERSION, ...rest, chain: chain.map(store) }, null, 2)}\n`;
}

/** Operators edit the file, so nothing in it is taken on trust. */
function decodeSettings(text: string): Settings {
  let fields: Record<string, unknown>;
  try {
    fields = Object(JSON.parse(text));
  } catch {
    // The parser's own message could quote the database's password.
    throw new Error('it is not JSON');
  }
  if (fields.format !== FORMAT || fields.version !== VERSION) throw new Error(`it is not of version ${VERSION}`);
  checkOptions('it', fields, [
    'format',
    'version',
    'ledger',
    'ledgerName',
    'keyModule',
    'lifetime',
    'crlLifetime',
    'crlUri',
    'chain',
  ]);
  const string = (name: string): string => {
    const value = fields[name];
    if (typeof value !== 'string' || value === '') throw new Error(`${name} must be text`);
    return value;
  };
  const optional = (name: string): string | undefined => (fields[name] === undefined ? undefined : string(name));
  const stored: StoredCertificate[] = Array.isArray(fields.chain) ? fields.chain : [];
  const [certificate, ...issuers] = stored.map(restore);
  if (certificate === undefined) throw new Error('it has no chain');
  return {
    chain: [certificate, ...issuers],
    ledger: optional('ledger'),
    ledgerName: string('ledgerName'),
    keyModule: optional('keyModule'),
    lifetime: checkLifetime(Number(fields.lifetime), 'lifetime'),
    crlLifetime: checkLifetime(Number(fields.crlLifetime), 'crlLifetime'),
    crlUri: optional('crlUri'),
  };
}

export const isMissing = (error: unknown): boolean => error instanceof Error && Reflect.get(error, 'code') === 'ENOENT';

export async function readSettings(directory: string): Promise<Settings> {
  const path = join(directory, FILES.settings);
  const bytes = await readFile(path).catch((cause) => {
    throw unavailable(`the authority ${quote(directory)}`, isMissing(cause) ? `it has no ${FILES.settings}` : cause);
  });
  try {
    return decodeSettings(new TextDecoder().decode(bytes));
  } catch (cause) {
    const reason = cause instanceof Error ? cause.message : 'it is damaged';
    throw new CoseC509Error('store-corrupt', `${quote(path)} cannot be used: ${reason}`, { cause });
  }
}

import { CoseC509Error } from '../../support/errors.js';
import { type LimitOptions, resolveLimits } from '../../support/limits.js';
import { type Ledger, type LedgerEntry, type LedgerOptions, type LedgerRecord, unavailable } from './ledger.js';

const VERSION = 1;
const WHAT = 'the PostgreSQL ledger';

// An append is one statement, so no client can die or stall while it holds the lock. The row in c509_ledgers is that
// lock: it makes entries visible in the order of their positions.
const SCHEMA = `
SELECT pg_advisory_xact_lock(50900);
CREATE TABLE IF NOT EXISTS c509_ledgers (
  id serial PRIMARY KEY, name text NOT NULL UNIQUE, version integer NOT NULL, position bigint NOT NULL DEFAULT 0);
CREATE TABLE IF NOT EXISTS c509_entries (
  ledger integer, position bigint, data text NOT NULL, PRIMARY KEY (ledger, position));
CREATE TABLE IF NOT EXISTS c509_keys (
  ledger integer, key text COLLATE "C", position bigint, PRIMARY KEY (ledger, key, position));
CREATE OR REPLACE FUNCTION c509_append(own integer, keys text[], body text, seen text[], positions bigint[])
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE newest bigint;
BEGIN
  IF current_setting('synchronous_commit') = 'off' THEN SET LOCAL synchronous_commit = on; END IF;
  SELECT position + 1 INTO STRICT newest FROM c509_ledgers WHERE id = own FOR UPDATE;
  FOR n IN 1 .. cardinality(seen) LOOP
    IF positions[n] <> coalesce(
      (SELECT position FROM c509_keys WHERE ledger = own AND key = seen[n] ORDER BY position DESC LIMIT 1), 0)
    THEN RETURN false; END IF;
  END LOOP;
  UPDATE c509_ledgers SET position = newest WHERE id = own;
  INSERT INTO c509_entries VALUES (own, newest, body);
  INSERT INTO c509_keys SELECT own, unnest(keys), newest;
  RETURN true;
END $$`;

const entriesAt = (positions: string): string => `
SELECT position, (SELECT data FROM c509_entries e WHERE ledger = $1 AND e.position = k.position)
FROM (SELECT position FROM c509_keys WHERE ledger = $1 AND key = $2 ${positions}) k ORDER BY position`;
const LAST = entriesAt('ORDER BY position DESC LIMIT 1');
const FIND = entriesAt('AND position > $3 ORDER BY position LIMIT $4');

/** What a database whose default isolation is stricter answers to the loser of a race. */
const SERIALIZATION_FAILURE = '40001';
const UNDEFINED_TABLE = '42P01';

type Row = Readonly<Record<string, unknown>>;

/** As much of `pg` as is used. */
interface Pool {
  query(text: string, values?: readonly unknown[]): Promise<{ readonly rows: readonly Row[] }>;
  on(event: 'error', listener: () => void): void;
  end(): Promise<void>;
}

const hasCode = (error: unknown, code: string): boolean =>
  error instanceof Error && Reflect.get(error, 'code') === code;

/** Only ASCII is sent, so the database's encoding does not matter. */
const toJson = (data: unknown): string =>
  JSON.stringify(data).replace(/[\x7f-\uffff]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);

const recordOf = (row: Row): LedgerRecord => ({ position: Number(row.position), data: JSON.parse(String(row.data)) });

class PostgresLedger implements Ledger {
  readonly #pool: Pool;
  readonly #id: unknown;
  readonly #pending = new Set<Promise<unknown>>();
  #closing: Promise<void> | undefined;

  constructor(pool: Pool, id: unknown) {
    this.#pool = pool;
    this.#id = id;
  }

  async last(key: string): Promise<LedgerRecord | undefined> {
    return (await this.#query(LAST, [key])).map(recordOf)[0];
  }

  async find(key: string, after: number, count: number): Promise<LedgerRecord[]> {
    return (await this.#query(FIND, [key, after, count])).map(recordOf);
  }

  async append({ keys, data }: LedgerEntry, seen: ReadonlyMap<string, number>): Promise<boolean> {
    const values = [[...keys], toJson(data), [...seen.keys()], [...seen.values()]];
    for (;;) {
      try {
        const [row] = await this.#query('SELECT c509_append($1, $2, $3, $4, $5) AS appended', values);
        return row?.appended === true;
      } catch (error) {
        if (!(error instanceof Error && hasCode(error.cause, SERIALIZATION_FAILURE))) throw error;
      }
    }
  }

  close(): Promise<void> {
    this.#closing ??= Promise.allSettled(this.#pending).then(() => this.#pool.end());
    return this.#closing;
  }

  async #query(text: string, values: readonly unknown[]): Promise<readonly Row[]> {
    if (this.#closing) throw unavailable(WHAT, 'it is closed');
    const query = this.#pool.query(text, [this.#id, ...values]);
    this.#pending.add(query);
    try {
      return (await query).rows;
    } catch (cause) {
      throw unavailable(WHAT, cause);
    } finally {
      this.#pending.delete(query);
    }
  }
}

async function connect(connectionString: string, timeout: number): Promise<Pool> {
  // By a variable, so that neither the compiler nor a bundler needs the optional package.
  const name = 'pg';
  const pg: { default: { Pool: new (options: object) => Pool } } = await import(name).catch((cause) => {
    throw hasCode(cause, 'ERR_MODULE_NOT_FOUND') ? new Error('it needs the package pg: npm install pg') : cause;
  });
  const timeouts = { connectionTimeoutMillis: timeout, query_timeout: timeout };
  const pool = new pg.default.Pool({ connectionString, ...timeouts, allowExitOnIdle: true });
  // An idle connection that breaks is replaced by the next query.
  pool.on('error', () => {});
  return pool;
}

export const isPostgresUrl = (text: string): boolean => /^postgres(?:ql)?:\/\//.test(text);

/** Options of `openPostgresLedger`. */
export interface PostgresLedgerOptions extends LedgerOptions, LimitOptions {
  /** Tells apart the ledgers in one database. */
  readonly name: string;
}

/** Opens a ledger that any number of machines can share. It needs the package `pg`. */
export async function openPostgresLedger(url: string, options: PostgresLedgerOptions): Promise<Ledger> {
  if (typeof url !== 'string' || !isPostgresUrl(url)) throw new TypeError('url must start with postgres://');
  const { name, create, limits } = options ?? {};
  if (typeof name !== 'string' || name === '') throw new TypeError('name must be text, and not empty');
  const { authorityTimeout } = resolveLimits(limits);
  let pool: Pool | undefined;
  try {
    pool = await connect(url, authorityTimeout);
    if (create) {
      await pool.query(SCHEMA);
      await pool.query('INSERT INTO c509_ledgers (name, version) VALUES ($1, $2) ON CONFLICT DO NOTHING', [
        name,
        VERSION,
      ]);
    }
    const { rows } = await pool
      .query('SELECT id, version, pg_is_in_recovery() AS standby FROM c509_ledgers WHERE name = $1', [name])
      .catch((error) => (hasCode(error, UNDEFINED_TABLE) ? { rows: [] } : Promise.reject(error)));
    const [row] = rows;
    if (row === undefined) throw new Error('it is not in this database');
    if (row.standby) throw new Error('the server is a standby, which may not know of the latest revocations');
    if (row.version !== VERSION) throw new CoseC509Error('store-corrupt', `${WHAT} is not of version ${VERSION}`);
    return new PostgresLedger(pool, row.id);
  } catch (cause) {
    await pool?.end();
    throw unavailable(WHAT, cause);
  }
}

import type {
  ContextRecord,
  ContextStore,
  EvictedRecord,
  OwnedRecord,
  RecordId,
  ReplayVerdict,
} from '../../oscore/store.js';
import { checkFlag, checkInteger } from '../../support/arguments.js';
import { fromBase64, toBase64 } from '../../support/bytes.js';
import { warn } from '../../support/callbacks.js';
import { CoseC509Error } from '../../support/errors.js';
import { type LimitOptions, type Limits, resolveLimits } from '../../support/limits.js';
import { quote } from '../../support/text.js';
import { EvictionListeners } from '../evictions.js';
import { mostPending } from '../memory.js';
import { type AnyRedisClient, connectionOf, keyPrefix } from './clients.js';
import { ScriptRunner } from './runner.js';
import { SCRIPTS } from './scripts.js';

/** Options of `createRedisStore`. */
export interface RedisStoreOptions extends LimitOptions {
  /** Starts every key. Gateways that trust different peers need different prefixes. Default: 'cose-c509:'. */
  readonly prefix?: string;
  /**
   * Promises that Redis never loses an acknowledged write (`appendfsync always`, and no failover to a replica), so that
   * contexts outlive its restarts. Default: false, which ends all contexts when Redis restarts or fails over.
   */
  readonly durable?: boolean;
  /** Milliseconds after which a command counts as failed. Default: 2,000. */
  readonly timeout?: number;
}

type ScriptName = keyof typeof SCRIPTS;

/** Part of every key, so that a later layout can live beside this one. */
const VERSION = 'v1';
const NEVER = '+inf';

const expiryOf = (expires: Date): string[] => [String(expires.getTime()), String(expires.getTime() - Date.now())];
/** No owner differs from an empty one. */
const writeOwner = (owner: string | undefined): string => (owner === undefined ? '' : `=${owner}`);
const readOwner = (text: string): { owner?: string } => (text === '' ? {} : { owner: text.slice(1) });

const isTexts = (reply: unknown, length: number): reply is string[] =>
  Array.isArray(reply) && reply.length === length && reply.every((item) => typeof item === 'string');

const corrupt = (key: string): CoseC509Error =>
  new CoseC509Error('store-corrupt', `Redis gave no valid answer for ${quote(key)}`);

/** The error for a setting of the server that a script has named. */
function hazardOf(setting: unknown): CoseC509Error | undefined {
  const hazard = (text: string) => new CoseC509Error('store-unavailable', `Redis endangers the contexts: ${text}`);
  if (setting === 'aof_enabled:0') return hazard('durable is set, but appendonly is off, so a restart reuses nonces');
  if (typeof setting !== 'string' || !/^allkeys-[a-z]{3,6}$/.test(setting)) return undefined;
  const loss = 'may delete those that never expire, and the seal that all depend on';
  return hazard(`maxmemory-policy ${setting} ${loss}. Use noeviction or a volatile policy`);
}

class RedisStore implements ContextStore {
  readonly #runner: ScriptRunner;
  readonly #prefix: string;
  readonly #durable: boolean;
  readonly #timeout: number;
  readonly #limits: Limits;
  readonly #evictions = new EvictionListeners();
  #reportedSetting = '';

  constructor(client: AnyRedisClient, options: RedisStoreOptions) {
    const { prefix = 'cose-c509:', timeout = 2000 } = options;
    const connection = connectionOf(client);
    this.#durable = checkFlag(options.durable, 'durable');
    if (this.#durable && connection.topology !== 'single') {
      throw new TypeError(`durable cannot hold with a ${connection.topology} client: a failover loses writes`);
    }
    this.#timeout = checkInteger(timeout, 'timeout', 1, 2 ** 31 - 1);
    this.#runner = new ScriptRunner(connection, timeout);
    this.#prefix = keyPrefix(prefix, VERSION, connection);
    this.#limits = resolveLimits(options.limits);
  }

  async claim(id: RecordId, expires: Date, owner?: string): Promise<boolean> {
    const most = Math.max(this.#limits.contexts + this.#limits.halfOpenHandshakes, 1);
    return (await this.#integer('claim', id, ...expiryOf(expires), writeOwner(owner), String(most))) === 1;
  }

  add(record: ContextRecord): Promise<boolean> {
    return this.replace(record, undefined);
  }

  async replace(record: ContextRecord, previous: string | undefined): Promise<boolean> {
    const { key, instance, value, expires, owner } = record;
    const isPending = record.pending && expires !== undefined;
    const most = isPending ? mostPending(this.#limits) : this.#limits.contexts;
    const place = [isPending ? 'pending' : '', previous === undefined ? '' : `=${previous}`];
    const fields = [toBase64(value), ...(expires ? expiryOf(expires) : [NEVER, '']), writeOwner(owner), String(most)];
    const ticket = await this.#run('ticket', { key, instance }, []);
    if (typeof ticket !== 'string') throw corrupt(key);
    // One timeout for the ticket's way back, and one for the record's way there.
    const reply = await this.#run('add', { key, instance }, [...fields, ticket, String(2 * this.#timeout), ...place]);
    if (reply === 0) return false;
    if (reply === -1) {
      throw new CoseC509Error('limit-exceeded', `contexts that never expire fill limits.contexts (${most})`);
    }
    if (!Array.isArray(reply) || !reply.every((row) => isTexts(row, 3))) throw hazardOf(reply) ?? corrupt(key);
    this.#report(ticket.split(' ')[2] ?? '');
    for (const [name = '', lost = '', loser = ''] of reply) {
      this.#evictions.tell({ key: name.slice(this.#recordKey('').length), instance: lost, ...readOwner(loser) });
    }
    return true;
  }

  async get(key: string): Promise<ContextRecord | undefined> {
    const reply = await this.#run('get', { key, instance: '' }, []);
    if (isTexts(reply, 0)) return undefined;
    if (!isTexts(reply, 5)) throw corrupt(key);
    const [instance = '', text = '', expiry = '', owner = '', setting = ''] = reply;
    const value = fromBase64(text);
    const expires = expiry === NEVER ? undefined : new Date(/^\d+$/.test(expiry) ? Number(expiry) : Number.NaN);
    if (!value || Number.isNaN(expires?.getTime())) throw corrupt(key);
    if (setting !== '' && hazardOf(setting) === undefined) throw corrupt(key);
    this.#report(setting);
    return { key, instance, value, expires, ...readOwner(owner) };
  }

  async delete(id: RecordId): Promise<void> {
    await this.#integer('delete', id);
  }

  async nextSequenceNumber(id: RecordId): Promise<number | undefined> {
    const number = await this.#integer('nextSequenceNumber', id);
    return number < 0 ? undefined : number;
  }

  async accept(id: RecordId, sequenceNumber: number): Promise<ReplayVerdict> {
    const result = await this.#integer('accept', id, String(sequenceNumber));
    if (result < 0) return 'missing';
    return result === 1 ? 'accepted' : 'replay';
  }

  async recordsOf(owner: string): Promise<OwnedRecord[]> {
    const reply = await this.#run('recordsOf', { key: '', instance: '' }, [writeOwner(owner)]);
    if (!Array.isArray(reply) || !reply.every((row) => isTexts(row, 4))) throw corrupt(owner);
    return reply.map(([key = '', instance = '', name = '', since = '']) => ({
      key: key.slice(this.#recordKey('').length),
      instance,
      place: since === '' ? undefined : { name, since: Number(since) },
    }));
  }

  async setPlace(id: RecordId, sequenceNumber: number, name: string): Promise<boolean> {
    return (await this.#integer('setPlace', id, String(sequenceNumber), name)) === 1;
  }

  onEvicted(listener: (record: EvictedRecord) => void): () => void {
    return this.#evictions.add(listener);
  }

  /** The client stays connected: it is the caller's. */
  async close(): Promise<void> {
    this.#runner.close();
  }

  /** Warns once of a setting that a script has named. */
  #report(setting: string): void {
    const hazard = setting !== '' && setting !== this.#reportedSetting && hazardOf(setting);
    if (!hazard) return;
    this.#reportedSetting = setting;
    warn(hazard);
  }

  #recordKey(key: string): string {
    return `${this.#prefix}record:${key}`;
  }

  async #integer(name: ScriptName, { key, instance }: RecordId, ...values: string[]): Promise<number> {
    const reply = await this.#run(name, { key, instance }, values);
    if (typeof reply === 'number' && Number.isSafeInteger(reply)) return reply;
    throw corrupt(key);
  }

  #run(name: ScriptName, { key, instance }: RecordId, values: readonly string[]): Promise<unknown> {
    const keys = [this.#recordKey(key), `${this.#prefix}index`, `${this.#prefix}term`] as const;
    return this.#runner.run(SCRIPTS[name], keys, [this.#durable ? 'durable' : '', instance, ...values]);
  }
}

/**
 * A store that several processes or machines share, on one Redis, under Sentinel or on a Cluster. While Redis is out of
 * reach, every request is refused. An unsuitable client is a `TypeError`.
 */
export function createRedisStore(client: AnyRedisClient, options: RedisStoreOptions = {}): ContextStore {
  return new RedisStore(client, options);
}

import { hash } from '../../crypto/hash.js';
import type { ContextRecord, ContextStore, RecordId, ReplayVerdict } from '../../oscore/store.js';
import { checkFlag } from '../../support/arguments.js';
import { encodeUtf8, fromBase64, toBase64, toHex } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import { type LimitOptions, type Limits, resolveLimits } from '../../support/limits.js';
import { quote } from '../../support/text.js';
import { SCRIPTS } from './scripts.js';

/** What the store uses of a connected client from `@redis/client` or `redis`. */
export interface RedisClient {
  sendCommand(command: string[]): Promise<unknown>;
  /** While this is false the store fails at once, instead of waiting in the client's offline queue. */
  readonly isReady?: boolean;
}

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

const timeToLive = (expires: Date): string => String(expires.getTime() - Date.now());

class RedisStore implements ContextStore {
  readonly #client: RedisClient;
  readonly #prefix: string;
  readonly #durable: boolean;
  readonly #timeout: number;
  readonly #limits: Limits;
  readonly #digests = new Map<ScriptName, string>();
  #closed = false;

  constructor(client: RedisClient, options: RedisStoreOptions) {
    const { prefix = 'cose-c509:', durable = false, timeout = 2000 } = options;
    if (typeof client?.sendCommand !== 'function') throw new TypeError('client must be a connected Redis client');
    if (typeof prefix !== 'string') throw new TypeError('prefix must be a string');
    checkFlag(durable, 'durable');
    if (!Number.isInteger(timeout) || timeout < 1 || timeout >= 2 ** 31) {
      throw new TypeError('timeout must be a positive number of milliseconds');
    }
    this.#client = client;
    this.#prefix = `${prefix}${VERSION}:`;
    this.#durable = durable;
    this.#timeout = timeout;
    this.#limits = resolveLimits(options.limits);
  }

  async claim(id: RecordId, expires: Date): Promise<boolean> {
    return (await this.#integer('claim', id, timeToLive(expires))) === 1;
  }

  async add(record: ContextRecord): Promise<boolean> {
    const { value, expires } = record;
    const expiry = expires ? [String(expires.getTime()), timeToLive(expires)] : [NEVER, ''];
    const most = this.#limits.contexts;
    const result = await this.#integer('add', record, toBase64(value), ...expiry, String(most));
    if (result < 0)
      throw new CoseC509Error('limit-exceeded', `contexts that never expire fill limits.contexts (${most})`);
    return result === 1;
  }

  async get(key: string): Promise<ContextRecord | undefined> {
    const reply = await this.#run('get', { key, instance: '' }, []);
    if (Array.isArray(reply) && reply.length === 0) return undefined;
    const [instance, text, expiry]: unknown[] = Array.isArray(reply) ? reply : [];
    const value = typeof text === 'string' ? fromBase64(text) : undefined;
    const expires = expiry === NEVER ? undefined : new Date(typeof expiry === 'string' ? Number(expiry) : Number.NaN);
    if (typeof instance !== 'string' || !value || Number.isNaN(expires?.getTime())) {
      throw new CoseC509Error('store-corrupt', `Redis holds no valid record under ${quote(key)}`);
    }
    return { key, instance, value, expires };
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

  /** The client stays connected: it is the caller's. */
  async close(): Promise<void> {
    this.#closed = true;
  }

  async #integer(name: ScriptName, id: RecordId, ...values: string[]): Promise<number> {
    const reply = await this.#run(name, id, values);
    if (typeof reply === 'number') return reply;
    throw new CoseC509Error('store-corrupt', `Redis gave no number for ${quote(id.key)}`);
  }

  /** A command that timed out may still run. That can only use up a number or an identifier. */
  async #run(name: ScriptName, { key, instance }: RecordId, values: string[]): Promise<unknown> {
    const keys = [`${this.#prefix}record:${key}`, `${this.#prefix}index`];
    const input = ['2', ...keys, this.#durable ? 'durable' : '', instance, ...values];
    let timer: NodeJS.Timeout | undefined;
    try {
      if (this.#closed) throw new Error('the store is closed');
      if (this.#client.isReady === false) throw new Error('the client is not connected');
      return await new Promise((resolve, reject) => {
        timer = setTimeout(() => reject(new Error(`no answer within ${this.#timeout} ms`)), this.#timeout);
        this.#evaluate(name, input).then(resolve, reject);
      });
    } catch (error) {
      // Redis quotes the arguments of a command that it does not know, and one of them may be a secret.
      const reason = error instanceof Error ? error.message.replace(/, with args.*/s, '') : 'the command failed';
      throw new CoseC509Error('store-unavailable', `Redis cannot be used: ${reason}`);
    } finally {
      clearTimeout(timer);
    }
  }

  async #evaluate(name: ScriptName, input: string[]): Promise<unknown> {
    const digest = this.#digests.get(name) ?? toHex(hash('SHA-1', encodeUtf8(SCRIPTS[name])));
    this.#digests.set(name, digest);
    try {
      return await this.#client.sendCommand(['EVALSHA', digest, ...input]);
    } catch (error) {
      if (!(error instanceof Error && error.message.startsWith('NOSCRIPT'))) throw error;
      return this.#client.sendCommand(['EVAL', SCRIPTS[name], ...input]);
    }
  }
}

/** A store that several processes or machines share. While Redis is out of reach, every request is refused. */
export function createRedisStore(client: RedisClient, options: RedisStoreOptions = {}): ContextStore {
  return new RedisStore(client, options);
}

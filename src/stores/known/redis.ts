import { decodeCbor, encodeCbor } from '../../cbor/index.js';
import type { Certificate } from '../../certificate/index.js';
import type { Encoded, KnownStore, RememberCall } from '../../headers/known/known.js';
import { closedError } from '../../headers/known/memory.js';
import { type ChainRecord, KEY_BYTES, Query, recordOf, sizeOf } from '../../headers/known/record.js';
import type { CertificateReference } from '../../headers/known/reference.js';
import { assertObject, checkInteger } from '../../support/arguments.js';
import { fromBase64, noBytes, toBase64, toHex } from '../../support/bytes.js';
import { CoseC509Error, unlessRefused } from '../../support/errors.js';
import { type Limits, resolveLimits } from '../../support/limits.js';
import { type AnyRedisClient, connectionOf, keyPrefix } from '../redis/clients.js';
import { ScriptRunner } from '../redis/runner.js';
import type { RedisStoreOptions } from '../redis/store.js';
import { KEY_NAMES, SCRIPTS } from './redis-scripts.js';
import { decodeChain, encodeChain, isChainOf, writeFailures } from './stored.js';

/** Options of `createRedisKnownCertificates`. */
export type RedisKnownOptions = Pick<RedisStoreOptions, 'prefix' | 'timeout' | 'limits'>;

/** Part of every key, so that a later layout can live beside this one. */
const VERSION = 'known-v1';

class RedisKnown implements KnownStore {
  readonly #runner: ScriptRunner;
  readonly #keys: readonly [string, ...string[]];
  readonly #limits: Limits;
  /** At most one for each chain at a time. */
  readonly #writes = new Map<string, Promise<void>>();
  readonly #fail = writeFailures();
  #isClosed = false;

  constructor(client: AnyRedisClient, { prefix = 'cose-c509:', timeout = 2000, limits }: RedisKnownOptions) {
    const connection = connectionOf(client);
    const start = keyPrefix(prefix, VERSION, connection);
    this.#keys = [`${start}index`, ...KEY_NAMES.map((name) => start + name)];
    this.#runner = new ScriptRunner(connection, checkInteger(timeout, 'timeout', 1, 2 ** 31 - 1));
    this.#limits = resolveLimits(limits);
  }

  async find(reference: CertificateReference): Promise<Certificate[][]> {
    const query = new Query(reference);
    if (this.#isClosed) throw closedError();
    return query.select([...(await this.#under(query.key)).values()], this.#limits);
  }

  async remember(chain: readonly Certificate[], call?: RememberCall): Promise<void> {
    const record = recordOf(chain, call, this.#limits);
    if (this.#isClosed) throw closedError();
    if (record.expires <= Date.now()) return;
    const write =
      this.#writes.get(record.id) ??
      this.#write(record)
        .catch(this.#fail)
        .finally(() => this.#writes.delete(record.id));
    this.#writes.set(record.id, write);
    await write;
  }

  /** The client stays connected: it is the caller's. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.allSettled(this.#writes.values());
    this.#runner.close();
  }

  /** By id. A damaged chain counts as none: its device sends it again, which replaces it. */
  async #under(key: Uint8Array): Promise<Map<string, Encoded[]>> {
    const reply = await this.#runner.run(SCRIPTS.find, this.#keys, [toHex(key), String(Date.now())]);
    if (!Array.isArray(reply) || !reply.every((item) => typeof item === 'string')) {
      throw new CoseC509Error('store-corrupt', 'Redis gave no valid answer for a known chain');
    }
    const chains = new Map<string, Encoded[]>();
    for (let at = 0; at < reply.length; at += 2) {
      const [id = '', text = ''] = reply.slice(at, at + 2);
      chains.set(id, unlessRefused(() => decodeChain(decodeCbor(fromBase64(text) ?? noBytes()))) ?? []);
    }
    return chains;
  }

  async #write(record: ChainRecord): Promise<void> {
    const { id, owner, expires, keys, chain } = record;
    const stored = (await this.#under(keys.subarray(0, KEY_BYTES))).get(id);
    if (stored !== undefined && isChainOf(id, stored, this.#limits)) return;
    // One sum keeps both bounds: a chain counts once for each equal share of the bytes that it takes.
    const { knownChains, knownChainBytes } = this.#limits;
    if (knownChains === 0 || sizeOf(record) > knownChainBytes) return;
    const weight = Math.ceil((sizeOf(record) * knownChains) / knownChainBytes);
    const values = [
      id,
      owner,
      expires,
      weight,
      toHex(keys),
      toBase64(encodeCbor(encodeChain(chain))),
      Date.now(),
      knownChains,
    ];
    await this.#runner.run(SCRIPTS.add, this.#keys, values.map(String));
  }
}

/** A value for the `known` option that processes and machines share. It takes every client that `createRedisStore` does. */
export function createRedisKnownCertificates(client: AnyRedisClient, options: RedisKnownOptions = {}): KnownStore {
  assertObject(options, 'options');
  return new RedisKnown(client, options);
}

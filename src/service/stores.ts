// What the service keeps open while it runs: its stores and its authority.

import { constants } from 'node:fs';
import { access, mkdir, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { openAuthority } from '../authority/open.js';
import type { Authority } from '../authority/types.js';
import type { KnownCertificates, KnownStore } from '../headers/known/known.js';
import { createKnownCertificates } from '../headers/known/memory.js';
import type { ContextStore } from '../oscore/store.js';
import { openFileStore } from '../stores/file.js';
import { openKnownCertificates } from '../stores/known/file.js';
import { createRedisKnownCertificates } from '../stores/known/redis.js';
import type { AnyRedisClient } from '../stores/redis/clients.js';
import { createRedisStore } from '../stores/redis/store.js';
import { withTimeout } from '../support/deadline.js';
import { CoseC509Error } from '../support/errors.js';
import type { Limits } from '../support/limits.js';
import type { Placed } from './config/fields.js';
import { readSecret, systemReason } from './config/files.js';
import { reasonOf } from './config/place.js';
import type { Configuration } from './config/table.js';

/** Takes what must be closed, which happens in the reverse order. */
export type Defer = (close: () => unknown) => void;

export interface Stores {
  readonly contexts?: ContextStore;
  readonly known: KnownStore;
  /** Other instances use them too. */
  readonly isShared?: boolean;
  /** Rejects while they are out of reach. */
  probe?(): Promise<unknown>;
}

export interface StoreCall {
  readonly limits: Limits;
  /** Leaves a directory alone, which a running service may have locked. */
  readonly isCheck: boolean;
  readonly defer: Defer;
  readonly onError: (error: unknown) => void;
}

/** What the two supported packages have in common. */
type Redis = AnyRedisClient & {
  on(event: 'error', listener: (error: unknown) => void): unknown;
  connect(): Promise<unknown>;
  disconnect(): unknown;
};

const CONNECT_TIMEOUT = 5000;
const PROBE_TIMEOUT = 1000;

const silent = (): CoseC509Error => new CoseC509Error('store-unavailable', 'Redis does not answer');

/** By a variable, so that neither the compiler nor a bundler needs the optional package. */
async function optionalPackage<Module>(name: string): Promise<Module | undefined> {
  return import(name).catch((error) => (error?.code === 'ERR_MODULE_NOT_FOUND' ? undefined : Promise.reject(error)));
}

async function redisClient(url: string): Promise<Redis> {
  // Redis gets the session keys, so NODE_TLS_REJECT_UNAUTHORIZED must not switch the check off.
  const tls = url.startsWith('rediss:') ? { rejectUnauthorized: true } : undefined;
  const official = await optionalPackage<{ createClient(options: object): Redis }>('@redis/client');
  if (official !== undefined) return official.createClient({ url, ...(tls && { socket: { tls: true, ...tls } }) });
  const ioredis = await optionalPackage<{ default: new (url: string, options: object) => Redis }>('ioredis');
  if (ioredis !== undefined) return new ioredis.default(url, { lazyConnect: true, tls });
  throw new Error('it needs a Redis client: npm install @redis/client');
}

async function connectRedis({ value, at }: Placed, { defer, onError }: StoreCall): Promise<Redis> {
  const url = value.trim();
  if (!/^rediss?:\/\//.test(url) || !URL.canParse(url)) throw at.error('must be a redis:// or rediss:// URL');
  const client = await at.blame(() => redisClient(url));
  defer(() => client.disconnect());
  // Both clients would try for ever. At the start the first failure is the answer, and afterwards they may.
  const report = (cause: unknown): void =>
    onError(new CoseC509Error('store-unavailable', `cannot reach Redis: ${reasonOf(cause)}`, { cause }));
  let hear = report;
  client.on('error', (error) => hear(error));
  const connected = new Promise((resolve, reject) => {
    hear = reject;
    client.connect().then(resolve, reject);
  });
  await withTimeout(CONNECT_TIMEOUT, connected, silent).catch((error) => {
    throw at.error(`cannot reach Redis: ${reasonOf(error)}`, error);
  });
  hear = report;
  return client;
}

/** It, or the nearest folder above it that exists. */
async function checkWritable(directory: string): Promise<void> {
  const stats = await stat(directory).catch((error) => (error.code === 'ENOENT' ? undefined : Promise.reject(error)));
  if (stats === undefined) return checkWritable(dirname(directory));
  if (!stats.isDirectory()) throw new Error('it is not a directory');
  return access(directory, constants.W_OK);
}

async function openDirectory({ value, at }: Placed, { limits, isCheck, defer }: StoreCall): Promise<Stores> {
  await (isCheck ? checkWritable(value) : mkdir(value, { recursive: true, mode: 0o700 })).catch((error) => {
    throw at.error(`cannot write to ${value}: ${systemReason(error)}`, error);
  });
  if (isCheck) return { known: createKnownCertificates({ limits }) };
  const contexts = await at.blame(() => openFileStore(join(value, 'contexts'), { limits }));
  defer(() => contexts.close());
  return { contexts, known: await at.blame(() => openKnownCertificates(join(value, 'chains'), { limits })) };
}

async function open({ store }: Configuration, call: StoreCall): Promise<Stores> {
  const { limits, defer } = call;
  if (store === undefined) return { known: createKnownCertificates({ limits }) };
  const { directory, prefix, durable, at } = store;
  const url = await readSecret(store, 'redis');
  if (url === undefined) {
    if (directory === undefined) throw at.error('directory or redis is missing');
    if (prefix !== undefined || durable) throw at.error('prefix and durable are for redis');
    return openDirectory(directory, call);
  }
  if (directory !== undefined) throw at.error('give only one of directory and redis');
  const client = await connectRedis(url, call);
  const contexts = await at.blame(() => createRedisStore(client, { prefix, durable, limits }));
  defer(() => contexts.close());
  const known = createRedisKnownCertificates(client, { prefix, limits });
  // A PING would pass on a replica, and under an ACL that denies what the store needs.
  const probe = (): Promise<unknown> => contexts.get('probe');
  await url.at.blame(probe);
  return { contexts, known, isShared: true, probe: () => withTimeout(PROBE_TIMEOUT, probe(), silent) };
}

export async function openStores(config: Configuration, call: StoreCall): Promise<Stores> {
  const stores = await open(config, call);
  call.defer(() => stores.known.close());
  return stores;
}

export async function openConfiguredAuthority(
  { authority: settings }: Configuration,
  { limits, defer }: StoreCall,
): Promise<Authority | undefined> {
  if (settings === undefined) return undefined;
  const { value, at } = settings.directory;
  const passphrase = (await readSecret(settings, 'passphrase'))?.value;
  const ledger = (await readSecret(settings, 'ledger'))?.value.trim();
  const authority = await at.blame(() => openAuthority(value, { passphrase, ledger, limits }));
  defer(() => authority.close());
  if (authority.locked)
    throw at.error("the CA's key cannot be used; if it is encrypted, give passphraseFile or passphraseEnv");
  return authority;
}

/** The remembered chains and the ledger's. Either may be away while the other has the answer. */
export function knownOf(store: KnownStore, authority: Authority | undefined): KnownCertificates {
  if (authority === undefined) return store;
  return {
    async find(reference, call) {
      const lookups = [store.find(reference, call), authority.known.find(reference)];
      const results = await Promise.allSettled(lookups);
      const chains = results.flatMap((result) => (result.status === 'fulfilled' ? result.value : []));
      return chains.length > 0 ? chains : (await Promise.all(lookups)).flat();
    },
    remember: (chain, call) => store.remember(chain, call),
  };
}

/** A client from `@redis/client` or `redis` for one server, or a pool of them. */
export interface RedisClient {
  sendCommand(command: string[]): Promise<unknown>;
  /** While this is false the store fails at once, instead of waiting in the client's offline queue. */
  readonly isReady?: boolean;
}

/** What `createSentinel` of `@redis/client` gives. */
export interface RedisSentinelClient {
  sendCommand(isReadonly: boolean, command: string[]): Promise<unknown>;
  readonly isReady?: boolean;
}

/** What `createCluster` of `@redis/client` gives. */
export interface RedisClusterClient {
  sendCommand(firstKey: string, isReadonly: boolean, command: string[]): Promise<unknown>;
  readonly masters: unknown;
}

/** A `Redis` or `Cluster` of `ioredis`. */
export interface IoredisClient {
  call(name: string, ...values: string[]): Promise<unknown>;
  readonly status: string;
  readonly isCluster?: boolean;
}

/** Every client that a Redis store takes. */
export type AnyRedisClient = RedisClient | RedisSentinelClient | RedisClusterClient | IoredisClient;

/** One way to use them all. */
export interface Connection {
  readonly topology: 'single' | 'Sentinel' | 'Cluster';
  isDown(): boolean;
  /** Sends a command to the primary that has `key`. */
  send(key: string, command: [name: string, ...values: string[]]): Promise<unknown>;
  /** Has the client find out whether `key` has a new primary, if it would not do so by itself. */
  relocate?(key: string): void;
}

/** The options of either library with which the store cannot work. */
const UNSUITABLE: readonly { name: string; value?: string; reason: string }[] = [
  { name: 'legacyMode', reason: 'it answers by callback. Pass client.v4' },
  { name: 'keyPrefix', reason: 'other clients would look for the records elsewhere. Use the prefix of the store' },
  { name: 'stringNumbers', reason: 'the store reads numbers' },
  { name: 'role', value: 'slave', reason: 'only the primary can count' },
  { name: 'monitor', reason: 'a connection that monitors runs no commands' },
];

/** Overrides a mapping of the client's own, under which replies would come as buffers. */
const PLAIN_REPLIES = { typeMapping: {} };
/** An ioredis client connects by itself, so a command may wait for its first connection. */
const IOREDIS_DOWN = ['reconnecting', 'disconnecting', 'close', 'end'];

const property = (value: unknown, name: string): unknown =>
  typeof value === 'object' && value !== null ? Reflect.get(value, name) : undefined;
const has = (value: unknown, method: string): boolean => typeof property(value, method) === 'function';

const isIoredis = (client: AnyRedisClient): client is IoredisClient =>
  has(client, 'call') && typeof property(client, 'status') === 'string';

function topologyOf(client: AnyRedisClient): Connection['topology'] {
  if (isIoredis(client)) {
    if (client.isCluster) return 'Cluster';
    return property(property(client, 'options'), 'sentinels') ? 'Sentinel' : 'single';
  }
  if ('masters' in client) return 'Cluster';
  // The second is a lease from `acquire`.
  return has(client, 'getSentinelNode') || has(client, 'release') ? 'Sentinel' : 'single';
}

function checkKind(client: AnyRedisClient): void {
  const refuse = (what: string): never => {
    throw new TypeError(`client must be a connected client from @redis/client, redis 4 or later, or ioredis${what}`);
  };
  if (has(client, 'then')) refuse(', not a promise (is an await missing?)');
  if (isIoredis(client)) return;
  if (!has(client, 'sendCommand')) refuse('');
  if (has(client, 'addCommand') || has(client, 'fillResult')) refuse(', not a transaction or pipeline');
  if (client.constructor?.name === 'RedisLegacyClient') refuse(', not what legacy() gives');
  if (has(client, 'send_command')) refuse(', not redis 3');
}

function checkOptions(client: AnyRedisClient): void {
  const options = property(client, 'options');
  for (const { name, value, reason } of UNSUITABLE) {
    const given = property(options, name) || property(property(options, 'redisOptions'), name);
    if (value ? given === value : given) throw new TypeError(`client has the option ${name}, but ${reason}`);
  }
  if (property(client, 'isPubSubActive') === true || property(client, 'mode') === 'subscriber') {
    throw new TypeError('client has subscribed, so it runs no scripts: give the store a client of its own');
  }
}

/** Throws a `TypeError` that names what is unsuitable. */
export function connectionOf(client: AnyRedisClient): Connection {
  checkKind(client);
  checkOptions(client);
  const topology = topologyOf(client);
  if (isIoredis(client)) {
    return {
      topology,
      isDown: () => IOREDIS_DOWN.includes(client.status),
      send: (_, command) => client.call(...command),
    };
  }
  const send = async (key: string | undefined, command: string[]): Promise<unknown> => {
    const route = { single: [], Sentinel: [false], Cluster: [key, false] }[topology];
    return Reflect.apply(client.sendCommand, client, [...route, command, PLAIN_REPLIES]);
  };
  // This library learns of a failover only from a redirection, which a dead primary never sends. So ask any other node.
  const relocate = (key: string): void => void send(undefined, ['EXISTS', key]).catch(() => {});
  const isDown = (): boolean => property(client, 'isReady') === false;
  return { topology, isDown, send, relocate: topology === 'Cluster' ? relocate : undefined };
}

/** A script reaches only one slot of a Cluster, so there all keys of a store have one hash tag. */
export function keyPrefix(prefix: string, version: string, { topology }: Connection): string {
  if (typeof prefix !== 'string') throw new TypeError('prefix must be a string');
  if (topology !== 'Cluster' || /^[^{]*\{[^}]+\}/.test(prefix)) return `${prefix}${version}:`;
  if (/[{}]/.test(prefix)) throw new TypeError('prefix must have one whole hash tag or no braces, with a Cluster');
  return `{${prefix}${version}}:`;
}

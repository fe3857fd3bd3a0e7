import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { createClient, createCluster, createSentinel } from '@redis/client';
import { Cluster, Redis } from 'ioredis';
import version1 from 'redis-client-1';
import { vi } from 'vitest';
import { freePort, startRedis } from '../support/redis.js';

const host = '127.0.0.1';
const steps = [];

/** Ends the clients and servers, the latest first. */
export async function cleanUp() {
  for (const step of steps.splice(0).reverse()) await step();
}

export const until = (check) => vi.waitUntil(() => check().catch(() => false), { timeout: 40_000, interval: 50 });

export function scratch() {
  const directory = mkdtempSync(join(tmpdir(), 'redis-'));
  steps.push(() => rmSync(directory, { recursive: true }));
  return directory;
}

/** Connects a client of any library, and ends it with the others. */
export async function connect(client) {
  client.on('error', () => {});
  steps.push(async () => {
    try {
      await (client.destroy ?? client.disconnect).call(client);
    } catch {} // It has lost its server already.
  });
  if ('status' in client) await until(() => client.ping());
  else await client.connect();
  return client;
}

const socket = (port) => ({ host, port, reconnectStrategy: () => 20 });
const url = (port) => `redis://${host}:${port}`;

/** For each topology, how each library reaches it from the ports of its first servers. */
export const CLIENTS = {
  single: {
    '@redis/client': ([port], more) => createClient({ socket: socket(port), ...more }),
    '@redis/client 1': ([port], more) => version1.createClient({ socket: socket(port), ...more }),
    ioredis: ([port], more) => new Redis({ host, port, retryStrategy: () => 20, ...more }),
  },
  // @redis/client 1 has no Sentinel client.
  Sentinel: {
    '@redis/client': ([port]) => createSentinel({ name: 'main', sentinelRootNodes: [{ host, port }] }),
    ioredis: ([port], more) => new Redis({ name: 'main', sentinels: [{ host, port }], ...more }),
  },
  Cluster: {
    '@redis/client': (ports) => createCluster({ rootNodes: ports.map((port) => ({ url: url(port) })) }),
    '@redis/client 1': (ports) => version1.createCluster({ rootNodes: ports.map((port) => ({ url: url(port) })) }),
    ioredis: (ports) => new Cluster(ports.map((port) => ({ host, port }))),
  },
};

/** One server, with a client. `command` takes the words of a command. */
export async function startServer(...given) {
  const directory = scratch();
  const settings = ['--repl-diskless-sync-delay', 0, ...given];
  let server = await startRedis(directory, { settings });
  steps.push(() => server.kill());
  const { port } = server;
  const client = await connect(CLIENTS.single['@redis/client']([port]));
  const command = (...words) => client.sendCommand(words.map(String));
  return {
    port,
    client,
    command,
    info: async (name) => new RegExp(`^${name}:(.*)$`, 'm').exec(await command('INFO'))?.[1],
    kill: () => server.kill(),
    signal: (name) => server.signal(name),
    async restart() {
      server = await startRedis(directory, { port, settings });
      await until(() => client.ping());
    },
  };
}

export const backUp = ({ port }) =>
  promisify(execFile)('redis-cli', ['-h', host, '-p', String(port), '--rdb', join(scratch(), 'backup.rdb')]);

export const inSync = (primary, replica) =>
  until(async () => {
    const offset = Number(await primary.info('master_repl_offset'));
    return (
      (await replica.info('master_link_status')) === 'up' && Number(await replica.info('slave_repl_offset')) >= offset
    );
  });

export async function follow(primary, replica) {
  await replica.command('REPLICAOF', host, primary.port);
  await inSync(primary, replica);
}

/** From here on the replica misses every write, as behind a broken link. */
export async function cutOff(primary, replica) {
  await replica.command('CONFIG', 'SET', 'masterauth', 'not the password');
  await primary.command('CLIENT', 'KILL', 'TYPE', 'replica');
}

export async function startSentinel() {
  const [primary, replica] = await Promise.all([startServer(), startServer()]);
  await follow(primary, replica);
  const directory = scratch();
  const sentinelFile = join(directory, 'sentinel.conf');
  const lines = [
    `monitor main ${host} ${primary.port} 1`,
    'down-after-milliseconds main 1500',
    'failover-timeout main 5000',
  ];
  writeFileSync(sentinelFile, lines.map((line) => `sentinel ${line}\n`).join(''));
  const sentinel = await startRedis(directory, { sentinelFile });
  steps.push(sentinel.kill);
  const client = await connect(CLIENTS.single['@redis/client']([sentinel.port]));
  await until(async () => (await client.sendCommand(['SENTINEL', 'REPLICAS', 'main'])).flat().includes('ok'));
  return { primary, replica, ports: [sentinel.port] };
}

/** Three primaries, and a replica of the one that has the slot of `key`. */
export async function startCluster(key) {
  const nodes = [];
  for (let i = 0; i < 4; i++) {
    const bus = await freePort();
    const timing = ['--cluster-node-timeout', 1500, '--cluster-replica-validity-factor', 0];
    nodes.push({ ...(await startServer('--cluster-enabled', 'yes', '--cluster-port', bus, ...timing)), bus });
  }
  const [primaries, replica] = [nodes.slice(0, 3), nodes[3]];
  const SLOTS = 5462;
  for (const [i, node] of primaries.entries()) {
    await node.command('CLUSTER', 'ADDSLOTSRANGE', i * SLOTS, Math.min((i + 1) * SLOTS, 16_384) - 1);
    for (const other of nodes.slice(i + 1)) await node.command('CLUSTER', 'MEET', host, other.port, other.bus);
  }
  const primary = primaries[Math.floor((await replica.command('CLUSTER', 'KEYSLOT', key)) / SLOTS)];
  await until(async () => replica.command('CLUSTER', 'REPLICATE', await primary.command('CLUSTER', 'MYID')));
  for (const node of nodes) {
    await until(async () => /cluster_state:ok/.test(await node.command('CLUSTER', 'INFO')));
    await until(async () => / (myself,)?slave /.test(await node.command('CLUSTER', 'NODES')));
  }
  await inSync(primary, replica);
  return { primary, replica, ports: primaries.map(({ port }) => port) };
}

// The manual's `ts` blocks are fragments. Each runs as a module, after the names that its text takes for granted.

export const GIVEN = `
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
for (const entry of ['', '/coap', '/stores', '/authority', '/est']) Object.assign(globalThis, await import('cose-c509' + entry));
globalThis.identity = {
  key: await importPrivateKey(await readFile('gateway.key')),
  chain: parseCertificates(await readFile('gateway.c509')),
};
globalThis.trust = createTrustStore({ anchors: parseCertificates(await readFile('root.c509')) });
globalThis.handler = () => ({});
globalThis.store = createMemoryStore();
globalThis.server = createServer({ identity, trust: globalThis.trust, handler });`;

/** Blocks that list signatures, and are no programs. */
export const isSignatures = (block) => /^\w+\(.*\): /.test(block);

/** By a text in the block: shell commands to run `before` it, names that are `given`, `edits`, and code to run `after` it. */
export const FRAGMENTS = {
  'openAuthority(': {
    before: 'c509 ca init ca --subject CN=Site; c509 ca init maker --subject CN=Maker',
    given: "const factoryRoot = parseCertificate(await readFile('maker/ca.c509'));",
    edits: [["host: '::', port: 5683", 'port: 0']],
  },
  nodeCoapServer: { given: "const nodeCoapServer = (await import('coap')).createServer();" },
  'server.peers()': { given: "const report = console.log, lastId = 'a';" },
  'server.locate(': { given: "const id = 'a';", after: 'assert.equal(where, undefined);' },
  'cluster.fork(': {
    given: "import cluster from 'node:cluster'; const availableParallelism = () => 1;",
    edits: [
      ['5700 + index', '0'],
      ["host: '::', ", ''],
    ],
    after: "await (cluster.isPrimary ? once(cluster, 'exit').then(([, code]) => assert.equal(code, 0)) : undefined);",
  },
  'createRedisStore(': {
    before: `redis-server --bind 127.0.0.1 --port $PORT --save '' > redis.log &
      until grep -qs 'Ready to accept' redis.log; do kill -0 $!; sleep 0.05; done`,
    given: `import { createClient } from '@redis/client';
      const url = 'redis://127.0.0.1:' + process.env.PORT, log = console.error;`,
  },
  'timestampAuthority(': {
    before: 'start node ../servers/timestamps.js',
    given: `const firmware = new Uint8Array(100);
      const authorities = createTrustStore({ anchors: parseCertificates(await readFile('tsa-root.pem')) });`,
    edits: [["'https://tsa.example'", "'http://127.0.0.1:' + process.env.PORT"]],
    after: 'assert.ok(Math.abs(timestamp.time - Date.now()) < 150_000);',
  },
};

// Runs server.js and client.js as they are, and then with one line added to each.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { encodeCertificates, exportPrivateKey } from 'cose-c509';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { coapClient } from '../coap/libcoap.js';
import { createFleet } from '../coap/pki.js';

const run = promisify(execFile);
const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const folder = mkdtempSync(join(tmpdir(), 'node-coap-'));
afterAll(() => rmSync(folder, { recursive: true }));
const write = (name, content) => writeFileSync(join(folder, name), content);

mkdirSync(join(folder, 'node_modules'));
symlinkSync(ROOT, join(folder, 'node_modules/cose-c509'));
for (const name of ['coap', '@types'])
  symlinkSync(join(ROOT, 'node_modules', name), join(folder, 'node_modules', name));

const fleet = await createFleet();
write('root.c509', encodeCertificates(fleet.anchors));
for (const name of ['server', 'client']) {
  const { key, chain } = await fleet.issue(`CN=${name}`);
  write(`${name}.key`, await exportPrivateKey(key));
  write(`${name}.c509`, encodeCertificates(chain));
}

/** The imports and keys that the added line needs. */
const preamble = (name) => `
import { readFileSync } from 'node:fs';
import { createTrustStore, importPrivateKey, parseCertificates } from 'cose-c509';
import { createAgent, protect } from 'cose-c509/node-coap';
const trust = createTrustStore({ anchors: parseCertificates(readFileSync('root.c509')) });
const identity = { key: await importPrivateKey(readFileSync('${name}.key')), chain: parseCertificates(readFileSync('${name}.c509')) };
`;

function program(name, [before, line] = []) {
  const source = readFileSync(new URL(`${name}.js`, import.meta.url), 'utf8');
  write(`${name}.mjs`, line ? preamble(name) + source.replace(before, `${line}\n${before}`) : source);
  return `${name}.mjs`;
}

async function startServer(change) {
  const child = spawn(process.execPath, [program('server', change)], {
    cwd: folder,
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  onTestFinished(() => void child.kill());
  const exited = once(child, 'exit');
  const port = Number((await once(child.stdout, 'data'))[0]);
  const stop = async () => {
    child.stdin.end();
    return (await exited)[0];
  };
  return { port, stop };
}

async function runClient(port, change) {
  const { stdout } = await run(process.execPath, [program('client', change), port], { cwd: folder, timeout: 30_000 });
  return JSON.parse(stdout);
}

const RESULTS = { codes: ['2.01', '2.05', '4.04'], isWhole: true, slow: 'at last', ticks: ['1', '2', '3'] };
const PROTECT = "protect(app, { identity, trust, publicPaths: ['/who'] });";
const AGENT = "server.agent = createAgent({ identity, trust, name: { subject: 'CN=server' } });";

test('the programs work without security', async () => {
  const { port } = await startServer();
  // node-coap's own timers would keep this client alive for minutes.
  const child = spawn(process.execPath, [program('client'), port], { cwd: folder });
  onTestFinished(() => void child.kill());
  expect(JSON.parse((await once(child.stdout, 'data'))[0])).toEqual({ ...RESULTS, names: ['nobody', 'nobody'] });
});

test.each([
  ['before', 'app.on('],
  ['after', 'console.log('],
])('with protect %s listen, they give the same results, know each other and exit', async (_, place) => {
  const { port, stop } = await startServer([place, PROTECT]);
  expect(await runClient(port, ['const ask', AGENT])).toEqual({ ...RESULTS, names: ['CN=client', 'CN=server'] });

  const uri = `coap://127.0.0.1:${port}`;
  expect((await coapClient(`${uri}/notes?a`)).log).toContain('4.01');
  expect((await coapClient(`${uri}/notes?a`, ['-m', 'put', '-b', '64'], Buffer.alloc(500))).log).toContain('4.01');
  expect(Buffer.from((await coapClient(`${uri}/who`)).payload).toString()).toBe('nobody');
  expect(await stop()).toBe(0);
});

test('TypeScript knows req.peer and res.peer', async () => {
  write(
    'app.mts',
    `
import { createServer, request, type IncomingMessage } from 'coap';
import type { Identity, TrustStore } from 'cose-c509';
import type { Ccs } from 'cose-c509/edhoc';
import { createAgent, protect } from 'cose-c509/node-coap';

export function start(identity: Identity, trust: TrustStore, ccs: Ccs): void {
  const app = createServer((req, res) => {
    // @ts-expect-error: a public request has no peer.
    req.peer.subject;
    res.end(req.peer?.certificate?.subject);
  });
  protect(app, { identity, trust, publicPaths: ['/a'], authorize: (peer) => peer.certificate.subject !== '' }).update({ trust });
  protect(app, { identity, trustedCcs: [ccs], authorize: (peer) => peer.ccs !== undefined }).update({ trustedCcs: [] });
  // @ts-expect-error: nobody is let in without trust.
  protect(app, { identity });
  const agent = createAgent({ identity, trust, name: { subject: 'CN=a' } });
  request({ agent }).on('response', (res: IncomingMessage) => res.peer?.subject satisfies string | undefined);
  request({ agent: createAgent({ identity, trustedCcs: [ccs] }) });
}
`,
  );
  const compilerOptions = { module: 'nodenext', strict: true, noEmit: true, skipLibCheck: true, types: ['node'] };
  write('tsconfig.json', JSON.stringify({ compilerOptions, files: ['app.mts'] }));
  const { stdout } = await run(join(ROOT, 'node_modules/.bin/tsc'), [], { cwd: folder }).catch((error) => error);
  expect(stdout).toBe('');
});

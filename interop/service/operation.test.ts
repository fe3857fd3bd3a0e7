import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { createTrustStore, encodeCertificates, exportPrivateKey } from 'cose-c509';
import { createAuthority } from 'cose-c509/authority';
import { createClient } from 'cose-c509/coap';
import { expect, onTestFinished, test } from 'vitest';
import { createFixtures } from '../bench/fixtures.js';
import { MAIN, useScratch } from '../cli/shell.js';
import { freePort } from '../support/redis.js';
import { launchGateway, shipped, soon } from './support.js';

const { folder, attempt, run, read, write, openssl, attemptC509 } = useScratch();
const fromRoot = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

test("the README's commands take a lamp through its life", async () => {
  const ports = { 5683: await freePort(), 8080: await freePort(), 9090: await freePort() };
  const moved = (text) => text.replace(/\b(5683|8080|9090)\b/g, (port) => ports[port]);
  const [, commands] = /^## A fleet from one file[\s\S]*?^```sh\n([\s\S]*?)^```/m.exec(
    readFileSync(fromRoot('README.md'), 'utf8'),
  );
  // The package as installed, but for the ports in its examples.
  const installed = 'node_modules/cose-c509';
  for (const name of [`${installed}/examples/service`, 'node_modules/.bin'])
    mkdirSync(join(folder, name), { recursive: true });
  for (const name of ['dist', 'package.json']) symlinkSync(fromRoot(name), join(folder, installed, name));
  symlinkSync(MAIN, join(folder, 'node_modules/.bin/c509'));
  for (const name of readdirSync(fromRoot('examples/service')))
    write(`${installed}/examples/service/${name}`, moved(shipped(name)));
  const setup = `set -e; npx() { ../node_modules/.bin/"$@"; }; trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT`;
  const output = run('timeout', ['150', 'bash', '-c', `${setup}\n${moved(commands)}wait`]);
  expect(output).toMatch(/^CN=lamp 7 reports "4 W"\ncalled it: 200 "switched on"\n(.*\n)*refused: /m);
  expect(output.match(/reports/g)).toHaveLength(1);
  const events = String(read('fleet/gateway.log')).trim().split('\n').map(JSON.parse);
  expect(events).toContainEqual(expect.objectContaining({ event: 'handshake-failed', error: 'certificate-revoked' }));
});

test('it forwards over mutual TLS, satisfies promtool, reloads on SIGHUP and drains on SIGTERM', async () => {
  const { gateway, device, anchors } = await createFixtures();
  for (const name of ['web', 'client', 'other']) {
    const key = `-newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -keyout ${name}.key`;
    openssl(`req -x509 ${key} -out ${name}.pem -subj /CN=${name} -addext subjectAltName=IP:127.0.0.1`);
  }
  const held = [];
  const tls = { key: read('web.key'), cert: read('web.pem'), ca: read('client.pem'), requestCert: true };
  const web = createServer(tls, ({ url, socket }, response) =>
    url === '/slow' ? held.push(response) : response.end(socket.getPeerCertificate().subject.CN),
  );
  await once(web.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => web.close().closeAllConnections());
  write('gateway.key', await exportPrivateKey(gateway.key));
  write('gateway.c509', encodeCertificates(gateway.chain));
  write('root.c509', encodeCertificates(anchors));
  await (await createAuthority(join(folder, 'ca'), { subject: 'CN=Site \\"1\\"' })).close();
  const fileWith = (trusted) => `
    listen: { port: 0 }
    identity: { key: gateway.key, chain: gateway.c509 }
    trust: { anchors: [root.c509] }
    authority: { directory: ca }
    admin: { port: 0, token: secret, tls: { certificate: web.pem, key: web.key } }
    routes:
      - path: /
        forward: https://127.0.0.1:${web.address().port}
        tls: { ${trusted}, certificate: client.pem, key: client.key }`;
  write('gateway.yaml', fileWith('ca: other.pem'));
  const { child, output, exited, uri, adminUri } = await launchGateway('gateway.yaml', folder);
  const client = createClient({ identity: device, trust: createTrustStore({ anchors }) });
  onTestFinished(() => client.close());
  const ask = async (path) => {
    const { code, payload } = await client.request(uri + path);
    return `${code} ${Buffer.from(payload)}`;
  };
  const reload = async (trusted, outcome) => {
    write('gateway.yaml', fileWith(trusted));
    child.kill('SIGHUP');
    await soon(() => expect(output.stderr).toMatch(outcome));
  };
  expect(await ask('/')).toBe('5.02 ');
  await reload('ca: web.pem', /^reloaded$/m);
  await reload('cas: other.pem', /^not reloaded: gateway.yaml line 10: routes\[0\].tls.cas: .* did you mean ca\?/m);
  expect(attemptC509('gateway gateway.yaml --check').status).toBe(1);
  expect(await ask('/')).toBe('2.05 client');

  const input = run('curl', ['-sSf', '--noproxy', '*', '--cacert', 'web.pem', `${adminUri}/metrics`]);
  expect(input).toContain('c509_reloads_total{outcome="failed"} 1');
  expect(input).toContain('c509_crl_expiry_seconds{source="authority"');
  execFileSync('promtool', ['check', 'metrics'], { input });

  const slow = ask('/slow');
  await soon(() => expect(held).toHaveLength(1));
  child.kill('SIGTERM');
  await soon(() => expect(output.stdout).toContain('"draining"'));
  held[0].end('late');
  expect([await slow, await exited]).toEqual(['2.05 late', [0, null]]);
  expect(output.stdout.trim().split('\n').map(JSON.parse).at(-1).event).toBe('stopped');
});

test('systemd accepts the unit', () => {
  write('c509-gateway.service', shipped('c509-gateway.service'));
  const { status, stderr } = attempt('systemd-analyze', ['verify', './c509-gateway.service']);
  expect([status, stderr.match(/.*c509-gateway.*/g)]).toEqual([0, null]);
});

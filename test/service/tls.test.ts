import { randomBytes } from 'node:crypto';
import { createServer } from 'node:https';
import { createSecureContext } from 'node:tls';
import { expect, onTestFinished, test, vi } from 'vitest';
import { exportPrivateKey, toPem } from '../../src/certificate/index.js';
import { HttpClient } from '../../src/service/http/client.js';
import { createPki } from '../helpers/pki.js';
import { backend, run, site } from './support.js';

const named = (type, value) => ({ extensions: [{ name: 'subjectAltName', value: [{ type, value }] }] });
const pemOf = async ({ key, chain }) => ({ key: await exportPrivateKey(key), cert: toPem(chain) });

const [web, other] = [await createPki({ format: 'x509' }), await createPki({ format: 'x509' })];
const byAddress = await pemOf(await web.issue(named('iPAddress', Uint8Array.of(127, 0, 0, 1))));
const byName = await pemOf(await web.issue(named('dNSName', 'backend.test')));

async function httpsBackend(credentials, answer) {
  const { url, seen } = await backend(answer, (listener) => createServer(credentials, listener));
  return { url: url.replace('http:', 'https:'), seen };
}

test.each([
  ['its address', byAddress, { ca: 'web.pem' }, '2.04'],
  ['the serverName', byName, { ca: 'web.pem', serverName: 'backend.test' }, '2.04'],
  ['another CA', byAddress, { ca: 'other.pem' }, '5.02'],
  ['a CA that Node lacks', byAddress, undefined, '5.02'],
  ['a name, and not its address', byName, { ca: 'web.pem' }, '5.02'],
  ['another name than the serverName', byName, { ca: 'web.pem', serverName: 'other.test' }, '5.02'],
  ['its address, and not the serverName', byAddress, { ca: 'web.pem', serverName: 'backend.test' }, '5.02'],
])('a back end whose certificate has %s', async (_, credentials, tls, code) => {
  const { url, seen } = await httpsBackend(credentials);
  const where = site({ 'web.pem': toPem(web.anchors), 'other.pem': toPem(other.anchors) });
  const { ask } = (await run({ routes: { path: '/', forward: url, tls } }, where)).device();
  // Twice, since a resumed session is not checked again.
  for (const path of ['/a', '/b']) expect((await ask(path, { method: 'POST' })).code).toBe(code);
  expect(seen).toHaveLength(code === '2.04' ? 2 : 0);
});

test('NODE_TLS_REJECT_UNAUTHORIZED lets in neither a back end nor a Redis that nobody vouches for', async () => {
  vi.stubEnv('NODE_TLS_REJECT_UNAUTHORIZED', '0');
  onTestFinished(() => vi.unstubAllEnvs());
  const { url, seen } = await httpsBackend(byAddress);
  const { ask } = (await run({ routes: { path: '/', forward: url } })).device();
  expect((await ask('/a')).code).toBe('5.02');
  expect(seen).toEqual([]);
  const store = { redis: url.replace('https:', 'rediss:') };
  await expect(run({ store })).rejects.toThrow(/cannot reach Redis: .*certificate/);
});

test('long replies at once stay apart, and a later connection resumes the session', async () => {
  const bodies = Array.from({ length: 8 }, () => randomBytes(200_000));
  const resumed = [];
  const { url } = await httpsBackend(byAddress, ({ url, socket }, response) => {
    resumed.push(socket.isSessionReused());
    response.setHeader('Connection', 'close').end(bodies[url.slice(1)]);
  });
  const secureContext = createSecureContext({ ca: toPem(web.anchors) });
  const client = new HttpClient(new URL(url), { timeout: 5000, maxReplyBytes: 200_000 }, { secureContext });
  onTestFinished(() => client.retire());
  const isOwn = async (body, index) => {
    const request = { method: 'GET', target: `/${index}`, headers: [] };
    return body.equals((await client.send(request, new AbortController())).body);
  };
  expect(await Promise.all(bodies.map(isOwn))).toEqual(bodies.map(() => true));
  await isOwn(bodies[0], 0);
  expect(resumed).toEqual([...bodies.map(() => false), true]);
});

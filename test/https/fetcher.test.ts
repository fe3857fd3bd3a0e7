import { once } from 'node:events';
import { Agent, createServer } from 'node:https';
import { connect } from 'node:tls';
import { beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { encodeCoseCertificates, exportPrivateKey, toPem } from '../../src/certificate/index.js';
import { createSign1, verifySign1 } from '../../src/cose/index.js';
import { httpsFetcher } from '../../src/entries/https.js';
import { freshUntil } from '../../src/https/freshness.js';
import { createTrustStore } from '../../src/path/index.js';
import { utf8 } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { createPki } from '../helpers/pki.js';
import { eventually } from '../helpers/udp.js';

let tls: { key: string; cert: string };
let ca: string;

beforeAll(async () => {
  const extensions = [{ name: 'subjectAltName', value: [{ type: 'iPAddress', value: Uint8Array.of(127, 0, 0, 1) }] }];
  const { device, anchors } = await createPki({ format: 'x509', device: { extensions } });
  tls = { key: await exportPrivateKey(device.key), cert: toPem(device.chain) };
  ca = toPem(anchors);
});

/** An HTTPS server on loopback, and a fetcher that may get what is under /certs there. */
async function setUp(respond, options = {}) {
  const requests = [];
  const sockets = new Set();
  const server = createServer(tls, (request, response) => {
    requests.push(request);
    respond(response, request.url);
  });
  server.on('connection', (socket) => sockets.add(socket.on('close', () => sockets.delete(socket))));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  const origin = `https://127.0.0.1:${server.address().port}`;
  const fetcher = httpsFetcher({ allow: [`${origin}/certs`], ca, ...options });
  return {
    origin,
    fetcher,
    requests,
    fetch: (path, request = {}) => fetcher(origin + path, { format: 'c509', ...request }),
    allClosed: () => eventually(() => expect(sockets.size).toBe(0)),
  };
}

const redirect = (response, location) => response.writeHead(302, { location }).end();

describe('httpsFetcher', () => {
  it.each(['c509', 'x509'])('gets a %s chain for verifySign1, once, and closes the connection', async (format) => {
    const { device, anchors } = await createPki({ format });
    const { origin, fetcher, requests, allClosed } = await setUp((response) =>
      response.end(encodeCoseCertificates(device.chain)),
    );
    const message = await createSign1(utf8('x'), { identity: { ...device, send: 'uri', uri: `${origin}/certs/7` } });
    for (let i = 0; i < 2; i++) {
      const { signer } = await verifySign1(message, { trust: createTrustStore({ anchors }), fetch: fetcher });
      expect(signer.subject).toBe('CN=sensor 7,O=Example');
    }
    expect(requests.map(({ headers }) => headers.accept)).toEqual([expect.stringContaining(`cose-${format}`)]);
    await allClosed();
  });

  it('checks the certificate of the server, whatever the environment says', async () => {
    vi.stubEnv('NODE_TLS_REJECT_UNAUTHORIZED', '0');
    const warning = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => {
      vi.unstubAllEnvs();
      warning.mockRestore();
    });
    const { fetch, requests } = await setUp((response) => response.end(), { ca: undefined });
    await expect(fetch('/certs/7')).rejects.toThrow(failure('network-failed', /certificate/));
    expect(requests).toEqual([]);
  });

  it('follows a redirect within what is allowed', async () => {
    const { fetch } = await setUp((response, url) =>
      url === '/certs/a' ? redirect(response, 'b#c') : response.end(url),
    );
    expect(await fetch('/certs/a')).toStrictEqual(utf8('/certs/b'));
  });

  it('follows no redirect to another path, port or scheme', async () => {
    const other = await setUp((response) => response.end());
    const targets = [];
    const { fetch, requests, origin } = await setUp((response, url) => redirect(response, targets[url.at(-1)]));
    targets.push('/admin', '/certs/../admin', `${other.origin}/certs`, `${origin.replace('https', 'http')}/certs`);
    for (const index of targets.keys())
      await expect(fetch(`/certs/${index}`)).rejects.toThrow(failure('uri-not-allowed'));
    expect([requests.length, other.requests.length]).toEqual([4, 0]);
  });

  it.each([
    ['a redirect loop', (response) => redirect(response, '/certs'), 'limit-exceeded', /redirects/],
    ['a redirect to nowhere', (response) => response.writeHead(301).end(), 'fetch-failed', /redirect/],
    ['a 404', (response) => response.writeHead(404).write('...'), 'fetch-failed', /404/],
    ['part of a body', (response) => response.writeHead(206).end(), 'fetch-failed', /206/],
    [
      'compression',
      (response) => response.writeHead(200, { 'content-encoding': 'gzip' }).end(),
      'fetch-failed',
      /compr/,
    ],
    ['a long body', (response) => response.write(Buffer.alloc(70_000)), 'limit-exceeded', /fetchBytes/],
    [
      'the promise of a long body',
      (response) => response.writeHead(200, { 'content-length': 1e9 }).flushHeaders(),
      'limit-exceeded',
      /fetchBytes/,
    ],
    [
      'a body that is cut short',
      (response) => response.writeHead(200, { 'content-length': 9 }).write('1', () => response.destroy()),
      'network-failed',
      /./,
    ],
    ['bytes that are not HTTP', (response) => response.socket.end('hello\r\n\r\n'), 'network-failed', /Parse/],
    [
      'a change of protocol',
      (response) => response.writeHead(101, { connection: 'upgrade', upgrade: 'x' }).end(),
      'network-failed',
      /./,
    ],
  ])('fails on %s, and closes the connection', async (_, respond, code, message) => {
    const { fetch, allClosed } = await setUp(respond);
    await expect(fetch('/certs')).rejects.toThrow(failure(code, message));
    await allClosed();
  });

  it('gives up on a body that stalls, at the deadline or on a signal', async () => {
    const slow = await setUp((response) => response.write('1'), { limits: { fetchTimeout: 300 } });
    await expect(slow.fetch('/certs')).rejects.toThrow(failure('timeout'));
    await slow.allClosed();
    const controller = new AbortController();
    const silent = await setUp(() => controller.abort());
    await expect(silent.fetch('/certs', { signal: controller.signal })).rejects.toThrow(failure('aborted'));
    await silent.allClosed();
  });

  it('does not cache what must not be stored', async () => {
    const { fetch, requests } = await setUp((response) => response.setHeader('cache-control', 'no-store').end());
    for (let i = 0; i < 2; i++) await fetch('/certs');
    expect(requests).toHaveLength(2);
  });

  it('refuses bad options', () => {
    expect(() => httpsFetcher()).toThrow(/allow is required/);
    expect(() => httpsFetcher({ allow: ['http://certs.example'] })).toThrow(/https:/);
    expect(() => httpsFetcher({ allow: [], ca: 'roots.pem' })).toThrow(/PEM/);
  });
});

describe('an agent', () => {
  const ok = (response) => response.end('chain');
  const connecting = (overrides) =>
    Object.assign(new Agent(), { createConnection: (options) => connect({ ...options, ...overrides }) });
  let otherCa;
  beforeAll(async () => {
    otherCa = toPem((await createPki({ format: 'x509' })).anchors);
  });

  it.each([
    ['that keeps connections', () => ({ agent: new Agent({ keepAlive: true }) })],
    ['that would resume sessions', () => ({ agent: new Agent() })],
    ['with the only ca', () => ({ agent: new Agent({ ca }), ca: undefined })],
    ['with the same ca', () => ({ agent: new Agent({ ca: [Buffer.from(ca)] }) })],
  ])('%s is used', async (_, options) => {
    const { fetch } = await setUp(ok, options());
    for (const path of 'abc') expect(await fetch(`/certs/${path}`)).toStrictEqual(utf8('chain'));
  });

  it('that says it weakens the check is refused at once', () => {
    const create = (options) => () => httpsFetcher({ allow: [], ca, agent: new Agent(options) });
    expect(create({ rejectUnauthorized: false })).toThrow(/rejectUnauthorized/);
    expect(create({ ca: otherCa })).toThrow(/would override ca/);
    expect(() => httpsFetcher({ allow: [], caFile: ca })).toThrow(/did you mean ca/);
  });

  it.each([
    ['verification', () => ({ ca: otherCa, agent: connecting({ rejectUnauthorized: false }) }), /did not verify/],
    ['ca', () => ({ ca: otherCa, agent: connecting({ ca }) }), /not under ca/],
    [
      'the name',
      () => ({ agent: new Agent({ servername: 'other.example', checkServerIdentity() {} }) }),
      /other.example/,
    ],
  ])('that quietly overrides %s gets nothing through', async (_, options, message) => {
    const { fetch } = await setUp(ok, options());
    for (const path of 'ab') await expect(fetch(`/certs/${path}`)).rejects.toThrow(failure('network-failed', message));
  });
});

const MIDNIGHT = 'Thu, 01 Jan 2026 00:00:00 GMT';
const EARLIER = 'Wed, 31 Dec 2025 23:58:00 GMT';

it.each([
  [{}, 60],
  [{ 'cache-control': 'public, Max-Age=300' }, 300],
  [{ 'cache-control': 'max-age=300', age: '100' }, 200],
  [{ 'cache-control': 'max-age=300', age: '400' }, 0],
  [{ 'cache-control': 'max-age=300', date: EARLIER }, 180],
  [{ 'cache-control': 'max-age=300', date: EARLIER, age: '200' }, 100],
  [{ 'cache-control': 'max-age=300', date: 'Wed Dec 31 23:58:00 2025' }, 180],
  [{ 'cache-control': 'max-age=300', date: 'Thu, 01 Jan 2026 09:00:00 GMT' }, 300],
  [{ 'cache-control': 'max-age=300', vary: 'Accept, *' }, 0],
  [{ 'cache-control': 'max-age=300', vary: 'Accept' }, 300],
  [{ 'cache-control': 'max-age=300, no-cache' }, 0],
  [{ 'cache-control': 'max-age=-1' }, 0],
  [{ expires: 'Thu, 01 Jan 2026 00:10:00 GMT', date: MIDNIGHT }, 600],
  [{ expires: 'Wed, 31 Dec 2025 23:59:00 GMT', date: EARLIER }, 0],
  [{ expires: '0' }, 0],
  [{ expires: '3600' }, 0],
])('a response with %j is fresh for %i seconds', (headers, seconds) => {
  const now = Date.parse(MIDNIGHT) / 1000;
  expect(Math.max(freshUntil(headers, now, now) - now, 0)).toBe(seconds);
});

it('the time that a response took counts as age', () => {
  expect(freshUntil({ 'cache-control': 'max-age=300', age: '100' }, 1000, 1010)).toBe(1200);
});

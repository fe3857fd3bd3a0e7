import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { createPlainClient } from '../../src/entries/coap.js';
import { createCcs } from '../../src/entries/edhoc.js';
import { encodeCertificates, generateKey } from '../../src/entries/index.js';
import { decodeTarget, encodeTarget, isPlainPath } from '../../src/service/http/targets.js';
import { createPki } from '../helpers/pki.js';
import { backend, option, pki, run, site, textOf } from './support.js';

async function forwarding(answer, route = {}, where = site(), env = {}) {
  const web = await backend(answer);
  const service = await run({ routes: [{ path: '/readings', forward: `${web.url}/ingest`, ...route }] }, where, env);
  return { web, service, ask: service.device().ask };
}

/** Answers as the query says. */
const scripted = (request, response) => {
  const { status = 200, body = '', ...headers } = Object.fromEntries(new URL(request.url, 'http://x').searchParams);
  response.writeHead(Number(status), headers).end(body);
};

describe('a forwarded request', () => {
  test('carries the path, the body and who sent it, over one connection', async () => {
    const { web, service, ask } = await forwarding();
    const response = await ask('/readings/today?unit=C', {
      method: 'POST',
      payload: '21.5',
      contentFormat: 112,
      accept: 50,
    });
    await ask('/readings');
    expect([response.code, textOf(response)]).toEqual(['2.04', 'ok']);
    const [{ id }] = (await service.admin('/peers')).json().peers;
    expect(web.seen).toMatchObject([
      { method: 'POST', url: '/ingest/today?unit=C', body: '21.5' },
      { method: 'GET', url: '/ingest', port: web.seen[0].port },
    ]);
    expect(web.seen[0].headers).toMatchObject({
      'c509-id': id,
      'c509-subject': 'CN%3Dsensor%207%2CO%3DExample',
      'c509-issuer': 'CN%3DTest%20CA%2CO%3DExample',
      'c509-serial': pki.device.certificate.serialNumber.toString(16),
      'c509-instance': service.adminUri,
      'content-type': 'application/senml+cbor',
      accept: 'application/json',
    });
  });

  test('gets the code, format and freshness of the reply', async () => {
    const { web, ask } = await forwarding(scripted);
    const rows = [
      ['GET', 'status=200', { code: '2.05', maxAge: 0 }],
      ['POST', 'status=201', { code: '2.01' }],
      ['PUT', 'status=204', { code: '2.04' }],
      ['iPATCH', 'status=200', { code: '2.04' }],
      ['DELETE', 'status=404', { code: '2.02' }],
      ['GET', 'status=404&body=gone', { code: '4.04', payload: new Uint8Array(Buffer.from('gone')) }],
      ['GET', 'status=500&body=trace&content-type=text/html', { code: '5.00', payload: new Uint8Array() }],
      ['POST', 'status=418', { code: '4.00' }],
      ['POST', 'status=503&retry-after=7', { code: '5.03', maxAge: 7 }],
      ['GET', 'status=302&location=/ingest', { code: '5.02' }],
      ['GET', 'body=x&content-encoding=gzip', { code: '5.02' }],
      ['GET', 'body=1&content-type=application/problem%2Bjson', { contentFormat: 50 }],
      ['GET', 'body=1&content-type=Text/Plain;charset=%22UTF-8%22', { contentFormat: 0 }],
      ['GET', 'body=1&content-type=text/plain;charset=latin1', { contentFormat: 42 }],
      ['GET', 'body=1&content-type=application/coap-payload;cf=65001', { contentFormat: 65001 }],
      ['GET', 'cache-control=max-age=30,no-store', { maxAge: 0 }],
      ['GET', 'etag=W/%22a%22', { etag: undefined }],
    ];
    for (const [method, query, wanted] of rows)
      expect(await ask(`/readings?${query}`, { method }), query).toMatchObject(wanted);
    expect(web.seen).toHaveLength(rows.length);
    expect((await ask('/readings?cache-control=max-age=30&age=10')).maxAge).toBeOneOf([18, 19, 20]);
    const locationOf = async (location) =>
      (await ask(`/readings?status=201&location=${location}`, { method: 'POST' })).options.filter(
        ({ number }) => number === 8,
      );
    expect((await locationOf('/ingest/7')).map(({ value }) => `${Buffer.from(value)}`)).toEqual(['readings', '7']);
    expect(await locationOf('/internal/7')).toEqual([]);
  });

  test.each(['"v1"', '"a tag that is far too long for CoAP"'])(
    'keeps the conditions on %s, also after a reload',
    async (tag) => {
      const { web, service, ask } = await forwarding(({ headers }, response) => {
        const status = headers['if-none-match'] === tag ? 304 : (headers['if-match'] ?? tag) === tag ? 200 : 412;
        response.writeHead(status, { etag: tag }).end('state');
      });
      const { etag } = await ask('/readings');
      expect(await ask('/readings', { options: [option(4, etag)] })).toMatchObject({ code: '2.03', etag });
      expect(web.seen.at(-1).headers['if-none-match']).toBe(tag);
      await service.reload();
      const put = async (...options) => (await ask('/readings', { method: 'PUT', options })).code;
      expect(await put(option(1, etag))).toBe('2.04');
      expect(web.seen.at(-1).headers['if-match']).toBe(tag);
      expect([await put(option(1, 'v0')), await put(option(1, '"\r\nX: y'))]).toEqual(['4.12', '4.12']);
      await put(option(5, ''));
      expect(web.seen.at(-1).headers['if-none-match']).toBe('*');
    },
  );

  test('gets 5.04 from a slow back end, and 5.02 from one that says too much or is down', async () => {
    const answer = ({ url }, response) => response.write(url.endsWith('large') ? Buffer.alloc(101) : 'a start');
    const { web, ask } = await forwarding(answer, { timeout: '150ms', maxReplyBytes: 100 });
    expect([(await ask('/readings/slow')).code, (await ask('/readings/large')).code]).toEqual(['5.04', '5.02']);
    web.close();
    expect((await ask('/readings')).code).toBe('5.02');
  });

  test.each([
    ['GET', '2.05', 3],
    ['POST', '5.02', 2],
    ['PUT', '5.02', 2],
  ])('is repeated on a broken connection only if safe: %s', async (method, code, count) => {
    const { web, ask } = await forwarding(({ socket }, response) =>
      web.seen.length === 2 ? socket.destroy() : response.end(),
    );
    await ask('/readings');
    expect([(await ask('/readings', { method })).code, web.seen.length]).toEqual([code, count]);
  });

  test('has the credentials of its route, and they are not logged', async () => {
    const route = { username: 'fleet', passwordEnv: 'PASSWORD', headers: { 'X-Key': { valueFile: 'key.txt' } } };
    const { web, service, ask } = await forwarding(undefined, route, site({ 'key.txt': 'k-123\n' }), {
      PASSWORD: 'p-456',
    });
    await ask('/readings?q-789', { method: 'POST', payload: 'b-012' });
    expect(web.seen[0].headers).toMatchObject({ authorization: `Basic ${btoa('fleet:p-456')}`, 'x-key': 'k-123' });
    await service.close();
    expect(service.events()).toContainEqual(
      expect.objectContaining({ event: 'request', path: '/readings', code: '2.04' }),
    );
    expect(service.logged()).not.toMatch(/k-123|p-456|q-789|b-012|admin-token/);
  });

  test('is held to a rate without any setting', async () => {
    const service = await run({ rateLimit: undefined });
    const { ask } = service.device();
    const clock = vi.spyOn(performance, 'now').mockReturnValue(performance.now());
    let count = 0;
    while (count < 600 && (await ask('/nothing')).code === '4.04') count++;
    clock.mockRestore();
    expect(count).toBe(500);
  });
});

describe('routes', () => {
  test('deny by default, and the longest path alone decides', async () => {
    const [web, other] = [await backend(), await createPki({ root: { subject: 'CN=Other' } })];
    const to = (path, limits) => ({ path, forward: web.url, ...limits });
    const routes = [
      to('/a'),
      to('/a/named', { names: ['cn=SENSOR 7,o=example'] }),
      to('/a/others', { anchors: 'other.c509' }),
      to('/b', { methods: ['post'] }),
      to('/c', { names: { dns: 'sensor.example' } }),
      to('/d', { ids: [] }),
    ];
    const where = site({ 'other.c509': encodeCertificates(other.anchors) });
    const service = await run({ routes, trust: { anchors: ['root.c509', 'other.c509'] } }, where);
    const codes = ({ ask }) =>
      Promise.all(
        ['/a/x', '/ab', '/a/named/x', '/a/others', '/b', '/c', '/d'].map(async (path) => (await ask(path)).code),
      );
    const extensions = [{ name: 'subjectAltName', value: [{ type: 'dNSName', value: 'sensor.example' }] }];
    const stranger = await other.issue({ subject: 'CN=sensor 8', extensions });
    expect(await codes(service.device())).toEqual(['2.05', '4.04', '2.05', '4.03', '4.05', '4.03', '4.03']);
    expect(await codes(service.device(stranger))).toEqual(['2.05', '4.04', '4.03', '2.05', '4.05', '2.05', '4.03']);
  });

  test('let no other spelling lead round a narrower one', async () => {
    const web = await backend();
    const service = await run({
      routes: [
        { path: '/api', forward: web.url },
        { path: '/api/Admin', forward: `${web.url}/Admin`, names: ['CN=somebody else'] },
      ],
    });
    const { ask } = service.device();
    expect((await ask('/api/Admin/x')).code).toBe('4.03');
    for (const path of ['admin', 'ADMIN/x', 'Admin;v=1/x', 'Admin%20', 'Admin%3F', ';/Admin', '..%3F', '..%23']) {
      expect([path, (await ask(`/api/${path}`)).code]).toEqual([path, '4.00']);
    }
    for (const path of ['Administration', 'Other;v=1/admin']) await ask(`/api/${path}`);
    expect(web.seen.map(({ url }) => url)).toEqual(['/Administration', '/Other%3Bv%3D1/admin']);
  });

  test('serve directories, and only a public one without OSCORE', async () => {
    const routes = [
      { path: '/firmware', directory: 'images' },
      { path: '/c', directory: 'chains', public: true, maxAge: '1h' },
    ];
    const service = await run({ routes }, site({ 'images/v2.bin': 'x'.repeat(3000), 'chains/7': 'chain' }));
    const { ask } = service.device();
    expect(textOf(await ask('/firmware/v2.bin'))).toHaveLength(3000);
    expect((await ask('/firmware/v2.bin', { options: [option(5, '')] })).code).toBe('4.02');
    const plain = createPlainClient();
    const answers = await Promise.all(
      ['/c/7', '/c/8', '/firmware/v2.bin'].map((path) => plain.request(service.uri + path)),
    );
    expect(answers).toMatchObject([{ code: '2.05', maxAge: 3600 }, { code: '4.04' }, { code: '4.01' }]);
    expect(textOf(await plain.request(`${service.uri}/.well-known/core`))).toContain('edhoc');
    await plain.close();
  });
});

describe('text stays text', () => {
  const pieces = [
    '.',
    '..',
    '/',
    '\\',
    '%2e',
    '%2F',
    ';',
    '?',
    '#',
    '&',
    '=',
    ' ',
    '\r\n',
    '\0',
    '"',
    'é',
    '\u2028',
    'C509-Id: x',
    'a',
  ];
  const awkward = fc.array(fc.constantFrom(...pieces), { maxLength: 4 }).map((some) => some.join(''));
  const lists = fc.array(awkward, { maxLength: 3 });

  test('a target gives back its segments, and stays below its base even if it is decoded first', () => {
    const property = fc.property(lists, lists, (path, query) => {
      fc.pre(isPlainPath(path) && query.join('&') !== '');
      const target = `/base${encodeTarget(path, query)}`;
      expect(target).toMatch(/^[!-~]+$/);
      expect(decodeTarget(target)).toEqual({ path: ['base', ...path], query });
      const decoded = decodeURIComponent(target.split('?')[0]).split(/[/\\]/);
      expect(decoded.map((segment) => segment.split(';')[0])).not.toContain('..');
      expect(decoded).toHaveLength(path.length + 2);
    });
    fc.assert(property, { seed: 17, numRuns: 500 });
  });

  test('no path, query or subject adds a header, a log line or a metric', async () => {
    const { web, service } = await forwarding();
    const names = async () => new Set((await service.admin('/metrics')).text.match(/^\w+/gm));
    await service.device().ask('/readings');
    const [headers, metrics] = [Object.keys(web.seen[0].headers), await names()];
    const subject = 'CN=x\\0d\\0aC509-Id: y\\0a{\\"event\\":\\"forged\\"}\\0aforged 1 é';
    const { ask } = service.device(await pki.issue({ subject }));
    let asked = 1;
    const property = fc.asyncProperty(lists, lists, async (path, query) => {
      // Our own client does not send these two.
      fc.pre(!path.some((segment) => /^\.\.?$/.test(segment)));
      const before = web.seen.length;
      const options = [...path.map((text) => option(11, text)), ...query.map((text) => option(15, text))];
      const { code } = await ask('/readings', { options });
      asked++;
      expect(web.seen.length - before).toBe(code === '4.00' ? 0 : 1);
      if (code === '4.00') return;
      expect(decodeTarget(web.seen.at(-1).url).path).toEqual(['ingest', ...path]);
      expect(Object.keys(web.seen.at(-1).headers)).toEqual(headers);
    });
    await fc.assert(property, { seed: 17, numRuns: 80 });
    expect(web.seen.length).toBeGreaterThan(20);
    expect(await names()).toEqual(metrics);
    await service.close();
    expect(service.logged()).not.toMatch(/[\r\0\u2028]/);
    const events = service.events().map(({ event }) => event);
    expect(new Set(events)).toEqual(new Set(['started', 'handshake', 'request', 'draining', 'stopped']));
    expect(events.filter((event) => event === 'request')).toHaveLength(asked);
  });

  test("a CCS's subject is not a certificate's", async () => {
    const [web, key] = [await backend(), await generateKey('ES256')];
    const ccs = createCcs({ publicKey: key.publicKey, subject: 'CN=sensor 7,O=Example', kid: Uint8Array.of(1) });
    const routes = [
      { path: '/all', forward: web.url },
      { path: '/named', forward: web.url, names: ['CN=sensor 7,O=Example'] },
    ];
    const service = await run({ routes, trust: { anchors: 'root.c509', ccs: 'a.ccs' } }, site({ 'a.ccs': ccs.bytes }));
    const { ask } = service.device({ key, ccs });
    expect([(await ask('/all')).code, (await ask('/named')).code]).toEqual(['2.05', '4.03']);
    const sent = Object.keys(web.seen[0].headers).filter((name) => name.startsWith('c509'));
    expect(sent).toEqual(['c509-id', 'c509-ccs-subject', 'c509-instance']);
    expect((await service.admin('/peers')).json().peers[0]).not.toHaveProperty('subject');
    await service.reload({ trust: { anchors: 'root.c509' } });
    await expect(ask('/all')).rejects.toMatchObject({ code: 'edhoc-peer-error' });
  });
});

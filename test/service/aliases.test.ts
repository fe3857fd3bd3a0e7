import { expect, test } from 'vitest';
import { backend, pki, run, site } from './support.js';

const operator = await pki.issue({ subject: 'CN=operator' });
const ONLY = { names: 'CN=operator' };

async function serving(routesOf, where) {
  const web = await backend();
  const service = await run({ routes: routesOf(web.url) }, where);
  const codesOf =
    ({ ask }) =>
    async (paths, method) => {
      const codes = new Set();
      for (const path of paths) codes.add((await ask(path, { method })).code);
      return [...codes];
    };
  return { web, device: codesOf(service.device()), operator: codesOf(service.device(operator)) };
}

test("a limited route's limits hold for what a back end may read as its name", async () => {
  const { web, device, operator } = await serving((url) => [
    { path: '/', forward: url },
    { path: '/admin', forward: `${url}/admin`, ...ONLY },
    { path: '/a/report.json', forward: `${url}/a/report.json`, ...ONLY },
    { path: '/config', forward: `${url}/config`, methods: 'GET' },
    { path: '/open', forward: `${url}/elsewhere` },
  ]);
  const spelt = ['admin.json', 'Admin.JSON', 'admin.', 'admin:reset', '%61dmin', 'ad\u200bmin', 'admın', 'ａdmin'];
  const aliases = [...spelt.map((name) => `/${encodeURIComponent(name)}`), '/admin.x/y', '/a/report', '/a/report.xml'];
  expect(await device([...aliases, '/a%252Freport.json'])).toEqual(['4.03']);
  expect(await device(['/config.json'], 'PUT')).toEqual(['4.05']);
  expect(await device(['/open/%252e%252e/admin', '/open/..%252Fadmin'])).toEqual(['4.00']);
  expect(web.seen).toEqual([]);
  expect(await operator(aliases)).toEqual(['2.05']);
  expect(await device(['/administration', '/admin-ui', '/x/admin.json', '/config.json', '/open.json'])).toEqual([
    '2.05',
  ]);
  expect(web.seen[0].url).toBe('/admin.json');
});

test('what is below another version is no variant of a limited one', async () => {
  const { device } = await serving((url) => [
    { path: '/', forward: url },
    { path: '/v1', forward: `${url}/v1`, ...ONLY },
    { path: '/v2.0', forward: `${url}/v2.0`, ...ONLY },
    { path: '/v1.2', forward: `${url}/v1.2` },
    { path: '/api', forward: url },
  ]);
  expect(await device(['/v1.1/x', '/api/v1.1/x', '/v2.0.1/x', '/v1.2', '/v1.2/x'])).toEqual(['2.05']);
  expect(await device(['/v1/x', '/v1.1', '/v1.1/', '/v1.php/x', '/v1./x', '/api/V2.0/x'])).toEqual(['4.03']);
});

test('a suffix matches no route by itself', async () => {
  const { operator } = await serving((url) => [{ path: '/admin', forward: url }]);
  expect(await operator(['/admin.json'])).toEqual(['4.04']);
});

test('they hold for a wider route that leads to the same URL or folder', async () => {
  const routesOf = (url) => [
    { path: '/api', forward: `${url}/v1` },
    { path: '/ops', forward: `${url}/v1/admin/`, ...ONLY },
    { path: '/status', forward: `${url}/v1/admin/status` },
    { path: '/readings', forward: `${url}/v1/ingest`, methods: 'POST' },
    { path: '/view', forward: `${url}/v1`, methods: 'GET' },
    { path: '/files', directory: 'images' },
    { path: '/beta', directory: 'images/beta', ...ONLY },
  ];
  const { device, operator } = await serving(routesOf, site({ 'images/beta/a': '', 'images/beta.bin': '' }));
  const limited = ['/api/admin', '/api/admin/x', '/view/admin.json', '/files/beta/a'];
  expect([await device(limited), await operator(limited)]).toEqual([['4.03'], ['2.05']]);
  expect(await device(['/api/ingest'], 'DELETE')).toEqual(['4.05']);
  expect(await device(['/api/x', '/status', '/view/ingest', '/files/beta.bin'])).toEqual(['2.05']);
});

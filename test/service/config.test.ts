import { describe, expect, test } from 'vitest';
import { checkService, serviceSchema } from '../../src/entries/service.js';
import { readConfiguration } from '../../src/service/config/read.js';
import { read } from '../project/sources.js';
import { site } from './support.js';

const START = 'identity: { key: gateway.key, chain: gateway.c509 }\ntrust: { anchors: [root.c509] }\n';
const route = (members) => `routes:\n  - path: /a\n    ${members.split('; ').join('\n    ')}\n`;
const FORWARD = 'forward: http://127.0.0.1:8080/in';
const CLEAN = `${START}listen:\n  port: 5700\nverifyAddresses: true\n${route(`${FORWARD}; methods: [POST]`)}`;

describe('a file as people save it', () => {
  const readAs = async (content) => {
    const { directory, write } = site();
    write('g.yaml', content);
    return JSON.stringify(await readConfiguration('g.yaml', directory, {})).replaceAll(directory, '');
  };

  test.each([
    ['a BOM and CRLF', `\ufeff${CLEAN.replaceAll('\n', '\r\n')}`],
    ['CR', CLEAN.replaceAll('\n', '\r')],
    ['comments, markers and trailing blanks', `# site\n---\n${CLEAN.replaceAll('\n', '  \n\n')}...\n`],
    ['its version', `version: 1\n${CLEAN}`],
    ['a quoted number and yes', CLEAN.replace('5700', '"5700"').replace('true', 'Yes')],
    ['one item for a list', CLEAN.replace('[root.c509]', 'root.c509').replace('[POST]', 'post')],
    ['a last slash', CLEAN.replace('/a', '/a/')],
    ['a merge key', CLEAN.replace('port: 5700', '<<: { port: 5700 }')],
  ])('reads the same with %s', async (_, content) => {
    expect(await readAs(content)).toBe(await readAs(CLEAN));
  });

  test('keeps a secret that looks like a number', async () => {
    expect(await readAs(`${START}admin: { token: 0012e3 }`)).toContain('"0012e3"');
  });
});

test.each([
  [`${START}${route('foward: http://127.0.0.1/')}`, 'line 5: routes[0].foward: unknown key; did you mean forward?'],
  [`${START}verify_addresses: true`, 'line 3: verify_addresses: unknown key; did you mean verifyAddresses?'],
  [`${START}crls: [a.crl]`, 'line 3: crls: unknown key; indent it under trust'],
  [`${START}limits: { context: 1 }`, 'did you mean contexts?'],
  [`${START}version: 2`, 'line 3: version: must be 1'],
  [`${START}trust: {}`, 'line 3: Map keys must be unique'],
  [`${START}listen:\n\tport: 1`, 'line 4: Tabs are not allowed'],
  [`${START}listen: { port: 70000 }`, 'listen.port: must be a whole number from 0 to 65535, not "70000"'],
  [`${START}${route(`${FORWARD}; timeout: 10`)}`, 'line 6: routes[0].timeout: must be a time with its unit'],
  [`${START}${route(`${FORWARD}; names:`)}`, 'line 6: routes[0].names: has no value'],
  [`${START}${route(`${FORWARD}; names: [sensor]`)}`, 'line 6: routes[0].names[0]: name.subject must be'],
  [`${START}${route(`${FORWARD}; methods: [PSOT]`)}`, 'did you mean POST?'],
  [`${START}${route(`${FORWARD}; public: true`)}`, 'routes[0].public: is for a route with a directory'],
  [`${START}${route(`${FORWARD}; headers: { c509-subject: x }`)}`, 'the gateway writes this header itself'],
  [`${START}${route(`${FORWARD}; tls: { ca: root.c509 }`)}`, 'needs an https:// back end'],
  [`${START}${route('forward: https://127.0.0.1/; tls: { ca: admin.token }')}`, 'line 6: routes[0].tls.ca: '],
  [`${START}${route('forward: http://me:hidden@127.0.0.1/')}`, 'without credentials'],
  [`${START}${route(FORWARD)}  - { path: /a, directory: files }`, 'line 6: routes[1]: is never reached'],
  [`${START}${route('directory: .')}`, 'routes[0].directory: it would serve identity.key, which is secret'],
  [`${START}${route('directory: files; public: true; ids: []')}`, 'cannot limit a public route'],
  [`${START}${route('directory: files')}  - { path: /b, directory: files, public: true }`, 'it is public, and holds'],
  [`${START}admin: { port: 0 }`, 'line 3: admin: it does not start without a token'],
  [`${START}admin: { tokenFile: empty }`, 'empty is empty'],
  [`${START}admin: { tokenEnv: UNSET }`, 'admin.tokenEnv: that environment variable is empty or not set'],
  [`${START}admin: { token: hidden, tokenFile: admin.token }`, 'give only one of token, tokenFile and tokenEnv'],
  [`${START}admin: { token: "hidden }`, 'line 3: '],
  [`${START}store: { redis: 'http://:hidden@127.0.0.1' }`, 'store.redis: must be a redis://'],
  [`${START}store: { directory: empty }`, 'it is not a directory'],
  [`${START}authority: { directory: files }`, 'line 3: authority.directory: '],
  [START.replace('root.c509', 'root.pem'), 'root.pem: no such file or directory'],
  [START.replace('gateway.c509', 'root.c509'), 'line 1: identity: '],
  [START.split('\n')[0], 'trust: no device is trusted'],
  ['', 'identity is missing'],
  [Buffer.from(`\ufeff${START}`, 'utf16le'), 'save it as UTF-8'],
])('fault %# is named, without a secret: $1', async (content, message) => {
  const where = site({ 'g.yaml': content, empty: '\n', 'files/a': '' });
  const error = await checkService('g.yaml', { directory: where.directory, env: {} }).catch((thrown) => thrown);
  expect(error).toMatchObject({ code: 'config-invalid', message: expect.stringContaining(message) });
  expect(error.message).not.toContain('hidden');
});

test('the manual and the example have valid files', async () => {
  const where = site({ 'manual.yaml': /```yaml\n([^`]*)/.exec(read('docs/service.md'))[1] });
  where.write('example.yaml', read('examples/service/gateway.yaml'));
  for (const name of ['manual.yaml', 'example.yaml']) {
    expect((await readConfiguration(name, where.directory, {})).routes[0].path).toEqual(['readings']);
  }
});

test('the shipped schema is that of the table, and the manual names every key', async () => {
  expect(JSON.parse(read('examples/service/gateway.schema.json'))).toEqual(serviceSchema());
  const { limits: _, ...properties } = serviceSchema().properties;
  const keys = new Set();
  JSON.stringify({ properties }, (key, value) => {
    if (key === 'properties') for (const name of Object.keys(value)) keys.add(name.replace(/(File|Env)$/, ''));
    return value;
  });
  const manual = read('docs/service.md');
  expect([...keys].filter((key) => !new RegExp(`[\`.]${key}[\`.]|\\b${key}:`).test(manual))).toEqual([]);
});

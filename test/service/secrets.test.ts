import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { checkService } from '../../src/entries/service.js';
import { readConfiguration } from '../../src/service/config/read.js';
import { site } from './support.js';

const START = 'identity: { key: a.key, chain: a.c509 }\ntrust: { anchors: root.c509 }\n';
const route = (rest) => `routes: [{ path: /a, forward: 'http://127.0.0.1/', ${rest} }]`;

test.each([
  ['admin:\n  token: !s3cr3t', 'line 4: a value that starts with'],
  ['admin:\n  token: !!s3cr3t', 'line 4: a value that starts with'],
  ['admin:\n  token: !a!s3cr3t', 'line 4: a value that starts with'],
  ['admin:\n  token: *s3cr3t', 'line 4: a value that starts with'],
  ['admin:\n  token: |s3cr3t', 'line 4: a value that starts with'],
  ['admin:\n  token: >s3cr3t', 'line 4: a value that starts with'],
  ['admin:\n  token: "\\Us3cr3t00"', 'line 4: a backslash needs single quotes'],
  ['admin:\n  token: ]s3cr3t', 'line 4: '],
  ["admin:\n  token: 'a's3cr3t", 'line 4: '],
  [`admin:\n  token: \${s3cr3t}`, 'line 4: admin.token: variables are not expanded'],
  [`admin:\n  token: \${TOKEN:-s3cr3t}`, 'line 4: admin.token: variables are not expanded'],
  ['admin:\n  token: $ADMIN_TOKEN', 'line 4: admin.token: variables are not expanded'],
  [route(`headers: { X-Key: 'Key \${s3cr3t}' }`), 'line 3: routes[0].headers.X-Key: variables are not expanded'],
  ['admin:\n  tokenEnv: $s3cr3t', "line 4: admin.tokenEnv: must be a variable's name, without $"],
  ['admin: { token:s3cr3t }', 'line 3: admin.token:…: unknown key; put a space'],
  ['admin: { token=s3cr3t }', 'line 3: admin.token=…: unknown key'],
  [route('headers: { X-Key:s3cr3t }'), 'line 3: routes[0].headers.X-Key:…: '],
  [route("headers: 'X-Key: s3cr3t'"), 'line 3: routes[0].headers: '],
  ['admin: { token: a,s3cr3t }', 'line 3: admin.token: a comma ends a value within brackets'],
  ['admin: { token: a, s3cr3t, port: 0 }', 'line 3: admin.token: a comma'],
  ['admin: { token: a,s3cr3t: b }', 'line 3: admin.token: a comma'],
  ['admin: { token: a,[s3cr3t] }', 'line 3: a value with brackets or a comma needs quotes'],
  ['admin: { <<: { token: a,s3cr3t } }', 'line 3: admin.token: a comma'],
  ['admin: { token: a, prot: 0 }', 'line 3: admin.prot: unknown key; did you mean port?'],
  ['admin: { port: 0,tokn }', 'line 3: admin.tokn: unknown key; did you mean token?'],
  ['admin: { port: 0 token:s3cr3t }', 'line 3: admin.port: must be a whole number'],
  ['admin: { host: redis://:s3cr3t@localhost }', 'line 3: admin.host: must be an address'],
  ['store: { redis: redis://:a,s3cr3t@localhost }', 'line 3: store.redis: a comma'],
  ['store: { redisFile: redis://:s3cr3t@localhost }', 'line 3: store.redisFile: must be a path, and not what'],
  [route('headers: { X-Key: a,s3cr3t }'), 'line 3: routes[0].headers.X-Key: a comma'],
  [route("tls: { key: '-----BEGIN PRIVATE KEY----- s3cr3t' }"), 'line 3: routes[0].tls.key: must be a path'],
])('a slip around a secret gives its line, and not the secret: %j', async (text, message) => {
  const directory = mkdtempSync(join(tmpdir(), 'c509-secrets-'));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  writeFileSync(join(directory, 'g.yaml'), `${START}${text}\n`);
  const error = await readConfiguration('g.yaml', directory, {}).catch((thrown) => thrown);
  expect(error).toMatchObject({ code: 'config-invalid', message: expect.stringContaining(message) });
  expect(inspect(error)).not.toContain('s3cr3t');
});

test('no unquoted secret shows in a fault or a warning, wherever it stands', async () => {
  const { directory, write } = site();
  const places = [
    (secret) => `admin: { token: ${secret}, port: 0 }`,
    (secret) => `admin:\n  token: ${secret}`,
    (secret) => `admin: { tokenFile: ${secret.replaceAll(',', '')} }`,
    (secret) => route(`username: u, password: ${secret}`),
    (secret) => route(`headers: { X-Key: ${secret} }`),
    (secret) => route(`headers: { X-Key: { value: ${secret} } }`),
    (secret) => `store: { redis: http://:${secret}@localhost }`,
  ];
  const marks = fc.constantFrom(...',,,,,,{}[]:&*!#?|>@%"\'=-/', ', ');
  const secrets = fc.array(fc.array(marks, { minLength: 1, maxLength: 2 }), { minLength: 1, maxLength: 3 });
  const property = fc.asyncProperty(fc.constantFrom(...places), secrets, async (place, between) => {
    const secret = between.reduce((text, some, index) => `${text}${some.join('')}Zq${index}`, 'Zq');
    write(
      'g.yaml',
      `identity: { key: gateway.key, chain: gateway.c509 }\ntrust: { anchors: root.c509 }\n${place(secret)}`,
    );
    const said = [];
    await checkService('g.yaml', { directory, onWarning: (text) => said.push(text) }).catch((error) =>
      said.push(error),
    );
    expect(inspect(said).replaceAll(directory, '')).not.toContain('Zq');
  });
  await fc.assert(property, { seed: 17, numRuns: 150 });
});

import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { readConfiguration } from '../../src/service/config/read.js';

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
])('a slip around a secret gives its line, and not the secret: %j', async (text, message) => {
  const directory = mkdtempSync(join(tmpdir(), 'c509-secrets-'));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  writeFileSync(join(directory, 'g.yaml'), `${START}${text}\n`);
  const error = await readConfiguration('g.yaml', directory, {}).catch((thrown) => thrown);
  expect(error).toMatchObject({ code: 'config-invalid', message: expect.stringContaining(message) });
  expect(inspect(error)).not.toContain('s3cr3t');
});

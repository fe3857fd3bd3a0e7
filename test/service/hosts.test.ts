import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { readConfiguration } from '../../src/service/config/read.js';

function read(text) {
  const directory = mkdtempSync(join(tmpdir(), 'c509-hosts-'));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  writeFileSync(join(directory, 'g.yaml'), `identity: { key: a.key, chain: a.c509 }\n${text}\n`);
  return readConfiguration('g.yaml', directory, {});
}

test.each(['0.0.0.0', '::', 'fe80::1%eth0', 'localhost', 'gw-1.example'])('%s is a host', async (host) => {
  expect((await read(`listen: { host: '${host}' }`)).listen.host).toBe(host);
});

test.each([
  ['listen: { host: 127.0.0.1:5683 }', 'listen.host: must be an address or a host name, without'],
  ["listen: { host: 'coap://localhost' }", 'listen.host: must be an address or a host name, without'],
  ["admin: { host: '[::1]' }", 'admin.host: must be an address or a host name, without'],
  ['listen: { host: ::, port: 5683 }', "put quotes around a value such as '::'"],
  ['listen:\n  host: ::', "put quotes around a value such as '::'"],
])('a slip in a host is named before anything binds: %j', async (text, message) => {
  await expect(read(text)).rejects.toThrow(message);
});

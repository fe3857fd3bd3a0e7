import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { AS_DEVICE, AS_GATEWAY, drafts, MAIN, succeeds, useFolder, words } from './support.js';

// What only a real process shows: exit codes, pipes, redirections and signals.

useFolder();

const runBuilt = (line, input) => spawnSync(process.execPath, [MAIN, ...words(line)], { input, maxBuffer: 1 << 24 });

function startBuilt(line) {
  const child = spawn(process.execPath, [MAIN, ...words(line)]);
  onTestFinished(() => child.kill('SIGKILL'));
  let stderr = '';
  child.stderr.on('data', (chunk) => {
    stderr += chunk;
  });
  return { child, stderr: () => stderr, closed: once(child, 'close') };
}

test('a large binary payload passes through pipes whole, and a rejection is exit code 1', () => {
  const payload = Buffer.alloc(500_000, '\xff\0\r\n', 'latin1');
  const message = runBuilt(`sign - ${AS_DEVICE}`, payload).stdout;
  const verified = runBuilt('verify - --trust root.c509', message);
  expect([verified.status, verified.stdout.equals(payload)]).toEqual([0, true]);
  const refused = runBuilt('verify - --trust other.c509', message);
  expect([refused.status, refused.stdout.length]).toEqual([1, 0]);
});

test('a reader that leaves early gets no stack trace', async () => {
  writeFileSync('many', Buffer.concat(Array(500).fill(readFileSync('root.c509'))));
  const { child, stderr, closed } = startBuilt('inspect many');
  child.stdout.once('data', () => child.stdout.destroy());
  expect([await closed, stderr()]).toEqual([[0, null], '']);
});

test('serve says where it listens, and ends cleanly on SIGTERM', async () => {
  const { child, stderr, closed } = startBuilt(`serve . ${AS_GATEWAY} --trust root.c509 --port 0`);
  await expect.poll(stderr, { timeout: 30_000 }).toMatch(/^listening on coap:\/\/127\.0\.0\.1:\d+\n$/);
  const { bytes } = await succeeds(`coap ${stderr().match(/coap:\S+/)[0]}/ca.c509 ${AS_DEVICE} --trust root.c509`);
  expect(bytes).toEqual(readFileSync('ca.c509'));
  child.kill('SIGTERM');
  expect(await closed).toEqual([0, null]);
});

function inShell(line) {
  const script = `c509() { "$NODE" "$MAIN" "$@"; }; ${line}`;
  return spawnSync('sh', ['-c', script], { env: { ...process.env, NODE: process.execPath, MAIN }, encoding: 'utf8' });
}

test.each([`sign large ${AS_DEVICE} > cut`, '--help > cut', `sign large ${AS_DEVICE} -o kept --force`])(
  'c509 %s fails when the file takes only a part',
  (line) => {
    writeFileSync('large', Buffer.alloc(5000));
    writeFileSync('kept', 'old');
    const { status, stderr } = inShell(`ulimit -f 1; c509 ${line}`);
    expect([status, stderr]).toEqual([1, expect.stringMatching(/cannot write (to stdout|kept): file too large\n$/)]);
    expect([readFileSync('kept', 'utf8'), drafts()]).toEqual(['old', []]);
  },
);

test.each([
  ['c509 request --key - --subject CN=a -o ca.key --force < ca.key', 1, 'would be lost'],
  [`c509 sign - ${AS_DEVICE} -o never < .`, 1, 'cannot read stdin: it is a directory'],
  ['cat device.key | c509 sign /dev/fd/0 --key - --chain device.c509 -o never', 2, 'can be read only once'],
  ['c509 verify m --trust root.c509 --json -o both --force > both', 2, 'must be different files'],
])('%s is refused', (line, status, cause) => {
  expect(inShell(line)).toMatchObject({ status, stderr: expect.stringContaining(cause) });
});

test('a signal ends a command that waits for a pipe, and its other file is not made', async () => {
  expect(inShell('mkfifo unread').status).toBe(0);
  const { child, closed } = startBuilt('keygen -o unread --public never');
  await expect.poll(drafts, { timeout: 30_000 }).toHaveLength(1);
  child.kill('SIGHUP');
  expect([await closed, drafts(), existsSync('never')]).toEqual([[null, 'SIGHUP'], [], false]);
});

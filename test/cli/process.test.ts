import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { AS_DEVICE, AS_GATEWAY, MAIN, succeeds, useFolder, words } from './support.js';

// What only a real process shows: exit codes, pipes, signals, and what is loaded.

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

test('--help needs only two files, so that it starts at once', () => {
  for (const file of ['main.js', 'run.js']) cpSync(MAIN.replace(/main\.js$/, file), `alone/${file}`);
  writeFileSync('alone/package.json', '{ "type": "module" }');
  expect(spawnSync(process.execPath, ['alone/main.js', '--help'], { encoding: 'utf8' })).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/^Usage: c509/),
  });
});

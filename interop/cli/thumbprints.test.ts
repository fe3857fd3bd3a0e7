import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { freePort } from '../support/redis.js';
import { MAIN, useScratch } from './shell.js';

const { run, read, write } = useScratch();

test('the manual leads from an OpenSSL PKI to thumbprints on the air', async () => {
  const page = readFileSync(new URL('../../docs/thumbprints.md', import.meta.url), 'utf8');
  const commands = [...page.matchAll(/^```sh\n([\s\S]*?)^```/gm)].map(([, block]) => block).join('\n');
  write('c509', `#!/bin/sh\nexec '${process.execPath}' '${MAIN}' "$@"\n`);
  const setup = `set -e; chmod +x c509; PATH="$PWD:$PATH"; trap 'kill $(jobs -p) 2>/dev/null || true' EXIT`;
  const output = run('timeout', [
    '100',
    'bash',
    '-c',
    `${setup}\n${commands.replaceAll('5683', String(await freePort()))}`,
  ]);

  expect(output).toContain('unknown so far\n21.5 C21.5 Chello\nhello\n');
  expect(read('later.cose').length).toBeLessThan(read('first.cose').length / 2);
  const bytesIn = (log) =>
    [...String(read(log)).matchAll(/(\d+) bytes/g)].reduce((sum, [, bytes]) => sum + Number(bytes), 0);
  expect(bytesIn('second.log')).toBeGreaterThan(0);
  expect(bytesIn('second.log')).toBeLessThan(bytesIn('first.log') / 2);
}, 120_000);

import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { defaultLimits } from '../../src/support/limits.js';

/** Limits on a cache, a store or the network, whose own tests cover them. Any other needs a case in limits/excess.js. */
const NOT_ON_A_PARSER =
  /^cached|^explain|^known|^sharedMessageBytes$|^concurrentLookups$|^rememberWait$|fetch|^redirects$|^bodyBytes$|CacheBytes$|(?:Timeout|Lifetime|Interval)$|^observations$|^pendingRequests$|^halfOpen|^echo|^contexts$/i;

test('input past each limit on a parser is refused, under a heap of 256 MB', { timeout: 180_000 }, async () => {
  const script = fileURLToPath(new URL('limits/refuse.js', import.meta.url));
  const { stdout } = await promisify(execFile)(process.execPath, ['--max-old-space-size=256', script]);
  const rows = stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  const namesItsLimit = ({ limit, code, message }) => code === 'limit-exceeded' && message.includes(`limits.${limit}`);
  expect(rows.filter((row) => !namesItsLimit(row))).toEqual([]);
  const onParsers = Object.keys(defaultLimits).filter((name) => !NOT_ON_A_PARSER.test(name));
  expect([...new Set(rows.map(({ limit }) => limit))].sort()).toEqual(onParsers.sort());
});

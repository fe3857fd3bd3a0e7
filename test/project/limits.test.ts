import { join } from 'node:path';
import { expect, test } from 'vitest';
import { defaultLimits } from '../../src/support/limits.js';
import { ROOT, read } from './sources.js';

const UNITS = { KiB: 'KiB', MiB: 'MiB', SECOND: 's', MINUTE: 'min', '60 * MINUTE': 'h' };

/** A default in the unit in which the source gives it. */
function formatDefault(expression) {
  const [, digits, unit] = /^([\d_]+)(?: \* (.+))?$/.exec(expression);
  const count = Number(digits.replaceAll('_', '')).toLocaleString('en');
  if (unit === undefined) return count;
  expect(UNITS).toHaveProperty([unit]);
  return `${count} ${UNITS[unit]}`;
}

function tablesOf(source) {
  const [, defaults] = /^const defaults = \{\n([\s\S]*?)^\};/m.exec(source);
  return [...defaults.matchAll(/^ {2}\/\/ (.+)|\/\*\*([\s\S]*?)\*\/\s*(\w+): (.+),/gm)]
    .map(([, heading, comment, name, expression]) => {
      if (heading) return `\n## ${heading}\n\n| Limit | Default | What it bounds, and why |\n|---|--:|---|\n`;
      const meaning = comment.replace(/\s*\n\s*\*?\s*/g, ' ').trim();
      return `| \`${name}\` | ${formatDefault(expression)} | ${meaning.replace(/\.$/, '')} |\n`;
    })
    .join('');
}

test('the tables of docs/limits.md are those of the source', async () => {
  const tables = tablesOf(read('src/support/limits.ts'));
  expect(tables.match(/(?<=^\| `)\w+/gm)).toEqual(Object.keys(defaultLimits));
  const [introduction] = read('docs/limits.md').split('\n## ');
  await expect(introduction + tables).toMatchFileSnapshot(join(ROOT, 'docs/limits.md'));
});

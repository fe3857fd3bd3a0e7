import { expect, test } from 'vitest';
import { closureOf, declarationOf, exportsOf, withoutComments } from './declarations.js';
import { ENTRY_POINTS, filesIn, read } from './sources.js';

const entries = ENTRY_POINTS.map(({ name, file }) => {
  // As the source declares them, before declarations.config.js adapts them.
  const types = file.replace(/^dist(.*)\.js$/, 'dist/declared$1.d.ts');
  return {
    name,
    file,
    names: exportsOf(types),
    declarations: exportsOf(types).map((exported) => declarationOf(types, exported)),
  };
});
const declarations = entries.flatMap((entry) => entry.declarations);

// What is exported is kept for good. After a deliberate addition: npx vitest run public-api --update
test('the public API is as recorded', async () => {
  const lists = entries.map(
    ({ name, names }) => `// ${name}\n${names.map((exported) => `//   ${exported}\n`).join('')}`,
  );
  const texts = closureOf(declarations)
    .map(({ name, text }) => `${name}\0${withoutComments(text).replace(/^(export )?(declare )?/gm, '')}`)
    .sort()
    .map((keyed) => keyed.split('\0')[1]);
  await expect(`${lists.join('\n')}\n${texts.join('\n')}\n`).toMatchFileSnapshot('public-api.txt');
});

test('every public name has a doc comment', () => {
  expect(declarations.filter(({ comment }) => !comment).map(({ file, name }) => `${file}: ${name}`)).toEqual([]);
});

test.each(entries)('every value of $name is declared, and is in docs/api.md', async ({ file, names }) => {
  const values = Object.keys(await import(/* @vite-ignore */ `../../${file}`));
  expect(names).toEqual(expect.arrayContaining(values));
  expect(values.filter((name) => !new RegExp(`\`${name}\\b`).test(read('docs/api.md')))).toEqual([]);
});

test('every error code and limit is documented', () => {
  const codes = [...read('src/support/errors.ts').matchAll(/\| '([\w-]+)'/g)].map(([, code]) => code);
  const thrown = filesIn('src', '.ts')
    .filter((file) => file !== 'src/support/errors.ts')
    .map(read)
    .join();
  expect(
    codes.filter((code) => !read('docs/errors.md').includes(`| \`${code}\` |`) || !thrown.includes(`'${code}'`)),
  ).toEqual([]);
  const limits = [...read('src/support/limits.ts').matchAll(/^ {2}(\w+): \d/gm)].map(([, name]) => name);
  expect(limits.filter((name) => !read('docs/limits.md').includes(`| \`${name}\` |`))).toEqual([]);
});

import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, describe, expect, test } from 'vitest';
import { encodeCertificates, exportPrivateKey } from '../../src/entries/index.js';
import { createPki } from '../helpers/pki.js';
import { filesIn, manifest, ROOT, read } from './sources.js';

const scratch = mkdtempSync(join(tmpdir(), 'c509-docs-'));
afterAll(() => rmSync(scratch, { recursive: true }));

// The package and its peers, as a user would have them installed.
mkdirSync(join(scratch, 'node_modules'));
symlinkSync(ROOT, join(scratch, 'node_modules', manifest.name));
for (const peer of ['coap', 'cose-js', '@redis'])
  symlinkSync(join(ROOT, 'node_modules', peer), join(scratch, 'node_modules', peer));

const { root, ca, device, issue } = await createPki();
const identities = { root, ca, device, gateway: await issue({ subject: 'CN=gateway,O=Example' }) };

const run = (file, cwd) => promisify(execFile)(process.execPath, [file], { cwd, timeout: 50_000 });

const pages = ['README.md', ...filesIn('docs', '.md')].map((page) => ({
  page,
  code: [...read(page).matchAll(/^```js\n([\s\S]*?)^```/gm)].map(([, block]) => block).join('\n'),
}));

describe.concurrent('the code runs', () => {
  // A page's js blocks are one module, which finds the files that the docs speak of.
  test.each(pages.filter(({ code }) => code !== ''))('$page', async ({ code }) => {
    const folder = mkdtempSync(join(scratch, 'page-'));
    for (const [name, { key, chain }] of Object.entries(identities)) {
      writeFileSync(join(folder, `${name}.key`), await exportPrivateKey(key));
      writeFileSync(join(folder, `${name}.c509`), encodeCertificates(chain));
    }
    writeFileSync(join(folder, 'page.mjs'), code);
    expect((await run('page.mjs', folder)).stderr).toBe('');
  });

  test.each(filesIn('examples', '.js').filter((file) => file.split('/').length === 2))('%s', async (file) => {
    expect(await run(join(ROOT, file), scratch)).toEqual({ stdout: expect.stringMatching(/\S/), stderr: '' });
  });
});

test.each(pages)('the links of $page lead somewhere', ({ page }) => {
  const anchorsOf = (text) =>
    [...text.matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = [...read(page).matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)]+))?\)/g)].filter(([, file, anchor]) => {
    const target = file === '' ? page : join(dirname(page), file);
    return !existsSync(join(ROOT, target)) || (anchor !== undefined && !anchorsOf(read(target)).includes(anchor));
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});

test('the README lists every page', () => {
  expect(filesIn('docs', '.md').filter((page) => !read('README.md').includes(`](${page})`))).toEqual([]);
});

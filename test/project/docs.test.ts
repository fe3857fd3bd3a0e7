import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, describe, expect, test } from 'vitest';
import { blocksOf, PAGES, writeIdentities } from './manual.js';
import { ENTRY_POINTS, filesIn, manifest, ROOT, read } from './sources.js';

const scratch = mkdtempSync(join(tmpdir(), 'c509-docs-'));
afterAll(() => rmSync(scratch, { recursive: true }));

// The package and its peers, as a user would have them installed.
mkdirSync(join(scratch, 'node_modules'));
symlinkSync(ROOT, join(scratch, 'node_modules', manifest.name));
for (const peer of ['coap', 'cose-js', '@redis'])
  symlinkSync(join(ROOT, 'node_modules', peer), join(scratch, 'node_modules', peer));

const run = (file, cwd) => promisify(execFile)(process.execPath, [file], { cwd, timeout: 50_000 });

const pages = PAGES.map((page) => ({ page, code: blocksOf(page, 'js').join('\n') }));

/** Runs a module in a folder that has the files that the docs speak of. */
async function runModule(code) {
  const folder = mkdtempSync(join(scratch, 'page-'));
  await writeIdentities(folder);
  writeFileSync(join(folder, 'page.mjs'), code);
  return await run('page.mjs', folder);
}

describe.concurrent('the code runs', () => {
  // A page's js blocks are one module.
  test.each(pages.filter(({ code }) => code !== ''))('$page', async ({ code }) => {
    expect((await runModule(code)).stderr).toBe('');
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

describe('the comments of the main functions', () => {
  const MAIN = `createSign1 verifySign1 createSign verifySign createEncrypt decrypt createCwt verifyCwt createTrustStore
    validatePath parseCertificate parseCertificates toC509 toX509 issueCertificate generateKey importPrivateKey
    createRequest initiate respond createServer createClient`.split(/\s+/);

  const comments = filesIn('src', '.ts')
    .flatMap((file) => [
      ...read(file).matchAll(/^\/\*\*\n((?: \*(?!\/).*\n)+) \*\/\nexport (?:async )?function (\w+)/gm),
    ])
    .map(([, comment, name]) => ({ name, text: comment.replace(/^ \* ?/gm, '') }))
    .filter(({ text }) => text.includes('@example'));

  test('have an example that calls the function, and say what it throws', () => {
    const complete = comments.filter(({ name, text }) =>
      new RegExp(`@example[^@]*\\b${name}\\([^@]*@throws`).test(text),
    );
    expect(MAIN.filter((name) => !complete.some((comment) => comment.name === name))).toEqual([]);
  });

  test('name only error codes that exist', () => {
    const codes = comments.flatMap(
      ({ text }) => text.slice(text.indexOf('@throws')).match(/`[a-z]+(-[a-z]+)+`/g) ?? [],
    );
    expect(codes).toContain('`signature-invalid`');
    expect(codes.filter((code) => !read('docs/errors.md').includes(`| ${code} |`))).toEqual([]);
  });

  test('have examples that run, and print what they say', async () => {
    const entries = ENTRY_POINTS.filter(({ name }) => /^[^/]+(\/edhoc|\/coap)?$/.test(name));
    // What docs/api.md says that an example may assume.
    const given = `
      import assert from 'node:assert/strict';
      import { readFile } from 'node:fs/promises';
      ${entries.map(({ name }) => `Object.assign(globalThis, await import('${name}'));`).join('\n')}
      const load = async (name) => ({
        key: await importPrivateKey(await readFile(name + '.key')),
        chain: parseCertificates(await readFile(name + '.c509')),
      });
      const [identity, gateway, issuer] = await Promise.all(['device', 'gateway', 'root'].map(load));
      const trust = createTrustStore({ anchors: issuer.chain });
      const key = await generateKey('X25519');
      const certificate = await issueCertificate({ profile: 'device', subject: 'CN=valve', key: key.publicKey, issuer });
      const recipient = { key, chain: [certificate] };`;
    const examples = comments.map(({ name, text }) => {
      const code = /```js\n([^@]*)```/
        .exec(text)[1]
        .replace(/^console\.log\((.*)\); \/\/ (.*)/gm, `assert.equal(String($1), '$2');`);
      return `await (async function example_${name}() {\n${code}})();`;
    });
    const { stdout, stderr } = await runModule([given, ...examples, "console.log('all ran');"].join('\n'));
    expect([stdout.endsWith('all ran\n'), stderr]).toEqual([true, '']);
  }, 60_000);
});

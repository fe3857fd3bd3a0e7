// Runs the manual's code blocks against an installed package.
import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { beforeAll, describe, test } from 'vitest';
import { blocksOf, PAGES, writeIdentities } from '../../test/project/manual.js';
import { manifest, ROOT } from '../../test/project/sources.js';
import { freePort } from '../support/redis.js';
import { FRAGMENTS, GIVEN, isSignatures } from './fragments.js';
import { SETTINGS } from './settings.js';

const PRELUDE = `
set -eo pipefail
trap 'echo "failed: $BASH_COMMAND" >&2' ERR
trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT
npx() { "$@"; }
# Starts a server, and waits until it listens.
start() {
  "$@" > server.log 2>&1 &
  until grep -qs listening server.log; do kill -0 $! || { cat server.log >&2; return 1; }; sleep 0.05; done
}`;

/** A block of the checkout's own scripts, which a package does not have. */
const isForCheckout = (block) => block.split('\n').every((line) => /^(npm (ci|test|start|run)\b|$)/.test(line));

function edited(source, edits = []) {
  return edits.reduce((result, [text, replacement]) => {
    if (!result.includes(text)) throw new Error(`"${text}" is not in:\n${source}`);
    return result.replaceAll(text, () => replacement);
  }, source);
}

/** A page's commands as one script, with what its text takes for granted put in. */
function scriptOf(page, blocks) {
  const script = edited(blocks.join(''), SETTINGS[page]?.edits);
  const remote = /(?<!--audience )\b(?:coap|https?):\/\/(?!127\.0\.0\.1:\$PORT)\S+/.exec(script);
  if (remote) throw new Error(`${page} would reach ${remote[0]}, which is no server of this test`);
  return [PRELUDE, SETTINGS[page]?.before ?? '', script].join('\n');
}

/** `project` is a folder in which the packed package is installed. */
export function describeManual(project) {
  const modules = join(project, 'node_modules');
  const commands = PAGES.map((page) => ({
    page,
    blocks: blocksOf(page, 'sh').filter((block) => !isForCheckout(block)),
  })).filter(({ blocks }) => blocks.length > 0);

  async function folderFor(page, { empty = false } = {}) {
    const folder = mkdtempSync(join(project, 'page-'));
    symlinkSync(modules, join(folder, 'node_modules'));
    writeFileSync(join(folder, 'app.js'), blocksOf(page, 'js').join('\n'));
    if (!empty) await writeIdentities(folder);
    return folder;
  }

  const run = (args, cwd, variables) =>
    new Promise((resolve) => {
      const env = { ...process.env, PATH: `${join(modules, '.bin')}:${process.env.PATH}`, ...variables };
      const child = execFile('timeout', ['150', ...args], { cwd, env }, (error, stdout, stderr) =>
        resolve({ status: error?.code ?? error?.signal ?? 0, stdout, stderr }),
      );
      child.stdin.end();
    });

  describe.concurrent('the manual', () => {
    beforeAll(() => {
      for (const peer of ['cose-js', '@redis', '.bin/esbuild']) {
        mkdirSync(dirname(join(modules, peer)), { recursive: true });
        symlinkSync(join(ROOT, 'node_modules', peer), join(modules, peer));
      }
      cpSync(join(import.meta.dirname, 'servers'), join(project, 'servers'), { recursive: true });
    });

    test.for(commands)('the commands of $page run', async ({ page, blocks }, { expect }) => {
      const folder = await folderFor(page, SETTINGS[page]);
      const variables = { PORT: String(await freePort()), OTHER_PORT: String(await freePort()) };
      const { status, stdout, stderr } = await run(['bash', '-c', scriptOf(page, blocks)], folder, variables);
      expect(status, stderr).toBe(0);
      for (const text of SETTINGS[page]?.prints ?? []) expect(stdout + stderr).toContain(text);
    });

    test.for(PAGES.filter((page) => blocksOf(page, 'js').length > 0))(
      'the code of %s runs',
      async (page, { expect }) => {
        expect(await run([process.execPath, 'app.js'], await folderFor(page))).toMatchObject({ status: 0, stderr: '' });
      },
    );

    const fragments = PAGES.flatMap((page) =>
      blocksOf(page, 'ts').map((block, index) => ({ page, block, number: index + 1 })),
    );

    test.for(fragments.filter(({ block }) => !isSignatures(block)))(
      'fragment $number of $page runs',
      async ({ page, block }, { expect }) => {
        const [, setting = {}] = Object.entries(FRAGMENTS).find(([text]) => block.includes(text)) ?? [];
        const { before = '', given, edits, after } = setting;
        const folder = await folderFor(page);
        writeFileSync(
          join(folder, 'app.js'),
          [GIVEN, given, edited(block, edits), after, 'process.exit();'].join('\n'),
        );
        const variables = { PORT: String(await freePort()) };
        const { status, stderr } = await run(['bash', '-c', `${PRELUDE}\n${before}\nnode app.js`], folder, variables);
        expect(status, stderr).toBe(0);
      },
    );

    test("the checkout's scripts that it names exist", ({ expect }) => {
      const blocks = PAGES.flatMap((page) => blocksOf(page, 'sh')).join('');
      const names = [...blocks.matchAll(/npm run ([\w:]+)/g)].map(([, name]) => name);
      expect(Object.keys(manifest.scripts)).toEqual(expect.arrayContaining(['fuzz', ...names]));
    });
  });
}

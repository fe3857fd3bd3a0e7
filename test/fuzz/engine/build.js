import { readFile, writeFile } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build, transform } from 'esbuild';
import { instrument } from './instrument.js';

export const ROOT = fileURLToPath(new URL('../../..', import.meta.url));
const STAND_INS = join(ROOT, 'test/fuzz/stand-ins');

export const BACKENDS = {
  transparent: join(STAND_INS, 'backend.js'),
  node: join(ROOT, 'src/crypto/node/backend.ts'),
  portable: join(ROOT, 'src/crypto/portable/backend.ts'),
};

/** Arithmetic loops by the bits of its numbers. That would pass for new behaviour without end. */
const UNCOUNTED = /^src.crypto.(?:software|node|portable)/;

/** Bundles the worker with a counted copy of src/, and gives the dictionary and the source file of each counter. */
export async function buildWorker(outfile, backend) {
  const counters = [];
  const words = new Set();
  const sources = new Map();
  const options = (load) => ({
    entryPoints: [join(ROOT, 'test/fuzz/engine/worker.js')],
    bundle: true,
    format: 'esm',
    platform: 'node',
    packages: 'external',
    write: false,
    plugins: [
      {
        name: 'fuzz',
        setup({ onResolve, onLoad }) {
          onResolve({ filter: /^#backend$/ }, () => ({ path: BACKENDS[backend] }));
          onResolve({ filter: /^node:fs\/promises$|^\.\/lock\.js$/ }, () => ({ path: join(STAND_INS, 'disk.js') }));
          onLoad({ filter: /\.ts$/ }, async ({ path }) => ({ contents: await load(path), loader: 'js' }));
        },
      },
    ],
  });

  // esbuild loads files in any order. A first pass finds them, so that the counters get the same numbers each time.
  await build(
    options(async (path) => {
      const { code } = await transform(await readFile(path, 'utf8'), { loader: 'ts', target: 'es2023' });
      return sources.set(path, code).get(path);
    }),
  );
  for (const path of [...sources.keys()].sort()) {
    const file = relative(ROOT, path);
    const allocate = (count) => counters.push(...Array(count).fill(file)) - count;
    if (!UNCOUNTED.test(file)) sources.set(path, instrument(sources.get(path), allocate, words));
  }
  const { outputFiles } = await build(options((path) => sources.get(path)));
  const prelude = await readFile(new URL('prelude.js', import.meta.url), 'utf8');
  await writeFile(outfile, `${prelude}\n${outputFiles[0].text}`);
  return { file: outfile, counters, words: [...words].filter((word) => /^\S{2,40}$/.test(word)) };
}

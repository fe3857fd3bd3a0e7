import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, resolve, sep } from 'node:path';
import { build } from 'esbuild';
import { filesIn, ROOT, read } from '../project/sources.js';

const SOURCE = join(ROOT, 'src', sep);

/** Only a module can assign to its exports. These lines do so for `spyOnExport`. */
const withSetters = (code) =>
  code +
  [...code.matchAll(/^export (?:async )?function (\w+)/gm)]
    .map(([, name]) => `(globalThis.exportSetters ??= new Map()).set(${name}, ($) => { ${name} = $; });\n`)
    .join('');

/** Gives a folder with package.json, and src/ as JavaScript. Inside node_modules, Vitest leaves it to Node. */
async function compile() {
  const cache = join(ROOT, 'node_modules/.cache');
  mkdirSync(cache, { recursive: true });
  const folder = mkdtempSync(join(cache, 'compiled-'));
  process.once('exit', () => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, 'package.json'), read('package.json').replaceAll('.ts"', '.js"'));
  // Without a source condition, "#backend" leads there.
  symlinkSync(join(ROOT, 'dist'), join(folder, 'dist'), 'junction');
  const load = ({ path }) => ({ contents: withSetters(readFileSync(path, 'utf8')), loader: 'ts' });
  await build({
    absWorkingDir: ROOT,
    entryPoints: filesIn('src', '.ts'),
    outdir: join(folder, 'src'),
    sourcemap: 'inline',
    sourcesContent: false,
    plugins: [{ name: 'setters', setup: ({ onLoad }) => onLoad({ filter: /\.ts$/ }, load) }],
  });
  return folder;
}

let compiled;

/**
 * A Vite plugin with which Node itself loads src/, compiled once for the run. Vitest would transform each file for each
 * project, and make a getter of each imported name. It still does in watch mode and for coverage, which need that.
 */
export function compiledSource() {
  let isLeftToVitest;
  return {
    name: 'compiled-source',
    enforce: 'pre',
    configureVitest({ vitest: { config } }) {
      isLeftToVitest = config.watch || config.coverage.enabled || config.changed || config.related;
    },
    async resolveId(specifier, importer) {
      if (isLeftToVitest || !importer || !specifier.startsWith('.')) return;
      const path = resolve(dirname(importer), specifier);
      if (!path.startsWith(SOURCE)) return;
      compiled ??= compile();
      return join(await compiled, relative(ROOT, path).replace(/\.ts$/, '.js'));
    },
    transform: (code, id) => (resolve(id).startsWith(SOURCE) ? { code: withSetters(code), map: null } : undefined),
  };
}

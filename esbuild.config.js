import { execSync } from 'node:child_process';
import { chmodSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { basename, posix } from 'node:path';
import { build } from 'esbuild';
import { publishDeclarations } from './declarations.config.js';

// Builds dist/ in two forms. Bundlers get one module for each source file, since they shake out whole modules best.
// Node pays for every file that it opens, and gets a few shared chunks. "#entries/*" in package.json picks the form.

const manifest = JSON.parse(readFileSync('package.json', 'utf8'));
const entries = Object.values(manifest.exports)
  .filter((file) => file.endsWith('.js'))
  .map((file) => basename(file, '.js'));

const plugin = (name, setup) => ({ name, setup });

const dependencies = plugin('dependencies', ({ onResolve }) => {
  onResolve({ filter: /^[@\w]/ }, ({ kind }) => (kind === 'entry-point' ? undefined : { external: true }));
});

/** An import of these runs each of their lazy getters, and so loads WebCrypto, streams and more. */
const lazyBuiltins = plugin('lazy-builtins', ({ onResolve, onLoad }) => {
  onResolve({ filter: /^node:(buffer|crypto|fs|module|path|timers|util)$/ }, ({ path }) => ({
    path,
    namespace: 'builtin',
  }));
  onLoad({ filter: /./, namespace: 'builtin' }, ({ path }) => ({
    // esbuild copies a module's own properties for each file that imports it, and shares those that are inherited.
    contents: `module.exports = Object.create(process.getBuiltinModule('${path}'));`,
  }));
});

/** esbuild renames classes, and its `keepNames` would slow down every closure as well. */
const classNames = plugin('class-names', ({ onLoad }) => {
  onLoad({ filter: /\.ts$/ }, ({ path }) => {
    const source = readFileSync(path, 'utf8');
    const names = [...source.matchAll(/^(?:export )?class (\w+)/gm)].map(([, name]) => name);
    const restored = names.map((name) => `Object.defineProperty(${name}, 'name', { value: '${name}' });`);
    return { contents: source + restored.join('\n'), loader: 'ts' };
  });
});

/** A command runs on the same chunks as any other program, so there is one of each class. */
const publishedEntries = (folder) =>
  plugin('published-entries', ({ onResolve }) => {
    onResolve({ filter: /\/entries\/[\w-]+\.js$/ }, ({ path }) => ({
      path: posix.relative(folder, `dist/node/${basename(path)}`),
      external: true,
    }));
  });

const forNode = {
  bundle: true,
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
  conditions: ['cose-c509-source'],
  sourcemap: true,
  // Less text starts sooner. Names stay, and lines stay short, for the sake of stack traces.
  minifySyntax: true,
  minifyWhitespace: true,
  lineLimit: 160,
  logLevel: 'warning',
};

function compileModules() {
  execSync('tsc --declarationDir dist/declared', { stdio: 'inherit' });
  publishDeclarations(
    'dist/declared',
    'dist',
    entries.map((name) => `entries/${name}.d.ts`),
  );
  rmSync('dist/cli', { recursive: true });
  for (const name of entries) {
    renameSync(`dist/entries/${name}.js`, `dist/entries/${name}.modules.js`);
    writeFileSync(`dist/entries/${name}.js`, `export * from '#entries/${name}';\n`);
  }
}

async function bundleLibrary() {
  await build({
    ...forNode,
    entryPoints: entries.map((name) => `src/entries/${name}.ts`),
    outdir: 'dist/node',
    splitting: true,
    plugins: [lazyBuiltins, dependencies, classNames],
  });
}

/** One file for each command, and a small one that picks among them. */
async function bundleCommands() {
  const bundle = (outdir, options) =>
    build({ ...forNode, ...options, outdir, plugins: [publishedEntries(outdir), lazyBuiltins, dependencies] });
  await bundle('dist/cli/commands', { entryPoints: ['src/cli/commands/*.ts'] });
  await bundle('dist/cli', { entryPoints: ['src/cli/execute.ts'] });
  await bundle('dist/cli', { entryPoints: ['src/cli/main.ts'], external: ['./commands/*', '*/execute.js'] });
  chmodSync(manifest.bin.c509, 0o755);
}

rmSync('dist', { recursive: true, force: true });
compileModules();
await Promise.all([bundleLibrary(), bundleCommands()]);

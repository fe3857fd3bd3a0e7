import { cpSync, existsSync, readdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import { beforeAll, describe, expect, test } from 'vitest';
import { useScratch } from '../cli/shell.js';
import { CLASSES, EXPORTS, LOADER, NETWORK_MODULES, ON_NODE, PORTABLE } from './consumer.js';
import { describeManual } from './manual.js';

const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));
const manifest = JSON.parse(readFileSync(join(CHECKOUT, 'package.json'), 'utf8'));
const QUIETLY = ['--prefer-offline', '--no-audit', '--no-fund'];

/** Packs a copy, because packing builds, and other tests are reading the checkout's dist/ meanwhile. */
function pack({ folder, run }) {
  const copy = join(folder, 'source');
  for (const file of run('git', ['-C', CHECKOUT, 'ls-files', '-z', '-co', '--exclude-standard'])
    .split('\0')
    .filter(Boolean)) {
    cpSync(join(CHECKOUT, file), join(copy, file));
  }
  cpSync(join(CHECKOUT, 'LICENSE'), join(copy, 'dist/stale.js'));
  symlinkSync(join(CHECKOUT, 'node_modules'), join(copy, 'node_modules'));
  run('npm', ['pack', './source']);
  expect(existsSync(join(copy, 'dist/stale.js'))).toBe(false);
  rmSync(copy, { recursive: true });
  return `./${manifest.name}-${manifest.version}.tgz`;
}

test('the consumer covers every entry point', () => {
  const entryPoints = Object.keys(manifest.exports).filter((path) => path !== './package.json');
  expect(Object.keys(EXPORTS)).toEqual(entryPoints.map((path) => manifest.name + path.slice(1)));
});

describe.each([
  ['a packed tarball', pack],
  // Git has only what is committed, so this installs HEAD.
  ['a git URL', () => `git+${pathToFileURL(CHECKOUT)}`],
])('installed from %s', (_, sourceOf) => {
  const scratch = useScratch();
  const { folder, run, write } = scratch;

  beforeAll(() => {
    const source = sourceOf(scratch);
    write('package.json', '{ "private": true, "type": "module" }');
    run('npm', ['install', ...QUIETLY, source, `coap@${manifest.devDependencies.coap}`]);
  }, 300_000);

  test('the command runs keygen, issue, sign and verify', () => {
    const c509 = (line) => run(join(folder, 'node_modules/.bin/c509'), line.split(' '));
    expect(c509('--version')).toBe(`${manifest.version}\n`);
    for (const name of ['root', 'device']) c509(`keygen -o ${name}.key`);
    c509('issue --profile root --key root.key --subject CN=Root -o root.c509');
    c509(
      'issue --profile device --key device.key --subject CN=sensor --issuer root.c509 --issuer-key root.key -o device.c509',
    );
    write('payload', '21.5 C');
    c509('sign payload --key device.key --chain device.c509 -o message');
    expect(c509('verify message --trust root.c509')).toBe('21.5 C');
  });

  test('every entry point loads with require and with import', () => {
    write('load.cjs', LOADER);
    const results = JSON.parse(run(process.execPath, ['load.cjs']));
    expect(results).toEqual(Object.keys(EXPORTS).map((name) => [name, 'function', true]));
  });

  test('the entry points share their classes, which keep their names', () => {
    write('classes.js', CLASSES);
    expect(JSON.parse(run(process.execPath, ['classes.js']))).toEqual({
      shared: [true, true, true],
      names: ['Certificate', 'CoseC509Error', 'PathError'],
    });
  });

  test.each([
    ['cose-c509', []],
    ['cose-c509/edhoc', []],
    ['cose-c509/oscore', []],
    ['cose-c509/coap', ['dgram', 'dns', 'net']],
  ])('%s loads these network modules: %j', (name, expected) => {
    write('network.js', NETWORK_MODULES);
    expect(JSON.parse(run(process.execPath, ['network.js', name]))).toEqual(expected);
  });

  test('every example that the docs link to is there', () => {
    const docs = join(folder, 'node_modules/cose-c509/docs');
    const pages = readdirSync(docs).filter((page) => page.endsWith('.md'));
    const linked = pages.flatMap(
      (page) => readFileSync(join(docs, page), 'utf8').match(/(?<=\]\()\.\.\/examples[^)#]*/g) ?? [],
    );
    expect(linked).toContain('../examples/revocation.js');
    expect(linked.filter((path) => !existsSync(join(docs, path)))).toEqual([]);
  });

  test('a stack trace leads to the source', () => {
    const { stderr } = scratch.attempt(process.execPath, [
      '--enable-source-maps',
      '-e',
      "require('cose-c509').parseName(1)",
    ]);
    expect(stderr).toMatch(/at .*cose-c509\/src\/certificate\/[\w/-]+\.ts:\d+/);
  });

  test.each([
    ['browser', 'portable'],
    ['node', 'node'],
  ])('a bundler for %s gets single modules and the %s back end, with no warning', async (platform, backend) => {
    const { metafile, warnings } = await build({
      stdin: { contents: "export { toC509 } from 'cose-c509'", resolveDir: folder },
      platform,
      format: 'esm',
      bundle: true,
      write: false,
      metafile: true,
    });
    const [{ inputs }] = Object.values(metafile.outputs);
    const folders = Object.keys(inputs).map(
      (file) => /cose-c509\/dist\/(crypto\/(?:node|portable)|cose|node)\//.exec(file)?.[1],
    );
    expect([[...new Set(folders)].filter(Boolean), warnings]).toEqual([[`crypto/${backend}`], []]);
  });

  test.each([
    [
      'a browser',
      'portable.ts',
      PORTABLE,
      { module: 'esnext', moduleResolution: 'bundler', lib: ['es2023', 'dom'], types: [] },
    ],
    [
      'Node',
      'node.ts',
      ON_NODE,
      { module: 'nodenext', lib: ['es2023'], types: ['node'], typeRoots: [join(CHECKOUT, 'node_modules/@types')] },
    ],
  ])('a strict TypeScript program for %s compiles, with our declarations checked', (_, file, source, platform) => {
    const strict = {
      strict: true,
      exactOptionalPropertyTypes: true,
      skipLibCheck: false,
      noEmit: true,
      target: 'es2023',
    };
    write(file, source);
    write('tsconfig.json', JSON.stringify({ compilerOptions: { ...strict, ...platform }, files: [file] }));
    const tsc = join(CHECKOUT, 'node_modules/.bin/tsc');
    run(tsc, []);
    const files = run(tsc, ['--listFilesOnly']);
    expect(files).toContain('node_modules/cose-c509/dist/entries/index.d.ts');
    expect(files).not.toMatch(/@noble|cbor-x|lru-cache/);
  });

  // Last, since it adds the optional peers to the project.
  if (sourceOf === pack) describeManual(folder);
});

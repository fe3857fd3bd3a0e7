import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { beforeAll, expect, test } from 'vitest';
import { ENTRY_POINTS, ROOT } from '../../test/project/sources.js';
import { useScratch } from '../cli/shell.js';
import { CURRENT, RELEASED } from './programs.js';

const { folder, run, write } = useScratch();
const TSC = {
  '5.0': join(folder, 'node_modules/typescript-5.0/lib/tsc.js'),
  '5.9': join(folder, 'node_modules/typescript-5.9/lib/tsc.js'),
  '7': join(ROOT, 'node_modules/typescript/bin/tsc'),
};

beforeAll(() => {
  write('package.json', '{ "private": true }');
  const { devDependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const compilers = ['typescript-5.0@npm:typescript@5.0.4', 'typescript-5.9@npm:typescript@5.9.3'];
  run('npm', [
    'install',
    '--prefer-offline',
    '--no-audit',
    '--no-fund',
    ...compilers,
    `@types/node@${devDependencies['@types/node']}`,
    `coap@${devDependencies.coap}`,
  ]);
  const installed = join(folder, 'node_modules/cose-c509');
  cpSync(join(ROOT, 'dist'), join(installed, 'dist'), {
    recursive: true,
    filter: (path) => !/\.(js|map)$|declared$/.test(path),
  });
  cpSync(join(ROOT, 'package.json'), join(installed, 'package.json'));
  const all = ENTRY_POINTS.map(({ name }, index) => `import * as entry${index} from '${name}';\n`).join('');
  write('without-node-coap.mts', all.replace(/.*node-coap.*/, ''));
  for (const [name, text] of Object.entries({ all, released: RELEASED, current: CURRENT })) {
    for (const ending of ['mts', 'cts']) write(`${name}.${ending}`, text);
  }
});

// CommonJS can import an ES module from 5.8 on.
test.each([
  ['5.0', ['mts']],
  ['5.9', ['mts', 'cts']],
  ['7', ['mts', 'cts']],
])('TypeScript %s compiles our declarations, and programs in %j', (version, endings) => {
  const compilerOptions = {
    strict: true,
    exactOptionalPropertyTypes: true,
    // What a program infers from our types must be something that it can name.
    declaration: true,
    emitDeclarationOnly: true,
    outDir: 'out',
    skipDefaultLibCheck: true,
    // The oldest and the newest check our declarations.
    skipLibCheck: version === '5.9',
    module: 'nodenext',
    target: 'es2022',
    lib: ['es2023', 'dom'],
    types: ['node'],
  };
  const files = endings.flatMap((ending) => ['all', 'released', 'current'].map((name) => `${name}.${ending}`));
  // The types that node-coap itself depends on need a later compiler.
  if (version === '5.0') files[0] = 'without-node-coap.mts';
  write('tsconfig.json', JSON.stringify({ compilerOptions, files }));
  expect(run(process.execPath, [TSC[version], '-p', '.'])).toBe('');
});

test('throughout, results own their bytes, inputs may be any bytes, and options take undefined', () => {
  const walker = fileURLToPath(new URL('walk-types.cjs', import.meta.url));
  const { counts, ...found } = JSON.parse(
    run(process.execPath, [walker, join(folder, 'node_modules/typescript-5.9'), 'all.mts']),
  );
  expect(Math.min(counts.results, counts.inputs, counts.options)).toBeGreaterThan(100);
  expect({ ...found, refusingUndefined: found.refusingUndefined.filter((place) => !place.startsWith('Jwk.')) }).toEqual(
    {
      // These reach methods that users both implement and call, so they are inputs too.
      wideResults: [
        'CertificateReference.hash',
        'CoapContent.payload',
        'CoapOption.value',
        'CoapRequest.payload',
        'ContextRecord.value',
        'PrivateKey.sign(data)',
      ],
      narrowInputs: [],
      refusingUndefined: [],
    },
  );
});

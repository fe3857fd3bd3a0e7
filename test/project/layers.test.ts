import { posix } from 'node:path';
import { expect, test } from 'vitest';
import { ENTRY_POINTS, filesIn, read } from './sources.js';

/** Each layer imports only from itself and from the rows above it. */
const LAYERS = [
  ['support'],
  ['cbor', 'der'],
  ['crypto'],
  ['certificate'],
  ['path'],
  ['headers'],
  ['claims', 'timestamp', 'coap-message'],
  ['cose', 'edhoc', 'oscore'],
  ['fetch', 'stores'],
  ['coap', 'https', 'cose-js'],
  ['gateway'],
  ['authority'],
  ['est'],
  ['entries'],
  ['cli'],
];
const EDGES = ['stores', 'coap', 'https', 'cose-js', 'gateway', 'authority', 'cli'];

const layerOf = (path) => path.split('/')[1];
const rankOf = (path) => LAYERS.findIndex((row) => row.includes(layerOf(path)));

const imports = filesIn('src', '.ts').flatMap((file) =>
  [...read(file).matchAll(/(?:from |import\(?\s*)'([^']+)'/g)].map(([, specifier]) => ({
    file,
    specifier,
    target: specifier.startsWith('.') ? posix.join(posix.dirname(file), specifier).replace(/\.js$/, '.ts') : undefined,
  })),
);
const offenders = (isWrong) => imports.filter(isWrong).map(({ file, specifier }) => `${file} imports ${specifier}`);

test('every file belongs to a layer', () => {
  expect(imports.length).toBeGreaterThan(500);
  expect(filesIn('src', '.ts').filter((file) => rankOf(file) < 0)).toEqual([]);
});

test('imports point up the list', () => {
  expect(
    offenders(({ file, target }) => target && layerOf(target) !== layerOf(file) && rankOf(target) >= rankOf(file)),
  ).toEqual([]);
});

test('only the edges and the Node back end use Node', () => {
  const mayUseNode = (file) => EDGES.includes(layerOf(file)) || file.startsWith('src/crypto/node/');
  expect(offenders(({ file, specifier }) => specifier.startsWith('node:') && !mayUseNode(file))).toEqual([]);
});

test.each([
  ['cbor-x', 'cbor'],
  ['@noble/', 'crypto'],
  ['#backend', 'crypto'],
  ['coap-packet', 'coap'],
])('%s is imported by %s/ alone', (name, layer) => {
  expect(offenders(({ file, specifier }) => specifier.startsWith(name) && layerOf(file) !== layer)).toEqual([]);
});

test('the command is built on the public entry points alone', () => {
  const entries = ENTRY_POINTS.map(({ file }) => file.replace('dist/', 'src/').replace('.js', '.ts'));
  expect(
    offenders(
      ({ file, target }) =>
        layerOf(file) === 'cli' && target?.startsWith('src/') && layerOf(target) !== 'cli' && !entries.includes(target),
    ),
  ).toEqual([]);
});

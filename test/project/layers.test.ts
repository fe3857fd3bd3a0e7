import { expect, test } from 'vitest';
import { ENTRY_POINTS, filesIn, imports, layerOf, offenders } from './sources.js';

/** Each layer imports only from itself and from the rows above it. */
const LAYERS = [
  ['support'],
  ['cbor', 'der'],
  ['crypto'],
  ['certificate'],
  ['path'],
  ['headers', 'outline'],
  ['claims', 'timestamp', 'coap-message'],
  ['cose', 'edhoc', 'oscore'],
  ['fetch', 'stores'],
  ['coap', 'https', 'cose-js'],
  ['gateway'],
  ['node-coap', 'authority'],
  ['est'],
  ['service'],
  ['service'],
  ['entries'],
  ['cli'],
];
const EDGES = ['stores', 'coap', 'https', 'cose-js', 'gateway', 'node-coap', 'authority', 'service', 'service', 'cli'];

const rankOf = (path) => LAYERS.findIndex((row) => row.includes(layerOf(path)));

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
  ['@noble/', 'crypto'],
  ['#backend', 'crypto'],
  ['coap-packet', 'coap'],
  ['yaml', 'service'],
  ['prom-client', 'service'],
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

import { expect, test } from 'vitest';
import { filesIn, imports, layerOf, offenders, read } from './sources.js';

/** Within these layers, a folder imports only from the rows above it. `.` is the files at its top, and `*` is any other folder. */
const FOLDERS = {
  crypto: [
    ['*', '.'],
    ['node', 'portable'],
  ],
  certificate: [
    ['*', '.'],
    ['crl', 'request', 'legacy'],
  ],
  stores: [['.'], ['redis'], ['*']],
  coap: [['.'], ['udp', 'blockwise'], ['client'], ['server'], ['handlers']],
  gateway: [['.'], ['peers'], ['discovery', 'sharing'], ['server'], ['client']],
  cli: [['*'], ['commands']],
};

test('imports between the folders of a layer point up its list', () => {
  const folderOf = (path) => (path.split('/').length > 3 ? path.split('/')[2] : '.');
  const isWrong = ({ file, target }) => {
    const rows = FOLDERS[layerOf(file)];
    if (!rows || !target || layerOf(target) !== layerOf(file) || folderOf(target) === folderOf(file)) return false;
    const rowOf = (path) => rows.find((row) => row.includes(folderOf(path))) ?? rows.find((row) => row.includes('*'));
    const [from, to] = [file, target].map((path) => rows.indexOf(rowOf(path)));
    return from < 0 || to < 0 || to > from || (to === from && !rows[to].includes('*'));
  };
  // The command's table of commands loads each of them.
  expect(offenders((each) => each.file !== 'src/cli/run.ts' && isWrong(each))).toEqual([]);
});

test('no file imports itself by way of others, not even for a type', () => {
  const targets = new Map();
  for (const { file, target } of imports) if (target) targets.set(file, [...(targets.get(file) ?? []), target]);
  const [cycles, seen] = [[], new Set()];
  const visit = (file, trail) => {
    if (trail.includes(file)) cycles.push([...trail.slice(trail.indexOf(file)), file].join(' > '));
    if (seen.has(file)) return;
    seen.add(file);
    for (const target of targets.get(file) ?? []) visit(target, [...trail, file]);
  };
  for (const file of targets.keys()) visit(file, []);
  expect(cycles).toEqual([]);
});

test('an entry point holds nothing but exports', () => {
  const rest = (file) =>
    read(file)
      .replace(/^export (type )?(\{[^}]*\}|\*) from '.*';$|^\/\/.*/gm, '')
      .trim();
  expect(filesIn('src/entries', '.ts').filter((file) => rest(file) !== '')).toEqual([]);
});

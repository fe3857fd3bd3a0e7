import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, it } from 'vitest';
import { openFileStore } from '../../src/stores/file.js';
import { failure } from '../helpers/errors.js';
import { spyOnBuiltin } from '../helpers/modules.js';
import { overwrite } from '../helpers/ownership.js';
import { record } from '../helpers/store-contract.js';

const disk = { flushed: [], open: 0, mostOpen: 0, fails: undefined };

async function step(name, path, work) {
  if (disk.fails?.(name, path)) throw new Error('ENOSPC: no space left on device');
  return work();
}

// Real files, which are counted, and whose flushes are noted instead of made.
spyOnBuiltin(fs.promises, 'rename', (rename) => (from, to) => step('rename', to, () => rename(from, to)));
spyOnBuiltin(fs.promises, 'open', (open) => async (path, ...others) => {
  const file = await open(path, ...others);
  disk.mostOpen = Math.max(disk.mostOpen, ++disk.open);
  return {
    writeFile: (bytes) => step('write', path, () => file.writeFile(bytes)),
    sync: () => step(path.endsWith('.tmp') ? 'flush' : 'flush directory', path, () => disk.flushed.push(path)),
    close: () => file.close().then(() => disk.open--),
  };
});

let root;
beforeEach(() => {
  root = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'disk-')));
  Object.assign(disk, { flushed: [], mostOpen: 0, fails: undefined });
});
afterEach(() => fs.rmSync(root, { recursive: true }));

const names = () => fs.readdirSync(root).filter((name) => !name.endsWith('.lock'));

it('flushes the parent of each directory that it makes', async () => {
  const store = await openFileStore(`${root}/a/b/c/`);
  expect(disk.flushed).toEqual([join(root, 'a/b'), join(root, 'a'), root]);
  await store.close();
});

it('keeps the limits that it was opened with', async () => {
  const options = { limits: { contexts: 1 } };
  const opening = openFileStore(root, options);
  overwrite(options);
  const store = await opening;
  for (const key of 'ab') await store.add(record(key));
  expect(await store.get('a')).toBeUndefined();
  await store.close();
});

it('has at most 32 files open in a burst of writes or removals', async () => {
  const store = await openFileStore(root);
  const records = Array.from({ length: 150 }, (_, n) => record(`device ${n}`));
  expect(await Promise.all(records.map((each) => store.add(each)))).not.toContain(false);
  await Promise.all(records.map((each) => store.delete(each)));
  expect([disk.mostOpen <= 32, disk.mostOpen > 1, names()]).toEqual([true, true, []]);
  await store.close();
});

it.each(['write', 'flush', 'rename', 'flush directory'])('loses and leaves nothing when a %s fails', async (step) => {
  const store = await openFileStore(root, { limits: { contexts: 1 } });
  await store.add(record('kept'));
  const before = names();
  disk.fails = (name) => name === step;
  for (const key of 'abc') await expect(store.add(record(key))).rejects.toThrow(failure('store-unavailable', /ENOSPC/));
  expect([names(), (await store.get('kept')).key]).toEqual([before, 'kept']);
  disk.fails = undefined;
  await store.close();
});

it('leaves no draft when it cannot be closed or locked', async () => {
  const store = await openFileStore(root);
  disk.fails = (name) => name === 'rename';
  await expect(store.close()).rejects.toThrow(failure('store-unavailable', /ENOSPC/));
  await expect(openFileStore(root)).rejects.toThrow(failure('store-unavailable', /ENOSPC/));
  expect(fs.readdirSync(root)).toEqual([]);
});

import { appendFileSync, readdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { expect, onTestFinished, test, vi } from 'vitest';
import { encodeLine, HEADER } from '../../src/authority/ledger/journal.js';
import { openFileLedger } from '../../src/entries/authority.js';
import { lockDirectory } from '../../src/stores/lock.js';
import { closing, ledgerContract, scratch } from '../helpers/authority.js';
import { failure } from '../helpers/errors.js';

ledgerContract(() => {
  const directory = scratch();
  return () => openFileLedger(directory, { create: true });
});

const NOTHING = new Map();
const entryOf = (n) => ({ keys: ['all', `own:${n}`], data: n });
const numbers = (count) => Array.from({ length: count }, (_, n) => n);
const contentOf = async (ledger) => (await ledger.find('all', 0, 10_000)).map(({ data }) => data);

/** A ledger whose first entries are written directly. The last is appended, which makes a segment. */
async function filled(count) {
  const directory = scratch();
  const journal = join(directory, 'journal');
  let text = HEADER;
  for (const n of numbers(count - 1)) text += encodeLine(entryOf(n), text.length);
  writeFileSync(journal, text);
  const reopen = (options) => closing(openFileLedger(directory, options));
  const ledger = await reopen();
  await ledger.append(entryOf(count - 1), NOTHING);
  const segments = () =>
    readdirSync(directory)
      .filter((name) => name.endsWith('.index'))
      .map((name) => join(directory, name));
  return { directory, journal, ledger, reopen, segments };
}

function flip(path, offset) {
  const bytes = readFileSync(path);
  bytes[offset < 0 ? bytes.length + offset : offset] ^= 1;
  writeFileSync(path, bytes);
}

test('a missing ledger is not taken for an empty one', async () => {
  await expect(openFileLedger(scratch())).rejects.toThrow(failure('store-unavailable', /no such file/));
});

test('finds every key across pages and segments, and keeps few of those', async () => {
  const { ledger, reopen, segments } = await filled(600);
  for (let n = 600; n < 670; n++) await ledger.append(entryOf(n), NOTHING);
  expect(segments()).toHaveLength(2);
  const fresh = await reopen();
  const all = await fresh.find('all', 0, 1000);
  expect(all.map(({ data }) => data)).toEqual(numbers(670));
  for (const [n, record] of all.entries()) {
    expect([await fresh.last(`own:${n}`), await fresh.find('all', record.position, 1)]).toEqual([
      record,
      all.slice(n + 1, n + 2),
    ]);
  }
});

test('keys with one hash are told apart', async () => {
  expect(crc32('plumless')).toBe(crc32('buckeroo'));
  const { ledger } = await filled(30);
  for (const key of ['plumless', 'buckeroo', 'buckeroo']) await ledger.append({ keys: [key], data: key }, NOTHING);
  expect((await ledger.last('plumless')).data).toBe('plumless');
  expect(await ledger.find('buckeroo', 0, 9)).toHaveLength(2);
});

test.each([
  ['missing', (path) => rmSync(path)],
  ['damaged in its head', (path) => flip(path, 22)],
  ['damaged in a page', (path) => flip(path, -7)],
  ['cut short', (path) => truncateSync(path, 900)],
])('an index that is %s is made again', async (_, spoil) => {
  const { reopen, segments } = await filled(100);
  const sound = readFileSync(segments()[0]);
  spoil(segments()[0]);
  const ledger = await reopen();
  for (const n of numbers(100)) expect((await ledger.last(`own:${n}`)).data).toBe(n);
  await ledger.append(entryOf(100), NOTHING);
  expect(segments().map((path) => readFileSync(path).length)).toEqual([sound.length + 20]);
});

test('a line that was cut off is no entry, and is replaced', async () => {
  const { journal, ledger, reopen } = await filled(2);
  const whole = readFileSync(journal);
  const line = encodeLine(entryOf('lost'), whole.length);
  for (const rest of [line.subarray(0, 1), line.subarray(0, 12), line.subarray(0, -1), Buffer.alloc(5000)]) {
    truncateSync(journal, whole.length);
    appendFileSync(journal, rest);
    expect([await contentOf(ledger), await contentOf(await reopen())]).toEqual([
      [0, 1],
      [0, 1],
    ]);
  }
  await (await reopen()).append(entryOf(2), NOTHING);
  expect(await contentOf(ledger)).toEqual([0, 1, 2]);
});

test('no damaged byte of the journal passes for less', async () => {
  const { directory, journal } = await filled(2);
  for (const offset of readFileSync(journal).keys()) {
    flip(journal, offset);
    await expect(closing(openFileLedger(directory)).then(contentOf), `${offset}`).rejects.toThrow(
      failure('store-corrupt'),
    );
    flip(journal, offset);
  }
});

test('a journal that has lost entries is refused', async () => {
  const { journal, ledger, reopen } = await filled(40);
  const lines = readFileSync(journal, 'utf8').split('\n');
  for (const kept of [lines.toSpliced(-2, 1), lines.toSpliced(5, 1)]) {
    writeFileSync(journal, kept.join('\n'));
    await expect(ledger.last('all')).rejects.toThrow(failure('store-corrupt'));
    await expect(reopen()).rejects.toThrow(failure('store-corrupt'));
  }
});

test.each(['writeFile', 'datasync'])('a disk that fails in %s leaves the journal as it was', async (method) => {
  const { journal, ledger } = await filled(2);
  const before = readFileSync(journal);
  const handle = await open(journal);
  await handle.close();
  const spy = vi.spyOn(Object.getPrototypeOf(handle), method).mockImplementationOnce(async function (bytes) {
    if (bytes) await this.write(bytes.subarray(0, 10));
    throw new Error('ENOSPC: no space left on device');
  });
  onTestFinished(() => spy.mockRestore());
  await expect(ledger.append(entryOf('lost'), NOTHING)).rejects.toThrow(failure('store-unavailable', /no space/));
  expect(readFileSync(journal)).toEqual(before);
  await ledger.append(entryOf(2), NOTHING);
  expect(await contentOf(ledger)).toEqual([0, 1, 2]);
});

test('a writer that stalls holds up no reader, and other writers only until their deadline', async () => {
  const { directory, reopen } = await filled(1);
  const ledger = await reopen({ limits: { authorityTimeout: 20 } });
  onTestFinished(await lockDirectory(directory));
  const refused = expect(ledger.append(entryOf(1), NOTHING)).rejects.toThrow(failure('store-locked'));
  expect(await contentOf(ledger)).toEqual([0]);
  await refused;
});
